"""Simulated Sentinel-2, Landsat and HLS products of one piece of ground."""

import numpy as np
from affine import Affine

from tests.makers import save_raster, smooth

SHAPE = (24, 24)
INLAND = Affine(10, 0, 600_000, 0, -10, 5_300_040)


def coarse(values):
    """Values that are the same within each cell of 20 m."""
    return values[::2, ::2].repeat(2, 0).repeat(2, 1)


GROUND = {
    "blue": smooth(SHAPE, 1, 0.02, 0.05),
    "green": smooth(SHAPE, 2, 0.05, 0.09),
    "red": smooth(SHAPE, 3, 0.03, 0.12),
    "rededge": coarse(smooth(SHAPE, 4, 0.1, 0.15)),
    "nir": smooth(SHAPE, 5, 0.3, 0.5),
    "nir08": coarse(smooth(SHAPE, 5, 0.31, 0.51)),
    "swir22": coarse(smooth(SHAPE, 6, 0.08, 0.2)),
}
GROUND = {name: values.round(4) for name, values in GROUND.items()}


def ratio(first, second):
    return (GROUND[first] - GROUND[second]) / (GROUND[first] + GROUND[second])


def clouds(seed):
    return coarse(smooth(SHAPE, 50 + seed)) > 0.7


def save(path, values, metres=10, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".jp2":
        options |= {"driver": "JP2OpenJPEG", "options": {"QUALITY": 100, "REVERSIBLE": "YES"}}
    return save_raster(path, values, INLAND * Affine.scale(metres / 10), **options)


def sentinel2(folder, day, baseline="0400", cloudy=None, made="134500", metadata=True):
    """Write a SAFE folder of Level-2A. Clouds are bright in every band."""
    cloudy = np.zeros(SHAPE, bool) if cloudy is None else cloudy
    product = folder / f"S2A_MSIL2A_{day}T103021_N{baseline}_R108_T33UXP_{day}T{made}.SAFE"
    granule, added = product / f"GRANULE/L2A_T33UXP_A034000_{day}T103500", 1000 * (baseline >= "0400")

    def image(layer, metres):
        return granule / f"IMG_DATA/R{metres}m/T33UXP_{day}T103021_{layer}_{metres}m.jp2"

    bands = {10: {"B02": "blue", "B03": "green", "B04": "red", "B08": "nir"}}
    bands[20] = {"B04": "red", "B8A": "nir08", "B12": "swir22"}
    for metres, layers in bands.items():
        for layer, colour in layers.items():
            stored = (1e4 * np.where(cloudy, 0.5 + GROUND[colour], GROUND[colour]) + added).round()
            save(image(layer, metres), stored[:: metres // 10, :: metres // 10].astype("uint16"), metres)
    save(image("SCL", 20), np.where(cloudy, 9, 4)[::2, ::2].astype("uint8"), 20)
    save(image("AOT", 20), smooth((12, 12), 0, 90, 300).astype("uint16"), 20)
    save(granule / "QI_DATA/MSK_DETFOO_B04.jp2", np.full(SHAPE, 9, "uint8"))
    if metadata:
        offsets = "".join(f'<BOA_ADD_OFFSET band_id="{band}">-1000</BOA_ADD_OFFSET>' for band in range(13))
        stated = f"<PROCESSING_BASELINE>{baseline[:2]}.{baseline[2:]}</PROCESSING_BASELINE>"
        (product / "MTD_MSIL2A.xml").write_text(f"<Product>{stated}{offsets * bool(added)}</Product>")
    return product


def landsat(folder, sensor, day, cloudy=None, made="20200822"):
    """Write a scene of Collection 2, Level-2, and return the start of its files' paths."""
    stem = f"{sensor}_L2SP_193028_{day}_{made}_02_T1_"
    numbers = (1, 3, 4) if sensor == "LE07" else (2, 4, 5)
    for number, colour in zip(numbers, ("blue", "red", "nir"), strict=True):
        stored = ((GROUND[colour] + 0.2) / 2.75e-5).round().astype("uint16")
        save(folder / f"{stem}SR_B{number}.TIF", stored, nodata=0)
    if sensor == "LC08":
        save(
            folder / f"{stem}SR_B3.TIF",
            ((GROUND["green"] + 0.2) / 2.75e-5).round().astype("uint16"),
            nodata=0,
        )
    # The bit for a clear sky is set under a cloud's shadow too.
    flags = np.where(False if cloudy is None else cloudy, 1 << 6 | 1 << 4, np.full(SHAPE, 1 << 6))
    save(folder / f"{stem}QA_PIXEL.TIF", flags.astype("uint16"), nodata=1)
    return folder / stem


def hls(folder, sensor, day, cloudy=None):
    """Write a granule of HLS, whose files give their own scale."""
    stem = f"HLS.{sensor}.T33UXP.2021{day}T102019.v2.0"
    bands = {"B04": "red", "B05": "nir08"}
    bands |= {"B05": "rededge", "B08": "nir", "B8A": "nir08"} if sensor == "S30" else {}
    for band, colour in bands.items():
        stored = (1e4 * GROUND[colour]).round().astype("int16")
        save(folder / f"{stem}.{band}.tif", stored, nodata=-9999, scales=[1e-4])
    flags = np.where(False if cloudy is None else cloudy, 64 | 2, np.full(SHAPE, 64))
    save(folder / f"{stem}.Fmask.tif", flags.astype("uint8"), nodata=255)
