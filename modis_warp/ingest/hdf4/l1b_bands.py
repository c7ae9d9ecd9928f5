"""The bands of a Level-1B granule, their flag values, and their calibration."""

from dataclasses import dataclass

import numpy as np

from modis_warp.errors import InputError
from modis_warp.ingest.hdf4.file import Hdf4File, ScienceDataSet

RADIANCE, REFLECTANCE, BRIGHTNESS_TEMPERATURE = "radiance", "reflectance", "brightness_temperature"
UNITS = {RADIANCE: "W m-2 um-1 sr-1", REFLECTANCE: "1", BRIGHTNESS_TEMPERATURE: "K"}

LARGEST_VALID, NOT_RECORDED = 32767, 65535
SATURATED = "saturated"
AGGREGATION_FAILED = "aggregation failed"
_FLAG_MEANINGS = {
    NOT_RECORDED: "not recorded",
    65534: "count missing",
    65533: SATURATED,
    65532: "no zero level",
    65531: "dead detector",
    65530: "below the scale",
    65529: SATURATED,  # the detector coped, but the value is above the scale
    65528: AGGREGATION_FAILED,
    65527: "sector rotated",
    65526: "no gain",
    65525: "dead subframe",
    65524: "electronics fault",
}
_LAST_NADIR_DOOR_VALUE = 65500

# The bands that have a common name in STAC.
COMMON_NAMES = {"1": "red", "2": "nir", "3": "blue", "4": "green", "6": "swir16", "7": "swir22"}
COMMON_NAMES |= {"26": "cirrus", "31": "lwir11", "32": "lwir12"}
# Nominal centres of bands 1 to 36, in micrometres.
_WAVELENGTHS = (
    *(0.645, 0.8585, 0.469, 0.555, 1.24, 1.64, 2.13, 0.4125, 0.443, 0.488, 0.531, 0.551),
    *(0.667, 0.678, 0.748, 0.8695, 0.905, 0.936, 0.94, 3.75, 3.959, 3.959, 4.05, 4.4655),
    *(4.5155, 1.375, 6.715, 7.325, 8.55, 9.73, 11.03, 12.02, 13.335, 13.635, 13.935, 14.235),
)

# Planck's constants for radiance per micrometre: W um4 m-2 sr-1, and um K.
_C1, _C2 = 1.19104395e8, 14387.687
# The University of Wisconsin's detector-averaged coefficients (Gumley, 2003).
# Band -> (wavenumber in cm-1, slope, intercept in K) on Terra, and on Aqua.
_PLANCK_FITS = {
    20: ((2641.767, 0.9993487, 0.4744530), (2647.418, 0.9993438, 0.4792821)),
    21: ((2505.274, 0.9998699, 0.09091094), (2511.763, 0.9998680, 0.09260598)),
    22: ((2518.031, 0.9998604, 0.09694298), (2517.910, 0.9998649, 0.09387793)),
    23: ((2465.422, 0.9998701, 0.08856134), (2462.446, 0.9998729, 0.08659482)),
    24: ((2235.812, 0.9998825, 0.07287017), (2248.296, 0.9998738, 0.07854801)),
    25: ((2200.345, 0.9998849, 0.07037161), (2209.550, 0.9998774, 0.07521532)),
    27: ((1478.026, 0.9994942, 0.2177889), (1474.292, 0.9995732, 0.1833035)),
    28: ((1362.741, 0.9994937, 0.2037728), (1361.638, 0.9994894, 0.2053504)),
    29: ((1173.198, 0.9995643, 0.1559624), (1169.637, 0.9995439, 0.1628724)),
    30: ((1027.703, 0.9997499, 0.07989879), (1028.715, 0.9997496, 0.08003410)),
    31: ((908.1998, 0.9995880, 0.1176660), (907.6808, 0.9995483, 0.1290129)),
    32: ((831.5149, 0.9997388, 0.06856633), (830.8397, 0.9997404, 0.06810679)),
    33: ((748.3224, 0.9999192, 0.01903625), (748.2977, 0.9999194, 0.01895925)),
    34: ((730.9089, 0.9999171, 0.01902709), (730.7761, 0.9999071, 0.02128960)),
    35: ((718.8677, 0.9999174, 0.01859296), (718.2089, 0.9999176, 0.01857071)),
    36: ((704.5309, 0.9999264, 0.01619453), (703.5020, 0.9999211, 0.01733782)),
}
_BAND_NAMES = [
    f"{number}{gain}" for number in range(1, 37) for gain in (("lo", "hi") if number in (13, 14) else ("",))
]


