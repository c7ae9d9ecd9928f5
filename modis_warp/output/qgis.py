"""A style file beside a GeoTIFF, without which QGIS shows any three bands as red, green and blue."""

import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import rasterio

from modis_warp.core.files import replacing
from modis_warp.errors import OutputError

_VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
_SAMPLED_SIDE = 256  # the smallest overview has as many
_BANDS_TRIED = 12
_STYLE = """\
<qgis version="3.22" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="{band}" opacity="1" alphaBand="-1"
                    classificationMin="{low:.9g}" classificationMax="{high:.9g}">
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0"
                         minimumValue="{low:.9g}" maximumValue="{high:.9g}">
          <colorramp type="gradient" name="[source]">
            <prop k="color1" v="{colours[0]}"/>
            <prop k="color2" v="{colours[4]}"/>
            <prop k="stops" v="0.25;{colours[1]}:0.5;{colours[2]}:0.75;{colours[3]}"/>
          </colorramp>
{items}
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
"""


def write_style(geotiff: Path, predictions: list[int]) -> None:
    """Have QGIS draw in a colour ramp the first of the bands `predictions`, counted from 1, that has values.

    A style that the user has saved or edited is kept. Nor does a fill fail for want of a style.
    """
    path = geotiff.with_suffix(".qml")
    with suppress(OSError, OutputError):
        if path.exists() and not _is_ours(path.read_bytes()):
            return
        with rasterio.open(geotiff.absolute()) as source:
            shape = tuple(min(size, _SAMPLED_SIDE) for size in source.shape)
            samples = ((band, source.read(band, out_shape=shape)) for band in predictions[:_BANDS_TRIED])
            band, cells = next(((b, v) for b, v in samples if np.isfinite(v).any()), (1, np.zeros(1)))
        low, high = np.quantile(cells[np.isfinite(cells)].astype(float), [0.01, 0.99])
        low, high = (low, high) if low < high else (low - 1, high + 1)
        items = "\n".join(
            f'          <item value="{value:.9g}" label="{value:.4g}" color="{colour}" alpha="255"/>'
            for value, colour in zip(np.linspace(low, high, len(_VIRIDIS)), _VIRIDIS, strict=True)
        )
        style = _STYLE.format(band=band, low=low, high=high, colours=_VIRIDIS, items=items).encode()
        with replacing(path, overwrite=True) as temporary:
            temporary.write_bytes(_seal(style) + style)


def _seal(style: bytes) -> bytes:
    return b"<!-- modis-warp style 1, %08x -->\n" % zlib.crc32(style)


def _is_ours(contents: bytes) -> bool:
    style = contents.partition(b"\n")[2]
    return contents == _seal(style) + style
