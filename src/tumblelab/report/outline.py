"""Any shape as lines, from its signed distance alone."""

import numpy as np
from contourpy import contour_generator

from tumblelab.geometry import signed_distance
from tumblelab.results.result import Result
from tumblelab.results.trajectory import Trajectory
from tumblelab.settings.solids import build_geometry, solids_of
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array

_MARGIN = 1.5  # µm around the cell
_CUT_SPACING = 0.5  # µm
_MOST_CUTS, _POINTS_PER_CUT = 40, 3


def distance_on_grid(result: Result, x: Array, y: Array, z: Array) -> Array:
    """From the solids, with the shape (x, y, z). All is in µm."""
    points = np.array(np.meshgrid(x, y, z, indexing="ij"))
    distance = signed_distance(build_geometry(result.settings), points.reshape(3, -1) / A0_IN_UM)
    return distance.reshape(points.shape[1:]) * A0_IN_UM


def wire_frame(result: Result, frames: Trajectory) -> Array:
    """Segments (n, 2, 3) in µm, where planes cut the curved solids that are near the cell in these frames."""
    if not solids_of(result.settings).curved:
        return np.empty((0, 2, 3))
    cell = np.concatenate([frames.body_position, frames.beads.reshape(-1, 3)])
    low, high = cell.min(axis=0) - _MARGIN, cell.max(axis=0) + _MARGIN
    step = max(_CUT_SPACING, (high - low).max() / _MOST_CUTS) / _POINTS_PER_CUT
    # The offset keeps the planes off any flat face, whose cut would be no line.
    axes = [np.arange(np.floor(a / step), np.ceil(b / step) + 1) * step + 1e-3 for a, b in zip(low, high, strict=True)]
    distance, segments = distance_on_grid(result, *axes), [np.empty((0, 2, 3))]
    for normal in range(3):
        across, up = (axes[axis] for axis in range(3) if axis != normal)
        for cut in range(1, len(axes[normal]), _POINTS_PER_CUT):
            for line in contour_generator(across, up, distance.take(cut, normal).T).lines(0.0):
                points = np.insert(np.asarray(line), normal, axes[normal][cut], axis=1)
                segments.append(np.stack([points[:-1], points[1:]], axis=1))
    return np.concatenate(segments)