@dataclass(frozen=True)
class Band:
    """Where a band is stored."""

    name: str  # "3", "13lo"
    field: ScienceDataSet
    plane: int | None  # None if the field is a single image

    @property
    def number(self) -> int:
        return int(self.name.rstrip("lohi"))

    @property
    def wavelength(self) -> float:
        """The nominal centre, in micrometres."""
        return _WAVELENGTHS[self.number - 1]

    @property
    def quantities(self) -> tuple[str, str]:
        return RADIANCE, BRIGHTNESS_TEMPERATURE if self.number in _PLANCK_FITS else REFLECTANCE


def find_bands(file: Hdf4File) -> dict[str, Band]:
    """Return the file's Level-1B bands by name, in order. Any other product has none."""
    bands = {}
    for field in file.fields.values():
        if field.dtype == np.uint16 and "band_names" in field.attributes and len(field.shape) in (2, 3):
            names = [name.strip().lower() for name in field.text("band_names").split(",")]
            if len(names) != (field.shape[0] if len(field.shape) == 3 else 1):
                raise InputError(
                    f"{file.path}: {field.name} has shape {field.shape} but names {len(names)} bands, so "
                    "they cannot be told apart. Download or order the file again."
                )
            for plane, name in enumerate(names):
                bands[name] = Band(name, field, plane if len(field.shape) == 3 else None)
    if "EV_Band26" in file.fields:  # unlike the other copy, this one is recorded at night too
        bands["26"] = Band("26", file.fields["EV_Band26"], None)
    return {name: bands[name] for name in _BAND_NAMES if name in bands}


def count_flags(scaled: np.ndarray) -> dict[str, int]:
    """Count the scaled integers that are flags and not measurements, by meaning."""
    counts: dict[str, int] = {}
    for value, count in zip(*np.unique(scaled[scaled > LARGEST_VALID], return_counts=True), strict=True):
        unnamed = "nadir door shut" if value <= _LAST_NADIR_DOOR_VALUE else "reserved flag"
        meaning = _FLAG_MEANINGS.get(int(value), unnamed)
        counts[meaning] = counts.get(meaning, 0) + int(count)
    return counts


def calibration_table(file: Hdf4File, band: Band, quantity: str) -> np.ndarray:
    """Return the physical value of each of the 65,536 scaled integers; NaN for the flags."""
    if quantity not in band.quantities:
        offered = " or ".join(band.quantities)
        raise InputError(f"{file.path}: band {band.name} has no {quantity}. Ask for {offered}.")
    stem = REFLECTANCE if quantity == REFLECTANCE else RADIANCE
    scales, offsets = band.field.numbers(f"{stem}_scales"), band.field.numbers(f"{stem}_offsets")
    planes = 1 if band.plane is None else band.field.shape[0]
    if len(scales) != planes or len(offsets) != planes:
        raise InputError(
            f"{file.path}: {band.field.name} lacks a {stem} scale and offset for each of its bands, so it "
            "cannot be calibrated. Download or order the file again."
        )
    plane = band.plane or 0
    table = scales[plane] * (np.arange(2**16) - offsets[plane])
    table[LARGEST_VALID + 1 :] = np.nan
    if quantity == BRIGHTNESS_TEMPERATURE:
        if file.platform is None:
            raise InputError(
                f"{file.path} does not say whether it is from Terra or Aqua, whose brightness temperatures "
                "differ by up to 1 K. Ask for radiance, or use the original granule."
            )
        table = brightness_temperature(table, band.number, file.platform)
    return table.astype(np.float32)


def brightness_temperature(radiance: np.ndarray, band: int, platform: str) -> np.ndarray:
    """Invert Planck's law for an emissive band. Returns kelvin; NaN where `radiance` is not positive."""
    wavenumber, slope, intercept = _PLANCK_FITS[band][platform == "Aqua"]
    wavelength = 1e4 / wavenumber
    positive = np.where(radiance > 0, radiance, np.nan)
    return (_C2 / (wavelength * np.log1p(_C1 / (wavelength**5 * positive))) - intercept) / slope
