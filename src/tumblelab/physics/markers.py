"""The blobs under the body's surface in the Stokes fluid: how many there are, how large, and their friction."""

import math

from tumblelab.simd.memory import padded

_AREA_PER_MARKER, _FEWEST = 11.0, 64


def marker_count(area: float) -> int:
    return padded(max(round(area / _AREA_PER_MARKER), _FEWEST))


def _spacing(area: float) -> float:
    return math.sqrt(area / marker_count(area))


def marker_radius(area: float) -> float:
    """Large enough to close the gaps between markers, and small enough to stay clear of a wall."""
    return min(0.37 * _spacing(area), 1.2)


def marker_friction(area: float, viscosity: float) -> float:
    """The local friction at which the sheet of markers has no slip.

    A lattice of point forces with spacing d moves like a smooth sheet if each has the radius 0.228 d.
    The friction supplies the part of that mobility which the larger blob lacks.
    """
    return 6 * math.pi * viscosity / (1 / (0.228 * _spacing(area)) - 1 / marker_radius(area))


def surface_friction(area: float, viscosity: float) -> float:
    """Of all markers together, smoothed over the steps in their count. Each has about 12 η d."""
    return 12 * viscosity * math.sqrt(area * max(_FEWEST, area / _AREA_PER_MARKER))
