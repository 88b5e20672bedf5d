"""Where cells spend their time among solids, beside where they would if they were spread evenly.

The paths are read one at a time, into grids of a bounded size.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from tumblelab.results.layout import Layout
from tumblelab.results.paths import CellPath
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array

_BINS_ACROSS, _MOST_BINS = 40, 160  # of a map: on its shorter side at the least, and on either at the most
_COARSE_BIN = 1.0  # µm: a map has finer bins than this, unless they would be too many
_FINEST_SHELL, _MOST_SHELLS = 0.1, 80  # µm, and their number
_MARGIN = 2.0  # µm around the visited part of a chip
_PROBES_PER_BIN, _PROBES = 128, 2**19
_ROOT = 1.2207440846057596  # of x⁴ = x + 1, whose powers step evenly through a cube


class Occupancy:
    """Of cells among the same solids. `paths` gives their paths anew at each call.

    The room that is open to a body is where its centre is at least half its width from every solid. Lengths are in µm.
    """

    def __init__(self, settings: Settings, paths: Callable[[], Iterable[CellPath]]) -> None:
        self.layout, self._radius, self._paths = Layout.of(settings), settings.body.width / 2 * A0_IN_UM, paths
        self._low, self._high = self._region()

    def tables(self) -> dict[str, Callable[[], pd.DataFrame]]:
        """Those that these solids allow, by the names that `Result.occupancy` takes."""
        tables: dict[str, Callable[[], pd.DataFrame]] = {"place": self.by_place} if self.layout.is_curved else {}
        tables |= {"distance": self.by_distance} if self.layout.confines else {}
        return tables | ({} if self.layout.sides is None else {"side_distance": partial(self.by_distance, True)})

    def edges(self) -> list[Array]:
        """Of the bins of the map, along the two axes of the layout's section."""
        axes = list(self.layout.section or ())
        low, high = self._low[axes], self._high[axes]
        step = min((high - low).min() / _BINS_ACROSS, _COARSE_BIN)
        counts = np.rint((high - low) / step).clip(1, _MOST_BINS).astype(int)
        return [np.linspace(*each) for each in zip(low, high, counts + 1, strict=True)]

    def by_place(self) -> pd.DataFrame:
        """A row per bin of the map, summed along the third axis."""
        axes, edges = list(self.layout.section or ()), self.edges()
        centres = np.meshgrid(*map(_centres, edges), indexing="ij")
        time = np.zeros(centres[0].shape)
        for places, weights in self._visits():
            inside = self.layout.fold(places).clip(self._low, self._high)[:, axes]
            time += np.histogramdd(inside, edges, weights=weights)[0]
        middles, size = np.tile((self._low + self._high) / 2, (time.size, 1)), self._high - self._low
        middles[:, axes] = np.column_stack([each.ravel() for each in centres])
        size[axes] /= time.shape
        room = sum(self._is_open(middles + (probe - 0.5) * size) for probe in _spread(_PROBES_PER_BIN))
        return _table({f"{'xyz'[axis]}_um": middles[:, axis] for axis in axes}, time.ravel(), np.asarray(room))

    def by_distance(self, from_sides: bool = False) -> pd.DataFrame:
        """A row per shell around the solids, or around the side walls and pillars of a chip."""
        distance = (self.layout.plan if from_sides else self.layout).distance
        probes = self._low + _spread(_PROBES) * (self._high - self._low)
        even = distance(probes[self._is_open(probes)]).astype(float)
        furthest = even.max(initial=self._radius)
        step = _FINEST_SHELL * math.ceil(furthest / _FINEST_SHELL / _MOST_SHELLS)
        edges = np.arange(math.ceil(furthest / step - 1e-3) + 1) * step
        time = np.zeros(len(edges) - 1)
        for places, weights in self._visits():
            time += np.histogram(distance(places).astype(float).clip(0, edges[-1]), edges, weights=weights)[0]
        return _table({"distance_um": _centres(edges)}, time, np.histogram(even.clip(0, edges[-1]), edges)[0])

    def _is_open(self, points: Array) -> Array:
        return self.layout.distance(points) >= self._radius

    def _visits(self) -> Iterator[tuple[Array, Array]]:
        """Each path's places, and the seconds that each stands for: half the way to the frames before and after."""
        for times, places in self._paths():
            if len(times):
                yield places, np.diff(np.concatenate([times[:1], _centres(times), times[-1:]]))

    def _region(self) -> tuple[Array, Array]:
        """Its two corners: the layout's spans, and where one has no end, the part that was visited."""
        low, high = np.array([(span.low, span.high) for span in self.layout.spans]).T
        endless = np.isinf(high)
        least, most = np.full(3, np.inf), np.full(3, -np.inf)
        for places, _ in self._visits() if endless.any() else ():
            least, most = np.minimum(least, places.min(axis=0)), np.maximum(most, places.max(axis=0))
        least, most = np.nan_to_num([least, most], posinf=0, neginf=0)
        return np.where(endless, least - _MARGIN, low), np.where(endless, most + _MARGIN, high)


def _centres(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def _spread(count: int) -> Array:
    """Points that fill the unit cube more evenly than random ones, and beat with no grid."""
    return (0.5 + np.arange(count)[:, None] / _ROOT ** np.arange(1, 4)) % 1


def _table(places: dict[str, Array], time: Array, room: Array) -> pd.DataFrame:
    shares = {"share": time / (time.sum() or math.nan), "even_share": room / (room.sum() or math.nan)}
    return pd.DataFrame(places | {"time_s": time} | shares)
