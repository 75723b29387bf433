"""A row of LANES numbers as one value, so that arithmetic on it is always a vector instruction.

LLVM unrolls a short loop over lanes before it can vectorise it, and the filter is made of such loops.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from estimator.solver.kernels import LANES

# The sums over the covariance are unrolled. Without 512-bit vectors they are taken four lanes at a time, or
# the code would outgrow the processor's cache of instructions.
PART = LANES if binding.get_host_cpu_features().get("avx512f") else 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

# A multiple, a row of terms, and the row of the state that it multiplies, or -1 for none.
Product = tuple[int, int, int]


class _Row(types.Type):
    def __init__(self) -> None:
        super().__init__(name="row of lanes")


ROW = _Row()


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _as_row(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == ROW:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _llvm(builder: Any, name: str, *rows: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(rows))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"{name}.v{LANES}f64"), rows
    )


def _emitter(emit: Callable[..., Any]) -> Callable[..., Any]:
    """`emit` is given the builder and every argument as a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(
            builder,
            *(_as_row(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)),
        )

    return generate


@intrinsic
def get(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load(_pointer(builder, data, arguments[1]), align=8)

    return ROW(array, types.intp), generate


@intrinsic
def put(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        filled = _as_row(context, builder, arguments[2], value)
        builder.store(filled, _pointer(builder, data, arguments[1]), align=8)

    return types.void(array, types.intp, value), generate


@intrinsic
def each(typing_context: Any, number: Any) -> Any:
    return ROW(number), _emitter(lambda _, row: row)


@intrinsic
def sqrt(typing_context: Any, row: Any) -> Any:
    return ROW(row), _emitter(lambda builder, a: _llvm(builder, "llvm.sqrt", a))


@intrinsic
def if_less(typing_context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """A comparison with NaN gives `otherwise`."""
    return ROW(left, right, then, otherwise), _emitter(
        lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered("<", a, b), c, d)
    )


@intrinsic
def at_least(typing_context: Any, row: Any, floor: Any) -> Any:
    """NaN stays NaN."""
    return ROW(row, floor), _emitter(
        lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a)
    )


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        return ROW(left, right), _emitter(
            lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
        )

    @overload(operation, jit_options={"forceinline": True, "_nrt": False})
    def choose(left: Any, right: Any) -> Any:
        def by_lanes(left: Any, right: Any) -> Any:
            return apply(left, right)

        return by_lanes if ROW in (left, right) else None


for _pair in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(*_pair)


def sparse_sums(table: Sequence[Sequence[Product]]) -> Any:
    """A function (terms, state, clock, change) with every index written into its instructions.

    Row r of `change` becomes clock[1] times itself, plus clock[2] times the sum of `table[r]`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        terms, state, clock, change = arguments

        vector, parts = ir.VectorType(ir.DoubleType(), PART), LANES // PART
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{PART}f64"
        )
        with cgutils.for_range(builder, ir.IntType(64)(parts)) as loop:

            def at(data: Any, row: int) -> Any:
                first = builder.gep(builder.bitcast(data, vector.as_pointer()), [loop.index])
                return builder.gep(first, [ir.IntType(64)(row * parts)])

            def load(data: Any, row: int) -> Any:
                return builder.load(at(data, row), align=8)

            keep, step = load(clock, 1), load(clock, 2)
            for row, products in enumerate(table):
                total = vector([-0.0] * PART)
                for multiple, term, factor in products:
                    value = builder.fmul(load(terms, term), vector([float(multiple)] * PART))
                    total = (
                        builder.fadd(total, value)
                        if factor < 0
                        else builder.call(fused, (value, load(state, factor), total))
                    )
                new = builder.call(fused, (step, total, builder.fmul(keep, load(change, row))))
                builder.store(new, at(change, row), align=8)

    @intrinsic
    def accumulate(typing_context: Any, terms: Any, state: Any, clock: Any, change: Any) -> Any:
        return types.void(terms, state, clock, change), generate

    return accumulate
