"""Where the cell starts among solids, and which way it points.

For this the cell is a straight rod as thick as its body. Places are tried at random, so the cost does not grow with a
chip, and a lone pocket with room may be missed.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tumblelab.errors import Conflict
from tumblelab.geometry import Mask, Shape, Solids, signed_distance
from tumblelab.geometry.plan import Plan
from tumblelab.settings.derived import cell_length, lowest_height, start_height
from tumblelab.settings.schema import GeometrySettings, Settings
from tumblelab.settings.solids import plan_of, solids_of
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array
from tumblelab.simd.random import Purpose, RandomKey

_TURN = math.radians(2.5)
_DIRECTIONS = np.array(sorted(range(-71, 73), key=abs)) * _TURN  # the nearest to +x first
_DRAWS = (32, 256, 2048, 2048, 2048)  # places in each round
_MOST_MEASURED = 96  # of a round's places
_ALONG_THE_CELL = 2.0  # a0 between the points that need room
_TOLERANCE = 0.05  # a0
_AMPLE = 3.0  # times the room that is needed: more makes no place better
_PIXEL_ERROR = 1.25  # pixels: a point that is further from the walls has a fluid pixel under it


class Start(NamedTuple):
    centre: tuple[float, float, float]  # of the body, in a0
    azimuth: float  # in radians from +x towards +y


@dataclass(frozen=True)
class _Site:
    geometry: GeometrySettings
    plan: Plan | None
    box: tuple[float, ...]
    own_shape: object
    z: float
    room: float  # that the cell's axis needs around it
    ahead: float  # of the body's centre, along that axis
    behind: float
    solids: Solids = field(compare=False)


def choose_start(settings: Settings, random: np.random.Generator | None = None) -> Start:
    """Raises Conflict if there is no room. Without a stream, what is "random" comes out the same each time."""
    own, body, solids = settings.geometry, settings.body, solids_of(settings)
    z, plan, ahead = start_height(settings) + solids.passage.floor, plan_of(settings), (body.length - body.width) / 2
    if plan is None and own.start_place == "auto" and own.start_direction in (0, "auto"):
        return Start((0.0, 0.0, z), 0.0)  # in the passage, which has its own check
    behind = cell_length(settings) - body.width - ahead
    site = _Site(own, plan, settings.fluid.box, settings.own_shape, z, lowest_height(settings), ahead, behind, solids)
    if random is None or "random" not in (own.start_place, own.start_direction):
        return _usual_start(site)
    search = _Search(site, random)
    place = _usual_start(site).centre[:2] if own.start_place == "auto" else own.start_place
    # Where room is very scarce, one stream may miss what another has found.
    return (search.anywhere() if isinstance(place, str) else search.at(place)) or _usual_start(site)


@functools.lru_cache(maxsize=32)
def _usual_start(site: _Site) -> Start:
    search, place = _Search(site, RandomKey(0).generator(Purpose.START)), site.geometry.start_place
    if not isinstance(place, str):
        start = search.at(place)
    else:
        start = (search.at((0.0, 0.0)) if site.plan is None else None) or search.anywhere()
    if start is None:
        raise search.refusal()
    return start


class _Search:
    def __init__(self, site: _Site, random: np.random.Generator) -> None:
        self._site, self._random, self._has_room_for_body = site, random, False
        shape = site.solids.shape(0.0)
        self._shape: Shape = shape.walls_alone(_AMPLE * site.room) if isinstance(shape, Mask) else shape
        direction = site.geometry.start_direction
        self._directions = _DIRECTIONS if isinstance(direction, str) else np.radians([direction])
        # The far end comes first, since it rules out the most.
        self._along = np.linspace(-site.behind, site.ahead, math.ceil((site.ahead + site.behind) / _ALONG_THE_CELL) + 1)

    def at(self, place: tuple[float, ...]) -> Start | None:
        places = np.array(place, float)[:, None]
        return self._turned(places[:, 0], self._rooms(places, np.ones((1, len(self._directions)), bool))[0])

    def anywhere(self) -> Start | None:
        """The first place with room that is drawn, or for "auto" the roomiest of the first few."""
        for places in self._rounds():
            is_open = self._open_ways(places)
            kept = np.flatnonzero(is_open.any(axis=1))[:_MOST_MEASURED]
            places, rooms = places[:, kept], self._rooms(places[:, kept], is_open[kept])
            if rooms.any():
                score = rooms.max(axis=1) if self._site.geometry.start_place == "auto" else rooms.any(axis=1)
                return self._turned(places[:, score.argmax()], rooms[score.argmax()])
        return None

    def _rounds(self) -> Iterator[Array]:
        plan = self._site.plan
        for count in _DRAWS:
            places = plan.draw_places(count, self._random) if plan else self._draw_in_a_period(count)
            if self._site.geometry.start_place == "auto":  # of equals, the nearest to the middle is taken
                places = np.hstack([np.zeros((2, 1)), places])
                places = places[:, np.argsort(np.hypot(*places))] if count == _DRAWS[0] else places
            yield places

    def _draw_in_a_period(self, count: int) -> Array:
        own, sides = self._site.geometry, self._site.box[:2]
        periods = {
            "channel": (sides[0], self._site.solids.passage.width),
            "corrugated": (own.corrugation_wavelength, sides[1]),
            "pillars": (own.pillar_spacing,) * 2,
            "spheres": (own.sphere_spacing,) * 2,
        }
        return self._random.uniform(-0.5, 0.5, (2, count)) * np.array(periods.get(own.kind, sides))[:, None]

    def _open_ways(self, places: Array) -> Array:
        """(places, directions): what a picture's pixels do not rule out, which is far cheaper than distances."""
        plan, is_open = self._site.plan, np.ones((places.shape[1], len(self._directions)), bool)
        if plan is None:
            return is_open
        radius = max(self._site.room - _TOLERANCE - _PIXEL_ERROR * plan.pixel, 0.0)
        around = places[:, :, None] + radius * _unit(np.arange(16) * math.tau / 16)[:, None, :]
        is_open &= plan.is_fluid_at(*around).all(axis=1, keepdims=True)
        # Should nothing be open, the refusal needs to know whether the body alone would fit.
        self._gaps_of_body(places[:, np.flatnonzero(is_open[:, 0])[: 0 if self._has_room_for_body else _DRAWS[0]]])
        (place, way), units = np.nonzero(is_open), _unit(self._directions)
        for along in self._along[::2]:
            (x, y), (aside_y, aside_x) = places[:, place] + along * units[:, way], radius * units[:, way]
            free = plan.is_fluid_at(x - aside_x, y + aside_y) & plan.is_fluid_at(x + aside_x, y - aside_y)
            place, way = place[free], way[free]
        is_open[:] = False
        is_open[place, way] = True
        return is_open

    def _gaps(self, points: Array) -> Array:
        """From the solids, or zero where the cell's axis may not pass."""
        gaps = signed_distance(self._shape, np.vstack([points, np.full(points.shape[1], self._site.z)]))
        return np.where(gaps >= self._site.room - _TOLERANCE, np.minimum(gaps, _AMPLE * self._site.room), 0.0)

    def _gaps_of_body(self, places: Array) -> Array:
        gaps = self._gaps(places)
        self._has_room_for_body |= bool(gaps.any())
        return gaps

    def _rooms(self, places: Array, is_open: Array, directions: Array | None = None) -> Array:
        """(places, directions): the least gap along the cell, or zero if it does not fit."""
        rooms, units = (
            is_open * self._gaps_of_body(places)[:, None],
            _unit(self._directions if directions is None else directions),
        )
        for along in self._along[:1], self._along[1:]:
            place, way = np.nonzero(rooms)
            points = places[:, place, None] + units[:, way, None] * along
            gaps = self._gaps(points.reshape(2, -1)).reshape(len(place), len(along))
            rooms[place, way] = np.minimum(rooms[place, way], gaps.min(axis=1, initial=np.inf))
        return rooms.round(2)

    def _turned(self, place: Array, rooms: Array) -> Start | None:
        if not rooms.any():
            return None
        azimuth = self._directions[rooms.argmax()]
        if self._site.geometry.start_direction == "random":
            azimuth = self._random.choice(self._directions[rooms > 0])
            between = azimuth + self._random.uniform(-0.5, 0.5, 1) * _TURN
            azimuth = between[0] if self._rooms(place[:, None], np.ones((1, 1), bool), between).any() else azimuth
        return Start((float(place[0]), float(place[1]), self._lowered(place, azimuth)), float(azimuth))

    def _lowered(self, place: Array, azimuth: float) -> float:
        """A cell that starts close to the floor goes down into a hollow, as far as it keeps its distance all along."""
        site, own = self._site, self._site.geometry
        if not site.solids.starts_at_floor or own.start_height != "auto" or own.start_place == "auto":
            return site.z
        rod, z = place[:, None] + _unit(np.array([azimuth])) * self._along, site.z
        height = site.z - site.solids.passage.floor
        while (spare := signed_distance(self._shape, np.vstack([rod, 0 * rod[0] + z])).min() - height) > _TOLERANCE:
            z -= float(spare)
        return z

    def refusal(self) -> Conflict:
        site, own = self._site, self._site.geometry
        length, width = (site.ahead + site.behind + 2 * site.room) * A0_IN_UM, 2 * site.room * A0_IN_UM
        needs = f"The cell needs a straight stretch of {length:.3g} × {width:.3g} µm."
        if self._has_room_for_body and not isinstance(own.start_direction, str):
            where = "there" if not isinstance(own.start_place, str) else "anywhere"
            advice = f'{needs} Use another direction, or "auto".'
            return Conflict("geometry.start_direction", f"leaves the cell no room {where}", advice)
        if not isinstance(own.start_place, str):
            problem = (
                "has no room for the cell in any direction" if self._has_room_for_body else "is in or too near a solid"
            )
            origin = "the picture's centre, with y up" if site.plan else "the box's centre"
            return Conflict("geometry.start_place", problem, f'{needs} Places count from {origin}. Try "auto".')
        problem = "has no straight stretch for the cell" if self._has_room_for_body else "is too narrow for the body"
        if site.plan is None:
            return Conflict("geometry.kind", f"{problem} at the places that were tried", needs)
        advice = "Check geometry.mask_pixel and geometry.mask_fluid, or name a place with room in geometry.start_place."
        return Conflict("geometry.mask_file", problem, f"{needs} {advice}")


def _unit(directions: Array) -> Array:
    return np.array([np.cos(directions), np.sin(directions)])
