"""An explicit SIMD vector type for numba.

Spelling the vectors out keeps accumulators in registers and leaves nothing to the auto-vectoriser. LLVM splits a vector
into whatever the CPU has: one AVX-512 register, two of AVX2, or four of SSE2 or NEON. Arrays are C-contiguous and not
bounds-checked. A flat array counts as rows of LANES values.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_INT = ir.IntType(32)


class Lanes(types.Type):
    """LANES floats of one precision."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(Lanes(kind.dtype)).as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), picks))


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """One row of an array of shape (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offset = builder.mul(args[1], args[1].type(LANES))
        return builder.load(_address(context, builder, array, args[0], offset), align=4)

    return Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one row of an array of shape (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        offset = builder.mul(args[1], args[1].type(LANES))
        builder.store(args[2], _address(context, builder, array, args[0], offset), align=4)

    return types.void(array, types.intp, value), emit


@intrinsic
def splat(typing: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, in the precision of the array `like`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        return _shuffle(builder, builder.insert_element(blank, args[1], _INT(0)), blank, [0] * LANES)

    return Lanes(like.dtype)(like, like.dtype), emit


@intrinsic
def summed(typing: Any, value: Any) -> Any:
    """The sum of all lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        for halving in range(1, LANES.bit_length()):
            total = builder.fadd(total, _shuffle(builder, total, total, [i ^ LANES >> halving for i in range(LANES)]))
        return builder.extract_element(total, _INT(0))

    return value.dtype(value), emit


@intrinsic
def transpose_tile(typing: Any, source: Any, start: Any, step: Any, target: Any, to: Any, to_step: Any) -> Any:
    """Transpose a LANES × LANES tile in registers. Starts and row steps count elements."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(kind: Any, array: Any, first: Any, stride: Any, index: int) -> Any:
            return _address(context, builder, kind, array, builder.add(first, builder.mul(stride, stride.type(index))))

        half = LANES // 2
        weaves = [[base + lane // 2 + LANES * (lane % 2) for lane in range(LANES)] for base in (0, half)]
        rows = [builder.load(row(source, args[0], args[1], args[2], i), align=4) for i in range(LANES)]
        for _ in range(LANES.bit_length() - 1):
            rows = [_shuffle(builder, rows[i], rows[i + half], picks) for i in range(half) for picks in weaves]
        for i, value in enumerate(rows):
            builder.store(value, row(target, args[3], args[4], args[5], i), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, right), emit

    @overload(symbol)
    def _for_lanes(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, Lanes) and left == right else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
