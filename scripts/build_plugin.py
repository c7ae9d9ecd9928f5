"""Pack the plug-in for QGIS into a zip, with the standard library alone: python scripts/build_plugin.py"""

import argparse
import runpy
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCE = ROOT / "modis_warp" / "qgis_plugin"
# QGIS imports the plug-in by this name, and keeps the user's settings under it.
PACKAGE = "modis_warp_qgis"


def build(folder: Path) -> Path:
    """Write the zip into `folder`, and return it. The same source gives the same bytes."""
    version = runpy.run_path(str(ROOT / "modis_warp" / "version.py"))["__version__"]
    texts = {path.name: path.read_text("utf-8") for path in sorted(SOURCE.glob("*.py"))}
    texts["metadata.txt"] = (SOURCE / "metadata.txt").read_text("utf-8").format(version=version)
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"{PACKAGE}-{version}.zip"
    temporary = target.with_name(f".{target.name}.partial")
    try:
        with zipfile.ZipFile(temporary, "w") as archive:
            for name, text in texts.items():
                entry = zipfile.ZipInfo(f"{PACKAGE}/{name}")
                entry.external_attr = 0o100644 << 16  # an ordinary file that all may read
                archive.writestr(entry, text, zipfile.ZIP_DEFLATED)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    return target


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "dist", help="by default, dist/")
    print(f"Wrote {build(parser.parse_args().folder)}.")
