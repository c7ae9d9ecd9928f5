"""Let ``python -m modis_warp`` stand for ``modis-warp``."""

from modis_warp.cli.main import main

if __name__ == "__main__":
    main(prog_name="modis-warp")
