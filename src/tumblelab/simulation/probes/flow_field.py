"""The flow around the running cell, averaged in the cell's frame."""

import math
from typing import NamedTuple

import numpy as np

from tumblelab.fluids.interface import Fluid, Lattice
from tumblelab.settings.derived import cell_length, flow_field_shape
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.observables import cell_axes
from tumblelab.simulation.measure.sampling import Sample


class FlowField(NamedTuple):
    """The origin is the body's centre, x points along û, and z is as close to the laboratory's z as it can be."""

    x_um: Array
    y_um: Array
    z_um: Array
    velocity: Array  # (x, y, z, 3), in a0/τ0: along the cell's axes, but against the laboratory. NaN if never sampled.
    fluid_share: Array  # (x, y, z): the share of the time for which there was fluid at the point
    time_tau0: float  # over which it is averaged


class FlowProbe:
    def __init__(self, settings: Settings, fluid: Fluid) -> None:
        self._fluid, self._shape, self._spacing = fluid, flow_field_shape(settings), float(settings.output.flow_spacing)
        middle = round((settings.body.length - cell_length(settings)) / 2 / self._spacing)
        self._first = (np.array([middle, 0, 0]) - np.array(self._shape) // 2) * self._spacing
        self.sums, self.time = np.zeros((4, math.prod(self._shape))), np.zeros(1)

    def take(self, sample: Sample, elapsed: float) -> None:
        axes = cell_axes(sample.orientation)
        flow = self._fluid.sample_flow(Lattice(sample.centre + self._first @ axes, axes, self._spacing, self._shape))
        self.sums[:3] += axes * elapsed @ flow[:3]
        self.sums[3] += flow[3] * elapsed
        self.time += elapsed

    def field(self) -> FlowField:
        sums, time = self.sums.reshape(4, *self._shape[::-1]).T, self.time.item()
        with np.errstate(invalid="ignore"):
            velocity, share = sums[..., :3] / sums[..., 3:], sums[..., 3] / time
        x, y, z = (
            first + np.arange(count) * self._spacing for first, count in zip(self._first, self._shape, strict=True)
        )
        return FlowField(x * A0_IN_UM, y * A0_IN_UM, z * A0_IN_UM, velocity, share, time)
