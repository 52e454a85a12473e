"""A Numba type for several doubles in one vector register, so that scalar-looking code runs one draw per SIMD lane.

LLVM splits the vector to fit any processor. Lanes never mix, so a draw's result does not depend on its
neighbours.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from coordee.compiling.marks import compilable_inline
from coordee.model.units import Reals

LANES = 8
EVERY_LANE = (1 << LANES) - 1  # a set of lanes is an integer, with a bit for each

_REALS = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)


class LanesType(types.Type):
    """A double in each lane."""


class MaskType(types.Type):
    """A truth value in each lane."""


class Mask(Protocol):
    """A `MaskType` as type checkers see it."""

    def __and__(self, other: "Mask") -> "Mask": ...
    def __or__(self, other: "Mask") -> "Mask": ...


class Vector(Protocol):
    """A `LanesType` as type checkers see it."""

    def __add__(self, other: "Vector | float") -> "Vector": ...
    def __sub__(self, other: "Vector | float") -> "Vector": ...
    def __mul__(self, other: "Vector | float") -> "Vector": ...
    def __truediv__(self, other: "Vector | float") -> "Vector": ...
    def __radd__(self, other: float) -> "Vector": ...
    def __rsub__(self, other: float) -> "Vector": ...
    def __rmul__(self, other: float) -> "Vector": ...
    def __rtruediv__(self, other: float) -> "Vector": ...
    def __gt__(self, other: "Vector | float") -> Mask: ...


class Vectors(Protocol):
    """A run of vectors in memory."""

    def __getitem__(self, entry: int) -> Vector: ...
    def __setitem__(self, entry: int, value: Vector) -> None: ...


Build = Callable[..., ir.Value]  # from a builder and the operands
Generate = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
Intrinsic = tuple[Signature, Generate]

lanes, mask = LanesType("lanes"), MaskType("mask")
register_model(LanesType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _REALS))
register_model(MaskType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, ir.VectorType(ir.IntType(1), LANES)))


@compilable_inline
def bit(lane: int) -> int:
    return 1 << lane


@compilable_inline
def has(chosen: int, lane: int) -> bool:
    return chosen & bit(lane) != 0


def _widened(context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type) -> ir.Value:
    """Copy a scalar into every lane."""
    if kind in (lanes, mask):
        return value
    first = builder.insert_element(
        _REALS(ir.Undefined), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lanewise(result: types.Type, build: Build, *kinds: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return build(builder, *(_widened(context, builder, *pair) for pair in zip(values, kinds, strict=True)))

    return result(*kinds), generate


def _define(symbols: list[Callable[..., object]], operand: types.Type, result: types.Type, build: Build) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda context: lambda a, b: result if operand in (a, b) else None)
        for kinds in ((operand, operand), (operand, types.Number), (types.Number, operand)):
            lower_builtin(symbol, *kinds)(
                lambda context, builder, signature, values: _lanewise(result, build, *signature.args)[1](
                    context, builder, signature, values
                )
            )


_FUSE = ("contract",)  # lets a·b + c become one instruction, and allows nothing else
_define([operator.add, operator.iadd], lanes, lanes, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define([operator.sub, operator.isub], lanes, lanes, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define([operator.mul, operator.imul], lanes, lanes, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define([operator.truediv], lanes, lanes, lambda builder, a, b: builder.fdiv(a, b))
_define([operator.gt], lanes, mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define([operator.and_], mask, mask, lambda builder, a, b: builder.and_(a, b))
_define([operator.or_], mask, mask, lambda builder, a, b: builder.or_(a, b))


@intrinsic
def splat(typing: TypingContext, value: types.Type) -> Intrinsic:
    return _lanewise(lanes, lambda builder, vector: vector, value)


@intrinsic
def where(typing: TypingContext, chosen: types.Type, yes: types.Type, no: types.Type) -> Intrinsic:
    return _lanewise(lanes, lambda builder, *operands: builder.select(*operands), chosen, yes, no)


@intrinsic
def as_bits(typing: TypingContext, chosen: types.Type) -> Intrinsic:
    """Return an integer whose bit i says whether lane i is chosen."""
    return _lanewise(
        types.int64,
        lambda builder, m: builder.zext(builder.bitcast(m, ir.IntType(LANES)), ir.IntType(64)),
        chosen,
    )


def _llvm(name: str) -> Callable[[Vector], Vector]:
    def call(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
        signature = ir.FunctionType(_REALS, [_REALS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64"), [vector]
        )

    return intrinsic(lambda typing, value: _lanewise(lanes, call, value))


sqrt, magnitude = _llvm("sqrt"), _llvm("fabs")


@intrinsic
def _power_of_two(typing: TypingContext, value: types.Type) -> Intrinsic:
    """Return e and 2⁻ᵉ, where 2ᵉ is the largest power of two not above the value."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        biased = builder.lshr(builder.bitcast(values[0], _WORDS), _WORDS([52] * LANES))
        exponent = builder.sitofp(builder.sub(biased, _WORDS([1023] * LANES)), _REALS)
        inverse = builder.shl(builder.sub(_WORDS([2046] * LANES), biased), _WORDS([52] * LANES))
        return context.make_tuple(builder, signature.return_type, [exponent, builder.bitcast(inverse, _REALS)])

    return types.UniTuple(lanes, 2)(value), generate


@compilable_inline
def log(value: Vector) -> Vector:
    """Return the natural logarithm of positive values, to the last bit or two."""
    exponent, inverse = _power_of_two(value * 1.4142135623730951)
    reduced = value * inverse  # between 1/√2 and √2
    z = (reduced - 1.0) / (reduced + 1.0)
    z2, series = z * z, splat(2 / 19)
    for term in range(8, -1, -1):  # 2·artanh z
        series = series * z2 + 2 / (2 * term + 1)
    return exponent * 0.6931471805599453 + z * series


@intrinsic
def vectors(typing: TypingContext, array: types.Type) -> Intrinsic:
    """View a C-ordered array [..., LANES], aligned to a whole vector, as a flat run of vectors."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _REALS.as_pointer())

    return types.CPointer(lanes)(array), generate


@intrinsic
def scratch(typing: TypingContext, count: types.Type) -> Intrinsic:
    """Return room for vectors on the stack. With a constant count, LLVM can keep them in registers."""
    return types.CPointer(lanes)(count), lambda context, builder, signature, values: builder.alloca(_REALS, values[0])


def aligned(entries: int) -> Reals:
    """Return zeros [entries, LANES] that `vectors` can view."""
    room = np.zeros((entries + 1) * LANES)
    skip = -room.ctypes.data // 8 % LANES
    return room[skip : skip + entries * LANES].reshape(entries, LANES)
