"""Convolution by direct summation, one cache-sized tile at a time.

A tile and its halo are copied to a flat buffer. There a stencil of any dimension is a list of weights and of
distances, and no loop has an edge to test for.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._types import Array
from .runtime import kernel
from .vectors import BLOCK

Triple = tuple[int, int, int]

# Sums held in registers at once: enough to hide the latency of a multiply-add, and few enough for AVX2.
LANES = 32


@kernel
def convolve_tiles(
    start: int,
    stop: int,
    x: Array,
    y: Array,
    keep: float,
    tile: Triple,
    halo: Triple,
    first: Triple,
    passes: Array,
    weights: Array,
    distances: Array,
) -> float:
    """Set tiles start to stop of y to the filtered x plus keep · y, and return their sum of squares.

    Both arrays are real, with three axes. Entry i of y depends on x[first + i] to x[first + i + halo], and x
    is zero outside its bounds. Pass s applies entries passes[s] to passes[s + 1] of `weights` and of
    `distances`, which ascend. With keep = 0, y is not read.
    """
    rows, width = tile[1] + halo[1], tile[2] + halo[2]
    buffer = np.zeros((tile[0] + halo[0]) * rows * width + LANES)
    across, down = -(-y.shape[2] // tile[2]), -(-y.shape[1] // tile[1])
    total = 0.0
    for t in range(start, stop):
        i0, i1, i2 = t // (across * down) * tile[0], t // across % down * tile[1], t % across * tile[2]
        m0, m1, m2 = (
            min(tile[0], y.shape[0] - i0),
            min(tile[1], y.shape[1] - i1),
            min(tile[2], y.shape[2] - i2),
        )

        for a in range(m0 + halo[0]):
            for b in range(rows):
                j0, j1, j2 = first[0] + i0 + a, first[1] + i1 + b, first[2] + i2
                line = buffer[(a * rows + b) * width :]
                low, high = min(max(-j2, 0), width), min(max(x.shape[2] - j2, 0), width)
                if 0 <= j0 < x.shape[0] and 0 <= j1 < x.shape[1]:
                    source, target = x[j0, j1, j2 + low :], line[low:]
                    for i in range(high - low):
                        target[i] = source[i]
                else:
                    low = high = 0
                for i in range(low):
                    line[i] = 0.0
                target = line[high:]
                for i in range(width - high):
                    target[i] = 0.0

        # In place: distances are not negative, so a pass reads only what it has yet to overwrite.
        length = ((m0 + halo[0] - 1) * rows + m1 + halo[1] - 1) * width + m2 + halo[2]
        for s in range(passes.size - 1):
            length -= distances[passes[s + 1] - 1]
            for i in range(0, length, LANES):
                _filter_lanes(buffer, i, weights, distances, passes[s], passes[s + 1])

        part = 0.0
        for a in range(m0):
            for b in range(m1):
                for low in range(0, m2, BLOCK):
                    source, target = buffer[(a * rows + b) * width + low :], y[i0 + a, i1 + b, i2 + low :]
                    squares = 0.0
                    for i in range(min(BLOCK, m2 - low)):
                        value = source[i] + keep * target[i] if keep else source[i]
                        target[i] = value
                        squares += value * value
                    part += squares
        total += part
    return total


def _lanes_code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """buffer[i + l] = Σ weights[k] · buffer[i + l + distances[k]] over low ≤ k < high, for l < LANES.

    Written with LLVM's vector type because its loop vectorizer would keep the sums in memory.
    """
    buffer, weights, distances = (
        context.make_array(signature.args[j])(context, builder, arguments[j]).data for j in (0, 2, 3)
    )
    i, low, high = (arguments[j] for j in (1, 4, 5))
    vector = ir.VectorType(ir.DoubleType(), LANES)
    zeros, first_lane = vector(None), ir.VectorType(ir.IntType(32), LANES)(None)

    def lanes(index: Any) -> Any:
        return builder.bitcast(builder.gep(buffer, [index]), vector.as_pointer())

    sums = cgutils.alloca_once_value(builder, zeros)
    with cgutils.for_range(builder, high, start=low) as loop:
        weight, distance = (builder.load(builder.gep(array, [loop.index])) for array in (weights, distances))
        weight = builder.shuffle_vector(builder.insert_element(zeros, weight, i.type(0)), zeros, first_lane)
        term = builder.fmul(
            weight, builder.load(lanes(builder.add(i, distance)), align=8), flags=["contract"]
        )
        builder.store(builder.fadd(builder.load(sums), term, flags=["contract"]), sums)
    builder.store(builder.load(sums), lanes(i), align=8)


def _lanes_type(context: Any, buffer: Any, i: Any, weights: Any, distances: Any, low: Any, high: Any) -> Any:
    return types.void(buffer, types.intp, weights, distances, types.intp, types.intp), _lanes_code


_filter_lanes: Any = intrinsic(_lanes_type)
