"""One run over a corrugated floor, from the bottom of a groove until the cell has left."""

import math
from typing import Any

import numpy as np

from tumblelab.settings.loading import change_settings
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import passage
from tumblelab.settings.units import A0_IN_UM, TYPICAL_BUNDLE_PERIOD, in_tau0
from tumblelab.simulation.simulation import Simulation

DIRECTIONS = (0, 90, 60, 150, 30, 120)  # degrees from across the grooves; the events take them in turn
_STRIDES = 36
_PLACE = ("x_um", "y_um", "z_um", "height_um")


def cross_floor(settings: Settings) -> list[dict[str, Any]]:
    """A row for each stride, with the body's mean place in µm. x counts from the groove, and z from the crests."""
    wavelength, direction = settings.geometry.corrugation_wavelength, DIRECTIONS[settings.event % len(DIRECTIONS)]
    start = {"geometry.start_place": [f"{wavelength / 2} a0", "0 a0"], "geometry.start_direction": f"{direction} deg"}
    simulation, crests = Simulation(change_settings(settings, start)), passage(settings).floor
    stride = in_tau0(settings.protocol.duration, TYPICAL_BUNDLE_PERIOD) / _STRIDES
    rows: list[dict[str, Any]] = []
    samples, status = [], "stays"
    while not simulation.finished and status == "stays":
        simulation.advance()
        if simulation.protocol:
            samples.append([*simulation.sample.centre, simulation.sample.height])
        if samples and (simulation.time >= (len(rows) + 1) * stride or simulation.finished):
            mean = (np.mean(samples, axis=0) - [wavelength / 2, 0, crests, 0]) * A0_IN_UM
            rows.append(dict(zip(_PLACE, mean, strict=True)))
            samples, status = [], "leaves" if mean[2] > settings.body.length * A0_IN_UM else status
    status = "failed" if simulation.failure else status
    return [{"event": settings.event, "status": status, **row} for row in rows or [dict.fromkeys(_PLACE, math.nan)]]
