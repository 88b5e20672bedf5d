"""The start that the settings ask for, or why there is none. The search itself is in `geometry.placement`."""

import functools

import numpy as np

from tumblelab.errors import Conflict
from tumblelab.geometry.placement import Site, Start, StartSearch
from tumblelab.settings.derived import cell_length, lowest_height, start_height
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import plan_of, solids_of
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.random import Purpose, RandomKey


def choose_start(settings: Settings, random: np.random.Generator | None = None) -> Start:
    """Choose the cell's position and direction among solids. Raises Conflict if there is no room.

    Without a `random` stream, what the settings leave to chance comes out the same each time.
    """
    site = _site(settings)
    if site.plan is None and site.position == "auto" and site.direction in (0, "auto"):
        return Start((0.0, 0.0, site.z), 0.0)  # in the passage, which has its own check
    if random is None or "random" not in (site.position, site.direction):
        return _usual_start(site)
    search = StartSearch(site, random)
    position = _usual_start(site).centre[:2] if site.position == "auto" else site.position
    # Where room is very scarce, one stream may miss what another has found.
    return (search.anywhere() if isinstance(position, str) else search.at(position)) or _usual_start(site)


def _site(settings: Settings) -> Site:
    own, body, box, solids = settings.geometry, settings.body, settings.fluid.box, solids_of(settings)
    periods = {
        "channel": (box[0], solids.passage.width),
        "corrugated": (own.corrugation_wavelength, box[1]),
        "pillars": (own.pillar_spacing,) * 2,
        "spheres": (own.sphere_spacing,) * 2,
    }.get(own.kind, box[:2])
    z, ahead = start_height(settings) + solids.passage.floor, (body.length - body.width) / 2
    sinks = solids.starts_at_floor and own.start_height == "auto" and own.start_place != "auto"
    rod = lowest_height(settings), ahead, cell_length(settings) - body.width - ahead
    identity = own, box, settings.own_shape
    return Site(own.start_place, own.start_direction, z, sinks, *rod, periods, plan_of(settings), solids, identity)


@functools.lru_cache(maxsize=32)
def _usual_start(site: Site) -> Start:
    search = StartSearch(site, RandomKey(0).generator(Purpose.START))
    if not isinstance(site.position, str):
        start = search.at(site.position)
    else:
        start = (search.at((0.0, 0.0)) if site.plan is None else None) or search.anywhere()
    if start is None:
        raise _refusal(site, search.has_room_for_body)
    return start


def _refusal(site: Site, has_room_for_body: bool) -> Conflict:
    """Why there is no start, with the setting to change."""
    length, width = (site.ahead + site.behind + 2 * site.clearance) * A0_IN_UM, 2 * site.clearance * A0_IN_UM
    needs = f"The cell needs a straight stretch of {length:.3g} × {width:.3g} µm."
    if has_room_for_body and not isinstance(site.direction, str):
        where = "there" if not isinstance(site.position, str) else "anywhere"
        advice = f'{needs} Use another direction, or "auto".'
        return Conflict("geometry.start_direction", f"leaves the cell no room {where}", advice)
    if not isinstance(site.position, str):
        problem = "has no room for the cell in any direction" if has_room_for_body else "is in or too near a solid"
        origin = "the picture's centre, with y up" if site.plan else "the box's centre"
        return Conflict("geometry.start_place", problem, f'{needs} Positions count from {origin}. Try "auto".')
    problem = "has no straight stretch for the cell" if has_room_for_body else "is too narrow for the body"
    if site.plan is None:
        return Conflict("geometry.kind", f"{problem} at the positions that were tried", needs)
    advice = "Check geometry.mask_pixel and geometry.mask_fluid, or name a position in geometry.start_place."
    return Conflict("geometry.mask_file", problem, f"{needs} {advice}")
