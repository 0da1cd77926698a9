"""The two vector operations of the hot loop, on 16 single-precision numbers at a time.

On arrays this short, the checks around an automatically vectorised loop cost more than the loop. LLVM maps
these to whatever vector registers the processor has. Arrays must be contiguous and padded to whole lanes.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

intrinsic: Any = extending.intrinsic  # its callers leave out the first argument
LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.VectorType(ir.IntType(32), LANES)
_FAST = ("fast",)


def _pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Lanes of the first three arguments, which are arrays, from the index that the fourth gives."""
    arrays = zip(signature.args[:3], arguments[:3], strict=True)
    starts = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
    return [builder.bitcast(builder.gep(start, [arguments[3]]), _VECTOR.as_pointer()) for start in starts]


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(_INDEX, order))


@intrinsic
def add_scaled(_: Any, total: Any, first: Any, second: Any, start: Any, a: Any, b: Any) -> Any:
    """total += a × first + b × second."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, *tables = _pointers(context, builder, signature, arguments)
        result = builder.load(target, align=4)
        for table, factor in zip(tables, arguments[4:], strict=True):
            lone = builder.insert_element(ir.Constant(_VECTOR, None), factor, ir.IntType(32)(0))
            term = builder.fmul(
                _shuffle(builder, lone, [0] * LANES), builder.load(table, align=4), flags=_FAST
            )
            result = builder.fadd(result, term, flags=_FAST)
        builder.store(result, target, align=4)

    return types.void(total, first, second, types.intp, types.float32, types.float32), generate


@intrinsic
def drain_excess(_: Any, values: Any, lower: Any, upper: Any, start: Any) -> Any:
    """The summed squares of how far `values` lie outside [lower, upper]. Leaves `values` at zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = _pointers(context, builder, signature, arguments)
        value, low, high = (builder.load(pointer, align=4) for pointer in pointers)
        excess = ir.Constant(_VECTOR, None)
        builder.store(excess, pointers[0], align=4)
        for beyond in (builder.fsub(value, high), builder.fsub(low, value)):
            excess = builder.select(builder.fcmp_ordered(">", beyond, excess), beyond, excess)
        total = builder.fmul(excess, excess)
        for half in (8, 4, 2, 1):
            total = builder.fadd(total, _shuffle(builder, total, [k ^ half for k in range(LANES)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(values, lower, upper, types.intp), generate


@intrinsic
def next_lanes(_: Any, start: Any) -> Any:
    """start + LANES, hidden from the optimiser, which would unroll a loop of one or two turns eight times."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        onward = builder.add(arguments[0], kind(LANES))
        return builder.asm(ir.FunctionType(kind, [kind]), "", "=r,0", [onward], side_effect=False)

    return types.intp(types.intp), generate
