"""The mobility of a sphere beside other solids, by the method of fundamental solutions.

The flow is that of point forces within the solids, which are fitted to the surfaces' velocities by least squares.
This shares nothing with the Stokes fluid: it has no blobs and no images.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lstsq

from tumblelab.simd.memory import Array

_DEPTH = 0.7  # the radius on which the forces lie, over the sphere's
_AMONG_WALLS = 60, 0.3  # the forces in a sphere that no wall is very near to, and their depth
_WIDEST = 20.0  # the radius of a wall, over its distance from the sphere's centre


def _spiral(count: int) -> Array:
    """Points (n, 3) that cover the unit sphere evenly."""
    z, azimuth = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])


def _mobility(fixed_points: Array, fixed_sources: Array, forces: int, depth: float = _DEPTH) -> Array:
    """Of the unit sphere along x, y and z, over that in open fluid. It is free to turn."""
    on_sphere, in_sphere = _spiral(3 * forces // 2), depth * _spiral(forces)
    separation = np.vstack([on_sphere, fixed_points])[:, None] - np.vstack([in_sphere, fixed_sources])
    r = np.linalg.norm(separation, axis=2)
    stokeslet = np.einsum("ij,ab->iajb", 1 / r, np.eye(3)) + np.einsum(
        "ij,ija,ijb->iajb", r**-3, separation, separation
    )

    def rigid(places: Array, at_rest: int) -> Array:
        motions = [np.broadcast_to(np.eye(3), (len(places), 3, 3)), np.cross(places[:, None], np.eye(3))]
        return np.pad(np.concatenate(motions, 2).reshape(-1, 6), ((0, 3 * at_rest), (0, 0)))

    fitted = lstsq(stokeslet.reshape(3 * len(r), -1), rigid(on_sphere, len(fixed_points)), lapack_driver="gelsy")[0]
    return np.diag(np.linalg.inv(rigid(in_sphere, len(fixed_sources)).T @ fitted))[:3] * 6 / 8


def mobility_beside_a_sphere(other: float, distance: float, forces: int = 200) -> Array:
    """Of a unit sphere along the line of centres and across it. The other has this radius."""
    centre = np.array([distance, 0, 0])
    return _mobility(other * _spiral(3 * forces) + centre, other * _DEPTH * _spiral(2 * forces) + centre, forces)[:2]


def mobility_among_walls(walls: Sequence[tuple[int, float]], forces: int = 200) -> Array:
    """Of a unit sphere at the origin. Each wall lies across an axis, at a coordinate along it.

    With so many `forces` for each wall, and gaps of a radius or more, the error is below 0.5%.
    """

    def sunflower(count: int, depth: float) -> Array:
        """Points on each wall, or `depth` of their spacings behind it. They thin out away from the sphere."""
        turns, azimuth = (np.arange(count) + 0.5) / count, np.arange(count) * math.pi * (3 - math.sqrt(5))
        hypotenuse = _WIDEST**turns
        ring, spacing = np.sqrt(hypotenuse**2 - 1), hypotenuse * math.sqrt(math.tau * math.log(_WIDEST) / count)
        wall = np.column_stack([1 + depth * spacing, ring * np.cos(azimuth), ring * np.sin(azimuth)])
        return np.vstack([np.roll(wall * coordinate, axis, axis=1) for axis, coordinate in walls])

    points = sunflower(3 * forces, 0.0)
    is_wet = np.all([points[:, axis] / coordinate < 1 + 1e-9 for axis, coordinate in walls], axis=0)
    sources = sunflower(forces, 1.5)
    # A force serves the part of its own wall that the fluid touches.
    behind = np.sum([sources[:, axis] / coordinate > 1 for axis, coordinate in walls], axis=0)
    return _mobility(points[is_wet], sources[behind == 1], *_AMONG_WALLS)
