"""The points at which the cell meets the Stokes fluid: its beads, and markers under the body's surface."""

import math
from typing import NamedTuple

import numpy as np

from tumblelab.cell.state import Body, Cell, flagellum_slots
from tumblelab.physics.markers import marker_count, marker_radius
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import WIDTH
from tumblelab.simd.memory import Array, aligned_zeros


class Blobs(NamedTuple):
    """Beads first, then markers, each padded to whole vectors."""

    position: Array  # (3, n)
    force: Array  # (3, n): on the fluid
    flow: Array  # (3, n): the fluid's velocity at the blob
    target: Array  # (3, n): the flow that the present forces and noise would keep up
    partial_sums: Array  # (3, 16 n): a vector for each blob, whose lanes add up to its target
    first_marker: int
    bead_radius: float
    marker_radius: float
    viscosity: float


# True if the blobs' z is measured from a no-slip plane, and None if there is none. The fluid may lie on either side.
Walls = bool | None


def make_blobs(beads: int, markers: int, bead_radius: float, marker_radius: float, viscosity: float) -> Blobs:
    position, force, flow, target = (aligned_zeros((3, beads + markers)) for _ in range(4))
    # The spare vectors keep the three rows from lying a multiple of 4 kB apart, which would confuse the cache.
    partial_sums = aligned_zeros((3, (beads + markers + 5) * WIDTH))
    return Blobs(
        position, force, flow, target, partial_sums, beads, float(bead_radius), marker_radius, float(viscosity)
    )


@inline
def blob_radius(blobs: Blobs, blob: int) -> float:
    return blobs.bead_radius if blob < blobs.first_marker else blobs.marker_radius


def quadrature_weights(cell: Cell, stride: int) -> Array:
    """How many beads' friction each slot carries, if only every `stride`-th bead is a blob: the trapezoid rule.

    Successive flagella take different beads. Side by side, their blobs would make a tight bundle a string of lumps,
    whose drag is less anisotropic than a filament's, and the cell would swim 6% too slowly.
    """
    weights = np.zeros(cell.filaments.spin.size)
    for number, slots in enumerate(flagellum_slots(cell)):
        chosen = np.arange(slots.stop - 1 - number % stride, slots.start, -stride)[::-1]
        weights[chosen] = np.diff([slots.start + 0.5, *(chosen[1:] + chosen[:-1]) / 2, slots.stop - 0.5])
    return weights


def body_area(body: Body) -> float:
    return 2 * math.pi * body.radius * (2 * body.radius + (body.spheres - 1) * body.spacing)


def surface_markers(body: Body) -> Array:
    """Points in the body's axes, shape (3, n), on a Fibonacci spiral with an equal area for each."""
    count = marker_count(body_area(body))
    half_span = (body.spheres - 1) * body.spacing / 2
    # A sphere's zone has the area of its cylinder, so equal steps along the axis give equal areas.
    z = (2 * (np.arange(count) + 0.5) / count - 1) * (half_span + body.radius)
    on_axis = np.clip(z, -half_span, half_span)
    ring = np.sqrt(body.radius**2 - (z - on_axis) ** 2)
    azimuth = np.arange(count) * math.pi * (3 - math.sqrt(5))
    normal = np.array([ring * np.cos(azimuth), ring * np.sin(azimuth), z - on_axis]) / body.radius
    # Blobs on a curved surface act as if they lay further out, by an amount that grows with their area.
    markers = normal * (body.radius - marker_radius(body_area(body)) ** 2 / 12) + np.outer([0, 0, 1], on_axis)
    return markers - markers.mean(axis=1, keepdims=True)
