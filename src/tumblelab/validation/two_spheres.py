"""The mobility of a sphere beside a fixed one, by the method of fundamental solutions.

The flow is that of point forces within the spheres, which are fitted to the surfaces' velocities by least squares.
"""

import math

import numpy as np

from tumblelab.simd.memory import Array

_DEPTH = 0.7  # the radius on which the forces lie, over the sphere's


def _spiral(count: int) -> Array:
    """Points (n, 3) that cover the unit sphere evenly."""
    z, azimuth = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])


def mobility_beside_a_sphere(other: float, distance: float, forces: int = 200) -> Array:
    """Of a unit sphere along the line of centres and across it, over that in open fluid. The other has this radius."""

    def on_both(count: int, depth: float) -> Array:
        return np.vstack([depth * _spiral(count), other * depth * _spiral(2 * count) + [distance, 0, 0]])

    points, sources = on_both(3 * forces // 2, 1.0), on_both(forces, _DEPTH)
    separation = points[:, None] - sources
    r = np.linalg.norm(separation, axis=2)
    stokeslet = np.einsum("ij,ab->iajb", 1 / r, np.eye(3)) + np.einsum(
        "ij,ija,ijb->iajb", r**-3, separation, separation
    )

    def rigid(places: Array, moving: int) -> Array:
        motions = np.concatenate(
            [np.broadcast_to(np.eye(3), (len(places), 3, 3)), np.cross(places[:, None], np.eye(3))], 2
        )
        motions[moving:] = 0
        return motions.reshape(-1, 6)

    fitted = np.linalg.lstsq(stokeslet.reshape(points.size, -1), rigid(points, 3 * forces // 2))[0]
    return np.diag(np.linalg.inv(rigid(sources, forces).T @ fitted))[:2] * 6 / 8
