"""Distances, nearest neighbours and Poisson-disc thinning of points of shape (3, n), by brute force.

A k-d tree would take longer to build than these take to run.
"""

import numpy as np

from tumblelab.geometry import Shape, signed_distance, surface
from tumblelab.simd.compiler import kernel
from tumblelab.simd.lanes import WIDTH, any_lane, minimum, select, splat, sqrt
from tumblelab.simd.memory import Array, aligned_zeros, broadcast3, column, load3, padded, set_column, store, store3
from tumblelab.simd.vec3 import dot

_NOWHERE = 1e15


def _in_lanes(points: Array) -> Array:
    lanes = aligned_zeros((3, padded(points.shape[1])))
    lanes[:, : points.shape[1]] = points
    return lanes


def distances_and_normals(solids: Shape, points: Array) -> tuple[Array, Array]:
    distance, lanes = signed_distance(solids, points), _in_lanes(points)
    _replace_by_normals(solids, lanes)
    return distance, lanes[:, : len(distance)]


@kernel
def _replace_by_normals(solids: Shape, points: Array) -> None:
    for start in range(0, points.shape[1], WIDTH):
        store3(points, start, surface(solids, load3(points, start))[1])


def nearest_of(points: Array, others: Array) -> tuple[Array, Array]:
    """For each point, the distance and the index of the nearest of the others."""
    count, lanes = points.shape[1], _in_lanes(points)
    distance, index = aligned_zeros(lanes.shape[1]), aligned_zeros(lanes.shape[1], np.int32)
    _find_nearest(lanes, np.ascontiguousarray(others, np.float32), distance, index)
    return distance[:count], index[:count]


@kernel
def _find_nearest(points: Array, others: Array, distance: Array, index: Array) -> None:
    for start in range(0, points.shape[1], WIDTH):
        here, least, which = load3(points, start), splat(_NOWHERE), splat(0)
        for other in range(others.shape[1]):
            separation = here - broadcast3(others, other)
            square = dot(separation, separation)
            least, which = minimum(least, square), select(square < least, other, which)
        store(distance, start, sqrt(least))
        store(index, start, which)


def thin_out(points: Array, gaps: Array) -> Array:
    """Each point in turn, unless one that is taken already lies within its gap."""
    taken = _in_lanes(points)
    taken[:] = _NOWHERE
    return taken[:, : _take_apart(_in_lanes(points), np.asarray(gaps, np.float32), taken)]


@kernel
def _take_apart(points: Array, gaps: Array, taken: Array) -> int:
    count = 0
    for point in range(len(gaps)):
        here, least = broadcast3(points, point), splat(_NOWHERE)
        for start in range(0, count, WIDTH):
            separation = here - load3(taken, start)
            least = minimum(least, dot(separation, separation))
        if not any_lane(least < gaps[point] ** 2):
            set_column(taken, count, column(points, point))
            count += 1
    return count
