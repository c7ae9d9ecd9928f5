"""CF's grid mappings (its appendix F), and the units of their axes."""

import logging
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyproj
from affine import Affine

from modis_warp.errors import InputError
from modis_warp.grids.geolocation import EARTH_RADIUS
from modis_warp.ingest.attributes import NUMBER
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.netcdf.header import Header, Variable

logger = logging.getLogger(__name__)

_WKT = ("crs_wkt", "spatial_ref")
_OTHER_TEXTS = ("proj4", "proj4text", "proj4_string", "proj4_params", "epsg_code", "epsg", "esri_pe_string")
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1e3, "kilometre": 1e3, "kilometer": 1e3, "cm": 0.01}
_METRES |= dict.fromkeys(("ft", "foot", "feet", "international_foot", "international_feet"), 0.3048)
_METRES |= dict.fromkeys(("us_survey_foot", "us_survey_feet", "us-ft", "foot_us"), 1200 / 3937)
_RADIANS = {"rad": 1.0, "radian": 1.0, "mrad": 1e-3, "urad": 1e-6, "microradian": 1e-6}
_RADIANS |= dict.fromkeys(("deg", "degree"), math.pi / 180)
# Each projection has its own name for this angle, and files mix them up.
_MERIDIANS = (
    "straight_vertical_longitude_from_pole",
    "longitude_of_projection_origin",
    "longitude_of_central_meridian",
)
_BY_CENTRAL_MERIDIAN = re.compile(r"conic|transverse|cylindrical")
_SCALES = ("scale_factor_at_projection_origin", "scale_factor_at_central_meridian")
_NAMED_FIGURES = ("horizontal_datum_name", "reference_ellipsoid_name", "geographic_crs_name")


def find_mapping(header: Header, variable: Variable, axes: list[str]) -> Variable | None:
    """Return the grid mapping of a variable whose axes have these names."""
    text = variable.text("grid_mapping") or str(header.inherited(variable.group).get("grid_mapping", ""))
    if text:
        # The long form, "crs_a: x y crs_b: lat lon", has a mapping for each set of coordinates.
        forms = re.findall(r"(\S+):((?:\s*[^\s:]+(?=\s|$))*)", text)
        own = [name for name, listed in forms if set(axes) & {n.rpartition("/")[2] for n in listed.split()}]
        return header.find(own[0] if own else forms[0][0] if forms else text, variable)
    marks = {"grid_mapping_name", *_WKT, "geotransform"}
    mappings = [other for other in header.variables.values() if marks & set(other.tags)]
    nearest = max(map(variable.kinship, mappings), default=0)
    mappings = [other for other in mappings if variable.kinship(other) == nearest]
    return mappings[0] if len(mappings) == 1 else None


def read_crs(header: Header, mapping: Variable, x: Variable | None) -> pyproj.CRS | None:
    """Return the CRS of a mapping, or None. Its false origin is in the units of the axis `x`."""
    figure = _figure(mapping)
    described = "grid_mapping_name" in mapping.tags
    complete = described and bool(figure or set(_NAMED_FIGURES) & set(mapping.tags))
    problem: object = None
    for name in filter(mapping.text, _WKT if complete else _WKT + _OTHER_TEXTS):
        try:
            return pyproj.CRS.from_user_input(mapping.text(name))
        except pyproj.exceptions.CRSError as error:
            problem = error
    try:
        if described:
            return _from_parameters(header, mapping, figure, x, complete)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
    if problem is not None:
        said = (
            f"{header.path}: the grid mapping {mapping.name} is not understood ({problem}), and is ignored."
        )
        logger.warning(Remark("two mappings", said))
    return None


