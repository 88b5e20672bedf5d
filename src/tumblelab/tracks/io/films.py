"""Tables that join several films, in each of which the tracks' numbers start again.

The films' column is told by what it does, whatever its name: it stays the same along a cell's path, and it changes
where a track has two spots at once or leaps across the field.
"""

import functools

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tumblelab.simd.memory import Array
from tumblelab.tracks.io.columns import heading
from tumblelab.tracks.io.table import Table

_LEAP_IN_STEPS, _LEAP_IN_FIELDS = 5.0, 0.03  # a leap is longer than both
_MOST_LINKS_CUT = 0.01  # per spot, by the films' column, where cells of two films meet by chance
_MOST_SPOTS = 20_000  # on which the links are counted
_SAME_CELL = ("bodypart", "bodyparts", "body_part", "node", "keypoint", "landmark", "channel")


class _Paths:
    """Spots in the plane, under labels that may each hold several cells. A break is a leap or a second spot at once."""

    def __init__(self, rows: pd.DataFrame, clock: str) -> None:
        self.track, self.time = pd.factorize(rows["track"])[0], rows[clock].to_numpy()
        self.xy = rows[["x", "y"]].to_numpy()
        self.field = float(np.hypot(*np.ptp(self.xy, axis=0))) or 1.0
        self.rank = rows[clock].groupby(self.track).rank(method="dense").to_numpy()
        self.sample = np.argsort(self.track, kind="stable")[:_MOST_SPOTS]
        # The file's order fails if it is shuffled, and the next time fails if the films' times alternate.
        estimates = np.hypot(*np.diff(self.xy[self.sample], axis=0).T), self.steps(self.track)
        step = min((np.median(moves) for each in estimates if len(moves := each[each > 0])), default=0.0)
        without_strays = np.hypot(*np.ptp(np.quantile(self.xy, [0.05, 0.95], axis=0), axis=0))
        self.leap = max(_LEAP_IN_STEPS * step, _LEAP_IN_FIELDS * without_strays)

    def steps(self, labels: Array) -> Array:
        """From each sampled spot to the nearest one of its label at its track's next time, or NaN."""
        apart = 4 * self.field
        points = np.column_stack([labels * apart, self.rank * apart, self.xy])[self.sample]
        lengths = KDTree(points).query(points + np.array([0, apart, 0, 0]), distance_upper_bound=2 * self.field)[0]
        return np.where(np.isfinite(lengths), lengths, np.nan)

    def labels(self, *columns: Array) -> Array:
        labels = self.track
        for codes in columns:
            labels = pd.factorize(labels * (codes.max() + 1) + codes)[0]
        return labels

    def links(self, *columns: Array) -> int:
        return int((self.steps(self.labels(*columns)) <= self.leap).sum())

    def breaks(self, *columns: Array) -> int:
        labels = self.labels(*columns)
        order = np.lexsort((self.time, labels))
        is_break = (np.diff(self.time[order]) == 0) | (np.hypot(*np.diff(self.xy[order], axis=0).T) > self.leap)
        return int((is_break & (np.diff(labels[order]) == 0)).sum())


def _film_columns(paths: _Paths, others: pd.DataFrame) -> list[str]:
    """The fewest and coarsest columns that mend as many breaks as all do that keep the paths whole."""
    links, codes, cut = paths.links(), {}, {}
    for name in others.columns:
        column, values = pd.factorize(others[name], use_na_sentinel=False)
        if 1 < len(values) <= len(column) / 2 and heading(name).name not in _SAME_CELL:
            cut[name] = links - paths.links(column)
            if cut[name] <= max(2, _MOST_LINKS_CUT * len(paths.sample)):
                codes[name] = column
    for name in sorted(codes, key=lambda name: -codes[name].max()):
        without = (column for other, column in codes.items() if other != name)
        if paths.breaks(*without) - paths.breaks(*codes.values()) <= 2 * cut[name]:
            del codes[name]
    return list(codes)


def separate_films(table: Table, clock: str) -> None:
    """Put the film before each track's label, if another column tells apart the cells that share one."""
    rows = table.rows
    is_distinct = ~rows.duplicated(["track", clock, "x", "y"])
    paths = _Paths(rows[is_distinct], clock)
    if not paths.breaks():
        return
    others = table.other_columns().reindex(rows["line"]).set_axis(rows.index)
    if names := _film_columns(paths, others[is_distinct]):
        parts = (others[name].astype(str).fillna("").str.removesuffix(".0") for name in names)
        films = functools.reduce(lambda left, right: left + "/" + right, parts)
        table.rows = rows.assign(track=films + "/" + rows["track"].astype(str))
        table.notes.append(
            f"The tracks' labels start again with each {' + '.join(names):.100}, so a cell is told by both. "
            f"The {films.nunique()} groups were pooled into {table.rows['track'].nunique()} tracks."
        )
