"""The blobs' forces on the fluid, integrated over time. They give the flow field and the dipole."""

from typing import NamedTuple

import numpy as np

from tumblelab.fluids.stokes.blobs import Blobs
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import WIDTH
from tumblelab.simd.memory import Array, add3, add_outer, aligned_zeros, load3
from tumblelab.simd.vec3 import Vec3


class Accumulators(NamedTuple):
    wanted: bool
    impulse: Array  # (3, n)
    arm: Array  # (3, n): the integral of the position, from the body's centre
    moment: Array  # (3, 3): that of Σ arm ⊗ force
    time: Array


def make_accumulators(blobs: Blobs, wanted: bool) -> Accumulators:
    shape = blobs.position.shape
    return Accumulators(wanted, aligned_zeros(shape), aligned_zeros(shape), np.zeros((3, 3)), np.zeros(1))


@inline
def accumulate_forces(accumulators: Accumulators, blobs: Blobs, centre: Vec3, step: float) -> None:
    for blob in range(0, blobs.position.shape[1], WIDTH):
        arm, impulse = load3(blobs.position, blob) - centre, load3(blobs.force, blob) * step
        add3(accumulators.impulse, blob, impulse)
        add3(accumulators.arm, blob, arm * step)
        add_outer(accumulators.moment, arm, impulse)
    accumulators.time[0] += step
