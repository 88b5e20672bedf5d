"""How swimmers lose their direction, and how long their runs last."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from tumblelab.results.readings import FEWEST_TRACKS
from tumblelab.simd.memory import Array
from tumblelab.tracks.analysis.detection import Detection
from tumblelab.tracks.analysis.measures import resample

_HEADING_STEP, _LONGEST_LAG = 0.1, 20.0  # s
_LAGS = 24
_FEWEST_WINDOWS = 3


def _over_lags(found: Detection, values: Array, first: int, of_a_pair: Callable[[Array, Array], Array]) -> pd.DataFrame:
    """The mean over all pairs of swimmers' spots that are a lag apart, with no gap in between.

    It ends where too few tracks are that long. `low` and `high` are its 95% interval, from whole tracks.
    """
    tracks, rows = found.real_frames, []
    track, stretch = found.swimmers.index.get_indexer(pd.Index(tracks.spots["track"])), tracks.stretch
    longest = min(np.bincount(stretch).max(), _LONGEST_LAG / tracks.frame_interval_s)
    for lag in np.unique(np.geomspace(first, max(longest, first), _LAGS).round().astype(int)):
        pairs = of_a_pair(values[:-lag], values[lag:])
        counts = (stretch[:-lag] == stretch[lag:]) & (track[lag:] >= 0) & np.isfinite(pairs)
        sums = np.transpose([np.bincount(track[lag:][counts], weights) for weights in (None, pairs[counts])])
        sums = sums[sums[:, 0] > 0]
        if counts.sum() < _FEWEST_WINDOWS * lag or len(sums) < min(FEWEST_TRACKS, len(found.swimmers) / 2):
            break
        mean = resample(sums)
        rows.append([lag * tracks.frame_interval_s, mean.value, mean.value - mean.margin, mean.value + mean.margin])
    return pd.DataFrame(rows, columns=["lag_s", "value", "low", "high"], dtype=float)


def direction_correlation(found: Detection) -> pd.DataFrame:
    """Return ⟨cos θ⟩ by lag, where θ is the angle between two of a swimmer's steps of about 0.1 s."""
    tracks = found.real_frames
    size, positions, stretch = max(round(_HEADING_STEP / tracks.frame_interval_s), 1), tracks.positions, tracks.stretch
    steps = np.full_like(positions, math.nan)
    steps[:-size] = np.where((stretch[size:] == stretch[:-size])[:, None], positions[size:] - positions[:-size], np.nan)
    with np.errstate(invalid="ignore"):  # a step of no length has no direction
        headings = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    return _over_lags(found, headings, size, lambda early, late: (early * late).sum(axis=1))


def run_survival(found: Detection) -> tuple[Array, Array]:
    """Return times in s, and the Kaplan–Meier fraction of runs that last longer. Unfinished runs are censored."""
    runs = found.runs
    if runs.empty:
        return np.zeros(0), np.zeros(0)
    seen = stats.CensoredData.right_censored(runs["duration_s"].round(9), ~runs["ended"])
    survival = stats.ecdf(seen).sf
    return np.append(0, survival.quantiles), np.append(1, survival.probabilities)
