"""A cell's encounters with walls, found from the height of its body."""

from collections.abc import Iterator
from typing import NamedTuple, Self

from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import passage
from tumblelab.simd.memory import Array

TRAPPED_IN_PERIODS = 30.0


class WallZones(NamedTuple):
    """Heights of the body's centre, in a0. The gap between them keeps a wobble from counting as an encounter."""

    near: float
    far: float

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """Near is within one body width, and far beyond one body length, but both stop short of a passage's middle."""
        body = settings.body
        room = passage(settings).width / 2 - body.width / 2
        near, far = body.width / 2, max(body.length, 2 * body.width) - body.width / 2
        shrink = min(1.0, 0.8 * room / far)
        return cls(body.width / 2 + near * shrink, body.width / 2 + far * shrink)


class Encounter(NamedTuple):
    kind: str  # collision, trapping or escape
    time_tau0: float
    frame: int


def find_encounters(times: Array, heights: Array, gaps: Array, zones: WallZones, period: float) -> Iterator[Encounter]:
    """Collisions, trappings and escapes. `gaps` is the distance left until the wall repels the body or a flagellum.

    A collision is the first touch after being far away. The cell is trapped if it has not been far away again
    30 τ_b later, and it escapes when it is. A cell that starts near a wall has no collision there.
    """
    arrived = float(times[0]) if len(times) and heights[0] < zones.near else None
    trapped = False
    for frame, (time, height, gap) in enumerate(zip(times.tolist(), heights, gaps, strict=True)):
        if arrived is None:
            if height < zones.far and (gap <= 0 or height < zones.near):
                arrived = time
                yield Encounter("collision", time, frame)
        elif height > zones.far:
            arrived, trapped = None, False
            yield Encounter("escape", time, frame)
        elif not trapped and time - arrived > TRAPPED_IN_PERIODS * period:
            trapped = True
            yield Encounter("trapping", time, frame)
