"""What the benchmarks of accuracy share: the recorded baselines, and tables in the manual's Markdown."""

import json
from typing import Any

from cases import data_folder

# The manual's names for the folders of stacks/ and real_clouds/.
TITLES = {
    "aod_california_daily": "Aerosol, California, daily",
    "bands_l7_france": "Four bands, Landsat 7, France",
    "bands_s2_flanders": "Four bands, Sentinel-2, Flanders",
    "lai_england": "Leaf area, MODIS, England",
    "lst_buffalo_8day": "Temperature, Buffalo, 8 days",
    "lst_goes_pampas_hourly": "Temperature, Pampas, hourly",
    "lst_madrid_daily": "Temperature, Madrid, daily",
    "lst_stpetersburg_daily": "Temperature, St Petersburg, daily",
    "lst_usa_daily": "Temperature, USA, daily",
    "ndvi_alaska_16day": "NDVI, Alaska, 16 days",
    "ndvi_l7_france": "NDVI, Landsat 7, France",
    "ndvi_landsat_seasonal": "NDVI, Landsat, seasonal",
    "ndvi_s2_flanders": "NDVI, Sentinel-2, Flanders",
    "ndvi_s2_slovenia": "NDVI, Sentinel-2, Slovenia",
    "sst_alboran_daily": "Sea temperature, Alboran, daily",
}


def recorded_baselines(collection: str, only: str = "") -> dict[str, Any]:
    """Return other methods' scores on those cases of a folder of real data whose names hold `only`."""
    path = data_folder() / collection / "baselines.json"
    if not path.is_file():
        raise SystemExit(f"{path} is missing. data/README.md describes it.")
    cases = {name: scores for name, scores in json.loads(path.read_text()).items() if only in name}
    if not cases:
        raise SystemExit(f"No case in {path} has {only!r} in its name.")
    return cases


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_heading(*cells: str) -> None:
    print_row(*cells)
    print("|---" * len(cells) + "|")
