"""Tell apart the editions of a file that was processed more than once, and name its collection."""

import re
from pathlib import Path

# In each pattern, `collection` and `made` order the editions. Both are left out of what editions share.
_EDITIONS = (
    r"\.A\d{7}\.(?:.*\.)?(?P<collection>\d{3})\.(?P<made>\d{13})",  # MODIS and VIIRS
    r"L[COTEM]0\d_(?P<level>\w{4})_\d{6}_\d{8}_(?P<made>\d{8})_(?P<collection>\d\d)_(?P<tier>T\d|RT)",
    r"S2[A-D]_MSIL\w\w_\d{8}T\d{6}_N(?P<baseline>\d{4})_R\d{3}_T\w{5}_(?P<made>\d{8}T\d{6})",
    r"_s\d{14}_e\d{14}_c(?P<made>\d{14})",  # GOES
)
_COLLECTIONS = (
    *_EDITIONS[:2],
    r"(?:M[OYC]D|VNP|VJ[12])\w+\.(?P<collection>\d{3})_",  # AppEEARS
    r"HLS\.[LS]30\..*\.v(?P<collection>\d\.\d)",
)
_GRANULE = re.compile(r"L(?:1C|2A)_T\w{5}_A\d{6}_\d{8}T\d{6}")


def superseded(paths: list[Path]) -> dict[Path, Path]:
    """Return each file that another of the `paths` is a later edition of, with that later one."""
    editions: dict[str, list[tuple[tuple[str, str], Path]]] = {}
    for path in paths:
        if found := _edition_of(path):
            editions.setdefault(found[0], []).append((found[1], path))
    later: dict[Path, Path] = {}
    for group in editions.values():
        for (version, made), path in group:
            # Sentinel-2 splits some tiles between two products of one baseline, whose granules differ.
            newer = [
                (rank, other)
                for rank, other in group
                if rank > (version, made) and (rank[0] != version or _granule_of(other) == _granule_of(path))
            ]
            later |= {path: max(newer)[1]} if newer else {}
    return later


def collection_of(name: str) -> str:
    """Return the collection that a file is named for, such as "061"; or else ""."""
    return next((match["collection"] for pattern in _COLLECTIONS if (match := re.search(pattern, name))), "")


def _edition_of(path: Path) -> tuple[str, tuple[str, str]] | None:
    """What all editions of a file share, and this one's version and time of production."""
    product = next(
        (above.name for above in path.absolute().parents[:5] if re.match(_EDITIONS[2], above.name)), ""
    )
    name = f"{product}/{path.name}"
    for pattern in _EDITIONS:
        if match := re.search(pattern, name):
            parts = match.groupdict()
            for start, end in sorted(map(match.span, parts), reverse=True):
                name = name[:start] + name[end:]
            return name, (parts.get("collection") or parts.get("baseline") or "", parts["made"])
    return None


def _granule_of(path: Path) -> list[str]:
    return [above.name for above in path.absolute().parents[:3] if _GRANULE.match(above.name)]
