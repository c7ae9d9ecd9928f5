"""Numba number types that hold `LANES` doubles, or as many singles, and compute with SIMD instructions.

A kernel written with them reads as scalar code for one item, like its CUDA twin, yet serves `LANES` items
at once. Numba's automatic vectoriser gives up on loops as tangled as a Cholesky factorisation; explicit
vectors do not depend on it, and LLVM splits them to fit any processor. Lanes have the precision of the array
that they were loaded from, and a plain number that meets them takes theirs.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from modis_warp.engine.kernels.cpu.caching import cached

LANES = 16

_compile: Any = partial(njit, error_model="numpy", no_cfunc_wrapper=True)
# Kernels release the GIL so that plain threads can share them out, and are cached on disk.
kernel: Any = cached(partial(_compile, nogil=True))
# For functions that only kernels call. They compile sooner for having no entry from Python.
inner: Any = _compile(no_cpython_wrapper=True)
# Numba's annotations count the typing context among the arguments, which callers never pass.
intrinsic: Any = extending.intrinsic

_FUSE = ("contract",)
_Typed = tuple[Any, Callable[..., Any]]


def aligned(count: int, rows: int, dtype: Any = np.float64) -> np.ndarray:
    """(count, rows * LANES), starting on a cache line so that no vector straddles two."""
    raw = np.empty(count * rows * LANES + 16, dtype)
    skip = -raw.ctypes.data % 64 // raw.itemsize
    return raw[skip : skip + count * rows * LANES].reshape(count, -1)


class _Format(NamedTuple):
    """A floating-point format, and how `inverse_sqrt` and `decay` reach its precision."""

    element: ir.Type
    bits: int
    fraction_bits: int
    exponent_bias: int
    root_guess: int
    newton_steps: int
    taylor_order: int
    most_decay: float


_FORMATS = {
    types.float64: _Format(ir.DoubleType(), 64, 52, 1023, 0x5FE6EC << 40, 4, 11, 100.0),
    types.float32: _Format(ir.FloatType(), 32, 23, 127, 0x5F376000, 3, 6, 30.0),
}


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"lanes({dtype})")

    @property
    def format(self) -> _Format:
        return _FORMATS[self.dtype]

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(self.format.element, LANES)

    def constant(self, value: float) -> ir.Constant:
        return ir.Constant(self.vector, [value] * LANES)

    def whole(self, value: int) -> ir.Constant:
        """Integers as wide as these numbers, for work on their bits."""
        return ir.Constant(ir.VectorType(ir.IntType(self.format.bits), LANES), [value] * LANES)

    def of(self, context: Any, builder: Any, value: Any, kind: Any) -> Any:
        """Copy a scalar into every lane; pass a vector through."""
        if kind == self:
            return value
        scalar = context.cast(builder, value, kind, self.dtype)
        first = builder.insert_element(self.constant(0.0), scalar, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _common_type(left: Any, right: Any) -> _Lanes | None:
    for one, other in ((left, right), (right, left)):
        if isinstance(one, _Lanes) and (other == one or isinstance(other, types.Float)):
            return one
    return None


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(arguments, signature.args, strict=True)
    return [signature.return_type.of(context, builder, *pair) for pair in pairs]


def _define_arithmetic(symbol: Callable[..., Any], instruction: str) -> None:
    type_callable(symbol)(lambda context: _common_type)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, arguments), flags=_FUSE)

    for pair in (_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes):
        lower_builtin(symbol, *pair)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, "i" + _name), _instruction)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, step: int = LANES) -> Any:
    array, index = arguments[:2]
    data = context.make_array(signature.args[0])(context, builder, array).data
    first = builder.gep(data, [builder.mul(index, index.type(step))])
    return builder.bitcast(first, _Lanes(signature.args[0].dtype).vector.as_pointer())


def _loader(step: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, step), align=4)

    return generate


def _storer(step: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, step), align=4)

    return generate


@intrinsic
def load(typing: Any, array: Any, row: Any) -> _Typed:
    """Read row `row` of a contiguous array, seen as having shape (rows, LANES)."""
    return _Lanes(array.dtype)(array, types.intp), _loader(LANES)


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> _Typed:
    """Write the row that `load` reads."""
    return types.none(array, types.intp, _Lanes(array.dtype)), _storer(LANES)


@intrinsic
def load_at(typing: Any, array: Any, start: Any) -> _Typed:
    """Read the `LANES` numbers from `start` on of a contiguous array, seen as flat."""
    return _Lanes(array.dtype)(array, types.intp), _loader(1)


@intrinsic
def store_at(typing: Any, array: Any, start: Any, value: Any) -> _Typed:
    """Write the numbers that `load_at` reads."""
    return types.none(array, types.intp, _Lanes(array.dtype)), _storer(1)


@intrinsic
def accumulate(typing: Any, array: Any, row: Any, value: Any) -> _Typed:
    """Add to the row that `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        total = builder.fadd(builder.load(address, align=4), arguments[2], flags=_FUSE)
        builder.store(total, address, align=4)

    return types.none(array, types.intp, _Lanes(array.dtype)), generate


@intrinsic
def spread(typing: Any, value: Any) -> _Typed:
    """The same number in every lane, at its own precision."""
    return _Lanes(value)(value), lambda *given: _operands(*given)[0]


@intrinsic
def lane_sum(typing: Any, value: Any) -> _Typed:
    """The sum over the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, size = arguments[0], LANES
        while size := size // 2:
            masks = (
                ir.Constant(ir.VectorType(ir.IntType(32), size), list(range(start, start + size)))
                for start in (0, size)
            )
            total = builder.fadd(*(builder.shuffle_vector(total, total, mask) for mask in masks))
        return builder.extract_element(total, ir.IntType(32)(0))

    return value.dtype(value), generate


def _limiter(comparison: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, limit = _operands(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(comparison, value, limit), limit, value)

    return generate


@intrinsic
def at_least(typing: Any, value: Any, floor: Any) -> _Typed:
    """Each lane, raised to `floor` if it is below it."""
    return value(value, floor), _limiter("<")


@intrinsic
def at_most(typing: Any, value: Any, ceiling: Any) -> _Typed:
    """Each lane, lowered to `ceiling` if it is above it."""
    return value(value, ceiling), _limiter(">")


@intrinsic
def sqrt(typing: Any, value: Any) -> _Typed:
    """The square root of each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type, name = ir.FunctionType(value.vector, [value.vector]), f"v{LANES}f{value.format.bits}"
        function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.sqrt.{name}")
        return builder.call(function, arguments)

    return value(value), generate


@intrinsic
def inverse_sqrt(typing: Any, value: Any) -> _Typed:
    """1 / sqrt(x) for x > 0, by Newton's method, which spares the processor's one slow divider."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Halving and negating the exponent's bits guesses the answer to within 4%.
        bits = builder.lshr(builder.bitcast(arguments[0], value.whole(0).type), value.whole(1))
        guess = builder.bitcast(builder.sub(value.whole(value.format.root_guess), bits), value.vector)
        half = builder.fmul(arguments[0], value.constant(0.5))
        for _ in range(value.format.newton_steps):
            excess = builder.fmul(builder.fmul(half, guess), guess, flags=_FUSE)
            guess = builder.fmul(guess, builder.fsub(value.constant(1.5), excess, flags=_FUSE))
        return guess

    return value(value), generate


@intrinsic
def decay(typing: Any, value: Any) -> _Typed:
    """exp(-x), nearly to the last digit, as 2**n * exp(rest) with a Taylor series for the rest.

    Arguments stop at 100, or at 30 for singles, so that products of results stay clear of slow subnormal
    numbers. They must not be below minus as much.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def multiply_add(left: Any, right: Any, addend: Any) -> Any:
            return builder.fadd(builder.fmul(left, right, flags=_FUSE), addend, flags=_FUSE)

        constant, own = value.constant, value.format
        limit = constant(own.most_decay)
        x = builder.select(builder.fcmp_ordered(">", arguments[0], limit), limit, arguments[0])
        # Adding this rounds to a whole number and leaves it in the low bits, with the exponent's bias.
        rounder = constant(1.5 * 2.0**own.fraction_bits + own.exponent_bias)
        shifted = multiply_add(x, constant(-1 / math.log(2)), rounder)
        rest = multiply_add(builder.fsub(shifted, rounder), constant(math.log(2)), x)
        first, *others = ((-1) ** order / math.factorial(order) for order in range(own.taylor_order, -1, -1))
        series = constant(first)
        for coefficient in others:
            series = multiply_add(series, rest, constant(coefficient))
        shift = value.whole(own.fraction_bits)
        exponent = builder.shl(builder.bitcast(shifted, shift.type), shift)
        return builder.fmul(series, builder.bitcast(exponent, value.vector))

    return value(value), generate
