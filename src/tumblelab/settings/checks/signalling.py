"""Checks that the attractant goes with the surroundings, and that the pathway can drive the motors."""

from tumblelab.errors import Conflict
from tumblelab.settings.schema import Settings
from tumblelab.settings.signalling import kinetics_of, pathway_of, reach, recorded_time
from tumblelab.settings.solids import plan_of
from tumblelab.settings.units import A0_IN_UM, BundlePeriods
from tumblelab.signalling import diffusion
from tumblelab.signalling.fields import LARGEST_EXPONENT

_LEAST_SAMPLES_PER_ADAPTATION = 10


def check_signalling(settings: Settings) -> None:
    if settings.has_pathway:
        for check in _check_motors_respond, _check_attractant, _check_pathway:
            check(settings)


def _check_motors_respond(settings: Settings) -> None:
    if (kind := settings.protocol.kind) != "switching":
        problem = f'has no effect on the motors while protocol.kind is "{kind}"'
        raise Conflict(settings.pathway_keys[0], problem, 'Use protocol.kind = "switching", as the preset e-coli does.')


def _check_attractant(settings: Settings) -> None:
    own, protocol = settings.attractant, settings.protocol
    if own.kind in ("linear", "exponential") and abs(own.length) < settings.body.width:
        advice = "A cell senses the concentration at one point. Use at least body.width, of either sign."
        raise Conflict("attractant.length", "is shorter than the cell is wide", advice)
    if own.kind == "exponential" and (far := reach(settings)[0][1]) > LARGEST_EXPONENT * abs(own.length):
        problem = f"makes the concentration overflow within the {far * A0_IN_UM:.0f} µm that the cell might swim"
        least = 1.01 * far * A0_IN_UM / LARGEST_EXPONENT
        raise Conflict("attractant.length", problem, f"Use at least {least:.3g} um, or a shorter protocol.duration.")
    end_is_known = not (isinstance(protocol.duration, BundlePeriods) and protocol.bundle_period == "measured")
    if own.kind == "step" and not end_is_known:
        advice = "Give it in s or tau0, or set protocol.bundle_period."
        raise Conflict(
            "protocol.duration", "counts bundle periods, so it might end before attractant.step_time", advice
        )
    if own.kind == "step" and own.step_time >= recorded_time(settings):
        advice = (
            f"Use less than {recorded_time(settings) * settings.scales.tau0_s:.4g} s, or a longer protocol.duration."
        )
        raise Conflict("attractant.step_time", "is not before the end of the recording", advice)
    if own.kind == "diffusion":
        _check_chip(settings)


def _check_chip(settings: Settings) -> None:
    if (plan := plan_of(settings)) is None:
        advice = 'Use geometry.kind = "mask" with a picture. Without walls the steady field is "linear".'
        raise Conflict("attractant.kind", "needs a chip", advice)
    if plan.repeats[0]:
        advice = 'Use geometry.mask_outside = "solid".'
        raise Conflict("attractant.kind", "needs a left and a right edge, but the chip repeats along x", advice)
    if (
        plan.fluid_pixels() > diffusion.MOST_FLUID_PIXELS
        or plan.bitmap.width * plan.bitmap.height > diffusion.MOST_PIXELS
    ):
        problem = f"takes up to {diffusion.MOST_PIXELS} pixels, of which {diffusion.MOST_FLUID_PIXELS} may be fluid"
        raise Conflict("attractant.kind", problem, "Draw the chip with larger pixels, or crop it.")
    if not diffusion.joins_its_edges(plan):
        advice = "Its first and last columns with fluid count as those. Check the picture and geometry.mask_fluid."
        raise Conflict("attractant.kind", "finds no way through the chip from its left edge to its right", advice)


def _check_pathway(settings: Settings) -> None:
    own = settings.signalling
    if own.inactive_constant >= own.active_constant:
        advice = "An attractant binds inactive receptors more tightly. Use a smaller value."
        raise Conflict("signalling.inactive_constant", "is not below signalling.active_constant", advice)
    if own.noise > (most := (own.adapted_activity * (1 - own.adapted_activity)) ** 0.5 / 2):
        advice = f"The activity lies between 0 and 1. Use at most {0.995 * most:.3g}."
        raise Conflict("signalling.noise", "is too large for this signalling.adapted_activity", advice)
    longest_sample = max(2.0, 50 * settings.numerics.time_step)
    if (excess := _LEAST_SAMPLES_PER_ADAPTATION * longest_sample / pathway_of(settings).shortest_time) > 1:
        advice = f"Use at least {1.01 * excess * own.adaptation_time * settings.scales.tau0_s:.3g} s."
        raise Conflict("signalling.adaptation_time", "is too short for the cell's steps to follow", advice)
    try:
        kinetics_of(settings)
    except ValueError:
        problem = "leaves the motors no way to keep switching.reverse_rate and switching.return_rate"
        raise Conflict("signalling.noise", problem, "Use less, or a lower signalling.motor_gain.") from None
