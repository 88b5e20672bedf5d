"""A figure of an ensemble of cells as a row of the scorecard: its interval, and its verdict."""

import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from tumblelab.results.result import Result
from tumblelab.simd.memory import Array
from tumblelab.studies.estimates import Row, judged_row, with_bounds
from tumblelab.tracks.analysis.detection import Detection, detect_with
from tumblelab.tracks.microscope import observe

_THEIR_FRAMES = "66.6667 ms"  # of the real tracks
_RESAMPLES = 500

Columns = dict[str, Array]
_Statistic = Callable[[Columns], Any]
Rows = Iterator[Row]


def resampled(table: pd.DataFrame, statistic: _Statistic) -> tuple[float, Array]:
    """Its value, and those for many draws of whole cells."""
    members = list(table.groupby("cell").indices.values())
    columns = {str(label): column.to_numpy(float) for label, column in table.select_dtypes(["number", "bool"]).items()}
    draws = np.random.default_rng(0).integers(len(members), size=(_RESAMPLES, len(members)))
    chosen = [np.arange(len(table)), *(np.concatenate([members[each] for each in draw]) for draw in draws)]
    with warnings.catch_warnings(action="ignore"):  # a draw may lack a kind of cell
        value, *values = (statistic({label: column[rows] for label, column in columns.items()}) for rows in chosen)
    return value, np.array(values)


def judged(name: str, real: str, table: pd.DataFrame, statistic: _Statistic, form: str) -> Rows:
    if table["cell"].nunique() < 3:
        return
    value, values = resampled(table, statistic)
    if math.isfinite(value):
        ours = with_bounds(value, np.nanpercentile(values, [2.5, 97.5]).tolist(), form)
        yield judged_row(name, real, ours, len(table))


def mean_of(column: str) -> _Statistic:
    return lambda rows: np.nanmean(rows[column])


def ratio_of(above: str, below: str) -> _Statistic:
    return lambda rows: rows[above].sum() / rows[below].sum()


@functools.lru_cache(maxsize=4)
def filmed(result: Result, frame_interval: str = _THEIR_FRAMES) -> Detection:
    # Unfiltered, as the real tracks are to which it is compared.
    return detect_with(observe(result, frame_interval=frame_interval, dimensions=3))
