"""Small simulated MODIS files, and a known pattern to paint on them."""

from datetime import datetime

import numpy as np
import pyproj

from modis_warp.sample.hdfeos import DataSet, inventory_metadata, structure_metadata, write_hdf4
from modis_warp.sample.l1b import Granule, encode
from modis_warp.sample.orbit import Overpass

NADIR = Overpass(scans=4, frames=100, first_frame=625)
SINUSOIDAL = {
    "UpperLeftPointMtrs": "(-4447802.078667,1111950.519667)",
    "LowerRightMtrs": "(-4429269.570007,1102684.265337)",
    "Projection": "GCTP_SNSOID",
    "ProjParams": "(6371007.181000,0,0,0,0,0,0,0,0,0,0,0,0)",
    "SphereCode": "-1",
}


def pattern(longitude, latitude):
    """A smooth radiance with no symmetry, which changes by at most 0.12 per km anywhere on the globe."""
    lam, phi = np.radians(longitude), np.radians(latitude)
    x, y, z = np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)
    return 150 + 40 * np.sin(12 * x + 5 * z) + 20 * np.sin(11 * y - 3 * z)


def painted(granule, band="3"):
    return encode(band, pattern(*granule.overpass.positions(granule.pixels_per_km)))


def write_painted(path, overpass=NADIR, short_name="MYD021KM", band="3", **options):
    granule = Granule(overpass, short_name, **options)
    return granule.write(path, {band: painted(granule, band)})


def constant(granule, scaled):
    return np.full(granule.overpass.distances(granule.pixels_per_km)[0].shape, scaled, np.uint16)


def cell_degrees(scene):
    to_degrees = pyproj.Transformer.from_crs(scene.rio.crs, "EPSG:4326", always_xy=True)
    return to_degrees.transform(*np.meshgrid(scene.x, scene.y))


def pattern_error(scene):
    return np.abs(scene.values - pattern(*cell_degrees(scene)))


def kilometres_apart(first, second):
    """Geodesic distances between two (longitude, latitude) pairs of arrays."""
    return pyproj.Geod(ellps="WGS84").inv(*first, *second)[2] / 1000


def write_grid(path, fields, *, short_name="MOD11A1", name="Grid", header=SINUSOIDAL):
    """Write an HDF-EOS grid. `fields` maps names to (values, attributes)."""
    rows, columns = next(iter(fields.values()))[0].shape[:2]
    axes = [f"YDim:{name}", f"XDim:{name}", f"Parameters:{name}"]
    datasets = {key: DataSet(values, axes[: values.ndim], extra) for key, (values, extra) in fields.items()}
    header = {"GridName": f'"{name}"', "XDim": columns, "YDim": rows, **header}
    attributes = {"StructMetadata.0": structure_metadata("Grid", header, {})}
    if short_name:
        attributes["CoreMetadata.0"] = inventory_metadata(short_name, datetime(2020, 1, 1))
    return write_hdf4(path, datasets, attributes)
