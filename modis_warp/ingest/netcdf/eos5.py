"""Place the fields of an HDF-EOS5 grid, as the VIIRS land products are."""

import re

from modis_warp.errors import InputError
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.eos.grids import read_grid
from modis_warp.ingest.eos.odl import Node, OdlError, parse_odl
from modis_warp.ingest.netcdf.header import Header, Variable


def eos_grid(header: Header, variable: Variable) -> tuple[tuple[int, int], Grid] | None:
    """Return a variable's axes for y and x and its grid, or None if it lies on no grid of HDF-EOS."""
    grids = _structure(header).having("GridName")
    named = [grid for grid in grids if f"/{grid.values['GridName']}/" in f"/{variable.name}"]
    for grid in named or grids:
        fields = [f for f in grid.having("DataFieldName") if f.values["DataFieldName"] == variable.short_name]
        # Converters flatten the groups and respell the names, but keep the sizes.
        size = grid.values.get("YDim"), grid.values.get("XDim")
        dims = fields[0].values.get("DimList") if fields else None
        if isinstance(dims, tuple) and {"YDim", "XDim"} <= set(dims) and len(dims) == len(variable.shape):
            axes = dims.index("YDim"), dims.index("XDim")
        else:
            starts = [at for at in range(len(variable.shape) - 1) if variable.shape[at : at + 2] == size]
            axes = (
                (starts[-1], starts[-1] + 1) if starts else (len(variable.shape) - 2, len(variable.shape) - 1)
            )
        shape = variable.shape[axes[0]], variable.shape[axes[1]]
        if named or shape == size:
            return axes, read_grid(header.path, grid, shape)
    return None


def _structure(header: Header) -> Node:
    pattern = re.compile(r"structmetadata(?:[._](\d{1,4}))?", re.IGNORECASE)
    parts = {
        int(m[1] or 0): str(text) for key, text in header.attributes.items() if (m := pattern.fullmatch(key))
    }
    for variable in header.variables.values():
        if match := pattern.fullmatch(variable.short_name):
            parts[int(match[1] or 0)] = "".join(header.whole(variable).astype(str).ravel())
    try:
        return parse_odl("".join(text for _, text in sorted(parts.items())))
    except OdlError as error:
        raise InputError(f"{header.path} is damaged: {error}. Download it again.") from error
