"""Real scenes with hidden cells, for the accuracy benchmark, cut from MODIS_WARP_DATA at run time."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import xarray as xr

import modis_warp as mw

SCENES = ("antarctica", "aqua_cloud", "beaufort_ice", "california_cloud", "goes_convection")
GROUPS = ("sparse", "clouds", "new clouds", "other sparse", "other clouds")


class Case(NamedTuple):
    group: str
    scene: str
    gapped: np.ndarray
    truth: np.ndarray


def data_folder() -> Path:
    if "MODIS_WARP_DATA" not in os.environ:
        raise SystemExit("Set MODIS_WARP_DATA to the folder that data/README.md describes.")
    return Path(os.environ["MODIS_WARP_DATA"])


def mirrored_stack(name: str, dates: int, side: int) -> xr.DataArray:
    """The first `dates` of a real stack with its gaps, cut or mirrored to a square of this `side`."""
    stack = xr.load_dataset(data_folder() / "stacks" / name / "gapped.nc")["value"][:dates, :side, :side]
    values = np.pad(stack, [(0, 0), *((0, side - size) for size in stack.shape[1:])], "symmetric")
    coordinates = {"time": stack.time, "y": -np.arange(float(side)), "x": np.arange(float(side))}
    attributes = {key: stack.attrs[key] for key in ("units", "long_name")}
    return xr.DataArray(values, coordinates, stack.dims, "value", attributes)


def read(path: Path) -> np.ndarray:
    with rasterio.open(path) as source:
        return source.read(1, masked=True).astype(float).filled(np.nan)


def all_cases(seed: int) -> Iterator[Case]:
    """The five scenes under their own two masks and a new one, then six other scenes under two new masks."""
    folder, rng = data_folder(), np.random.default_rng(seed)
    real_clouds = np.isnan(read(folder / "scenes/lst/clouds.tif"))
    for scene in SCENES:
        truth = read(folder / "scenes" / scene / "truth.tif")
        for mask in ("sparse", "clouds"):
            yield Case(mask, scene, read(folder / "scenes" / scene / f"{mask}.tif"), truth)
        yield Case("new clouds", scene, _clouded(truth, real_clouds, rng), truth)
    for scene, truth in _other_scenes(folder).items():
        kept = rng.choice(np.flatnonzero(np.isfinite(truth)), 4000, replace=False)
        sparse = np.full(truth.shape, np.nan)
        sparse.flat[kept] = truth.flat[kept]
        yield Case("other sparse", scene, sparse, truth)
        yield Case("other clouds", scene, _clouded(truth, real_clouds, rng), truth)


def _clouded(truth: np.ndarray, clouds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Hide 22 to 34% of the scene under a random window of the mirrored, perhaps transposed, `clouds`."""
    while True:
        sky = np.pad(clouds if rng.random() < 0.5 else clouds.T, (0, 300), mode="symmetric")
        top, left = (rng.integers(have - need) for have, need in zip(sky.shape, truth.shape, strict=True))
        window = sky[top : top + truth.shape[0], left : left + truth.shape[1]]
        if 0.22 < window.mean() < 0.34:
            return np.where(window, np.nan, truth)


def _other_scenes(folder: Path) -> dict[str, np.ndarray]:
    def product(pattern: str, **options: object) -> np.ndarray:
        return mw.open_scene(next(folder.glob(pattern)), **options).squeeze().to_numpy().astype(float)

    with xr.open_dataset(next(folder.glob("products/SS_MODIS_T*")), decode_timedelta=False) as swath:
        sea = swath["sea_surface_temperature"][0, 720:900, 300:480].to_numpy().astype(float)
    return {
        "ice floes": read(next(folder.glob("products/20180712*")))[:160, 40:],
        "vegetation index": product("products/MOD13A2*", band="1 km 16 days NDVI")[:160, :180],
        "coast": product("l1b/MYD02HKM.A2019301*", band=4, resolution=3000),
        "coast and cloud": product("l1b/MYD02HKM.A2019308*", band=4, resolution=2500),
        "land temperature": product("products/MOD11A1.hdf", band="LST_Day_1km")[560:730, 130:300],
        "sea temperature": sea,
    }
