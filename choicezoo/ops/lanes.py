"""Sixteen floats that a kernel works on at once, in vector registers.

numba vectorizes a loop by itself, but around so short a loop its checks cost more than the work.
Lanes have the precision of the array that they come from. Where both meet, the result is double.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from choicezoo.ops.jit import inline, kernel

WIDTH = 16
_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ARTANH = tuple(2 / k for k in range(17, 0, -2))
_ROUNDER = 2.0**52  # adding it leaves a whole number in a float's last bits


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
    kind, index = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index, strict=True)
    place = [context.cast(builder, value, own, types.intp) for value, own in parts]
    place += [context.get_constant(types.intp, 0)] * (kind.ndim - len(place))
    pointer = cgutils.get_item_pointer(context, builder, kind, array, place)
    return builder.bitcast(pointer, _Lanes(kind.dtype).vector.as_pointer())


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
    """The same, in the precision of an array."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _converted(context, builder, arguments[1], number, signature.return_type)

    return _Lanes(array.dtype)(array, number), write


@intrinsic
def single(_: Any, lanes: Any) -> Any:
    """Lanes, or one float in every lane, in single precision."""
    return _Lanes(types.float32)(lanes), lambda *at: _vectors(*at)[0]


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
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [number(-0.0), *arguments], fastmath=["reassoc"])

    return lanes.dtype(lanes), write


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(lanes.vector, [lanes.vector])
        name = f"llvm.sqrt.v{WIDTH}f{lanes.bits}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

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
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _widest(a, b)(a, b), lambda *at: getattr(at[1], instruction)(
            *_vectors(*at), flags=["contract"]
        )

    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba compares them)
        if isinstance(a, _Lanes) or isinstance(b, _Lanes):
            return lambda a, b: apply(a, b)

    for function in functions:
        overload(function)(choose)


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
def rough_exp(x: Any) -> Any:
    """Within 1e-5, for x in single precision from −87 to 87."""
    biased = x * (1 / math.log(2)) + (2.0**23 + 127)
    rest, result = x - (biased - (2.0**23 + 127)) * math.log(2), single(_EXP[-6])
    for coefficient in _EXP[-5:]:
        result = result * rest + coefficient
    return result * _shifted(biased, 23)


def exp(x: Any) -> Any:
    """In the precision of x."""


@overload(exp, jit_options={"_nrt": False, "forceinline": True})
def _choose_exp(x):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if x.bits == 64:
        return lambda x: _fine_exp(x)
    return lambda x: rough_exp(maximum(x, -88.0))  # which is 0 there


@inline
def _fine_exp(x: Any) -> Any:
    """Within 1e-13, for x up to 709. It is 0 below −709."""
    x = maximum(x, -709.0)
    biased = x * (1 / math.log(2)) + (_ROUNDER + 1023)
    rest, result = x - (biased - (_ROUNDER + 1023)) * math.log(2), spread(0.0)
    for coefficient in _EXP:
        result = result * rest + coefficient
    return result * _shifted(biased, 52)


def log(x: Any) -> Any:
    """In the precision of x, which must be positive and finite."""


@overload(log, jit_options={"_nrt": False, "forceinline": True})
def _choose_log(x):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return (lambda x: _fine_log(x)) if x.bits == 64 else (lambda x: _rough_log(x))


@inline
def _rough_log(x: Any) -> Any:
    """Within 1e-5."""
    biased = _merged(_shifted(x * math.sqrt(2), -23), 2.0**23)
    power = _shifted(biased, 23)
    ratio, result = (x - power) / (x + power), single(_ARTANH[-3])
    for coefficient in _ARTANH[-2:]:
        result = result * (ratio * ratio) + coefficient
    return result * ratio + (biased - (2.0**23 + 127)) * math.log(2)


@inline
def _fine_log(x: Any) -> Any:
    """Within 1e-13."""
    biased = _merged(_shifted(x * math.sqrt(2), -52), _ROUNDER)
    power = _shifted(biased, 52)  # of 2, and within a factor √2 of x
    ratio, result = (x - power) / (x + power), spread(0.0)
    for coefficient in _ARTANH:
        result = result * (ratio * ratio) + coefficient
    return result * ratio + (biased - (_ROUNDER + 1023)) * math.log(2)


@kernel
def zeros(shape: Any, dtype: Any = np.float64) -> np.ndarray:
    """From the start of a cache line. Lanes that straddle two lines load half as fast."""
    size = 1
    for length in shape:
        size *= length
    room = np.zeros(size + 16, dtype)
    first = (-np.int64(room.ctypes.data) % 64) // room.itemsize
    return room[first : first + size].reshape(shape)
