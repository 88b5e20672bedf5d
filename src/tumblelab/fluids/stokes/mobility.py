"""The flow that blobs cause at each other: the Rotne–Prager–Yamakawa tensor, and its image at a wall.

The tensor is positive definite at any distance, also for overlapping blobs of two sizes (Zuk, Wajnryb, Mizerski
and Szymczak). `walls` is None in unbounded fluid, which leaves the image out of the compiled code.
"""

import math
from typing import NamedTuple

from tumblelab.fluids.stokes.blobs import Blobs, Walls, blob_radius
from tumblelab.fluids.stokes.boundaries.image import Image, image_flow, transposed, wall_image
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.lanes import WIDTH, Floats, any_lane, rough_rsqrt, rsqrt, select
from tumblelab.simd.memory import Array, add3, broadcast3, load3, row_sums, store3
from tumblelab.simd.vec3 import Vec3, dot, zero3


@inline
def rpy(separation: Vec3, a: Floats, b: float, walls: Walls) -> tuple[Floats, Floats]:
    """f and g in 8πη G = f 1 + g r r, between blobs of the radii a and b."""
    square = separation.x * separation.x + 1e-12 + separation.y * separation.y + separation.z * separation.z
    # At a wall the image nearly cancels this flow, which needs every digit.
    inverse = rough_rsqrt(square) if walls is None else rsqrt(square)
    inverse_square = inverse * inverse
    cube = inverse * inverse_square
    f = inverse + cube * ((a * a + b * b) / 3)
    g = cube * (1.0 - inverse_square * (a * a + b * b))
    overlaps = square < (a + b) * (a + b)
    if any_lane(overlaps):
        scale, mismatch = 1 / (24 * a * b), (a - b) * (a - b)
        outer, inner = 3.0 + mismatch * inverse_square, 1.0 - mismatch * inverse_square
        f = select(overlaps, scale * (16 * (a + b) - outer * outer * square * inverse), f)
        g = select(overlaps, 3 * scale * inner * inner * inverse, g)
        inside = square <= mismatch
        f, g = select(inside, 8 / (3 * (a + b + abs(a - b))), f), select(inside, 0.0, g)
    return f, g


@inline
def _flows(
    here: Vec3, there: Vec3, ours: Vec3, theirs: Vec3, at_here: Vec3, at_there: Vec3, a: Floats, b: float, walls: Walls
) -> tuple[Vec3, Vec3]:
    """Add 8πη times the flow of their force to `at_here`, and that of ours to `at_there`. The radius here is a."""
    separation = here - there
    f, g = rpy(separation, a, b, walls)
    at_here = at_here + theirs * f + separation * (g * dot(separation, theirs))
    at_there = at_there + ours * f + separation * (g * dot(separation, ours))
    if walls is not None:
        image = wall_image(separation, here.z, there.z, a, b)
        at_here += image_flow(image, separation, theirs)
        at_there += image_flow(transposed(image), separation, ours)
    return at_here, at_there


@inline
def add_flow(flow: Vec3, here: Vec3, there: Vec3, force: Vec3, a: Floats, b: float, walls: Walls) -> Vec3:
    """`_flows` one way: from the force there to here."""
    return _flows(here, there, zero3(), force, flow, zero3(), a, b, walls)[0]


@inline
def pair_tensor(here: Vec3, there: Vec3, a: Floats, b: float, walls: Walls) -> Image:
    """All of 8πη G from there to here, in the form of an image: five numbers that are worth keeping."""
    separation = here - there
    f, g = rpy(separation, a, b, walls)
    tilt = g * separation.z
    if walls is None:
        return Image(f, g, tilt, tilt, f + tilt * separation.z)
    plain, radial, from_normal, to_normal, normal = wall_image(separation, here.z, there.z, a, b)
    return Image(plain + f, radial + g, from_normal + tilt, to_normal + tilt, normal + f + tilt * separation.z)


@inline
def _exchange(blobs: Blobs, forces: Array, start: int, first: int, stop: int, walls: Walls) -> Vec3:
    """The flow at the sixteen blobs from `start` on, of those from `first` to `stop`, which have one radius.

    The tensor is symmetric, so it also gives the flow the other way, which is added to the partial sums.
    """
    here, force, sums, flow = load3(blobs.position, start), load3(forces, start), blobs.partial_sums, zero3()
    a, b = blob_radius(blobs, start), blob_radius(blobs, first)
    for j in range(first, stop):
        there, theirs = broadcast3(blobs.position, j), broadcast3(forces, j)
        flow, partial_sum = _flows(here, there, force, theirs, flow, load3(sums, j * WIDTH), a, b, walls)
        store3(sums, j * WIDTH, partial_sum)
    return flow


