"""The blobs under the body's surface in the Stokes fluid: how many there are, how large, and their friction."""

import math

from tumblelab.simd.memory import padded

_AREA_PER_MARKER, _FEWEST = 11.0, 64


def marker_count(area: float) -> int:
    """The number of markers on a surface of this area in a0², filled up to whole vectors."""
    return padded(max(round(area / _AREA_PER_MARKER), _FEWEST))


def _spacing(area: float) -> float:
    return math.sqrt(area / marker_count(area))


def marker_radius(area: float) -> float:
    """A marker's radius: large enough to close the gaps between markers, and small enough to stay clear of a wall."""
    return min(0.37 * _spacing(area), 1.2)


def marker_friction(area: float, viscosity: float) -> float:
    """The local friction at which the sheet of markers has no slip.

    A lattice of point forces with spacing d moves like a smooth sheet if each has the radius 0.228 d.
    The friction supplies the part of that mobility which the larger blob lacks.
    """
    return 6 * math.pi * viscosity / (1 / (0.228 * _spacing(area)) - 1 / marker_radius(area))


def surface_friction(area: float, viscosity: float) -> float:
    """The friction of all markers together, smoothed over the steps in their count. Each has about 12 η d."""
    return 12 * viscosity * math.sqrt(area * max(_FEWEST, area / _AREA_PER_MARKER))


def least_stable_density(length: float, width: float, viscosity: float, step: float) -> float:
    """The least density of a capsule whose spin the markers' friction, which acts once per step, does not reverse."""
    friction = surface_friction(math.pi * width * length, viscosity)
    return friction * step / (math.pi * width**2 / 4 * (length - width / 3))
