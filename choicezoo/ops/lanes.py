"""Sixteen floats that a kernel works on at once, in vector registers.

numba vectorizes a loop by itself, but around so short a loop its checks cost more than the work.
Lanes have the precision of the array that they come from. Where both meet, the result is double.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from choicezoo.ops.jit import INNER, inline, kernel
from choicezoo.support.private.of_numba import pointer_into

WIDTH = 16
Lanes = Any  # what ``load`` gives, which exists only inside a kernel


class _Format(NamedTuple):
    """A type of float, with series that are as long as its precision calls for."""

    mantissa: int  # bits
    bias: int  # of its exponent
    exp: tuple[float, ...]  # Taylor coefficients, highest first
    artanh: tuple[float, ...]  # those of 2 artanh(x) / x, in x²


def _format(mantissa: int, bias: int, exp_terms: int, artanh_terms: int) -> _Format:
    exp = tuple(1 / math.factorial(k) for k in range(exp_terms))
    artanh = tuple(2 / (2 * k + 1) for k in range(artanh_terms))
    return _Format(mantissa, bias, exp[::-1], artanh[::-1])


_FORMATS = {32: _format(23, 127, 7, 4), 64: _format(52, 1023, 12, 9)}


class _Lanes(types.Type):
    def __init__(self, dtype: Any = types.float64) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.bits == 64 else ir.FloatType(), WIDTH)

    @property
    def integers(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), WIDTH)

    @property
    def bits(self) -> int:
        return self.dtype.bitwidth


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _widest(*kinds: Any) -> _Lanes:
    return max((x for x in kinds if isinstance(x, _Lanes)), key=lambda x: x.bits, default=_Lanes())


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = pointer_into(context, builder, signature.args[:2], *arguments[:2])
    return builder.bitcast(pointer, _Lanes(signature.args[0].dtype).vector.as_pointer())


def _declared(builder: Any, kind: Any, name: str) -> Any:
    """One of LLVM's own functions."""
    return builder.module.globals.get(name) or ir.Function(builder.module, kind, name)