@inline
def _clear_sums(blobs: Blobs, first: int, stop: int) -> None:
    for j in range(first, stop):
        store3(blobs.partial_sums, j * WIDTH, zero3())


@inline
def _summed(blobs: Blobs, start: int) -> Vec3:
    sums, at = blobs.partial_sums, start * WIDTH
    return Vec3(row_sums(sums, (0, at)), row_sums(sums, (1, at)), row_sums(sums, (2, at)))


@kernel
def flow_within_parts(blobs: Blobs, walls: Walls) -> None:
    """target = G force, but only among the beads and among the markers."""
    count, scale = blobs.position.shape[1], 1 / (8 * math.pi * blobs.viscosity)
    for start in range(0, count, WIDTH):
        first = 0 if start < blobs.first_marker else blobs.first_marker
        flow = _exchange(blobs, blobs.force, start, first, start, walls)
        here, a = load3(blobs.position, start), blob_radius(blobs, start)
        for j in range(start, start + WIDTH):
            flow = add_flow(flow, here, broadcast3(blobs.position, j), broadcast3(blobs.force, j), a, a, walls)
        store3(blobs.target, start, flow)
        _clear_sums(blobs, start, start + WIDTH)
    for start in range(0, count, WIDTH):
        store3(blobs.target, start, (load3(blobs.target, start) + _summed(blobs, start)) * scale)


@kernel
def add_flow_between_parts(blobs: Blobs, forces: Array, flow: Array, walls: Walls) -> None:
    """flow += G forces, but only from the beads to the markers and back."""
    scale = 1 / (8 * math.pi * blobs.viscosity)
    _clear_sums(blobs, 0, blobs.first_marker)
    for start in range(blobs.first_marker, blobs.position.shape[1], WIDTH):
        add3(flow, start, _exchange(blobs, forces, start, 0, blobs.first_marker, walls) * scale)
    for start in range(0, blobs.first_marker, WIDTH):
        add3(flow, start, _summed(blobs, start) * scale)


@kernel
def induce_flow(blobs: Blobs, walls: Walls) -> None:
    """target = G force."""
    flow_within_parts(blobs, walls)
    add_flow_between_parts(blobs, blobs.force, blobs.target, walls)


class HeldFlow(NamedTuple):
    """The flow between the flagella and the body, which is nearly half of all pairs and changes slowly.

    It is computed every few steps from their mean forces. Such a delay cannot feed energy into the cell, because G
    stays positive definite when the blocks off its diagonal change their phase.
    """

    interval: int  # in steps
    steps: Array  # one number: those since it was computed
    force: Array  # (3, n): their sum, over the interval
    flow: Array  # (3, n)


@inline
def add_held_flow(held: HeldFlow, blobs: Blobs, walls: Walls) -> None:
    vectors = range(0, blobs.position.shape[1], WIDTH)
    for start in vectors:
        add3(held.force, start, load3(blobs.force, start) * (1.0 / held.interval))
    held.steps[0] = (held.steps[0] + 1) % held.interval
    if held.steps[0] == 0:
        for start in vectors:
            store3(held.flow, start, zero3())
        add_flow_between_parts(blobs, held.force, held.flow, walls)
        for start in vectors:
            store3(held.force, start, zero3())
    for start in vectors:
        add3(blobs.target, start, load3(held.flow, start))


@kernel
def flow_at(points: Array, radius: float, blobs: Blobs, walls: Walls, flow: Array) -> None:
    """The flow that the blobs' forces cause, averaged over a sphere around each point."""
    for start in range(0, points.shape[1], WIDTH):
        here, total = load3(points, start), zero3()
        for j in range(blobs.position.shape[1]):
            there, theirs = broadcast3(blobs.position, j), broadcast3(blobs.force, j)
            total = add_flow(total, here, there, theirs, radius, blob_radius(blobs, j), walls)
        store3(flow, start, total * (1 / (8 * math.pi * blobs.viscosity)))
