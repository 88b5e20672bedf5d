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
    """The mean flow around a running cell, on a grid that moves with it.

    The origin is the body's centre, x points along the cell's orientation, and z is as close to the laboratory's z as
    it can be. A run with ``output.flow_field = true`` has one.

    Attributes
    ----------
    x_um, y_um, z_um : numpy.ndarray
        The grid's coordinates along each axis, in µm.
    velocity : numpy.ndarray
        Of shape (x, y, z, 3), in a0/τ0. Its components lie along the grid's axes, but it is measured against the
        laboratory. It is NaN where there never was fluid.
    fluid_share : numpy.ndarray
        Of shape (x, y, z): the fraction of the time for which there was fluid at each point.
    time_tau0 : float
        The time over which the flow is averaged, in τ0.

    Examples
    --------
    >>> import tumblelab
    >>> brief = {"protocol.kind": "run", "protocol.duration": "5 ms", "output.report": False}
    >>> grid = {"output.flow_field": True, "output.flow_spacing": "1 um"}
    >>> flow = tumblelab.run(tumblelab.load_settings(preset="e-coli", overrides=brief | grid), "cell").flow
    >>> flow.velocity.shape == (len(flow.x_um), len(flow.y_um), len(flow.z_um), 3)
    True
    """

    x_um: Array
    y_um: Array
    z_um: Array
    velocity: Array
    fluid_share: Array
    time_tau0: float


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
            velocity, fraction = sums[..., :3] / sums[..., 3:], sums[..., 3] / time
        x, y, z = (
            first + np.arange(count) * self._spacing for first, count in zip(self._first, self._shape, strict=True)
        )
        return FlowField(x * A0_IN_UM, y * A0_IN_UM, z * A0_IN_UM, velocity, fraction, time)
