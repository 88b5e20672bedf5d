"""What follows from the settings: the room that the cell needs, where it starts, and the Stokes fluid's times."""

import itertools
import math

from tumblelab.physics.markers import surface_friction
from tumblelab.physics.polymorphs import NORMAL
from tumblelab.physics.stability import STABLE_PHASE_PER_SUBSTEP, longest_stable_step
from tumblelab.settings.filament_drag import line_gain
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import passage, solids_of
from tumblelab.settings.units import FLUID_DENSITY

LONGEST_MPCD_STEP = 0.2
_PAPER_TIME_STEP = 0.05
_SUBSTEP_FOR_CONTACTS = _PAPER_TIME_STEP / 12
_USUAL_RELAXATION_TIME, _MARGIN = 2.8, 1.15
_GAIN_OF_A_SMALL_BODY, _GAIN_OF_A_COIL = 22.0, 5.5
_BOX_MARGIN = 5
# Of `joint_turn_at_stall`. A filament under such a torque can supercoil, and a loop turns a joint several times as far.
LARGEST_JOINT_TURN = 0.25


def cell_length(settings: Settings) -> float:
    """From the front pole to the furthest tip of a bundled cell. Random anchors could lie at the rear pole."""
    body, flagella = settings.body, settings.flagella
    if isinstance(flagella.anchors, str):
        on_ring = body.width / 2 - body.reach(flagella.anchor_angle) * math.cos(math.radians(flagella.anchor_angle))
        places = [on_ring if flagella.anchors == "ring" else 0.0] * flagella.count
    else:
        places = [along for along, _ in flagella.anchors]
    rise = flagella.polymorphs[NORMAL].rise * flagella.bead_spacing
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
    return 0.0 if settings.flow.kind == "none" else settings.scales.per_tau0(settings.flow.shear_rate)


def is_coarse(settings: Settings) -> bool:
    """Whether beads or steps lie further apart than MPCD allows. Inertia then need not match that fluid's."""
    return settings.numerics.time_step > LONGEST_MPCD_STEP or settings.flagella.bead_spacing > 1


def least_body_density(settings: Settings) -> float:
    """The friction of the body's surface acts once per step, and must not reverse the body's spin."""
    body = settings.body
    friction = surface_friction(math.pi * body.width * body.length, settings.stokes.viscosity)
    return friction * stokes_time_step(settings) / (math.pi * body.width**2 / 4 * (body.length - body.width / 3))


def body_density(settings: Settings) -> float:
    """That of the fluid, or for a coarse cell what its step needs."""
    return _MARGIN**2 * least_body_density(settings) if is_coarse(settings) else FLUID_DENSITY


def joint_turn_at_stall(settings: Settings) -> float:
    """The angle in radians by which the full torque of a motor bends or twists one joint of its filament."""
    flagella = settings.flagella
    return settings.motor.torque * flagella.bead_spacing / min(flagella.bending_rigidity, flagella.twist_rigidity)


def stiffest_hook(settings: Settings) -> float:
    hook = settings.hook
    return (hook.bending_rigidity + hook.stiffening * settings.motor.torque) * max(hook.reverse_factor, 1)


def polymorph_rates(settings: Settings) -> tuple[float, float]:
    """The rates, per τ0, at which a joint's polymorph follows its strain, and its neighbours within a front."""
    flagella, barrier = settings.flagella, settings.barrier
    if not barrier.torques:
        return 0.0, 0.0
    path = sorted(flagella.polymorph_strains, key=lambda strain: strain[2])
    widest = max(math.dist(*pair) for pair in itertools.pairwise(path))
    elastic = max(flagella.bending_rigidity, flagella.twist_rigidity) * widest**2
    return elastic / barrier.friction, 4 * barrier.front_rigidity / flagella.bead_spacing**2 / barrier.friction


