"""Rerun the paper's experiments, and print our figures beside its own as Markdown tables.

    python scripts/reproduce_paper.py                       # every simulation
    python scripts/reproduce_paper.py line mcmc --seeds 5
    python scripts/reproduce_paper.py --scene GRANULE.hdf   # the MODIS protocol alone

A cell holds the median over the seeds, and then the range. The 1-D parts need the `benchmark` extra.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from paper import modis

from modis_warp import ModisWarpError
from modis_warp.gapfill.settings import EFFORTS

# Each part's module, function and number of seeds. Modules load on use, since only `line` needs JAX.
PARTS = {
    "line": ("line", "main_models", 20),
    "mcmc": ("line", "sampler", 3),
    "deep": ("line", "deep_comparators", 2),
    "stationary": ("line", "stationary", 3),
    "recovery": ("plane", "recovery", 2),
    "architectures": ("plane", "architectures", 1),
    "minibatch": ("plane", "minibatch", 1),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--seeds", type=int, help="how many; by default each part has its own number")
    parser.add_argument("--first-seed", type=int, default=0)
    protocol = parser.add_argument_group("the MODIS protocol")
    protocol.add_argument(
        "--scene", type=Path, action="append", default=[], help="granule or raster; repeatable"
    )
    protocol.add_argument("--model", action="append", help="repeatable; by default the paper's four")
    protocol.add_argument("--effort", choices=EFFORTS, default="normal")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if arguments.first_seed < 0 or (arguments.seeds is not None and arguments.seeds < 1):
        parser.error("give one seed or more, starting from 0 or above")
    return arguments


def main() -> None:
    arguments = parse_arguments()

    def seeds(usual: int) -> range:
        return range(arguments.first_seed, arguments.first_seed + (arguments.seeds or usual))

    for part in arguments.parts or ([] if arguments.scene else PARTS):
        module, function, usual = PARTS[part]
        getattr(import_module(f"paper.{module}"), function)(seeds(usual))
    for path in arguments.scene:
        modis.protocol(path, seeds(1), arguments.model or list(modis.PUBLISHED_CRPS), arguments.effort)


if __name__ == "__main__":
    try:
        main()
    except ModisWarpError as error:
        sys.exit(str(error))
