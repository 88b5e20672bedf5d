"""What is measured on a cell: plain functions of arrays. Points have the shape (3, n), and lengths are in a0."""

import math

import numpy as np

from tumblelab.simd.memory import Array

# In helix radii. A perfect bundle's beads are at 1; flagella that come from all sides of the body form a wider one.
_TIGHT_BUNDLE, _UNEVEN_BUNDLE = 1.5, 3.0


def unit(vector: Array) -> Array:
    return vector / math.sqrt(vector @ vector)


def smallest_moment(beads: Array) -> float:
    """I1 per bead: the smallest eigenvalue of the inertia tensor, or the mean squared distance from the long axis."""
    centred = beads - beads.mean(axis=1, keepdims=True)
    least, middle, _ = np.linalg.eigvalsh(centred @ centred.T)
    return float(least + middle) / beads.shape[1]


def is_bundled(flagella: list[Array], helix_radius: float, symmetric: bool) -> bool:
    """Whether the outer half of every flagellum lies close around one common axis.

    If the flagella are `symmetric`, their inner halves help to find it. If not, they could also leave the body at
    opposite ends, so they must point the same way.
    """
    halves = [beads[:, beads.shape[1] // 2 :] for beads in flagella]
    centre = np.hstack(halves).mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(np.cov(np.hstack(flagella if symmetric else halves)))[1].T
    widest = helix_radius * (_TIGHT_BUNDLE if symmetric else _UNEVEN_BUNDLE)
    close = all(((axes[:2] @ (half - centre)) ** 2).sum(axis=0).mean() < widest**2 for half in halves)
    return close and (symmetric or len({axes[2] @ (half[:, -1] - half[:, 0]) > 0 for half in halves}) == 1)


def angle_between(a: Array, b: Array) -> float:
    """In degrees. Between the orientations before and after a tumble, this is γ."""
    return math.degrees(math.atan2(float(np.linalg.norm(np.cross(a, b))), float(np.dot(a, b))))


def in_plane_angle(a: Array, b: Array, normal: Array) -> float:
    """φ: the angle between two orientations as projected on a wall."""
    return angle_between(np.cross(normal, a), np.cross(normal, b))


def cell_axes(orientation: Array) -> Array:
    """The rows are û, a level vector, and one that is as close to z as it can be."""
    x, y, _ = orientation.tolist()
    level = unit(np.array([-y, x, 0.0])) if x or y else np.array([0.0, 1.0, 0.0])
    return np.array([orientation, level, np.cross(orientation, level)])


def dipole_strength(moment: Array, orientation: Array) -> float:
    """p of the far field p (3 cos²θ − 1) / (8πη r²), from Σ r ⊗ f. It is positive for a pusher."""
    return float(1.5 * orientation @ moment @ orientation - 0.5 * np.trace(moment))