def _squared_frequencies(settings: Settings) -> dict[str, float]:
    """Of the fastest vibration that each setting causes."""
    flagella, hook, h = settings.flagella, settings.hook, settings.flagella.bead_spacing
    domain_wall = 4 * flagella.bending_rigidity * (flagella.domain_wall_width / h) ** 2
    bending, twist = (flagella.bending_rigidity + domain_wall) / h, (flagella.twist_rigidity + domain_wall) / h
    mass, inertia = flagella.bead_mass * h, flagella.twist_inertia * h
    return {
        "flagella.bending_rigidity": 16 * bending / (mass * h**2),
        "flagella.twist_rigidity": 4 * twist / inertia,
        "flagella.stretch_rigidity": 4 * flagella.stretch_rigidity / (mass * h),
        "hook.bending_rigidity": (stiffest_hook(settings) + 8 * bending) / (mass * h**2),
        "hook.twist_rigidity": 2 * (hook.twist_rigidity + twist) / inertia,
    }


def stable_substeps(settings: Settings) -> tuple[int, str]:
    """The fewest steps of the cell per Δt that can be stable, and the setting whose stiffness asks for them."""
    relaxation = {"barrier.friction": (STABLE_PHASE_PER_SUBSTEP * sum(polymorph_rates(settings))) ** 2}
    stiffest, squared = max((_squared_frequencies(settings) | relaxation).items(), key=lambda item: item[1])
    return math.ceil(settings.numerics.time_step * math.sqrt(squared) / STABLE_PHASE_PER_SUBSTEP), stiffest


def substeps(settings: Settings) -> int:
    """Of the plain scheme. A coarse cell's long steps look after contacts by themselves."""
    if not isinstance(settings.numerics.substeps, str):
        return settings.numerics.substeps
    adapts = is_coarse(settings) and settings.stokes.long_steps
    step, frequency = settings.numerics.time_step, math.sqrt(max(_squared_frequencies(settings).values()))
    stable = math.ceil(step / longest_stable_step(frequency, *polymorph_rates(settings)))
    return max(stable, stable_substeps(settings)[0], 1 if adapts else round(step / _SUBSTEP_FOR_CONTACTS))


def flow_field_shape(settings: Settings) -> tuple[int, int, int]:
    """Its points along the cell and across it. They are odd, so that one row of points lies on the axis."""
    output = settings.output
    halves = (cell_length(settings) / 2, settings.body.width / 2)
    along, across = (2 * math.ceil((half + output.flow_margin) / output.flow_spacing) + 1 for half in halves)
    return along, across, across


def stokes_time_step(settings: Settings) -> float:
    return settings.numerics.time_step * (2 if settings.stokes.long_steps else 1)


def _overshoot_limit(gain: float, step: float) -> float:
    """The Stokes flow overshoots and grows if it follows the forces faster than this."""
    return 0.6 * step * (1 + gain)


def _body_gain(settings: Settings) -> float:
    body = settings.body
    # A small body has as many markers as one of the usual size.
    return max(1.6 * body.width * (1 + math.log(body.length / body.width)) + 1, _GAIN_OF_A_SMALL_BODY)


def shortest_relaxation_time(settings: Settings) -> float:
    """At the flagella."""
    return _overshoot_limit(line_gain(settings), stokes_time_step(settings))


def relaxation_times(settings: Settings) -> tuple[float, float]:
    """Of the flow at the flagella, and at the body, which turns more slowly and may have a longer one.

    They act like the fluid's inertia, so "auto" keeps them the same for smaller cells and for steps below the paper's.
    """
    given, step, usual_step = settings.stokes.relaxation_time, stokes_time_step(settings), 2 * _PAPER_TIME_STEP
    at_flagella, at_body = shortest_relaxation_time(settings), _overshoot_limit(_body_gain(settings), step)
    if is_coarse(settings):
        # Each is then near its own limit, and the two overshoot together. A semi-coiled filament is compact, too.
        least = _overshoot_limit(_GAIN_OF_A_COIL, step)
        at_flagella = 1.2 * max(at_flagella, least) if isinstance(given, str) else float(given)
        return at_flagella, max(at_flagella, 2.3 * at_body)
    if isinstance(given, str):
        given = max(_MARGIN * max(at_flagella, at_body) * max(1, usual_step / step), _USUAL_RELAXATION_TIME)
    return float(given), max(float(given), at_body)
