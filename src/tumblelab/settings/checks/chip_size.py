"""What geometry.kind = "mask" needs: its sizes, and in MPCD the box that follows from them."""

import math

from tumblelab.errors import Conflict
from tumblelab.settings.schema import LARGEST_BOX, Settings
from tumblelab.settings.solids import plan_of
from tumblelab.settings.units import A0_IN_UM

LARGEST_CHIP = 100_000.0  # a0. At its edge single precision resolves 0.004 a0.
_NEEDED = {
    "mask_pixel": 'Give the side of a pixel, like "0.5 um".',
    "mask_depth": 'Give the height from floor to lid, like "5 um".',
    "mask_fluid": 'Say which colour the cell swims in: "white" or "black".',
}


def require_mask_sizes(settings: Settings) -> None:
    for name, advice in _NEEDED.items():
        if getattr(settings.geometry, name) == "none":
            raise Conflict(f"geometry.{name}", "must be set for a mask", advice)


def check_extent(settings: Settings) -> None:
    plan, in_box = plan_of(settings), settings.fluid.kind == "mpcd"
    assert plan is not None
    size = f"makes the picture {plan.size[0] * A0_IN_UM:g} × {plan.size[1] * A0_IN_UM:g} µm"
    most, other = (LARGEST_BOX, ', or use fluid.kind = "stokes"') if in_box else (LARGEST_CHIP, "")
    limit = f"This fluid takes up to {most * A0_IN_UM:g} µm."
    if plan.size.max().round(6) > most:
        raise Conflict("geometry.mask_pixel", size, f"{limit} Check it, or crop the picture{other}.")
    if float(settings.geometry.mask_depth) > most:
        raise Conflict("geometry.mask_depth", "is too deep", f"{limit} Use less{other}.")
    if in_box and (abs(plan.size - plan.size.round()) > 1e-6)[list(plan.repeats)].any():
        advice = "In MPCD a picture must repeat after a multiple of 0.1 µm. Add or remove a few pixels."
        raise Conflict("geometry.mask_pixel", size, advice)


def box_around_mask(settings: Settings) -> list[str]:
    plan = plan_of(settings)
    assert plan is not None
    return [f"{max(math.ceil(side - 1e-6), 4)} a0" for side in (*plan.size, float(settings.geometry.mask_depth))]
