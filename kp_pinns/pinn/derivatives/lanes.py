"""Numba types for the values at several points at once, held in vector registers.

Numba vectorises a plain loop only through memory. With these types a whole sum of products stays in
registers, and LLVM maps it to whatever vector instructions the processor has. A group has LANES
values, or NATIVE ones: as many as one register holds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

LANES = 32
NATIVE = 8 if "+avx512f" in get_host_cpu_features().split(",") else 4


def _vector(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"kp_pinns.lanes{width}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(kind.width))


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _vector(width).as_pointer()), [args[1]])


def _spread(builder: Any, value: Any, width: int) -> Any:
    if value.type == _vector(width):
        return value
    first = builder.insert_element(_vector(width)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _makers(width: int) -> tuple[Any, Any]:
    @intrinsic
    def load(typing: Any, array: Any, n: Any) -> Any:
        """Return the n-th group of a contiguous float64 array, unchecked."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, width), align=8)

        return _Lanes(width)(array, types.intp), generate

    @intrinsic
    def spread(typing: Any, value: Any) -> Any:
        """Return a number in every lane."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _spread(builder, args[0], width)

        return _Lanes(width)(types.float64), generate

    return load, spread


load, spread = _makers(LANES)
load_native, spread_native = _makers(NATIVE)


@intrinsic
def store(typing: Any, array: Any, n: Any, value: Any) -> Any:
    """Set the n-th group of a contiguous float64 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value.width), align=8)

    return types.none(array, types.intp, value), generate


@intrinsic
def prefetch(typing: Any, array: Any, n: Any) -> Any:
    """Start fetching the n-th group of LANES into the cache. Harmless outside the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, int32 = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        first = builder.bitcast(_address(context, builder, signature, args, LANES), pointer)
        for line in range(0, 8 * LANES, 64):
            builder.call(function, [builder.gep(first, [int32(line)]), *map(int32, (0, 2, 1))])

    return types.none(array, types.intp), generate


@intrinsic
def clamp(typing: Any, value: Any, limit: Any) -> Any:
    """Return `value` held within [-limit, limit]. NaN stays NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        high, low = (_spread(builder, end, value.width) for end in (args[1], builder.fneg(args[1])))
        capped = builder.select(builder.fcmp_ordered(">", args[0], high), high, args[0])
        return builder.select(builder.fcmp_ordered("<", capped, low), low, capped)

    return value(value, types.float64), generate


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """Give groups an arithmetic operator, with a like group or a float on either side."""

    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, _Lanes) else b

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, right = (_spread(builder, value, kind.width) for value in args)
            return getattr(builder, instruction)(left, right, flags=("contract",))

        return kind(a, b), generate

    @overload(symbol)
    def choose(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        kinds = {a, b} - {types.float64}
        return implementation if len(kinds) == 1 and isinstance(kinds.pop(), _Lanes) else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
