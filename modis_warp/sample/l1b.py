"""Write simulated MODIS Level-1B granules, laid out as NASA's are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.sample.hdfeos import DataSet, inventory_metadata, structure_metadata, write_hdf4
from modis_warp.sample.orbit import DETECTORS, Overpass

LARGEST_VALID = 32767
FILL, SATURATED, DEAD_DETECTOR = 65535, 65533, 65531

_BAND_GROUPS = {
    "Band_250M": ["1", "2"],
    "Band_500M": ["3", "4", "5", "6", "7"],
    "Band_1KM_RefSB": [
        *map(str, range(8, 13)),
        "13lo",
        "13hi",
        "14lo",
        "14hi",
        *map(str, range(15, 20)),
        "26",
    ],
    "Band_1KM_Emissive": [str(band) for band in range(20, 37) if band != 26],
}
_KILOMETRE_NAMES = ("EV_250_Aggr1km_RefSB", "EV_500_Aggr1km_RefSB", "EV_1KM_RefSB", "EV_1KM_Emissive")
# Product -> pixels per km, and the data set that holds each group of bands.
_PRODUCTS = {
    "021KM": (1, _KILOMETRE_NAMES),
    "02SSH": (1, _KILOMETRE_NAMES),
    "02HKM": (2, ("EV_250_Aggr500_RefSB", "EV_500_RefSB")),
    "02QKM": (4, ("EV_250_RefSB",)),
}
_EVERY_FIFTH = (slice(2, None, 5), slice(2, None, 5))
_SWATH = "MODIS_SWATH_Type_L1B"
_REFLECTANCE_PER_RADIANCE = 1.455e-3  # band 3's


def calibration(band: str) -> tuple[np.float32, np.float32]:
    """Return a radiance scale and offset of realistic size, different for every band."""
    group = next(name for name, bands in _BAND_GROUPS.items() if band in bands)
    plane = _BAND_GROUPS[group].index(band)
    scale, offset = {
        "Band_250M": (0.030, 0.0),
        "Band_500M": (0.022, 0.0),
        "Band_1KM_RefSB": (0.015, 316.9722),
        "Band_1KM_Emissive": (1.4e-3, 2730.5833 - 100 * plane),
    }[group]
    return np.float32(scale * 0.95**plane), np.float32(offset)


def encode(band: str, radiance: np.ndarray) -> np.ndarray:
    """Return the scaled integers of `radiance`. Whatever is too bright for them saturates."""
    scale, offset = calibration(band)
    scaled = np.maximum(np.round(radiance / scale + offset), 0)
    return np.where(scaled > LARGEST_VALID, SATURATED, scaled).astype(np.uint16)


@dataclass(frozen=True)
class Granule:
    """A simulated granule of one of the products 021KM, 02HKM, 02QKM and 02SSH."""

    overpass: Overpass = field(default_factory=Overpass)
    short_name: str = "MYD021KM"
    start: datetime = datetime(2021, 6, 15, 20, 30)
    night_scans: tuple[int, ...] = ()  # these hold no reflective bands
    lost_scans: tuple[int, ...] = ()  # these hold nothing, not even positions
    coordinate_fill: float = -999.0

    @property
    def pixels_per_km(self) -> int:
        return _PRODUCTS[self.short_name[3:]][0]

    @property
    def bands(self) -> list[str]:
        """Every band that the product can hold."""
        groups = list(_BAND_GROUPS.values())[: len(_PRODUCTS[self.short_name[3:]][1])]
        return [band for group in groups for band in group]

    @property
    def file_name(self) -> str:
        return f"{self.short_name}.A{self.start:%Y%j.%H%M}.061.simulated.hdf"

    def write(
        self,
        path: Path,
        scaled: Mapping[str, np.ndarray],
        uncertain: np.ndarray | None = None,
        *,
        overwrite: bool = False,
    ) -> Path:
        """Write the `scaled` integers of some bands, each shaped like `overpass.distances(pixels_per_km)`.

        Pixels marked in `uncertain` keep their value and get the worst uncertainty index. For 02SSH, pass
        1 km images; every fifth pixel is kept.
        """
        product, factor = self.short_name[3:], self.pixels_per_km
        image_axes = [f"{DETECTORS * factor}*nscans", f"{factor}*Max_EV_frames".removeprefix("1*")]
        tie_axes = ["2*nscans", "1KM_geo_dim"] if factor == 1 else ["10*nscans", "Max_EV_frames"]
        datasets = self._geolocation(
            [f"{axis}:{_SWATH}" for axis in tie_axes], thinned=factor == 1, angles=factor == 1
        )
        for name, (group, members) in zip(_PRODUCTS[product][1], _BAND_GROUPS.items(), strict=False):
            if bands := [band for band in members if band in scaled]:
                reflective = name.endswith("RefSB")
                planes = np.stack([scaled[band] for band in bands])
                blank = self.lost_scans + (self.night_scans if reflective else ())
                planes[:, self._rows_of(blank, factor)] = FILL
                index = np.full(planes.shape, 2, np.uint8)
                index[(planes > LARGEST_VALID) | (False if uncertain is None else uncertain)] = 15
                index[planes == FILL] = 255
                if product == "02SSH":
                    planes, index = planes[:, *_EVERY_FIFTH], index[:, *_EVERY_FIFTH]
                axes = [f"{axis}:{_SWATH}" for axis in (group, *image_axes)]
                datasets[name] = DataSet(planes, axes, _band_attributes(bands, reflective))
                datasets[f"{name}_Uncert_Indexes"] = DataSet(index, axes, _limits(np.uint8, 0, 15, 255))
        if "26" in scaled and product == "021KM":
            # Band 26 has a second copy, which is recorded at night too.
            plane = np.where(self._rows_of(self.lost_scans, 1)[:, None], FILL, scaled["26"]).astype(np.uint16)
            attributes = _band_attributes(["26"], reflective=True)
            del attributes["band_names"]
            datasets["EV_Band26"] = DataSet(plane, [f"{axis}:{_SWATH}" for axis in image_axes], attributes)

        increment, offsets = {1: (5, (2, 2)), 2: (2, (0, 0)), 4: (4, (1, 0))}[factor]
        maps = [
            {
                "GeoDimension": f'"{tie}"',
                "DataDimension": f'"{axis}"',
                "Offset": offset,
                "Increment": increment,
            }
            for tie, axis, offset in zip(tie_axes, image_axes, offsets, strict=True)
            if product != "02SSH"
        ]
        return write_hdf4(path, datasets, self._metadata(self.short_name, _SWATH, maps), overwrite=overwrite)

    def write_geolocation(self, path: Path) -> Path:
        """Write the granule's MOD03 or MYD03."""
        swath = "MODIS_Swath_Type_GEO"
        datasets = self._geolocation([f"nscans*10:{swath}", f"mframes:{swath}"], thinned=False, angles=True)
        return write_hdf4(path, datasets, self._metadata(f"{self.short_name[:3]}03", swath, []))

    def _rows_of(self, scans: tuple[int, ...], pixels_per_km: int) -> np.ndarray:
        return np.isin(np.arange(self.overpass.scans), scans).repeat(DETECTORS * pixels_per_km)

    def _geolocation(self, axes: list[str], *, thinned: bool, angles: bool) -> dict[str, DataSet]:
        kept = _EVERY_FIFTH if thinned else ...
        datasets = {}
        for name, limit, degrees in zip(
            ("Longitude", "Latitude"), (180, 90), self.overpass.positions(), strict=True
        ):
            degrees[self._rows_of(self.lost_scans, 1)] = self.coordinate_fill
            attributes = {"units": "degrees"} | _limits(np.float32, -limit, limit, -999.0)
            datasets[name] = DataSet(degrees[kept].astype(np.float32), axes, attributes)
        if angles:
            zenith = np.round(100 * self.overpass.sensor_zenith()[kept]).astype(np.int16)
            attributes = {"units": "degrees", "scale_factor": 0.01} | _limits(np.int16, 0, 18000, -32767)
            datasets["SensorZenith"] = DataSet(zenith, axes, attributes)
        return datasets

    def _metadata(self, short_name: str, swath: str, maps: list[dict]) -> dict[str, Any]:
        nights, scans = len(self.night_scans), self.overpass.scans
        day_night = "Night" if nights == scans else "Both" if nights else "Day"
        return {
            "title": "Simulated by modis-warp. These are not observations.",
            "CoreMetadata.0": inventory_metadata(short_name, self.start, day_night),
            "StructMetadata.0": structure_metadata(
                "Swath", {"SwathName": f'"{swath}"'}, {"DimensionMap": maps}
            ),
            "Number of Scans": np.int32(scans),
            "Number of Day mode scans": np.int32(scans - nights),
            "Number of Night mode scans": np.int32(nights),
        }


def _limits(kind: type, lowest: float, highest: float, fill: float) -> dict[str, Any]:
    return {"valid_range": np.array([lowest, highest], kind), "_FillValue": kind(fill)}


def _band_attributes(bands: list[str], reflective: bool) -> dict[str, Any]:
    scales, offsets = np.array([calibration(band) for band in bands]).T
    attributes = _limits(np.uint16, 0, LARGEST_VALID, FILL) | {
        "long_name": "Simulated Earth View Scaled Integers",
        "units": "none",
        "band_names": ",".join(bands),
        "radiance_scales": scales,
        "radiance_offsets": offsets,
        "radiance_units": "Watts/m^2/micrometer/steradian",
    }
    if reflective:
        attributes["reflectance_scales"] = scales * np.float32(_REFLECTANCE_PER_RADIANCE)
        attributes["reflectance_offsets"] = offsets
        attributes["reflectance_units"] = "none"
    return attributes
