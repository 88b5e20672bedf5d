"""Pins: fixed blobs just under a curved surface, which hold the fluid at rest there.

With G the mobility among the cell's blobs (c) and the pins (p), the pins' forces cancel the flow at the pins, and leave

    G_cc − G_cp G_pp⁻¹ G_pc.

That is positive definite however the pins lie. They cancel the thermal flow too, and what is left of it has exactly
this covariance. Pins do not move, so G_pp is factored once for each lining.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from tumblelab.errors import SimulationError
from tumblelab.fluids.stokes.blobs import Blobs, Walls, blob_radius
from tumblelab.fluids.stokes.mobility import add_flow, pair_tensor
from tumblelab.fluids.stokes.noise import Waves, add_wave, sinc
from tumblelab.fluids.stokes.wall import Image, image_flow, transposed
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

_GIVE = 1e-3  # of each pin, against its own mobility: pins that coincide can then still be factored


class Lining(NamedTuple):
    """The pins and then the blobs of the gates, each in whole vectors. It is all that a checkpoint needs."""

    anchor: Array  # from which their places are measured. If they come with an image, it lies on that plane.
    centre: Array  # the body's place, from the anchor, for which they were laid
    position: Array  # (3, n)
    radius: Array
    clearance: Array  # a blob of the cell that comes nearer needs finer pins
    outflow: Array  # (chambers, 3, blobs of the gates); see `gates`


class Pins(NamedTuple):
    """The conditions are each pin's velocity along x, then along y and along z, and last each chamber's outflow."""

    lining: Lining
    first_in_gate: int
    beads: int  # how many of the cell's blobs before the first marker are real
    root: Array  # R, lower triangular, where RᵀR is the inverse of the conditions' mobility, times 1/8πη
    flow: Array  # (3, n): 8πη times that of the cell and the noise
    force: Array  # (3, n)
    violation: Array  # of each condition, by that flow
    reaction: Array  # the force that each condition calls up
    tensors: Array  # (vectors of pins, blobs of the cell, 5, 16): G_pc, kept for the way back
    are_stale: Array  # one flag


def make_pins(lining: Lining, blobs: Blobs, beads: int, walls: Walls) -> Pins:
    lining = lining._replace(**{name: aligned_copy(getattr(lining, name)) for name in Lining._fields[2:]})
    count = lining.radius.size - lining.outflow.shape[2]
    size, each = 3 * count + padded(len(lining.outflow)), lining.position.shape
    root, flow, force, violation, reaction = map(aligned_zeros, [(size, size), each, each, size, size])
    tensors = aligned_zeros((lining.radius.size // WIDTH, blobs.position.shape[1], len(Image._fields), WIDTH))
    pins = Pins(lining, count, beads, root, flow, force, violation, reaction, tensors, np.zeros(1, bool))
    _fill_for_pins(pins, walls)
    for row, outflow in enumerate(lining.outflow, 3 * count):
        flow[:], force[:, count:] = 0, outflow
        add_flow_of_pins(lining.position, lining.radius, pins, 1.0, walls, flow)
        _test_conditions(pins)
        root[row] = violation
    diagonal = root.reshape(-1)[:: size + 1]
    diagonal[:] = np.where(diagonal, diagonal * (1 + _GIVE), 1)
    if size:
        # With more threads the rounding, and so what a seed gives, would depend on their number.
        with _libraries().limit(limits=1, user_api="blas"):
            failed = lapack.spotrf(root.T, overwrite_a=True)[1] or lapack.strtri(root.T, overwrite_c=True)[1]
        if failed:
            raise SimulationError("the solids' response could not be computed. Is their distance finite everywhere?")
    return pins


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@kernel
def _fill_for_pins(pins: Pins, walls: Walls) -> None:
    """8πη G_pp, in place of the root."""
    lining, count = pins.lining, pins.first_in_gate
    for pin in range(count):
        there, b = broadcast3(lining.position, pin), np.float64(lining.radius[pin])
        for start in range(0, count, WIDTH):
            here, a = load3(lining.position, start), load(lining.radius, start)
            for axis in range(3):
                force = splat3(Vec3(int(axis == 0), int(axis == 1), int(axis == 2)))
                _store_in_turn(
                    pins.root[axis * count + pin], start, count, add_flow(zero3(), here, there, force, a, b, walls)
                )


@inline
def _store_in_turn(conditions: Array, start: int, count: int, value: Vec3) -> None:
    store(conditions, start, value.x)
    store(conditions, start + count, value.y)
    store(conditions, start + 2 * count, value.z)


@kernel
def _test_conditions(pins: Pins) -> None:
    outflow = pins.lining.outflow
    for start in range(0, pins.first_in_gate, WIDTH):
        _store_in_turn(pins.violation, start, pins.first_in_gate, load3(pins.flow, start))
    for chamber in range(len(outflow)):
        total = splat(0.0)
        for start in range(0, outflow.shape[2], WIDTH):
            total += dot(load3(outflow[chamber], start), load3(pins.flow, pins.first_in_gate + start))
        pins.violation[3 * pins.first_in_gate + chamber] = lane_sum(total)


@inline
def _apply_reactions(pins: Pins) -> None:
    outflow, count = pins.lining.outflow, pins.first_in_gate
    for axis in range(3):
        for start in range(0, count, WIDTH):
            store(pins.force, (axis, start), load(pins.reaction, axis * count + start))
    for start in range(0, outflow.shape[2], WIDTH):
        force = zero3()
        for chamber in range(len(outflow)):
            force += load3(outflow[chamber], start) * pins.reaction[3 * count + chamber]
        store3(pins.force, count + start, force)


@inline
def _flow_of_blobs(
    pins: Pins, start: int, blobs: Blobs, first: int, stop: int, flow: Vec3, walls: Walls
) -> tuple[Vec3, Floats]:
    """Add that of the blobs from `first` to `stop`, which have one radius. Also the least squared distance."""
    here, a, kept = load3(pins.lining.position, start), load(pins.lining.radius, start), pins.tensors[start // WIDTH]
    b, least = blob_radius(blobs, first), splat(1e30)
    for j in range(first, stop):
        there = broadcast3(blobs.position, j)
        tensor = pair_tensor(here, there, a, b, walls)
        for part in range(len(tensor)):
            store(kept, (j, part, 0), tensor[part])
        flow += image_flow(tensor, here - there, broadcast3(blobs.force, j))
        least = minimum(least, dot(here - there, here - there))
    return flow, least


@inline
def _feel(pins: Pins, blobs: Blobs, waves: Waves, is_thermal: bool, walls: Walls) -> None:
    lining = pins.lining
    for start in range(0, lining.radius.size, WIDTH):
        here, a, flow = load3(lining.position, start), load(lining.radius, start), zero3()
        for n in range(WIDTH * is_thermal):
            flow = add_wave(flow, waves, n, here, a, sinc(a * waves.number[n]), walls)
        flow = flow * (8 * math.pi * blobs.viscosity)
        flow, to_beads = _flow_of_blobs(pins, start, blobs, 0, pins.beads, flow, walls)
        flow, to_body = _flow_of_blobs(pins, start, blobs, blobs.first_marker, blobs.position.shape[1], flow, walls)
        store3(pins.flow, start, flow)
        clearance = load(lining.clearance, start)
        if any_lane(minimum(to_beads, to_body) < clearance * clearance):
            pins.are_stale[0] = True


@inline
def _resist(pins: Pins) -> None:
    """reaction = −RᵀR violation. Four rows of R serve both products while they are cached."""
    root = pins.root
    for k in range(0, len(root), WIDTH):
        store(pins.reaction, k, splat(0.0))
    for row in range(0, len(root), 4):
        a = b = c = d = splat(0.0)
        for k in range(0, row + 4, WIDTH):
            flow = load(pins.violation, k)
            a, b = a + load(root, (row, k)) * flow, b + load(root, (row + 1, k)) * flow
            c, d = c + load(root, (row + 2, k)) * flow, d + load(root, (row + 3, k)) * flow
        a, b, c, d = splat(lane_sum(a)), splat(lane_sum(b)), splat(lane_sum(c)), splat(lane_sum(d))
        for k in range(0, row + 4, WIDTH):
            force = load(pins.reaction, k) - load(root, (row, k)) * a - load(root, (row + 1, k)) * b
            store(pins.reaction, k, force - load(root, (row + 2, k)) * c - load(root, (row + 3, k)) * d)


@inline
def _share_out(pins: Pins, start: int, blobs: Blobs, first: int, stop: int) -> None:
    """From the vector of pins at `start` to the blobs from `first` to `stop`."""
    here, force = load3(pins.lining.position, start), load3(pins.force, start)
    for j in range(first, stop):
        kept = pins.tensors[start // WIDTH, j]
        tensor = Image(
            load(kept, (0, 0)), load(kept, (1, 0)), load(kept, (2, 0)), load(kept, (3, 0)), load(kept, (4, 0))
        )
        add3(blobs.shares, j * WIDTH, image_flow(transposed(tensor), here - broadcast3(blobs.position, j), force))


@kernel
def add_pinned_flow(pins: Pins, blobs: Blobs, waves: Waves, is_thermal: bool, walls: Walls) -> None:
    """Add to the target what the pins do against the blobs' forces, and against the waves if the flow `is_thermal`."""
    _feel(pins, blobs, waves, is_thermal, walls)
    _test_conditions(pins)
    _resist(pins)
    _apply_reactions(pins)
    count = blobs.position.shape[1]
    for j in range(count):
        store3(blobs.shares, j * WIDTH, zero3())
    for start in range(0, pins.lining.radius.size, WIDTH):
        _share_out(pins, start, blobs, 0, pins.beads)
        _share_out(pins, start, blobs, blobs.first_marker, count)
    for start in range(0, count, WIDTH):
        for axis in range(3):
            pinned = row_sums(blobs.shares, (axis, start * WIDTH)) * (1 / (8 * math.pi * blobs.viscosity))
            store(blobs.target, (axis, start), load(blobs.target, (axis, start)) + pinned)


@kernel
def add_flow_of_pins(points: Array, radii: Array, pins: Pins, scale: float, walls: Walls, flow: Array) -> None:
    """Add `scale` times 8πη times the flow of their present forces, averaged over a sphere around each point."""
    lining = pins.lining
    for pin in range(lining.radius.size):
        there, force = broadcast3(lining.position, pin), broadcast3(pins.force, pin) * scale
        if any_lane(dot(force, force) > 0.0):
            for start in range(0, points.shape[1], WIDTH):
                here, a, b = load3(points, start), load(radii, start), np.float64(lining.radius[pin])
                store3(flow, start, add_flow(load3(flow, start), here, there, force, a, b, walls))
