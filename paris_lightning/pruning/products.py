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
        tiles_value, tile_index, vectors_value, outs_value = arguments

        def unpack_arrays(kinds: Any, values: Any) -> list[Any]:
            parts = cgutils.unpack_tuple(builder, values)
            return [context.make_array(kind)(context, builder, part) for kind, part in zip(kinds, parts, strict=True)]

        def constant(number: int) -> Any:
            return context.get_constant(types.intp, number)

        def vector_pointer(array: Any, offset: Any, vector_type: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector_type.as_pointer())

        def broadcast(scalar: Any) -> Any:
            in_first_lane = builder.insert_element(double_type(None), scalar, ir.IntType(32)(0))
            all_from_first_lane = ir.VectorType(ir.IntType(32), TILE)(None)
            return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)

        stored_type = ir.VectorType(context.get_value_type(tiles.dtype), TILE)
        double_type = ir.VectorType(context.get_value_type(types.float64), TILE)
        tile_array = context.make_array(tiles)(context, builder, tiles_value)
        vector_arrays = unpack_arrays(vectors, vectors_value)
        out_arrays = unpack_arrays(outs, outs_value)
        width = builder.extract_value(tile_array.shape, 1)

        totals = [cgutils.alloca_once(builder, double_type) for _ in vector_arrays]
        for total in totals:
            builder.store(double_type(None), total)  # None makes a vector of zeros
        with cgutils.for_range(builder, width) as loop:
            line = builder.add(builder.mul(tile_index, width), loop.index)
            offset = builder.mul(line, constant(TILE))
            values = builder.load(vector_pointer(tile_array, offset, stored_type), align=4)  # tiles[t, j, :]
            if stored_type != double_type:
                values = builder.fpext(values, double_type)
            for vector, total in zip(vector_arrays, totals, strict=True):
                scalar = builder.load(builder.gep(vector.data, [loop.index]))
                product = builder.fmul(values, broadcast(scalar), flags=["contract"])
                new_total = builder.fadd(builder.load(total), product, flags=["contract"])
                builder.store(new_total, total)
        for out, total in zip(out_arrays, totals, strict=True):
            builder.store(builder.load(total), vector_pointer(out, constant(0), double_type), align=8)

    return types.none(tiles, types.intp, vectors, outs), generate


project: Any = intrinsic(_project)
