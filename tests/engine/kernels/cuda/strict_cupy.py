"""A stand-in for CuPy that computes with NumPy and refuses what would fail, or stall, on a GPU.

It refuses host arrays among device arrays, implicit conversions, indexing by masks or host arrays, and any
function, method or keyword that the installed CuPy lacks. Like CuPy, it gives 0-d arrays where NumPy gives
scalars, and fails a Cholesky factorisation in silence. New arrays hold NaN, so that reading one shows.
It counts transfers, memory, the operations of matrix products, and *calls*: every launch, library call and
filling of memory, whether ours or one that CuPy would make.
"""

import operator
import weakref
from collections import Counter
from functools import partial
from types import ModuleType, SimpleNamespace

import cupy
import numpy as np
import scipy.linalg

from tests.engine.kernels.cuda.cupy_api import signature
from tests.engine.kernels.cuda.host_build import HostBuild

# CuPy has these, but each waits for the device to learn the size of its result, or is a hidden transfer.
_STALLING = {"argwhere", "array", "bincount", "flatnonzero", "get", "item", "nonzero", "tolist", "unique"}
_CREATING = {"arange", "empty", "eye", "full", "identity", "linspace", "ones", "zeros"}
# These call nothing on the device, unless they have to copy.
_VIEWING = {
    "ascontiguousarray",
    "broadcast_to",
    "diagonal",
    "ravel",
    "reshape",
    "swapaxes",
    "transpose",
    "view",
}
_SCALARS = (bool, int, float, complex, np.number, np.bool_)
_PLAIN_ATTRIBUTES = {"dtype", "flags", "itemsize", "nbytes", "ndim", "shape", "size"}


class Refused(TypeError):
    pass


def _refuse(what):
    def refuse(*args, **kwargs):
        raise Refused(f"{what} of a device array")

    return refuse


class DeviceArray:
    __array_ufunc__ = None
    __hash__ = None
    __array__ = __array_function__ = _refuse("implicit conversion to NumPy")
    __bool__ = __float__ = __int__ = __index__ = __complex__ = _refuse("implicit conversion to a number")

    def __init__(self, values, device):
        self._values, self._device = values, device

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key):
        result = self._values[_index(key)]
        self._device.counts["calls"] += _is_copy(result, self._values)
        return self._device.wrap(result)

    def __setitem__(self, key, value):
        self._device.counts["calls"] += 1
        self._values[_index(key)] = _operand(value)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        getattr(cupy.ndarray, name)
        if name in _PLAIN_ATTRIBUTES:
            return getattr(self._values, name)
        if name in ("T", "real", "imag"):
            return self._device.wrap(getattr(self._values, name))
        return partial(self._device.call, f"ndarray.{name}", getattr(np.ndarray, name), self)


def _operand(value):
    if isinstance(value, DeviceArray):
        return value._values
    if isinstance(value, _SCALARS):
        return value
    raise Refused(f"a host {type(value).__name__} mixed with device arrays")


def _index(key):
    parts = key if isinstance(key, tuple) else (key,)
    parts = tuple(p if p is None or p is ... or isinstance(p, slice) else _operand(p) for p in parts)
    if any(isinstance(part, np.ndarray) and part.dtype == bool for part in parts):
        raise Refused("indexing by a mask, which waits for the device")
    # With an ellipsis, NumPy too gives a view of a single element rather than a copy.
    return parts if any(part is ... for part in parts) else (*parts, ...)


def _argument(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_argument, value))
    return _operand(value) if isinstance(value, DeviceArray | np.ndarray) else value


def _is_copy(result, source):
    return result.size > 0 and not np.may_share_memory(result, source)


def _calls(name, arguments, result):
    """How many calls CuPy makes for a function of these NumPy `arguments`."""
    if name in _VIEWING:
        return _is_copy(result, arguments[0])
    if name in ("concatenate", "stack"):
        return sum(piece.size > 0 for piece in arguments[0])
    if name == "matmul":
        # cuBLAS takes one matrix in either order, and a stack only row by row.
        stacked = max(matrix.ndim for matrix in arguments) > 2
        return 1 + sum(
            not (m.flags.c_contiguous or (m.flags.f_contiguous and not stacked)) for m in arguments
        )
    return {"empty": 0, "cumsum": 4, "linalg.cholesky": 4}.get(name, 1)