def _from_parameters(
    header: Header, mapping: Variable, figure: dict[str, float], x: Variable | None, complete: bool
) -> pyproj.CRS:
    kind = mapping.text("grid_mapping_name").lower()
    if (
        kind == "latitude_longitude"
        and not complete
        and not mapping.tags.decimal("longitude_of_prime_meridian")
    ):
        return pyproj.CRS.from_epsg(4326)
    if not complete and not kind.endswith("latitude_longitude"):
        figure = {"earth_radius": EARTH_RADIUS} if kind == "sinusoidal" else {}
        said = (
            f"{header.path}: the grid mapping {mapping.name} gives no figure of the Earth, so "
            f"{'the MODIS sphere' if figure else 'WGS 84'} is assumed. Cells may be up to 20 km out."
        )
        logger.warning(Remark("no figure of the Earth", said))
    given = {name: _plain(mapping, name) for name in mapping.tags if name not in _WKT}
    for name in ("earth_radius", "semi_major_axis", "semi_minor_axis", "inverse_flattening"):
        given.pop(name, None)
    given |= figure | {"grid_mapping_name": kind}

    meridians = _MERIDIANS[::-1] if _BY_CENTRAL_MERIDIAN.search(kind) else _MERIDIANS
    for names in (meridians, _SCALES[::-1] if kind == "transverse_mercator" else _SCALES):
        if stated := [given[name] for name in names if name in given]:
            given |= dict.fromkeys(names, stated[0])
    parallels = np.ravel(given.get("standard_parallel", [])).tolist()
    if "conic" in kind and len(parallels) == 1:
        # pyproj would put the origin on a lone parallel, or the second parallel on the equator.
        given["standard_parallel"] = parallels * 2
        given.setdefault("latitude_of_projection_origin", parallels[0])
    elif parallels and kind in ("mercator", "lambert_cylindrical_equal_area"):
        given = {name: value for name, value in given.items() if name not in _SCALES}
    elif parallels and kind == "polar_stereographic":
        pole = given.get("latitude_of_projection_origin") or parallels[0]
        given["standard_parallel"] = math.copysign(parallels[0], pole)
    metres = _metres_per_unit(x, given.get("perspective_point_height")) if x else None
    for name in {"false_easting", "false_northing"} & set(given):
        given[name] *= metres or 1

    if figure and not {"longitude_of_prime_meridian", "prime_meridian_name"} & set(given):
        # Left to itself, pyproj searches its whole database for Greenwich.
        given |= {"longitude_of_prime_meridian": 0.0, "prime_meridian_name": "Greenwich"}
    crs = pyproj.CRS.from_cf(given)
    major = figure.get("earth_radius") or figure.get("semi_major_axis")
    if major and crs.ellipsoid and abs(crs.ellipsoid.semi_major_metre - major) > 1:
        # The numbers prevail over a name that they contradict.
        crs = pyproj.CRS.from_cf({name: value for name, value in given.items() if name not in _NAMED_FIGURES})
    return crs


def _plain(mapping: Variable, name: str) -> Any:
    numbers = [] if name.endswith("_name") else [float(str(n)) for n in mapping.tags.numbers(name)]
    return numbers[0] if len(numbers) == 1 else numbers or mapping.text(name)


def _figure(mapping: Variable) -> dict[str, float]:
    """Return the sphere or ellipsoid that the numbers give, in the one form for each that pyproj heeds."""

    def metres(*names: str) -> float:
        length = mapping.tags.decimal(*names) or 0.0
        return length * 1000 if length < 7000 else length  # some files give kilometres

    radius = metres("earth_radius", "radius_of_sphere", "sphere_radius")
    major, minor = (
        metres("semi_major_axis", "semimajor_radius"),
        metres("semi_minor_axis", "semiminor_radius"),
    )
    inverse_flattening = mapping.tags.decimal("inverse_flattening") or 0.0
    if major and inverse_flattening > 1:
        return {"semi_major_axis": major, "inverse_flattening": inverse_flattening}
    if major and minor and minor != major:
        return {"semi_major_axis": major, "semi_minor_axis": minor}
    return {"earth_radius": radius or major} if radius or major else {}


def in_map_units(header: Header, axis: Variable, crs: pyproj.CRS | None) -> np.ndarray:
    """Return the centres along an axis in the units of the CRS."""
    centres, units = header.whole(axis), axis.text("units")
    if crs is None:
        return centres
    if not crs.is_projected:
        return np.degrees(centres) if units.lower().startswith("rad") else centres
    metres = _metres_per_unit(axis, crs.to_cf().get("perspective_point_height"))
    if metres is None and units not in ("", "1"):
        raise InputError(
            f"{header.path} cannot be placed: {axis.name} is in {units!r}, which is no length that its "
            "projection can use. Correct its units, to m or km for example."
        )
    factor = 1 if metres is None else metres / crs.axis_info[0].unit_conversion_factor
    return centres if math.isclose(factor, 1) else centres.astype(np.float64) * factor


def _metres_per_unit(axis: Variable, height: float | None) -> float | None:
    """Understand units such as "km" and "100 m", and the scan angles of an imager at `height`."""
    match = re.fullmatch(rf"({NUMBER})?[\s*]*(.*?)s?", axis.text("units").lower(), re.DOTALL)
    assert match is not None
    known = _METRES | {name: height * radians for name, radians in _RADIANS.items() if height}
    metres = known.get(match[2].replace(" ", "_"))
    return None if metres is None else metres * float(match[1] or 1)


def stored_transform(mapping: Variable) -> Affine | None:
    """Return the transform that GDAL keeps beside CF's attributes."""
    with suppress(TypeError, ValueError):
        transform = Affine.from_gdal(*mapping.tags.numbers("geotransform").astype(float).tolist())
        return None if transform.is_degenerate else transform
    return None
