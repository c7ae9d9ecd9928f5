"""The one way into the CUDA kernels.

CuPy checks nothing about a raw kernel's arguments, and a wrong one corrupts memory in silence. So every
launch is checked here, against the parameter list in the kernel's own source.
"""

import operator
import re
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from modis_warp.errors import DeviceError

FILES = (
    "dense.cu",
    "runs.cu",
    "search.cu",
    "sequence.cu",
    "series/chain.cu",
    "series/grids.cu",
    "series/histories.cu",
    "step/ascent.cu",
    "step/batches.cu",
    "step/bisquare.cu",
    "step/covariance.cu",
    "step/effects.cu",
    "step/fields.cu",
    "step/lattice.cu",
    "step/marginal.cu",
    "step/warp.cu",
    "sums.cu",
    "vecchia.cu",
)
# The threads of a block that works together; LARGEST_TEAM in common.cuh.
TEAM = 256
# The most working memory that one call of a kernel takes, whatever the number of points.
SCRATCH_BYTES = 256 * 2**20

_USING_REAL = ("step/warp.cu", "vecchia.cu")
_REAL = {"float64": "double", "float32": "float"}
_DTYPES: dict[str, np.dtype] = {
    "bool": np.dtype(np.bool_),
    "double": np.dtype(np.float64),
    "float": np.dtype(np.float32),
    "int": np.dtype(np.int32),
    "long long": np.dtype(np.int64),
}
_KERNEL = re.compile(r'extern "C" __global__ void (\w+)\(([^)]*)\)')
_PARAMETER = re.compile(r"(?:const )?(bool|double|float|int|long long)(\*?) (\w+)")
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
# CUDA's limit on a grid's second and third axes.
_MAX_ROWS = 65_535


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype
    is_array: bool


class Kernel(NamedTuple):
    file: str
    parameters: tuple[Parameter, ...]


def source(file: str) -> str:
    """A file's text with its header written in, so that CuPy's cache of compiled code sees every change."""
    text = files(__package__).joinpath(file).read_text(encoding="ascii")
    return _INCLUDE.sub(lambda found: source(found[1]), text)


def compiler_options(file: str, precision: str) -> tuple[str, ...]:
    """Only a few files have arithmetic of the type `real`. The others compile once for both precisions."""
    return ("--std=c++17", f"-DREAL={_REAL[precision if file in _USING_REAL else 'float64']}")


@cache
def catalogue() -> dict[str, Kernel]:
    """Every kernel, by name."""
    return {
        name: Kernel(file, tuple(map(_parse_parameter, parameters.split(","))))
        for file in FILES
        for name, parameters in _KERNEL.findall(source(file))
    }


def _parse_parameter(text: str) -> Parameter:
    found = _PARAMETER.fullmatch(text.strip())
    if not found:
        raise TypeError(f"A kernel cannot take {text.strip()!r}. Its types are {', '.join(_DTYPES)}.")
    return Parameter(found[3], _DTYPES[found[1]], is_array=bool(found[2]))


def chunks(count: int, doubles_each: int) -> list[slice]:
    """Split `count` items into runs whose working memory fits `SCRATCH_BYTES`."""
    size = max(1, SCRATCH_BYTES // (8 * doubles_each))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


class Launcher:
    """The kernels at one `precision`, compiled by the module `cupy`, which is kept as `xp`."""

    def __init__(self, cupy: Any, precision: str) -> None:
        self.xp = cupy
        modules = {
            file: cupy.RawModule(code=source(file), options=compiler_options(file, precision))
            for file in FILES
        }
        self._functions = {
            name: modules[kernel.file].get_function(name) for name, kernel in catalogue().items()
        }

    def contiguous(self, *arrays: Any) -> list[Any]:
        """The arrays as a kernel needs them. Only those with gaps are copied."""
        return [self.xp.ascontiguousarray(array) for array in arrays]

    def launch(self, name: str, threads: tuple[int, int, int], *arguments: Any, block: int = 128) -> None:
        """Start a kernel on (items, rows, draws) `threads`, without waiting for it."""
        parameters = catalogue()[name].parameters
        if len(arguments) != len(parameters):
            raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}.")
        checked = tuple(self._check(name, *pair) for pair in zip(parameters, arguments, strict=True))
        items, rows, draws = threads
        if max(rows, draws) > _MAX_ROWS:
            raise DeviceError(f"The GPU takes at most {_MAX_ROWS} draws at once. Ask for fewer.")
        if items and rows and draws:
            self._functions[name]((-(-items // block), rows, draws), (block, 1, 1), checked)

    def _check(self, kernel: str, parameter: Parameter, argument: Any) -> Any:
        label = f"{kernel}'s argument {parameter.name}"
        if not parameter.is_array and parameter.dtype.kind == "f":
            if not isinstance(argument, int | float):
                raise TypeError(f"{label} must be a number on the host, not {type(argument).__name__}.")
            return np.float64(argument)
        if not parameter.is_array:
            if not isinstance(argument, int | np.integer):
                raise TypeError(f"{label} must be a whole number, not {type(argument).__name__}.")
            # From a Python integer, NumPy raises rather than wraps around.
            return parameter.dtype.type(operator.index(argument))
        if not isinstance(argument, self.xp.ndarray):
            raise TypeError(f"{label} must be an array on the device.")
        if argument.dtype != parameter.dtype:
            raise TypeError(f"{label} must hold {parameter.dtype}, not {argument.dtype}.")
        if not argument.flags.c_contiguous:
            raise TypeError(f"{label} must be contiguous.")
        return argument
