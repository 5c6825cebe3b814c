"""A tile's rows times a few vectors, with the sums held in vector registers.

Left to itself, numba keeps the sums in memory, and loading and storing them takes longer than the
arithmetic. So this one loop is written as LLVM vector code, which LLVM fits to any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE = 64  # rows summed at once


def _project(_context: Any, tiles: Any, t: Any, vectors: Any, outs: Any) -> Any:
    """outs[k][i] = Σ_j tiles[t, j, i] · vectors[k][j], summed in float64 in the order of j.

    `vectors` and `outs` are tuples of contiguous float64 arrays. Callable from compiled code only.
    """
    if any(array.layout != "C" for array in (tiles, *vectors, *outs)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def arrays(kinds: Any, values: Any) -> list[Any]:
            parts = cgutils.unpack_tuple(builder, values)
            return [context.make_array(kind)(context, builder, part) for kind, part in zip(kinds, parts, strict=True)]

        def index(number: int) -> Any:
            return context.get_constant(types.intp, number)

        def lanes_at(array: Any, offset: Any, kind: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), kind.as_pointer())

        source = context.make_array(tiles)(context, builder, arguments[0])
        factors = arrays(vectors, arguments[2])
        targets = arrays(outs, arguments[3])
        stored, double = (ir.VectorType(context.get_value_type(kind), TILE) for kind in (tiles.dtype, types.float64))
        sums = [cgutils.alloca_once(builder, double) for _ in factors]
        width = builder.extract_value(source.shape, 1)
        first_lane = ir.VectorType(ir.IntType(32), TILE)(None)
        for total in sums:
            builder.store(double(None), total)
        with cgutils.for_range(builder, width) as loop:
            line = builder.mul(builder.add(builder.mul(arguments[1], width), loop.index), index(TILE))
            values = builder.load(lanes_at(source, line, stored), align=4)
            values = values if stored == double else builder.fpext(values, double)
            for factor, total in zip(factors, sums, strict=True):
                scalar = builder.load(builder.gep(factor.data, [loop.index]))
                single = builder.insert_element(double(None), scalar, ir.IntType(32)(0))
                product = builder.fmul(values, builder.shuffle_vector(single, single, first_lane), flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for target, total in zip(targets, sums, strict=True):
            builder.store(builder.load(total), lanes_at(target, index(0), double), align=8)

    return types.none(tiles, types.intp, vectors, outs), generate


project: Any = intrinsic(_project)
