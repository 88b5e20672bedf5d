"""Where cells spend their time among solids, beside where they would if they were spread evenly.

The paths are read one at a time, into grids of a bounded size.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

import numpy as np
import pandas as pd

from tumblelab.results.io.paths import CellPath
from tumblelab.results.layout import Layout
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array

_BINS_ACROSS, _MOST_BINS = 40, 160  # of a map: on its shorter side at the least, and on either at the most
_COARSE_BIN = 1.0  # µm: a map has finer bins than this, unless they would be too many
_FINEST_SHELL, _MOST_SHELLS = 0.1, 80  # µm, and their number
_MARGIN = 2.0  # µm around the visited part of a chip
_PROBES_OF_SHELLS, _PROBES_OF_MAP, _MOST_PROBES_PER_BIN = 2**17, 2**19, 128  # points that measure the open room
_ROUNDING = 1e-3
_ROOT = 1.2207440846057596  # of x⁴ = x + 1, whose powers step evenly through a cube


class Occupancy:
    """Of cells among the same solids. `paths` gives their paths anew at each call.

    The room that is open to a body is where its centre is at least half its width from every solid. Lengths are in µm.
    """

    def __init__(self, settings: Settings, paths: Callable[[], Iterable[CellPath]]) -> None:
        self.layout, self._radius, self._paths = Layout.of(settings), settings.body.width / 2 * A0_IN_UM, paths
        self._low, self._high = np.array([(span.low, span.high) for span in self.layout.spans]).T
        if self.layout.is_chip:
            self._narrow_to_visited_part()

    def tables(self) -> dict[str, Callable[[], pd.DataFrame]]:
        """Those that these solids allow, by the names that `Result.occupancy` takes."""
        tables: dict[str, Callable[[], pd.DataFrame]] = {"place": self.by_place} if self.layout.is_curved else {}
        tables |= {"distance": self.by_distance} if self.layout.has_solids else {}
        return tables | ({"side_distance": partial(self.by_distance, True)} if self.layout.is_chip else {})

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
        probes = middles[:, None] + (_spread(min(_PROBES_OF_MAP // time.size, _MOST_PROBES_PER_BIN)) - 0.5) * size
        room = self._is_open(probes.reshape(-1, 3)).reshape(time.size, -1).sum(axis=1)
        return _table({f"{'xyz'[axis]}_um": middles[:, axis] for axis in axes}, time.ravel(), room)

    def by_distance(self, from_sides: bool = False) -> pd.DataFrame:
        """A row per shell around the solids, or around the side walls and pillars of a chip.

        If room is left beyond the distance to which a chip's walls are followed, it has a last row at infinity.
        """
        if not self.layout.confines:
            return self._by_height()
        distance = (self.layout.plan if from_sides else self.layout).distance
        even = distance(self._open_probes).astype(float)
        furthest = even.max(initial=self._radius)
        step = _FINEST_SHELL * math.ceil(furthest / _FINEST_SHELL / _MOST_SHELLS - _ROUNDING)
        edges = np.arange(math.ceil(furthest / step - _ROUNDING) + 1) * step
        middles = _centres(edges)
        if (even > self.layout.furthest - _ROUNDING).sum() > _ROUNDING * len(even):
            # Interpolation rounds off the last shells before the cut, so they join what lies beyond.
            edges, middles = np.append(edges[:-3], edges[-1]), np.append(middles[:-3], np.inf)
        time = np.zeros(len(middles))
        for places, weights in self._visits():
            time += np.histogram(distance(places).astype(float).clip(0, edges[-1]), edges, weights=weights)[0]
        return _table({"distance_um": middles}, time, np.histogram(even.clip(0, edges[-1]), edges)[0])

    def _by_height(self) -> pd.DataFrame:
        """Over a single wall, where no even spread exists. A last row at infinity holds the cells that have left."""
        edges = np.arange(_MOST_SHELLS + 1) * _FINEST_SHELL
        time = np.zeros(len(edges))
        for places, weights in self._visits():
            heights = self.layout.distance(places).astype(float).clip(0)
            time += np.histogram(heights, np.append(edges, np.inf), weights=weights)[0]
        return _table({"distance_um": np.append(_centres(edges), np.inf)}, time, np.zeros(len(time)))

    @cached_property
    def _open_probes(self) -> Array:
        probes = self._low + _spread(_PROBES_OF_SHELLS) * (self._high - self._low)
        return probes[self._is_open(probes)]

    def _is_open(self, points: Array) -> Array:
        return self.layout.distance(points) >= self._radius

    def _visits(self) -> Iterator[tuple[Array, Array]]:
        """Each path's places, and the seconds that each stands for: half the way to the frames before and after."""
        for times, places in self._paths():
            if len(times) > 1:
                yield places, np.diff(np.concatenate([times[:1], _centres(times), times[-1:]]))

    def _narrow_to_visited_part(self) -> None:
        """Of a chip, along each axis that is not folded."""
        least, most = np.full(3, np.inf), np.full(3, -np.inf)
        for places, _ in self._visits():
            least, most = np.minimum(least, places.min(axis=0)), np.maximum(most, places.max(axis=0))
        if np.isfinite(least).all():
            self.layout = self.layout.unrolled(least, most)
            for axis, span in enumerate(self.layout.spans[:2]):
                if not span.repeats:
                    self._low[axis] = max(span.low, least[axis] - _MARGIN)
                    self._high[axis] = min(span.high, most[axis] + _MARGIN)


def _centres(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def _spread(count: int) -> Array:
    """Points that fill the unit cube more evenly than random ones, and beat with no grid."""
    return (0.5 + np.arange(count)[:, None] / _ROOT ** np.arange(1, 4)) % 1


def _table(places: dict[str, Array], time: Array, room: Array) -> pd.DataFrame:
    shares = {"share": time / (time.sum() or math.nan), "even_share": room / (room.sum() or math.nan)}
    return pd.DataFrame(places | {"time_s": time} | shares)
