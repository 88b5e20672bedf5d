"""Wall blobs: fixed blobs just under a curved surface, whose forces hold the fluid at rest there.

This is the rigid multiblob method, for solids that do not move. Let G be the mobility among the cell's blobs (c) and
the wall blobs (w). The wall blobs' forces are the Lagrange multipliers of no slip, and eliminating them leaves the
Schur complement

    G_cc − G_cw G_ww⁻¹ G_wc.

That is positive definite however the wall blobs lie. They cancel the thermal flow too, and what is left of it has
exactly this covariance. G_ww is constant, so its Cholesky factor is computed once for each discretisation.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from tumblelab.errors import SimulationError
from tumblelab.fluids.stokes.blobs import Blobs, Walls, blob_radius
from tumblelab.fluids.stokes.boundaries.image import Image, image_flow, transposed
from tumblelab.fluids.stokes.mobility import add_flow, pair_tensor
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.lanes import WIDTH, Floats, any_lane, lane_sum, minimum, splat
from tumblelab.simd.memory import (
    Array,
    add3,
    aligned_copy,
    aligned_zeros,
    broadcast3,
    load,
    load3,
    padded,
    row_sums,
    store,
    store3,
)
from tumblelab.simd.vec3 import Vec3, dot, splat3, zero3

_REGULARISATION = 1e-3  # of each blob's own mobility, so that G_ww can be factored even if two coincide


class Discretisation(NamedTuple):
    """The wall blobs and then the blobs of the cross-sections, each in whole vectors. A checkpoint needs no more."""

    anchor: Array  # from which their positions are measured. If there is an image, it lies on that plane.
    centre: Array  # the body's position, from the anchor, for which they were laid out
    position: Array  # (3, n)
    radius: Array
    clearance: Array  # a blob of the cell that comes nearer needs a finer discretisation
    outflow: Array  # (control volumes, 3, blobs of the cross-sections); see `control_volumes`


class Held(NamedTuple):
    """What lasts from step to step; see `reflection`. The force and the thermal flow are sums towards a mean."""

    interval: int  # in steps
    force: Array  # (3, blobs of the cell)
    thermal_flow: Array  # (3, n): 8πη times that at the wall blobs
    flow: Array  # (3, blobs of the cell): the reflection of the last mean
    steps: Array  # since then


class WallBlobs(NamedTuple):
    """The constraints are each wall blob's velocity along x, y and z in turn, then each control volume's outflow."""

    layout: Discretisation
    first_in_section: int
    beads: int  # how many of the cell's blobs before the first marker are real
    inverse_cholesky: Array  # R, lower triangular, where RᵀR is the inverse of the constraints' mobility times 8πη
    flow: Array  # (3, n): 8πη times that of the cell and the noise
    force: Array  # (3, n)
    residual: Array  # of each constraint, under that flow
    multipliers: Array  # the force that enforces each constraint
    tensors: Array  # (vectors of wall blobs, blobs of the cell, 5, 16): G_wc, kept to be used again as G_cw
    are_stale: Array  # one flag
    held: Held


def make_wall_blobs(
    layout: Discretisation, blobs: Blobs, beads: int, walls: Walls, interval: int = 1, old: WallBlobs | None = None
) -> WallBlobs:
    """Their reflection is held for `interval` steps. They take over that of the `old` ones."""
    layout = layout._replace(**{name: aligned_copy(getattr(layout, name)) for name in Discretisation._fields[2:]})
    count = layout.radius.size - layout.outflow.shape[2]
    size, each = 3 * count + padded(len(layout.outflow)), layout.position.shape
    factor, flow, force, residual, multipliers = map(aligned_zeros, [(size, size), each, each, size, size])
    tensors = aligned_zeros((layout.radius.size // WIDTH, blobs.position.shape[1], len(Image._fields), WIDTH))
    reflected = old.held.flow if old else aligned_zeros(blobs.force.shape)
    held = Held(interval, aligned_zeros(blobs.force.shape), aligned_zeros(each), reflected, np.zeros(1, np.int64))
    scratch = flow, force, residual, multipliers, tensors
    surface = WallBlobs(layout, count, beads, factor, *scratch, np.zeros(1, bool), held)
    _fill_mobility(surface, walls)
    for row, outflow in enumerate(layout.outflow, 3 * count):
        flow[:], force[:, count:] = 0, outflow
        add_flow_from_wall_blobs(layout.position, layout.radius, surface, 1.0, walls, flow)
        _evaluate_constraints(surface)
        factor[row] = residual
    diagonal = factor.reshape(-1)[:: size + 1]
    diagonal[:] = np.where(diagonal, diagonal * (1 + _REGULARISATION), 1)
    if size:
        # With more threads the rounding, and so what a seed gives, would depend on their number.
        with _libraries().limit(limits=1, user_api="blas"):
            failed = lapack.spotrf(factor.T, overwrite_a=True)[1] or lapack.strtri(factor.T, overwrite_c=True)[1]
        if failed:
            raise SimulationError("the solids' response could not be computed. Is their distance finite everywhere?")
    return surface


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@kernel
def _fill_mobility(surface: WallBlobs, walls: Walls) -> None:
    """Write 8πη G_ww into `inverse_cholesky`, where it is then factored."""
    layout, count = surface.layout, surface.first_in_section
    for source in range(count):
        there, b = broadcast3(layout.position, source), np.float64(layout.radius[source])
        for start in range(0, count, WIDTH):
            here, a = load3(layout.position, start), load(layout.radius, start)
            for axis in range(3):
                force = splat3(Vec3(int(axis == 0), int(axis == 1), int(axis == 2)))
                _store_in_turn(
                    surface.inverse_cholesky[axis * count + source],
                    start,
                    count,
                    add_flow(zero3(), here, there, force, a, b, walls),
                )


@inline
def _store_in_turn(constraints: Array, start: int, count: int, value: Vec3) -> None:
    store(constraints, start, value.x)
    store(constraints, start + count, value.y)
    store(constraints, start + 2 * count, value.z)


@kernel
def _evaluate_constraints(surface: WallBlobs) -> None:
    outflow = surface.layout.outflow
    for start in range(0, surface.first_in_section, WIDTH):
        _store_in_turn(surface.residual, start, surface.first_in_section, load3(surface.flow, start))
    for volume in range(len(outflow)):
        total = splat(0.0)
        for start in range(0, outflow.shape[2], WIDTH):
            total += dot(load3(outflow[volume], start), load3(surface.flow, surface.first_in_section + start))
        surface.residual[3 * surface.first_in_section + volume] = lane_sum(total)


@inline
def _apply_multipliers(surface: WallBlobs) -> None:
    outflow, count = surface.layout.outflow, surface.first_in_section
    for axis in range(3):
        for start in range(0, count, WIDTH):
            store(surface.force, (axis, start), load(surface.multipliers, axis * count + start))
    for start in range(0, outflow.shape[2], WIDTH):
        force = zero3()
        for volume in range(len(outflow)):
            force += load3(outflow[volume], start) * surface.multipliers[3 * count + volume]
        store3(surface.force, count + start, force)


@inline
def _flow_of_blobs(
    surface: WallBlobs, start: int, blobs: Blobs, force: Array, first: int, stop: int, flow: Vec3, walls: Walls
) -> tuple[Vec3, Floats]:
    """Add the flow of the cell's blobs from `first` to `stop`, which have one radius.

    Also returns the squared distance to the nearest of them.
    """
    here, a, kept = (
        load3(surface.layout.position, start),
        load(surface.layout.radius, start),
        surface.tensors[start // WIDTH],
    )
    b, least = blob_radius(blobs, first), splat(1e30)
    for j in range(first, stop):
        there = broadcast3(blobs.position, j)
        tensor = pair_tensor(here, there, a, b, walls)
        for part in range(len(tensor)):
            store(kept, (j, part, 0), tensor[part])
        flow += image_flow(tensor, here - there, broadcast3(force, j))
        least = minimum(least, dot(here - there, here - there))
    return flow, least


@inline
def _add_flow_of_cell(surface: WallBlobs, blobs: Blobs, force: Array, walls: Walls) -> bool:
    """Returns whether the cell has come too near to a coarse wall blob."""
    layout, count, is_too_coarse = surface.layout, blobs.position.shape[1], False
    for start in range(0, layout.radius.size, WIDTH):
        flow, to_beads = _flow_of_blobs(
            surface, start, blobs, force, 0, surface.beads, load3(surface.flow, start), walls
        )
        flow, to_body = _flow_of_blobs(surface, start, blobs, force, blobs.first_marker, count, flow, walls)
        store3(surface.flow, start, flow)
        clearance = load(layout.clearance, start)
        is_too_coarse |= any_lane(minimum(to_beads, to_body) < clearance * clearance)
    return is_too_coarse


@inline
def _solve_for_multipliers(surface: WallBlobs) -> None:
    """multipliers = −RᵀR residual. Four rows of R serve both products while they are cached."""
    factor = surface.inverse_cholesky
    for k in range(0, len(factor), WIDTH):
        store(surface.multipliers, k, splat(0.0))
    for row in range(0, len(factor), 4):
        a = b = c = d = splat(0.0)
        for k in range(0, row + 4, WIDTH):
            flow = load(surface.residual, k)
            a, b = a + load(factor, (row, k)) * flow, b + load(factor, (row + 1, k)) * flow
            c, d = c + load(factor, (row + 2, k)) * flow, d + load(factor, (row + 3, k)) * flow
        a, b, c, d = splat(lane_sum(a)), splat(lane_sum(b)), splat(lane_sum(c)), splat(lane_sum(d))
        for k in range(0, row + 4, WIDTH):
            force = load(surface.multipliers, k) - load(factor, (row, k)) * a - load(factor, (row + 1, k)) * b
            store(
                surface.multipliers,
                k,
                force - load(factor, (row + 2, k)) * c - load(factor, (row + 3, k)) * d,
            )


@inline
def _flow_at_cell_blobs(surface: WallBlobs, start: int, blobs: Blobs, first: int, stop: int) -> None:
    """Add the flow of the sixteen wall blobs at `start` to the partial sums of the blobs from `first` to `stop`."""
    here, force = load3(surface.layout.position, start), load3(surface.force, start)
    for j in range(first, stop):
        kept = surface.tensors[start // WIDTH, j]
        tensor = Image(
            load(kept, (0, 0)), load(kept, (1, 0)), load(kept, (2, 0)), load(kept, (3, 0)), load(kept, (4, 0))
        )
        add3(blobs.partial_sums, j * WIDTH, image_flow(transposed(tensor), here - broadcast3(blobs.position, j), force))


@kernel
def reflect(surface: WallBlobs, blobs: Blobs, force: Array, flow: Array, walls: Walls) -> bool:
    """Add to `flow` the reflection of these forces of the blobs, and of what `surface.flow` holds already.

    Returns whether the wall blobs are too coarse for where the cell is.
    """
    is_too_coarse = _add_flow_of_cell(surface, blobs, force, walls)
    _evaluate_constraints(surface)
    _solve_for_multipliers(surface)
    _apply_multipliers(surface)
    count = blobs.position.shape[1]
    for j in range(count):
        store3(blobs.partial_sums, j * WIDTH, zero3())
    for start in range(0, surface.layout.radius.size, WIDTH):
        _flow_at_cell_blobs(surface, start, blobs, 0, surface.beads)
        _flow_at_cell_blobs(surface, start, blobs, blobs.first_marker, count)
    for start in range(0, count, WIDTH):
        for axis in range(3):
            reflected = row_sums(blobs.partial_sums, (axis, start * WIDTH)) * (1 / (8 * math.pi * blobs.viscosity))
            store(flow, (axis, start), load(flow, (axis, start)) + reflected)
    return is_too_coarse


@kernel
def add_wall_blob_flow(surface: WallBlobs, blobs: Blobs, walls: Walls) -> None:
    """Add to the target the steady reflection of the blobs' forces. This is for measurements, and changes no run."""
    for start in range(0, surface.layout.radius.size, WIDTH):
        store3(surface.flow, start, zero3())
    reflect(surface, blobs, blobs.force, blobs.target, walls)


@kernel
def add_flow_from_wall_blobs(
    points: Array, radii: Array, surface: WallBlobs, scale: float, walls: Walls, flow: Array
) -> None:
    """Add `scale` times 8πη times the wall blobs' present flow, averaged over a sphere around each point."""
    layout = surface.layout
    for source in range(layout.radius.size):
        there, force = broadcast3(layout.position, source), broadcast3(surface.force, source) * scale
        if any_lane(dot(force, force) > 0.0):
            for start in range(0, points.shape[1], WIDTH):
                here, a, b = load3(points, start), load(radii, start), np.float64(layout.radius[source])
                store3(flow, start, add_flow(load3(flow, start), here, there, force, a, b, walls))
