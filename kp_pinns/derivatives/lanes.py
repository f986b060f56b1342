"""A Numba type for the values at LANES points at once, held in vector registers.

Numba vectorises a plain loop only through memory. With this type a whole sum of products stays in
registers, and LLVM maps it to whatever vector instructions the processor has.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="kp_pinns.lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(typing: Any, array: Any, n: Any) -> Any:
    """Return the n-th group of LANES values of a contiguous float64 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, n: Any, value: Any) -> Any:
    """Set the n-th group of LANES values of a contiguous float64 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def prefetch(typing: Any, array: Any, n: Any) -> Any:
    """Start fetching the n-th group into the cache. Harmless outside the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, int32 = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        first = builder.bitcast(_address(context, builder, signature, args), pointer)
        for line in range(0, 8 * LANES, 64):
            builder.call(function, [builder.gep(first, [int32(line)]), *map(int32, (0, 2, 1))])

    return types.none(array, types.intp), generate


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return _lanes(types.float64), lambda _, builder, signature, args: _spread(builder, args[0])


@intrinsic
def clamp(typing: Any, value: Any, limit: Any) -> Any:
    """Return `value` held within [-limit, limit]. NaN stays NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        high, low = _spread(builder, args[1]), _spread(builder, builder.fneg(args[1]))
        capped = builder.select(builder.fcmp_ordered(">", args[0], high), high, args[0])
        return builder.select(builder.fcmp_ordered("<", capped, low), low, capped)

    return _lanes(_lanes, types.float64), generate


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """Give lanes an arithmetic operator, with lanes or a float on either side."""

    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, right = (_spread(builder, value) for value in args)
            return getattr(builder, instruction)(left, right, flags=("contract",))

        return _lanes(a, b), generate

    @overload(symbol)
    def choose(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if _lanes in (a, b) and {a, b} <= {_lanes, types.float64} else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
