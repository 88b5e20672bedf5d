"""Means and standard deviations of an event table, with bootstrap intervals.

The tumbles of one cell resemble each other, so where a table has a column `cell`, whole cells are resampled.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from tumblelab.results.bootstrap import FEWEST_TO_RESAMPLE, bootstrap, middle_95
from tumblelab.results.io.tables import EVENT_COLUMNS
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.columns import RUN_IN_LABORATORY_UNITS
from tumblelab.simulation.measure.events import FAILED, RAN, REBUNDLED, STAGES, STATUSES
from tumblelab.simulation.measure.stalls import STALLED_FRACTION

_ROUNDING = 1e-12  # of a sum, relative to its terms
OF_REBUNDLED = ("gamma_deg", "phi_deg", "theta_deg", "dispersion")
_OF_STAGES = (*(f"{stage}_tau0" for stage in STAGES), "reorientation_deg")  # which an older table lacks
_OF_ALL = ("max_curly_fraction", "speed_a0_per_tau0", "bundle_period_tau0", "body_period_tau0", "height_a0")


def _intervals(values: Array, cells: Array) -> list[list[float] | None]:
    """Return the 95% intervals of the mean and of the standard deviation, from resampling whole cells."""
    names, owner = np.unique(cells, return_inverse=True)
    if len(names) < FEWEST_TO_RESAMPLE:
        return [None, None]
    sums = np.array([np.bincount(owner, (values - values.mean()) ** power) for power in range(3)])
    count, first, second = bootstrap(lambda drawn: drawn.sum(axis=-1), sums)
    squares = second - first**2 / count
    squares[squares < _ROUNDING * second] = 0
    return [middle_95(values.mean() + first / count), middle_95(np.sqrt(squares / (count - 1)))]


def deviation(values: Array, axis: int = 0) -> Any:
    """Return the sample standard deviation."""
    return np.std(values, axis=axis, ddof=1)


def describe(column: "pd.Series[Any]", cells: "pd.Series[Any] | None" = None) -> dict[str, Any] | None:
    """Return a column's count, mean and standard deviation with 95% intervals, or None if it has no values.

    `cells` names each row's cell, so that whole cells are resampled.
    """
    known = column.dropna()
    values = known.to_numpy(float)
    if not len(values):
        return None
    of_mean, of_sd = _intervals(values, np.arange(len(values)) if cells is None else cells[known.index].to_numpy())

    def exact(figure: float) -> float:
        """Round off to zero the spread of equal values, and the mean of values that cancel."""
        return 0.0 if abs(figure) < _ROUNDING * abs(values).max() else float(figure)

    return {
        "count": len(values),
        "mean": exact(values.mean()),
        "mean_interval": of_mean and list(map(exact, of_mean)),
        "sd": exact(deviation(values)) if len(values) > 1 else None,
        "sd_interval": of_sd and list(map(exact, of_sd)),
    }


def proportion(flags: "pd.Series[Any]", cells: "pd.Series[Any] | None" = None) -> dict[str, Any] | None:
    """Return the fraction of flags that are true, with Wilson's 95% interval, which also holds near 0 and 1.

    `cells` names each flag's cell. The interval then also covers the one from resampling whole cells, and if all flags
    agree, a cell counts as one trial.
    """
    known = flags.dropna()
    if not len(known):
        return None
    fraction, trials = float(known.mean()), len(known)
    if cells is not None and fraction in (0, 1):
        trials = cells[known.index].nunique()
    bounds = [*scipy.stats.binomtest(round(fraction * trials), trials).proportion_ci(method="wilson")]
    if cells is not None:
        figures = describe(known, cells)
        bounds += (figures and figures["mean_interval"]) or [0, 1]
    return {"count": len(known), "fraction": fraction, "interval": [float(min(bounds)), float(max(bounds))]}


def rows_to_average(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the cells that ran, or the tumbles that ended. A column that is known earlier keeps all tumbles."""
    if "event" in rows and column in (*_OF_ALL, *RUN_IN_LABORATORY_UNITS):
        return rows
    if column == STALLED_FRACTION:  # a stall may be why a tumble did not end
        return rows[rows["status"] != FAILED]
    return rows[rows["status"].isin([REBUNDLED, RAN])]


def outcome_flags(events: pd.DataFrame) -> dict[str, "pd.Series[Any]"]:
    """Return, for the tumbles that rebundled, whether φ is below 10°, the cell points away, and it escaped."""
    rebundled = events[events["status"] == REBUNDLED]
    return {
        "phi_below_10_deg": rebundled["phi_deg"].dropna() < 10,
        "pointing_away": rebundled["theta_deg"].dropna() < 90,
        "escaped": rebundled["escaped"],
    }


def summarise(events: pd.DataFrame) -> dict[str, Any]:
    """Return the statistics of summary.json. Angles and dispersion are over the events that rebundled."""
    cells, numbers = events.get("cell"), events.select_dtypes(["number", "bool"]).columns
    added = [name for name in numbers if name not in [*EVENT_COLUMNS, "cell"]]  # by probes and plug-ins
    return {
        **{name: describe(rows_to_average(events, name)[name], cells) for name in added},
        "events": len(events),
        "status_counts": {status: int((events["status"] == status).sum()) for status in STATUSES},
        "never_bundled": int((~events["bundled"].dropna()).sum()),
        **{name: describe(rows_to_average(events, name)[name], cells) for name in (*OF_REBUNDLED, *_OF_ALL)},
        **{name: describe(rows_to_average(events, name)[name], cells) for name in _OF_STAGES if name in events},
        **{name: proportion(flags, cells) for name, flags in outcome_flags(events).items()},
    }


def summarise_cells(cells: pd.DataFrame) -> dict[str, Any]:
    """Return the statistics over cells, each counted once. Cells that failed are counted but not averaged."""
    ran = cells[cells["status"] == RAN]
    return {
        "cells": len(cells),
        "failed": len(cells) - len(ran),
        "never_bundled": int((~cells["bundled"].dropna()).sum()),
        **{name: describe(ran[name]) for name in ran.select_dtypes("number").columns if name != "cell"},
    }


def by_point(events: pd.DataFrame, swept: Sequence[str]) -> list[tuple[dict[str, str], pd.DataFrame]]:
    """Split a table into the points of its sweep, each with its swept values. Without a sweep it is one point."""
    if not swept:
        return [({}, events)]
    groups = events.groupby(list(swept), sort=False)
    return [(dict(zip(swept, map(str, values), strict=True)), rows) for values, rows in groups]
