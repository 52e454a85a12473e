"""A Numba type for several doubles in one vector register, so that scalar-looking code runs one draw a lane.

LLVM splits the vector to fit any processor. Lanes never mix, so a draw's result does not depend on its
neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_REALS = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)


class LanesType(types.Type):
    """A double in each lane."""


class MaskType(types.Type):
    """A truth value in each lane."""


lanes, mask = LanesType("lanes"), MaskType("mask")
register_model(LanesType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _REALS))
register_model(MaskType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, ir.VectorType(ir.IntType(1), LANES)))

inlined = njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Copy a scalar into every lane."""
    if kind in (lanes, mask):
        return value
    first = builder.insert_element(
        _REALS(ir.Undefined), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lanewise(result: Any, build: Callable[..., Any], *kinds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *(_widened(context, builder, *pair) for pair in zip(values, kinds, strict=True)))

    return result(*kinds), generate


def _define(symbols: list[Any], operand: Any, result: Any, build: Callable[..., Any]) -> None:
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
def splat(typing: Any, value: Any) -> Any:
    return _lanewise(lanes, lambda builder, vector: vector, value)


@intrinsic
def where(typing: Any, chosen: Any, yes: Any, no: Any) -> Any:
    return _lanewise(lanes, lambda builder, *operands: builder.select(*operands), chosen, yes, no)


@intrinsic
def as_bits(typing: Any, chosen: Any) -> Any:
    """Return an integer whose bit i says whether lane i is chosen."""
    return _lanewise(
        types.int64,
        lambda builder, m: builder.zext(builder.bitcast(m, ir.IntType(LANES)), ir.IntType(64)),
        chosen,
    )


def _llvm(name: str) -> Any:
    def call(builder: Any, vector: Any) -> Any:
        signature = ir.FunctionType(_REALS, [_REALS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64"), [vector]
        )

    return intrinsic(lambda typing, value: _lanewise(lanes, call, value))


sqrt, magnitude = _llvm("sqrt"), _llvm("fabs")


@intrinsic
def _power_of_two(typing: Any, value: Any) -> Any:
    """Return e and 2⁻ᵉ, where 2ᵉ is the largest power of two not above the value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.lshr(builder.bitcast(values[0], _WORDS), _WORDS([52] * LANES))
        exponent = builder.sitofp(builder.sub(biased, _WORDS([1023] * LANES)), _REALS)
        inverse = builder.shl(builder.sub(_WORDS([2046] * LANES), biased), _WORDS([52] * LANES))
        return context.make_tuple(builder, signature.return_type, [exponent, builder.bitcast(inverse, _REALS)])

    return types.UniTuple(lanes, 2)(value), generate


@inlined
def log(value: Any) -> Any:
    """Return the natural logarithm of positive values, to the last bit or two."""
    exponent, inverse = _power_of_two(value * 1.4142135623730951)
    reduced = value * inverse  # between 1/√2 and √2
    z = (reduced - 1.0) / (reduced + 1.0)
    z2, series = z * z, splat(2 / 19)
    for term in range(8, -1, -1):  # 2·artanh z
        series = series * z2 + 2 / (2 * term + 1)
    return exponent * 0.6931471805599453 + z * series


@intrinsic
def vectors(typing: Any, array: Any) -> Any:
    """View a C-ordered array [..., LANES], aligned to a whole vector, as a flat run of vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _REALS.as_pointer())

    return types.CPointer(lanes)(array), generate


@intrinsic
def scratch(typing: Any, count: Any) -> Any:
    """Return room for vectors on the stack. With a constant count, LLVM can keep them in registers."""
    return types.CPointer(lanes)(count), lambda context, builder, signature, values: builder.alloca(_REALS, values[0])


def aligned(entries: int) -> Any:
    """Return zeros [entries, LANES] that `vectors` can view."""
    room = np.zeros((entries + 1) * LANES)
    skip = -room.ctypes.data // 8 % LANES
    return room[skip : skip + entries * LANES].reshape(entries, LANES)
