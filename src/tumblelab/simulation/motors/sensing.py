"""One cell's pathway, which follows the attractant at the centre of its body."""

import functools
from collections.abc import Mapping
from typing import Any

from tumblelab.settings.schema import Settings
from tumblelab.settings.signalling import field_of, pathway_of
from tumblelab.signalling.pathway import Signal
from tumblelab.simd.memory import Array
from tumblelab.simd.random import Purpose, RandomKey

_SECONDS_BETWEEN_UPDATES, _UPDATES_PER_ADAPTATION = 0.002, 200
_FIRST_STREAM, _UPDATES_AT_ONCE = 2**31, 1024  # the streams before it are the motors'


class Sensing:
    """The cell starts adapted to `position`. An update's random number depends only on how many came before it."""

    def __init__(self, settings: Settings, position: Array) -> None:
        self._field, self._pathway = field_of(settings), pathway_of(settings)
        self._key, self._normals = RandomKey(settings.seed, settings.event), functools.lru_cache(maxsize=1)(self._draw)
        usual = _SECONDS_BETWEEN_UPDATES / settings.scales.tau0_s
        self._interval = min(usual, self._pathway.shortest_time / _UPDATES_PER_ADAPTATION)
        self._updates, self._updated_at = 0, 0.0
        concentration, quantile = (
            self._field(position, 0.0),
            self._key.generator(Purpose.SWITCHING, _FIRST_STREAM).random(),
        )
        self._sense(concentration, self._pathway.adapted_methylation(concentration, quantile))

    def follow(self, position: Array, now: float) -> None:
        """Update the signal if 2 ms have passed, or sooner for a pathway that adapts within half a second."""
        if (step := now - self._updated_at) >= self._interval:
            block, number = divmod(self._updates, _UPDATES_AT_ONCE)
            signal, normal = self.signal, self._normals(block)[number]
            self._sense(
                self._field(position, now), self._pathway.methylate(signal.methylation, signal.activity, step, normal)
            )
            self._updates, self._updated_at = self._updates + 1, now

    def _sense(self, concentration: float, methylation: float) -> None:
        concentration, methylation = float(concentration), float(methylation)
        activity = float(self._pathway.activity(concentration, methylation))
        self.signal = Signal(concentration, activity, methylation, self._pathway.chey_p(activity))

    def _draw(self, block: int) -> list[float]:
        random = self._key.generator(Purpose.SWITCHING, _FIRST_STREAM + 1 + block)
        return list(random.normal(size=_UPDATES_AT_ONCE).tolist())

    def state(self) -> dict[str, Any]:
        return {"signal": self.signal._asdict(), "updates": self._updates, "updated_at": self._updated_at}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.signal, self._updates, self._updated_at = Signal(**saved["signal"]), saved["updates"], saved["updated_at"]
