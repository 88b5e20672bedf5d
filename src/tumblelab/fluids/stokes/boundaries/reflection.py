"""The flow that wall blobs reflect onto a moving cell, which is worked out only every few steps.

The cell hardly moves in one step. So its forces and the thermal flow at the wall blobs are averaged over several
steps, and their reflection is held for as many. Every impulse and every random flow is reflected exactly once, with
the same delay. Over longer times the mobility and the noise are therefore those of `wall_blobs`.
"""

import math

from tumblelab.cell.state import Cell
from tumblelab.fluids.stokes.blobs import Blobs, Walls, blob_radius
from tumblelab.fluids.stokes.boundaries.discretisation import RANGE
from tumblelab.fluids.stokes.boundaries.image import thermal_drift
from tumblelab.fluids.stokes.boundaries.wall_blobs import WallBlobs, reflect
from tumblelab.fluids.stokes.noise import Waves, add_wave, sinc
from tumblelab.geometry import Shape, surface
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.lanes import WIDTH, maximum
from tumblelab.simd.memory import add3, get3, load, load3, store, store3
from tumblelab.simd.vec3 import dot, splat3, zero3


@kernel
def measure_from_anchor(cell: Cell, wall_blobs: WallBlobs, blobs: Blobs, walls: Walls) -> None:
    """Measure the cell's blobs from the anchor. One that would cut the image's plane is taken to touch it."""
    anchor = wall_blobs.layout.anchor
    shift, side = get3(cell.origin) - get3(anchor), -1.0 if anchor[2] > 0.0 else 1.0
    for blob in range(0, blobs.position.shape[1], WIDTH):
        add3(blobs.position, blob, splat3(shift))
        if walls is not None:
            height = load(blobs.position, (2, blob)) * side
            store(blobs.position, (2, blob), maximum(height, blob_radius(blobs, blob)) * side)


@inline
def _add_waves(wall_blobs: WallBlobs, waves: Waves, scale: float, walls: Walls) -> None:
    layout = wall_blobs.layout
    for start in range(0, layout.radius.size, WIDTH):
        here, a, flow = load3(layout.position, start), load(layout.radius, start), zero3()
        for n in range(WIDTH):
            flow = add_wave(flow, waves, n, here, a, sinc(a * waves.number[n]), walls)
        add3(wall_blobs.held.thermal_flow, start, flow * scale)


@inline
def _renew(cell: Cell, solids: Shape, wall_blobs: WallBlobs, blobs: Blobs, temperature: float, walls: Walls) -> None:
    held, layout = wall_blobs.held, wall_blobs.layout
    for start in range(0, layout.radius.size, WIDTH):
        store3(wall_blobs.flow, start, load3(held.thermal_flow, start))
        store3(held.thermal_flow, start, zero3())
    for blob in range(0, blobs.position.shape[1], WIDTH):
        store3(held.flow, blob, zero3())
    is_too_coarse = reflect(wall_blobs, blobs, held.force, held.flow, walls)
    for blob in range(0, blobs.position.shape[1], WIDTH):
        store3(held.force, blob, zero3())
    # The thermal drift kT ∇·G, as at a plane that touches the nearest solid. It matters only within a few radii.
    for blob in range(0, blobs.first_marker, WIDTH):
        distance, normal = surface(solids, load3(blobs.position, blob) + get3(layout.anchor))
        drift = thermal_drift(maximum(distance, blobs.bead_radius), blobs.bead_radius)
        add3(held.flow, blob, normal * (drift * (temperature / (6 * math.pi * blobs.viscosity))))
    moved = get3(cell.origin) + get3(cell.body.position) - get3(layout.anchor) - get3(layout.centre)
    wall_blobs.are_stale[0] = is_too_coarse or dot(moved, moved) > RANGE**2


@kernel
def add_reflected_flow(
    cell: Cell, solids: Shape, wall_blobs: WallBlobs, blobs: Blobs, waves: Waves, temperature: float, walls: Walls
) -> None:
    """Take in this step's forces and waves, and add the held flow to the target. Call it once in each step."""
    held = wall_blobs.held
    for blob in range(0, blobs.position.shape[1], WIDTH):
        add3(held.force, blob, load3(blobs.force, blob) * (1 / held.interval))
    if temperature > 0.0:
        _add_waves(wall_blobs, waves, 8 * math.pi * blobs.viscosity / held.interval, walls)
    held.steps[0] = (held.steps[0] + 1) % held.interval
    if not held.steps[0]:
        _renew(cell, solids, wall_blobs, blobs, temperature, walls)
    for blob in range(0, blobs.position.shape[1], WIDTH):
        add3(blobs.target, blob, load3(held.flow, blob))
