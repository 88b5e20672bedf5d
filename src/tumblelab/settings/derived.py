"""What follows from the settings: the room that the cell needs, where it starts, and the Stokes fluid's times."""

import math

from tumblelab.settings.polymorphs import NORMAL
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import passage, solids_of
from tumblelab.settings.units import STABLE_PHASE_PER_SUBSTEP, per_tau0

_PAPER_TIME_STEP = 0.05
_SUBSTEP_FOR_CONTACTS = _PAPER_TIME_STEP / 12
_USUAL_RELAXATION_TIME = 2.8
_BOX_MARGIN = 5


def cell_length(settings: Settings) -> float:
    """From the front pole to the furthest tip of a bundled cell. Random anchors could lie at the rear pole."""
    body, flagella = settings.body, settings.flagella
    if isinstance(flagella.anchors, str):
        on_ring = body.width / 2 - body.reach(flagella.anchor_angle) * math.cos(math.radians(flagella.anchor_angle))
        places = [on_ring if flagella.anchors == "ring" else 0.0] * flagella.count
    else:
        places = [along for along, _ in flagella.anchors]
    rise = flagella.polymorphs[NORMAL].rise
    overhangs = [(beads - 1) * rise - along for beads, along in zip(flagella.bead_counts, places, strict=True)]
    return body.length + max([0.0, *overhangs])


def smallest_box(settings: Settings) -> int:
    return math.ceil(cell_length(settings) + _BOX_MARGIN)


def lowest_height(settings: Settings) -> float:
    """At which the wall does not yet press on the body, and the bases of the flagella have room."""
    return settings.body.width / 2 + settings.contact.wall_range + (1.0 if settings.flagella.count else 0.0)


def start_height(settings: Settings) -> float:
    """Over the floor of the passage."""
    given, middle = settings.geometry.start_height, passage(settings).width / 2
    if not isinstance(given, str):
        return float(given)
    return min(lowest_height(settings) + 1, middle) if solids_of(settings).starts_at_floor else middle


def shear_rate(settings: Settings) -> float:
    """Per τ0, and zero without a flow."""
    return 0.0 if settings.flow.kind == "none" else per_tau0(settings.flow.shear_rate, settings.stokes.viscosity)


def stiffest_hook(settings: Settings) -> float:
    return settings.hook.bending_rigidity + settings.hook.stiffening * settings.motor.torque


def stable_substeps(settings: Settings) -> tuple[int, str]:
    """The fewest steps of the cell per Δt, and the setting whose stiffness asks for them."""
    flagella, hook = settings.flagella, settings.hook
    domain_wall = 4 * flagella.bending_rigidity * flagella.domain_wall_width**2
    squared_frequencies = {
        "flagella.bending_rigidity": 16 * (flagella.bending_rigidity + domain_wall) / flagella.bead_mass,
        "flagella.twist_rigidity": 4 * (flagella.twist_rigidity + domain_wall) / flagella.twist_inertia,
        "flagella.stretch_rigidity": 4 * flagella.stretch_rigidity / flagella.bead_mass,
        "hook.bending_rigidity": (stiffest_hook(settings) + 8 * (flagella.bending_rigidity + domain_wall))
        / flagella.bead_mass,
        "hook.twist_rigidity": 2
        * (hook.twist_rigidity + flagella.twist_rigidity + domain_wall)
        / flagella.twist_inertia,
    }
    stiffest, squared = max(squared_frequencies.items(), key=lambda item: item[1])
    return math.ceil(settings.numerics.time_step * math.sqrt(squared) / STABLE_PHASE_PER_SUBSTEP), stiffest


def substeps(settings: Settings) -> int:
    if not isinstance(settings.numerics.substeps, str):
        return settings.numerics.substeps
    return max(stable_substeps(settings)[0], round(settings.numerics.time_step / _SUBSTEP_FOR_CONTACTS))


def flow_field_shape(settings: Settings) -> tuple[int, int, int]:
    """Its points along the cell and across it. They are odd, so that one row of points lies on the axis."""
    output = settings.output
    halves = (cell_length(settings) / 2, settings.body.width / 2)
    along, across = (2 * math.ceil((half + output.flow_margin) / output.flow_spacing) + 1 for half in halves)
    return along, across, across


def stokes_time_step(settings: Settings) -> float:
    return settings.numerics.time_step * (2 if settings.stokes.long_steps else 1)


def shortest_relaxation_time(settings: Settings) -> float:
    """The Stokes flow overshoots and grows if it follows the forces faster than this.

    The limit comes from the mode that moves the most fluid: all flagella sliding along as one bundle, or the body.
    """
    flagella, stokes, body = settings.flagella, settings.stokes, settings.body
    slenderness = math.log(max(flagella.lengths, default=1) / stokes.bead_radius)
    line = flagella.count * (slenderness - 0.5) / (2 * math.pi * stokes.viscosity)
    gain = max(stokes.bead_friction * line, 1.6 * body.width * (1 + math.log(body.length / body.width)) + 1)
    return 0.6 * stokes_time_step(settings) * (1 + gain)


def relaxation_time(settings: Settings) -> float:
    """It acts like the fluid's inertia, so "auto" keeps it the same for smaller cells and shorter steps."""
    if not isinstance(settings.stokes.relaxation_time, str):
        return float(settings.stokes.relaxation_time)
    safe = 1.15 * shortest_relaxation_time(settings) * max(1, 2 * _PAPER_TIME_STEP / stokes_time_step(settings))
    return max(safe, _USUAL_RELAXATION_TIME)
