"""Write HDF4 files that carry HDF-EOS metadata."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.core.files import replacing
from modis_warp.core.hdf4_library import SD, SDC, HDF4Error
from modis_warp.core.locks import HDF4_LOCK
from modis_warp.core.windows import utf8_file_names
from modis_warp.errors import OutputError


@dataclass(frozen=True)
class DataSet:
    """An array to store. Attributes are text, or NumPy values of the type to be stored."""

    values: np.ndarray
    dimensions: Sequence[str]
    attributes: Mapping[str, Any] = field(default_factory=dict)


def write_hdf4(
    path: Path, datasets: Mapping[str, DataSet], attributes: Mapping[str, Any], *, overwrite: bool = False
) -> Path:
    """Write `datasets` and global `attributes` to `path`, and return it."""
    with replacing(path, overwrite=overwrite) as temporary, HDF4_LOCK, utf8_file_names(temporary):
        try:
            handle = SD(str(temporary), SDC.WRITE | SDC.CREATE)
            try:
                _set_attributes(handle, attributes)
                for name, dataset in datasets.items():
                    _store(handle, name, dataset)
            finally:
                handle.end()
        except (HDF4Error, ValueError) as error:
            raise OutputError(
                f"{path} could not be written: {error}. Free space, or choose another folder."
            ) from error
    return path


def inventory_metadata(short_name: str, start: datetime, day_night: str = "Day") -> str:
    """Return the CoreMetadata.0 text of a five-minute granule."""
    end = start + timedelta(minutes=5)
    platform = {"ASSOCIATEDPLATFORMSHORTNAME": "Aqua" if short_name.startswith("MYD") else "Terra"}
    sensor = {"ASSOCIATEDINSTRUMENTSHORTNAME": "MODIS", "ASSOCIATEDSENSORSHORTNAME": "MODIS"}
    groups = {
        "ECSDATAGRANULE": {"DAYNIGHTFLAG": day_night},
        "COLLECTIONDESCRIPTIONCLASS": {"SHORTNAME": short_name, "VERSIONID": 61},
        "RANGEDATETIME": {
            "RANGEBEGINNINGDATE": f"{start:%Y-%m-%d}",
            "RANGEBEGINNINGTIME": f"{start:%H:%M:%S.%f}",
            "RANGEENDINGDATE": f"{end:%Y-%m-%d}",
            "RANGEENDINGTIME": f"{end:%H:%M:%S.%f}",
        },
        "ASSOCIATEDPLATFORMINSTRUMENTSENSOR": {
            "ASSOCIATEDPLATFORMINSTRUMENTSENSORCONTAINER": platform | sensor
        },
    }
    lines = ["", *_inventory_lines("INVENTORYMETADATA", groups, depth=0), "END", ""]
    return "\n".join(lines)


def structure_metadata(kind: str, header: Mapping[str, str], groups: Mapping[str, Sequence[Mapping]]) -> str:
    """Return the StructMetadata.0 text of one "Swath" or "Grid". Values are written as they are given."""
    lines = [f"GROUP={kind}Structure", f"\tGROUP={kind.upper()}_1"]
    lines += [f"\t\t{key}={value}" for key, value in header.items()]
    for group, objects in groups.items():
        lines.append(f"\t\tGROUP={group}")
        for number, values in enumerate(objects, start=1):
            lines.append(f"\t\t\tOBJECT={group}_{number}")
            lines += [f"\t\t\t\t{key}={value}" for key, value in values.items()]
            lines.append(f"\t\t\tEND_OBJECT={group}_{number}")
        lines.append(f"\t\tEND_GROUP={group}")
    return "\n".join([*lines, f"\tEND_GROUP={kind.upper()}_1", f"END_GROUP={kind}Structure", "END", ""])


def _inventory_lines(name: str, content: Any, depth: int) -> list[str]:
    kind, indent = "GROUP" if depth < 2 else "OBJECT", "  " * depth
    if isinstance(content, dict):
        body = [line for key, value in content.items() for line in _inventory_lines(key, value, depth + 1)]
    else:
        value = f'"{content}"' if isinstance(content, str) else content
        body = [f"{indent}  {'NUM_VAL':<20} = 1", f"{indent}  {'VALUE':<20} = {value}"]
    return [f"{indent}{kind:<22} = {name}", *body, f"{indent}{'END_' + kind:<22} = {name}", ""]


def _store(handle: SD, name: str, dataset: DataSet) -> None:
    stored = handle.create(name, _type_code(dataset.values), dataset.values.shape)
    try:
        for axis, dimension in enumerate(dataset.dimensions):
            stored.dim(axis).setname(dimension)
        _set_attributes(stored, dataset.attributes)
        stored.set(np.ascontiguousarray(dataset.values))
    finally:
        stored.endaccess()


def _set_attributes(owner: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        if isinstance(value, str):
            owner.attr(name).set(SDC.CHAR8, value)
        else:
            owner.attr(name).set(_type_code(np.asarray(value)), np.asarray(value).tolist())


def _type_code(values: np.ndarray) -> int:
    return getattr(SDC, values.dtype.name.upper())
