"""Fill what no tile can, such as the middle of a gap larger than a tile, from a coarser copy of the raster.

The overview holds the means of 2 x 2 blocks. Its fill is interpolated back, and the detail that averaging
removed is restored: the part that the covariates explain goes to the mean, and the rest to the error.
"""

from dataclasses import replace

import dask.array as da
import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import ndtri

from modis_warp.gapfill.scheduling import rechunk
from modis_warp.gapfill.tiles.blocks import (
    FIRST_COVARIATE,
    FIRST_QUANTILE,
    MEAN,
    SPREAD,
    VALUES,
    WANTED,
    BlockPlan,
)
from modis_warp.gapfill.tiles.tiling import COARSENING, with_rim


def coarse_plan(plan: BlockPlan) -> BlockPlan:
    """The plan for the overview. Quantiles are made after the detail is restored."""
    settings = replace(plan.settings, quantiles=())
    return replace(plan, settings=settings, aspects=plan.aspects[::COARSENING], level=plan.level + 1)


def coarsen(inputs: da.Array, share: da.Array, plan: BlockPlan) -> da.Array:
    """Return the overview's inputs. `share` (layers, 1, rows, columns) is the weight that it must supply."""
    chunks = (
        *inputs.chunks[:2],
        *(tuple(-(-size // COARSENING) for size in axis) for axis in inputs.chunks[2:]),
    )
    coarse = da.map_blocks(_coarsen_block, inputs, share, chunks=chunks, meta=inputs._meta)
    return with_rim(coarse).map_blocks(
        _widen_wanted, plan.settings.noise_free, chunks=chunks, meta=inputs._meta
    )


def detail_moments(inputs: da.Array) -> da.Array:
    """Return (layers, channels squared, 1, 1): how the detail within blocks varies and covaries."""
    one_per_tile = (inputs.chunks[0], (inputs.shape[1] ** 2,), *((1,) * n for n in inputs.numblocks[2:]))
    moments = inputs.map_blocks(_detail_moments, chunks=one_per_tile, meta=np.empty((0,) * 4))
    return moments.sum(axis=(2, 3), keepdims=True)


def refine(
    inputs: da.Array, share: da.Array, coarse: da.Array, filled: da.Array, moments: da.Array, plan: BlockPlan
) -> da.Array:
    """Return the weighted outputs that `filled`, the fill of the overview `coarse`, gives to the cores."""
    spreads = filled[:, SPREAD : SPREAD + 1]
    return da.map_blocks(
        _refine_block,
        inputs,
        share,
        with_rim(coarse),
        with_rim(rechunk(filled, {2: coarse.chunks[2], 3: coarse.chunks[3]})),
        moments,
        da.where(spreads > 0, spreads, np.inf).min(axis=(2, 3), keepdims=True),
        plan,
        chunks=(inputs.chunks[0], (plan.output_channels,), *inputs.chunks[2:]),
        meta=inputs._meta,
    )


def _block_means(cells: np.ndarray) -> np.ndarray:
    """Means of the finite cells in each block of (channels, rows, columns)."""
    padding = [(0, 0), *((0, -size % COARSENING) for size in cells.shape[1:])]
    padded = np.pad(cells, padding, constant_values=np.nan)
    blocks = padded.reshape(len(cells), padded.shape[1] // COARSENING, COARSENING, -1, COARSENING)
    with np.errstate(invalid="ignore"):
        return np.nansum(blocks, axis=(2, 4), dtype=float) / np.isfinite(blocks).sum(axis=(2, 4))


def _coarsen_block(inputs: np.ndarray, share: np.ndarray) -> np.ndarray:
    coarse = _block_means(inputs[0]).astype(inputs.dtype)
    coarse[WANTED] = _block_means(share[0])[0] > 0
    return coarse[None]


def _widen_wanted(rimmed: np.ndarray, noise_free: bool) -> np.ndarray:
    """Interpolation reads the eight cells around a wanted one too."""
    coarse = rimmed[..., 1:-1, 1:-1].copy()
    wanted = binary_dilation(rimmed[0, WANTED] > 0, np.ones((3, 3), bool))[1:-1, 1:-1]
    coarse[0, WANTED] = wanted & (noise_free | np.isnan(coarse[0, VALUES]))
    return coarse


def _detail_moments(inputs: np.ndarray) -> np.ndarray:
    """Sums of products of the channels' departures from their block means, over the observed cells.

    The place of the wanted channel holds the number of those cells.
    """
    observed = np.isfinite(inputs[0, VALUES])
    cells = np.where(observed, inputs[0], np.nan)
    rows, columns = np.nonzero(observed)
    detail = np.nan_to_num(
        cells[:, observed] - _block_means(cells)[:, rows // COARSENING, columns // COARSENING]
    )
    # Not a matrix product, whose rounding would depend on the number of BLAS threads.
    moments = np.einsum("in,jn->ij", detail, detail)
    moments[WANTED, WANTED] = rows.size
    return moments.reshape(1, -1, 1, 1)


def _explain_detail(moments: np.ndarray) -> tuple[np.ndarray, float]:
    """Regress the values' detail on the covariates'. Return the slopes and the residuals' spread."""
    products, with_values = moments[FIRST_COVARIATE:, FIRST_COVARIATE:], moments[FIRST_COVARIATE:, VALUES]
    sizes = np.sqrt(np.diag(products))
    sizes[sizes == 0] = 1
    # The small ridge keeps covariates that repeat each other harmless.
    slopes = np.linalg.solve(
        products / np.outer(sizes, sizes) + 1e-6 * np.eye(len(sizes)), with_values / sizes
    )
    slopes /= sizes
    unexplained = max(moments[VALUES, VALUES] - slopes @ with_values, 0)
    return slopes, float(np.sqrt(unexplained / moments[WANTED, WANTED]))


def _interpolate(rimmed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Bilinear values (channels, cells) of a coarse block with a rim of one, at cells of the fine block."""
    (top, down), (left, across) = (np.divmod((at + 0.5) / COARSENING + 0.5, 1) for at in (rows, columns))
    top, left = top.astype(int), left.astype(int)
    upper, lower = (
        rimmed[:, row, left] + (rimmed[:, row, left + 1] - rimmed[:, row, left]) * across
        for row in (top, top + 1)
    )
    return upper + (lower - upper) * down


def _refine_block(
    inputs: np.ndarray,
    share: np.ndarray,
    coarse: np.ndarray,
    filled: np.ndarray,
    moments: np.ndarray,
    least_spread: np.ndarray,
    plan: BlockPlan,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    outputs = np.zeros((1, plan.output_channels, *inputs.shape[2:]), inputs.dtype)
    rows, columns = np.nonzero(share[0, 0])
    if not rows.size:
        return outputs
    inputs, coarse, filled = inputs[0], coarse[0], filled[0].copy()
    filled[MEAN] = np.where(coarse[WANTED] > 0, filled[MEAN], coarse[VALUES])
    smooth = _interpolate(filled, rows, columns)

    slopes, unexplained = _explain_detail(moments.reshape(len(inputs), -1))
    # A block with one observation in it counts as known. Its other cells get the overview's least error.
    known = _interpolate(1 - coarse[WANTED : WANTED + 1], rows, columns)[0]
    roughness = np.hypot(unexplained, known * np.nan_to_num(least_spread.item(), posinf=0))
    detail = inputs[FIRST_COVARIATE:, rows, columns] - _interpolate(coarse[FIRST_COVARIATE:], rows, columns)
    mean = smooth[MEAN] + np.einsum("i,in->n", slopes, np.nan_to_num(detail))
    spread = np.hypot(smooth[SPREAD], roughness)
    quantiles = mean + np.outer(ndtri(plan.settings.quantiles), spread)
    noise = np.random.default_rng([plan.settings.seed, plan.level, *block_id])
    departures = smooth[FIRST_QUANTILE:] + roughness * noise.standard_normal(
        (plan.settings.samples, rows.size)
    )

    weight = share[0, 0, rows, columns]
    outputs[0][:, rows, columns] = np.vstack(
        [mean * weight, spread * weight, quantiles * weight, departures * np.sqrt(weight)]
    )
    return outputs
