"""Neighbouring lanes, and the product of a banded matrix and a vector."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from tumblelab.simd.lanes import FLOATS, WIDTH, shuffle
from tumblelab.simd.memory import address_of

BANDS = 11


@intrinsic
def banded_product(typing: Any, bands: Any, vector: Any, start: Any) -> Any:
    """Σ_n bands[n, i] × vector[i + n − 5], for the sixteen i from `start` on. `vector` must reach 16 further each way.

    The neighbours are shifted within registers: loaded one by one, each would straddle two cache lines.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, number = context.cast(builder, values[2], start, types.intp), ir.IntType(64)

        def lanes(kind: Any, array: Any, *index: Any) -> Any:
            return builder.load(address_of(context, builder, kind, array, list(index)), align=4)

        rows = [lanes(vector, values[1], builder.add(first, number(shift))) for shift in (-WIDTH, 0, WIDTH)]
        sums = [ir.Constant(FLOATS.llvm, [-0.0] * WIDTH)] * 2  # two, so that half as many additions wait in line
        for band in range(BANDS):
            row, shift = divmod(WIDTH + band - BANDS // 2, WIDTH)
            neighbours = shuffle(builder, rows[row], rows[row + 1], list(range(shift, shift + WIDTH)))
            term = builder.fmul(neighbours, lanes(bands, values[0], number(band), first), flags=("contract",))
            sums[band % 2] = builder.fadd(sums[band % 2], term, flags=("contract",))
        return builder.fadd(*sums)

    return FLOATS(bands, vector, start), lower


@intrinsic
def preceding(typing: Any, before: Any, here: Any) -> Any:
    """For each lane of `here`, the lane before it. The first gets the last of `before`."""
    picks = list(range(WIDTH - 1, 2 * WIDTH - 1))
    return FLOATS(before, here), lambda context, builder, signature, values: shuffle(
        builder, values[0], values[1], picks
    )
