"""Interpolation of a signed distance on a grid that keeps concave corners sharp.

Where two faces are equally near, the distance has a ridge. Linear interpolation cuts it off by up to half a node's
spacing, which would make a corner a bumpy fillet. So the intervals on either side are continued into the one between
them, and where both lie above the chord, the lower one counts. Along each axis in turn, that is exact for plane faces.
"""

from typing import NamedTuple

import numba

from tumblelab.simd.compiler import OPTIONS, inline
from tumblelab.simd.lanes import Floats, Ints, select, splat
from tumblelab.simd.memory import Array, gather
from tumblelab.simd.vec3 import Vec3, select3


class Stencil(NamedTuple):
    """Four nodes in a row, with the point between the middle two."""

    offsets: tuple[Ints, Ints, Ints, Ints]  # in the flat array
    fraction: Floats  # of the way from the second to the third
    drops: tuple[Floats, Floats]  # of the first and the last: 1 if it lies beyond the grid, and its neighbour stands in


@inline
def across_ridge(a: Vec3, b: Vec3, c: Vec3, d: Vec3, stencil: Stencil) -> tuple[Vec3, Floats]:
    """The value between b and c, and its slope. The distance is each one's z, and x and y are carried along."""
    before, after = b - Vec3(a.x, a.y, a.z - stencil.drops[0]), Vec3(d.x, d.y, d.z - stencil.drops[1]) - c
    left, right = b + before * stencil.fraction, c - after * (1.0 - stencil.fraction)
    chord, lower = b + (c - b) * stencil.fraction, select3(left.z < right.z, left, right)
    is_ridge, slope = lower.z >= chord.z, select(left.z < right.z, before.z, after.z)
    return select3(is_ridge, lower, chord), select(is_ridge, slope, c.z - b.z)


@inline
def _node(nodes: Array, offset: Ints) -> Vec3:
    return Vec3(splat(0.0), splat(0.0), gather(nodes, offset))


@inline
def _row(nodes: Array, first: Ints, x: Stencil) -> Vec3:
    a, b, c, d = x.offsets
    value, slope = across_ridge(
        _node(nodes, first + a), _node(nodes, first + b), _node(nodes, first + c), _node(nodes, first + d), x
    )
    return Vec3(slope, splat(0.0), value.z)


@numba.njit(forceinline=False, no_cpython_wrapper=True, **OPTIONS)  # too long to be copied into each caller
def sharp_layer(nodes: Array, first: Ints, x: Stencil, y: Stencil) -> Vec3:
    """The slopes along x and y in a layer of the grid, and as the third part the distance itself."""
    a, b, c, d = y.offsets
    value, slope = across_ridge(
        _row(nodes, first + a, x), _row(nodes, first + b, x), _row(nodes, first + c, x), _row(nodes, first + d, x), y
    )
    return Vec3(value.x, slope, value.z)
