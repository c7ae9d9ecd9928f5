"""A Processing provider for QGIS, which `make plugin` packs into a zip.

It runs in QGIS's own Python, from 3.9 on, and knows modis-warp only as a program. So its imports are
relative. The modules `arguments`, `outputs`, `process`, `program` and `sources` need no QGIS.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS calls this to load the plug-in."""
    from .provider import Plugin

    return Plugin()
