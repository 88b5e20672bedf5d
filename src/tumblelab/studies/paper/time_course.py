"""The time course of a tumble, sampled once per bundle period, which is more than an event's row can hold."""

import math
from typing import Any

import numpy as np

from tumblelab.cell.state import flagellum_slots
from tumblelab.settings.schema import Settings
from tumblelab.simulation.measure.kernels import turn_about
from tumblelab.simulation.measure.observables import angle_between, smallest_moment, unit
from tumblelab.simulation.simulation import Simulation

_PERIODS = 60


def follow_tumble(settings: Settings) -> list[dict[str, Any]]:
    """Simulate one event. Return a row for each bundle period from the reversal on, for at most 60 periods."""
    simulation = Simulation(settings)
    while not simulation.events and not simulation.finished:
        simulation.advance()
    if simulation.protocol is None or simulation.failure:
        return []
    event, run, cell = simulation.events[0], simulation.run_averages, simulation.parts
    slots, last_polymorph = flagellum_slots(cell)[0], len(cell.elasticity.polymorphs) - 1
    rows: list[dict[str, Any]] = []
    turned, own = 0.0, slice(0, slots.stop - slots.start - 2)
    while len(rows) <= _PERIODS and not simulation.finished:
        sample = simulation.sample
        if simulation.time >= event.start_tau0 + len(rows) * event.tau_b_tau0:
            curly = np.flatnonzero(cell.loads.polymorph[slots.start + 1 : slots.stop - 1] == last_polymorph)
            forwards, side = sample.body_axes[:, 2], sample.body_axes @ (cell.motors.anchor[0] * [1, 1, 0])
            rows.append(
                {
                    "event": settings.event,
                    "time_tau_b": len(rows),
                    "curly_fraction": sample.curly_fraction(0),
                    "curly_centre": (curly.mean() + 0.5) / own.stop if len(curly) else math.nan,  # 0 base, 1 tip
                    "dispersion": sample.moment / run.moment,
                    "dispersion_of_others": smallest_moment(np.hstack(simulation.flagella()[1:])) / run.moment,
                    "tilt_deg": angle_between(forwards, sample.orientation),
                    "tilts_towards_it": bool(side @ sample.orientation < 0),
                    "turns_per_period": turned / math.tau,  # of the reversed flagellum, positive as in a run
                }
            )
            turned = 0.0
        simulation.advance()
        if simulation.sample is not sample:
            beads = cell.filaments.position[:, slots]
            axis = unit((beads[:, -1] - beads[:, 0]).astype(float))
            turned += turn_about(axis, sample.curvature[:, own], simulation.sample.curvature[:, own])
    return rows
