"""The walls of a plan as straight segments, which follow the pixels' staircase without its steps."""

from typing import NamedTuple

import numpy as np
from contourpy import contour_generator

from tumblelab.geometry.plan import Plan
from tumblelab.simd.memory import Array

_PASSES = 8  # of a binomial filter, which make a Gaussian that is two vertices wide
_MARGIN = 2 * _PASSES + 4  # pixels, over which a vertex feels others
_FURTHEST_MOVE = 0.3  # pixels, so that walls which nearly touch do not cross
_SHORTEST_SMOOTHED = 13  # vertices of a loop. A smaller speck would shrink away.


class Segments(NamedTuple):
    """Each part has the shape (2, n). Positions are in a0 from the picture's lower left corner."""

    start: Array
    end: Array
    start_normal: Array  # into the fluid, halfway between those of the two segments that meet there
    end_normal: Array


def trace_walls(plan: Plan, low: Array, high: Array) -> Segments:
    """All that reach into the rectangle between these corners, and a few beside it."""
    first, last = np.floor(low / plan.pixel).astype(int) - 2, np.ceil(high / plan.pixel).astype(int) + 2
    columns, rows = (np.arange(a - _MARGIN, b + _MARGIN) for a, b in zip(first, last, strict=True))
    fluid = plan.is_fluid(columns[None, :], rows[:, None])
    if fluid.all() or not fluid.any():
        return Segments(*np.empty((4, 2, 0)))
    # A solid frame closes every loop. Just over a half, solid pixels that touch at a corner are joined.
    tracer = contour_generator(z=np.pad(fluid, 1), line_type="ChunkCombinedOffset")
    corners, offsets = (np.asarray(part[0]) for part in tracer.lines(0.5 + 1e-6))
    points, following, loop_sizes = _as_loops(np.rint(2 * corners) / 2, offsets.astype(int))
    preceding = np.argsort(following)
    points = _smoothed(points, preceding, following, loop_sizes >= _SHORTEST_SMOOTHED) + (first - _MARGIN - 0.5)
    along = points[following] - points
    left = along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)
    normals, kept = left + left[preceding], np.flatnonzero(((first <= points) & (points <= last)).all(axis=1))
    positions, ends = points * plan.pixel, following[kept]
    return Segments(positions[kept].T, positions[ends].T, normals[kept].T, normals[ends].T)


def _as_loops(points: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """The vertices without the repeated end of each loop, the one after each, and how many its loop has."""
    sizes = np.diff(offsets) - 1
    ends = np.cumsum(sizes)
    following = np.arange(ends[-1]) + 1
    following[ends - 1] = ends - sizes
    return np.delete(points, offsets[1:] - 1, axis=0), following, np.repeat(sizes, sizes)


def _smoothed(points: Array, preceding: Array, following: Array, may_move: Array) -> Array:
    """Walls along the axes stay on the pixels' edges, and the corners between them stay sharp."""
    step = points[following] - points
    is_straight = (step == step[following]).all(axis=1) & (step == 0).any(axis=1)  # for this step and the next
    arriving, leaving = step[preceding], step[following]
    is_corner = is_straight[preceding[preceding]] & is_straight[following] & ((arriving * leaving).sum(axis=1) == 0)
    points = points + arriving / 2 * is_corner[:, None]
    weight = (may_move & ~is_corner)[:, None] / 4

    def blurred(values: Array) -> Array:
        for _ in range(_PASSES):
            values = values + weight * (values[preceding] - 2 * values + values[following])
        return values

    # Blurring shrinks a circle. What it took away is blurred in turn, and given back.
    lost = points - blurred(points)
    move = blurred(lost) - lost
    return points + move * _FURTHEST_MOVE / np.linalg.norm(move, axis=1, keepdims=True).clip(_FURTHEST_MOVE)
