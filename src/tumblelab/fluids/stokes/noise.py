"""A random flow whose covariance is the mobility, as a sum of plane waves (after Kraichnan).

Between blobs of the radii a and b,

    G(r) = 1/(2π²η) ∫ dk ⟨(1 − k̂k̂) cos(k·r)⟩ sinc(ka) sinc(kb),

averaged over the directions of k. So transverse waves with random wave vectors, drawn afresh at every step,
have exactly this covariance. That needs no square root of the matrix, and costs O(n).
At a wall, each wave is completed by the Stokes flow that cancels it there, which gives the wall's mobility exactly.
"""

import math
from typing import Any, NamedTuple

from tumblelab.fluids.stokes.blobs import Blobs, Walls, blob_radius
from tumblelab.fluids.stokes.boundaries.image import wave_from_wall
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.functions import cos_turns, sin_quarter, sin_turns
from tumblelab.simd.lanes import WIDTH, Floats, floor, lane_numbers, maximum, select, sqrt, to_floats
from tumblelab.simd.memory import Array, aligned_zeros, column, load, load3, store, store3
from tumblelab.simd.random import fill_normal, fill_uniform
from tumblelab.simd.vec3 import Vec3, cross


class Waves(NamedTuple):
    """Room for sixteen waves."""

    uniform: Array
    normal: Array
    vector: Array  # (3, 16)
    amplitude: Array  # (3, 16)
    number: Array  # |k|
    phase: Array  # in turns
    average: Array  # (2, 16): what is left of each wave over a bead, and over a marker


def make_waves() -> Waves:
    shapes: list[Any] = [4 * WIDTH, 4 * WIDTH, (3, WIDTH), (3, WIDTH), WIDTH, WIDTH, (2, WIDTH)]
    return Waves(*map(aligned_zeros, shapes))


@inline
def sinc(x: Floats) -> Floats:
    return sin_turns(x * (1 / math.tau)) / x


@inline
def _direction(waves: Waves, ka: Floats) -> tuple[Vec3, Floats]:
    """A direction, and its probability over that of a uniform one.

    A short wave along z is felt far from a wall, though it averages out over a blob. So half of the directions
    are drawn near the z axis, which keeps every weighted amplitude bounded.
    """
    choice, turns = 4.0 * load(waves.uniform, WIDTH) - 2.0, load(waves.uniform, 2 * WIDTH)
    fraction, width = abs(choice) - floor(abs(choice)), 1.0 / (1.0 + ka * ka)
    off_axis = select(abs(choice) < 1.0, fraction, width * fraction / (1.0 - fraction + width))  # 1 − |cos θ|
    ring = sqrt(off_axis * (2.0 - off_axis))
    direction = Vec3(
        ring * cos_turns(turns), ring * sin_turns(turns), select(choice < 0.0, off_axis - 1.0, 1.0 - off_axis)
    )
    return direction, 0.5 + 0.5 * width * (1.0 + width) / ((off_axis + width) * (off_axis + width))


@inline
def _draw_waves(blobs: Blobs, waves: Waves, stream: Array, variance: float) -> None:
    fill_uniform(stream, waves.uniform)
    fill_normal(stream, waves.normal)
    # |k| has the density (2a/π) / (1 + k²a²), which covers sinc²; each lane takes its own sixteenth of it.
    a = blobs.bead_radius
    turns = (to_floats(lane_numbers()) + load(waves.uniform, 0)) * (0.25 / WIDTH)
    ka = sin_quarter(turns) / maximum(sin_quarter(0.25 - turns), 1e-6)
    direction, bias = _direction(waves, ka)
    gaussian = Vec3(load(waves.normal, 0), load(waves.normal, WIDTH), load(waves.normal, 2 * WIDTH))
    weight = (1.0 + ka * ka) / bias * (variance / (math.tau * blobs.viscosity * a * WIDTH))
    store3(waves.amplitude, 0, cross(direction, gaussian) * sqrt(weight))
    store3(waves.vector, 0, direction * (ka * (1 / a)))
    store(waves.number, 0, ka * (1 / a))
    store(waves.phase, 0, load(waves.uniform, 3 * WIDTH))
    store(waves.average, (0, 0), sinc(ka))
    store(waves.average, (1, 0), sinc(ka * (blobs.marker_radius / a)))


@inline
def add_wave(flow: Vec3, waves: Waves, n: int, position: Vec3, radius: Floats, average: Floats, walls: Walls) -> Vec3:
    """Add the n-th wave at sixteen blobs. `average` is the fraction of it that is left after averaging over each."""
    k, amplitude = column(waves.vector, n), column(waves.amplitude, n)
    turns = (position.x * k.x + position.y * k.y) * (1 / math.tau) + waves.phase[n]
    flow += amplitude * (cos_turns(turns + position.z * (k.z / math.tau)) * average)
    if walls is not None:
        flow -= wave_from_wall(k, amplitude, turns, position.z, radius)
    return flow


@kernel
def add_thermal_flow(blobs: Blobs, waves: Waves, stream: Array, variance: float, walls: Walls) -> None:
    """Add a random flow with the covariance `variance` G to the target."""
    _draw_waves(blobs, waves, stream, variance)
    for start in range(0, blobs.position.shape[1], WIDTH):
        average, radius = waves.average[int(start >= blobs.first_marker)], blob_radius(blobs, start)
        position, flow = load3(blobs.position, start), load3(blobs.target, start)
        for n in range(WIDTH):
            flow = add_wave(flow, waves, n, position, radius, average[n], walls)
        store3(blobs.target, start, flow)