def _define_operator(special, function, reflected=False):
    def apply(self, *others):
        operands = [self._values, *map(_operand, others)]
        return self._device.run(function.__name__, function, *(operands[::-1] if reflected else operands))

    getattr(cupy.ndarray, special)
    setattr(DeviceArray, special, apply)


for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
):
    _define_operator(f"__{_name}__", getattr(operator, f"__{_name}__"))
    _define_operator(f"__r{_name}__", getattr(operator, f"__{_name}__"), reflected=True)
    _define_operator(f"__i{_name}__", getattr(operator, f"__i{_name}__"))
for _name in ("matmul", "lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    _define_operator(f"__{_name}__", getattr(operator, _name))


def _poisoned(shape, dtype=float):
    return np.full(shape, np.nan if np.dtype(dtype).kind == "f" else -(2**30), dtype)


def _silent_cholesky(matrix):
    return np.tril(scipy.linalg.lapack.dpotrf(matrix, lower=True, clean=False)[0])


class StrictCupy(ModuleType):
    """The module, and the device behind it. Kernels are built by g++ in `folder`."""

    ndarray = DeviceArray

    def __init__(self, folder):
        super().__init__("cupy")
        self.__spec__ = cupy.__spec__
        self.folder, self.sanitised, self.backwards = folder, False, False
        self.counts = Counter()
        self.memory_limit, self.memory, self.peak_memory = np.inf, 0, 0
        self._allocations = set()
        self.linalg = SimpleNamespace(cholesky=partial(self.call, "linalg.cholesky", _silent_cholesky))

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        getattr(cupy, name)
        return partial(self.call, name, _poisoned if name == "empty" else getattr(np, name))

    def call(self, path, function, /, *args, **kwargs):
        name = path.rpartition(".")[2]
        if name in _STALLING or (name == "where" and len(args) < 3):
            raise Refused(f"{name}, which waits for the device")
        first = args[0] if name in ("concatenate", "stack") else args[:1]
        if name not in _CREATING and not all(isinstance(item, DeviceArray) for item in first):
            raise Refused(f"{name} of something that is not a device array")
        signature(path).bind(*args, **kwargs)
        keywords = {key: _argument(value) for key, value in kwargs.items()}
        return self.run(path.removeprefix("ndarray."), function, *_argument(args), **keywords)

    def run(self, name, function, /, *args, **kwargs):
        with np.errstate(all="ignore"):
            result = function(*args, **kwargs)
        self.counts["calls"] += _calls(name, args, result)
        if name == "matmul":
            self.counts["flop"] += 2 * result.size * args[0].shape[-1]
        return self.wrap(result)

    def wrap(self, result):
        assert isinstance(result, np.ndarray | np.generic), f"the stand-in cannot yet return a {type(result)}"
        owner = values = np.asarray(result)
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if id(owner) not in self._allocations:
            if self.memory + owner.nbytes > self.memory_limit:
                raise cupy.cuda.memory.OutOfMemoryError(owner.nbytes, self.memory, self.memory_limit)
            self._allocations.add(id(owner))
            self.memory += owner.nbytes
            self.peak_memory = max(self.peak_memory, self.memory)
            weakref.finalize(owner, self._free, id(owner), owner.nbytes)
        return DeviceArray(values, self)

    def _free(self, key, size):
        self._allocations.discard(key)
        self.memory -= size

    def get_default_memory_pool(self):
        assert cupy.get_default_memory_pool().free_all_blocks
        return SimpleNamespace(free_all_blocks=lambda: self.counts.update(["pool emptied"]))

    def asarray(self, array):
        assert isinstance(array, np.ndarray)
        self.counts["uploads"] += 1
        return self.wrap(array.copy())

    def asnumpy(self, array):
        assert isinstance(array, DeviceArray)
        self.counts["downloads"] += 1
        return array._values.copy()

    def RawModule(self, **kwargs):
        signature("RawModule").bind(**kwargs)
        build = HostBuild(kwargs["code"], kwargs["options"], self.folder, self.sanitised)
        return SimpleNamespace(get_function=lambda name: partial(self._launch, build, name))

    def _launch(self, build, name, grid, block, arguments):
        assert min(grid) > 0 and max(grid[1:]) <= 65_535 and block[0] <= 1024 and block[1:] == (1, 1)
        assert all(isinstance(argument, DeviceArray | np.generic) for argument in arguments)
        self.counts.update(["calls", "launches", name])
        build.launch(name, grid, block, list(map(_operand, arguments)), self.backwards)