def _converted(context: Any, builder: Any, value: Any, kind: Any, to: _Lanes) -> Any:
    """Lanes of another precision, or a number put in every lane."""
    if isinstance(kind, _Lanes):
        return (builder.fpext if kind.bits < to.bits else builder.fptrunc)(value, to.vector)
    number = context.cast(builder, value, kind, to.dtype)
    first = builder.insert_element(to.vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, as lanes like the result."""
    pairs = zip(arguments, signature.args, strict=True)
    return [_converted(context, builder, *pair, signature.return_type) for pair in pairs]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The entries of a contiguous array from the tuple ``index`` on. Missing axes are at 0."""
    return _Lanes(array.dtype)(array, index), lambda *at: at[1].load(_address(*at), align=4)


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = _converted(context, builder, arguments[2], lanes, _Lanes(array.dtype))
        builder.store(value, _address(context, builder, signature, arguments), align=4)

    return types.none(array, index, lanes), write


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """One float in every lane."""
    return _Lanes()(number), lambda *at: _vectors(*at)[0]


@intrinsic
def like(_: Any, array: Any, number: Any) -> Any:
    """That, or some lanes, in the precision of an array."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _converted(context, builder, arguments[1], number, signature.return_type)

    return _Lanes(array.dtype)(array, number), write


@intrinsic
def is_single(_: Any, lanes: Any) -> Any:
    """It is known when a kernel is compiled, so a branch on it costs nothing."""
    return types.boolean(lanes), lambda *_: ir.IntType(1)(lanes.bits == 32)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = lanes.vector.element
        kind = ir.FunctionType(number, [number, lanes.vector])
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f{lanes.bits}"
        function = _declared(builder, kind, name)
        return builder.call(function, [number(-0.0), *arguments], fastmath=["reassoc"])

    return lanes.dtype(lanes), write


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(lanes.vector, [lanes.vector])
        name = f"llvm.sqrt.v{WIDTH}f{lanes.bits}"
        return builder.call(_declared(builder, kind, name), arguments)

    return lanes(lanes), write


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``then if a < b else otherwise``, lane by lane. Any of the four may be one number."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, then, otherwise = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _widest(a, b, then, otherwise)(a, b, then, otherwise), write


@intrinsic
def _shifted(_: Any, lanes: Any, places: Any) -> Any:
    """The floats whose bits lie so many places further left, or right if that is negative."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shift = builder.shl if places.literal_value > 0 else builder.lshr
        distance = lanes.integers([abs(places.literal_value)] * WIDTH)
        bits = builder.bitcast(arguments[0], lanes.integers)
        return builder.bitcast(shift(bits, distance), lanes.vector)

    return (lanes(lanes, places), write) if isinstance(places, types.IntegerLiteral) else None


@intrinsic
def _merged(_: Any, lanes: Any, number: Any) -> Any:
    """The floats that have the bits of both."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = _vectors(context, builder, signature, arguments)
        merged = builder.or_(*(builder.bitcast(x, lanes.integers) for x in both))
        return builder.bitcast(merged, lanes.vector)

    return lanes(lanes, number), write


def _define(instruction: str, *functions: Any) -> None:
    def result_type(_: Any) -> Any:
        return lambda a, b: _widest(a, b) if _Lanes in (type(a), type(b)) else None

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = _vectors(context, builder, signature, arguments)
        return getattr(builder, instruction)(*both, flags=["contract"])

    for function in functions:
        type_callable(function)(result_type)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(function, *kinds)(write)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


@inline
def maximum(a: Any, b: Any) -> Any:
    """NaN where ``a`` is."""
    return if_less(a, b, b, a)


@inline
def minimum(a: Any, b: Any) -> Any:
    """NaN where ``a`` is."""
    return if_less(b, a, b, a)


@inline
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """By Horner's rule, from the highest power."""
    result = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        result = result * x + coefficient
    return result


def exp(x: Lanes) -> Lanes:
    """Within 1e-13 or 1e-6, by the precision of x. Where it would be subnormal, it is 0."""


@overload(exp, jit_options=INNER | {"forceinline": True}, strict=False)
def _exp(x: Any) -> Any:
    mantissa, bias, series, _ = _FORMATS[x.bits]
    rounder = 2.0**mantissa + bias  # adding it leaves a biased exponent in a float's last bits

    def power_of_two_times_the_rest(x: Any) -> Any:
        x = maximum(x, -bias * math.log(2))
        biased = x * (1 / math.log(2)) + rounder
        rest = x - (biased - rounder) * math.log(2)
        return polynomial(series, rest) * _shifted(biased, mantissa)

    return power_of_two_times_the_rest


def log(x: Lanes) -> Lanes:
    """As precise as ``exp``. x must be positive and finite."""


@overload(log, jit_options=INNER | {"forceinline": True}, strict=False)
def _log(x: Any) -> Any:
    mantissa, bias, _, series = _FORMATS[x.bits]
    back, whole = -mantissa, 2.0**mantissa

    def exponent_plus_the_rest(x: Any) -> Any:
        biased = _merged(_shifted(x * math.sqrt(2), back), whole)
        power = _shifted(biased, mantissa)  # of 2, and within a factor √2 of x
        ratio = (x - power) / (x + power)
        return polynomial(series, ratio * ratio) * ratio + (biased - (whole + bias)) * math.log(2)

    return exponent_plus_the_rest


@kernel
def zeros(shape: Any, dtype: Any = np.float64) -> np.ndarray:
    """From the start of a cache line. Lanes that straddle two lines load half as fast."""
    size = 1
    for length in shape:
        size *= length
    room = np.zeros(size + 16, dtype)
    first = (-np.int64(room.ctypes.data) % 64) // room.itemsize
    return room[first : first + size].reshape(shape)
