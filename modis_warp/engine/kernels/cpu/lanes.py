"""A Numba number type that holds `LANES` doubles and computes on them with SIMD instructions.

A kernel written with it reads as scalar code for one item, like its CUDA twin, yet serves `LANES` items
at once. Numba's automatic vectoriser gives up on loops as tangled as a Cholesky factorisation; explicit
vectors do not depend on it, and LLVM splits them to fit any processor.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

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

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_FUSE = ("contract",)
_Typed = tuple[Any, Callable[..., Any]]


def aligned(count: int, rows: int) -> np.ndarray:
    """(count, rows * LANES), starting on a cache line so that no vector straddles two."""
    raw = np.empty(count * rows * LANES + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count * rows * LANES].reshape(count, -1)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _constant(value: float) -> ir.Constant:
    return ir.Constant(_DOUBLES, [value] * LANES)


def _spread(builder: Any, value: Any) -> Any:
    """Copy a scalar into every lane; pass a vector through."""
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_constant(0.0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _define_arithmetic(symbol: Callable[..., Any], instruction: str) -> None:
    operands = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    @type_callable(symbol)
    def result_type(context: Any) -> Callable[..., Any]:
        return lambda left, right: _lanes if (left, right) in operands else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_spread(builder, argument) for argument in arguments)
        return getattr(builder, instruction)(left, right, flags=_FUSE)

    for pair in operands:
        lower_builtin(symbol, *pair)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, "i" + _name), _instruction)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [arguments[1]])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> _Typed:
    """Read row `row` of a contiguous float64 array, seen as having shape (rows, LANES)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> _Typed:
    """Write the row that `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def accumulate(typing: Any, array: Any, row: Any, value: Any) -> _Typed:
    """Add to the row that `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        total = builder.fadd(builder.load(address, align=8), arguments[2], flags=_FUSE)
        builder.store(total, address, align=8)

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def spread(typing: Any, value: Any) -> _Typed:
    """The same number in every lane."""
    return _lanes(types.float64), lambda context, builder, signature, values: _spread(builder, values[0])


@intrinsic
def lane_sum(typing: Any, value: Any) -> _Typed:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = ir.DoubleType()(0.0)
        for lane in range(LANES):
            total = builder.fadd(total, builder.extract_element(arguments[0], ir.IntType(32)(lane)))
        return total

    return types.float64(_lanes), generate


@intrinsic
def at_least(typing: Any, value: Any, floor: Any) -> _Typed:
    """Each lane, raised to `floor` if it is below it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limit = _spread(builder, arguments[1])
        return builder.select(builder.fcmp_ordered("<", arguments[0], limit), limit, arguments[0])

    return _lanes(_lanes, types.float64), generate


@intrinsic
def sqrt(typing: Any, value: Any) -> _Typed:
    """The square root of each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.sqrt.v{LANES}f64")
        return builder.call(function, arguments)

    return _lanes(_lanes), generate


@intrinsic
def inverse_sqrt(typing: Any, value: Any) -> _Typed:
    """1 / sqrt(x) for x > 0, by Newton's method, which spares the processor's one slow divider."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Halving and negating the exponent's bits guesses the answer to within 4%.
        bits = builder.lshr(builder.bitcast(arguments[0], _INTEGERS), ir.Constant(_INTEGERS, [1] * LANES))
        guess = builder.bitcast(builder.sub(ir.Constant(_INTEGERS, [0x5FE6EC << 40] * LANES), bits), _DOUBLES)
        half = builder.fmul(arguments[0], _constant(0.5))
        for _ in range(4):
            excess = builder.fmul(builder.fmul(half, guess), guess, flags=_FUSE)
            guess = builder.fmul(guess, builder.fsub(_constant(1.5), excess, flags=_FUSE))
        return guess

    return _lanes(_lanes), generate


@intrinsic
def decay(typing: Any, value: Any) -> _Typed:
    """exp(-x) for x >= -100, to about 1e-14, as 2**n * exp(rest) with a Taylor series for the rest.

    Arguments stop at 100, so that products of results stay clear of slow subnormal numbers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def multiply_add(left: Any, right: Any, addend: Any) -> Any:
            return builder.fadd(builder.fmul(left, right, flags=_FUSE), addend, flags=_FUSE)

        limit = _constant(100.0)
        x = builder.select(builder.fcmp_ordered(">", arguments[0], limit), limit, arguments[0])
        # Adding 1.5 * 2**52 rounds to a whole number and leaves it in the low bits, with the exponent's bias.
        rounder = _constant(1.5 * 2.0**52 + 1023)
        shifted = multiply_add(x, _constant(-1 / math.log(2)), rounder)
        rest = multiply_add(builder.fsub(shifted, rounder), _constant(math.log(2)), x)
        series = _constant(-1 / math.factorial(11))
        for order in range(10, -1, -1):
            series = multiply_add(series, rest, _constant((-1) ** order / math.factorial(order)))
        exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES))
        return builder.fmul(series, builder.bitcast(exponent, _DOUBLES))

    return _lanes(_lanes), generate
