"""Find the variables that place the cells of another: its axes, or its latitudes and longitudes."""

from dataclasses import dataclass

import numpy as np

from modis_warp.grids.geolocation import to_degrees, to_vectors
from modis_warp.ingest.netcdf.header import Header, Variable

_NAMES = {
    "latitude": ("latitude", "lat", "lats", "nav_lat", "xlat"),
    "longitude": ("longitude", "lon", "lons", "long", "nav_lon", "xlong"),
    "y": ("y", "northing", "ydim", "rlat", "grid_latitude"),
    "x": ("x", "easting", "xdim", "rlon", "grid_longitude"),
}
_DEGREES = {
    "latitude": ("degree_north", "degree_n", "degreen"),
    "longitude": ("degree_east", "degree_e", "degreee"),
}
# Where NASA's ocean-colour files list the columns, counted from 1, at which they give positions.
_CONTROL_COLUMNS = "cntl_pt_cols"


def role_of(variable: Variable) -> str | None:
    """Return "latitude", "longitude", "y" or "x" for a variable that places cells."""
    units = variable.text("units").lower().replace("degrees", "degree").replace(" ", "_")
    standard = variable.text("standard_name")
    if standard.startswith(("projection_y", "projection_x")):
        return standard[len("projection_")]
    for role, names in _NAMES.items():
        if standard in names or (units in _DEGREES.get(role, ()) and not standard.startswith("grid_l")):
            return role
    named = next((role for role, names in _NAMES.items() if variable.short_name.lower() in names), None)
    return named or {"X": "x", "Y": "y"}.get(variable.text("axis").upper())


def axis_variable(header: Header, variable: Variable, axis: int) -> Variable | None:
    """Return the 1-D variable that labels an axis: the one of its name, or else one that places cells."""
    along = (variable.dim_paths[axis],)
    named = header.find(variable.dims[axis], variable)
    if (
        named is not None
        and named.dim_paths == along
        and (role_of(named) or " since " in named.text("units"))
    ):
        return named if named.dtype.kind in "iuf" else None
    others = [v for v in _by_nearness(header, variable) if v.dim_paths == along and v.dtype.kind in "iuf"]
    return next((v for v in others if role_of(v)), named if named in others else None)


@dataclass(frozen=True)
class Positions:
    """The 2-D latitudes and longitudes of a variable, and which of its axes they run along."""

    latitude: Variable
    longitude: Variable
    axes: tuple[int, int]
    control_columns: Variable | None = None

    def read(
        self, header: Header, variable: Variable, axes: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the latitude and the longitude of every cell, in degrees, with their axes in this order."""
        latitude, longitude = (_degrees(header, v) for v in (self.latitude, self.longitude))
        if self.control_columns is not None:
            known = header.whole(self.control_columns) - 1.0
            columns = np.arange(variable.shape[self.axes[1]])
            before = np.clip(np.searchsorted(known, columns) - 1, 0, known.size - 2)
            vectors = to_vectors(longitude, latitude)
            share = (columns - known[before]) / np.diff(known)[before]
            longitude, latitude = to_degrees(vectors[..., before] + share * np.diff(vectors)[..., before])
        return (latitude, longitude) if axes == self.axes else (latitude.T, longitude.T)

    def sample(self, header: Header, axes: tuple[int, int]) -> tuple[np.ndarray, ...]:
        """Return the rows, columns, latitudes and longitudes of a few cells, without reading the rest."""
        step = max(min(self.latitude.shape[-2:]) // 8, 1)
        latitude, longitude = (_degrees(header, v, step) for v in (self.latitude, self.longitude))
        first, second = np.meshgrid(*(step * np.arange(size) for size in latitude.shape), indexing="ij")
        return *((first, second) if axes == self.axes else (second, first)), latitude, longitude


def find_positions(header: Header, variable: Variable) -> Positions | None:
    """Return the positions that a variable names, or else the nearest that fit it."""
    nearby = [v for v in _by_nearness(header, variable) if len(v.dims) >= 2 and not set(v.shape[:-2]) - {1}]
    latitudes, longitudes = ([v for v in nearby if role_of(v) == role] for role in _DEGREES)
    pairs = [(a, b) for a in latitudes for b in longitudes if (a.shape, a.group) == (b.shape, b.group)]
    for latitude, longitude in pairs:
        if set(paths := latitude.dim_paths[-2:]) <= set(variable.dim_paths) and paths[0] != paths[1]:
            rows, columns = map(variable.dim_paths.index, paths)
            return Positions(latitude, longitude, (rows, columns))

    # Ocean-colour files give their positions another dimension, and HDF5 files name none, so sizes must do.
    fitting = []
    for latitude, longitude in pairs:
        control = header.find(_CONTROL_COLUMNS, latitude)
        for rows in reversed(range(len(variable.shape) - 1)):
            height, width = variable.shape[rows : rows + 2]
            if latitude.shape[-2:] == (height, width):
                fitting.append(Positions(latitude, longitude, (rows, rows + 1)))
            elif control and latitude.shape[-2:] == (height, *control.shape) and 1 < control.shape[0] < width:
                fitting.append(Positions(latitude, longitude, (rows, rows + 1), control))
    # Of two groups that are equally near, either could be meant.
    rivals = {
        p.latitude.group
        for p in fitting
        if variable.kinship(p.latitude) == variable.kinship(fitting[0].latitude)
    }
    return fitting[0] if len(rivals) == 1 else None


def _by_nearness(header: Header, variable: Variable) -> list[Variable]:
    listed = [header.find(name, variable) for name in variable.text("coordinates").split()]
    return [*filter(None, listed), *sorted(header.variables.values(), key=variable.kinship, reverse=True)]


def _degrees(header: Header, position: Variable, step: int = 1) -> np.ndarray:
    values = header.whole(position, step)
    values = values.reshape(values.shape[-2:])
    return np.degrees(values) if position.text("units").lower().startswith("rad") else values
