"""Which cells swim, and when they rest. A swimmer keeps its direction from step to step, and nothing else does."""

import numpy as np
import pandas as pd

from tumblelab.simd.memory import Array
from tumblelab.tracks.spots import Tracks
from tumblelab.tracks.transport.paths import LEAST_RUN_SPEED

SWIMMER, NON_SWIMMER, TOO_SHORT = "swimmer", "non-swimmer", "too short"
_STEP = 0.1  # s: long against the localisation error, and short against a run
_CLEAR_OF_NOISE = 2.0  # µm/s: a step lasts until this speed has covered the noise
_PERSISTENT, _STRAIGHT = 0.5, 0.85
_STRAIGHT_STEPS = 10
_BEYOND_THERMAL = 10.0  # µm²/s, some thirty times a cell's diffusion coefficient
_REST_WINDOW, _LEAST_REST = 0.5, 1.0  # s


def _ahead(values: Array, stretch: Array, by: int) -> Array:
    """values[i + by] at i, or NaN where that is beyond the stretch."""
    return pd.DataFrame(values).groupby(stretch).shift(-by).to_numpy()


def classify(tracks: Tracks, noise: float = 0.0) -> pd.Series:
    """For each track, whether it is a swimmer, a non-swimmer or too short to tell.

    The persistence of successive steps a and b is 2 Σ a·b / Σ (a² + b²). It is 1 in a straight run, 0 in diffusion
    and −1/2 for a stuck cell, with a scatter of about 1/√(2n) over n steps. Long steps weigh most, so a cell that
    swims and then sticks still counts. `noise` is the r.m.s. error of a position in µm, and lengthens the steps.
    """
    lag = max(round(max(_STEP, noise / _CLEAR_OF_NOISE) / tracks.frame_interval_s), 1)
    seconds, positions, stretch = lag * tracks.frame_interval_s, tracks.positions, tracks.stretch
    a = _ahead(positions, stretch, lag) - positions
    b = _ahead(a, stretch, lag)
    square = (a * a + b * b).sum(axis=1) / 2
    pairs = pd.DataFrame({"product": (a * b).sum(axis=1), "square": square, "cube": square**1.5})

    def swims(sums: pd.DataFrame, persistence: float | Array) -> pd.Series:
        is_fast = sums["cube"] > LEAST_RUN_SPEED * seconds * sums["square"]
        return is_fast & (sums["product"] > persistence * sums["square"])

    track = tracks.spots["track"].to_numpy()
    by_track = pairs.groupby(track, sort=False)
    sums, count = by_track.sum(), by_track["square"].count()
    on_the_whole = swims(sums, (2 / np.sqrt(count / lag)).clip(_PERSISTENT, _STRAIGHT))
    # One straight second is enough, however long the cell diffuses before and after.
    for_a_while = swims(pairs.rolling(_STRAIGHT_STEPS * lag).sum(), _STRAIGHT).groupby(track, sort=False).any()
    # In a slow film a swimmer turns between frames, and shows itself only by how far it gets.
    spreads = by_track["square"].median() / (2 * positions.shape[1] * seconds) > _BEYOND_THERMAL
    kinds = np.select([count == 0, on_the_whole | for_a_while | spreads], [TOO_SHORT, SWIMMER], NON_SWIMMER)
    return pd.Series(kinds, index=sums.index.rename("track"), name="motility")


def resting(tracks: Tracks) -> Array:
    """For each spot, whether it lies in a second or more during which the cell gets nowhere."""
    half = max(round(_REST_WINDOW / 2 / tracks.frame_interval_s), 1)
    positions, track = tracks.positions, pd.factorize(tracks.spots["track"])[0]
    distance = np.linalg.norm(_ahead(positions, track, half) - _ahead(positions, track, -half), axis=1)
    is_slow = distance < LEAST_RUN_SPEED * 2 * half * tracks.frame_interval_s
    spell = np.cumsum(np.diff(is_slow, prepend=False))
    return is_slow & (np.bincount(spell)[spell] * tracks.frame_interval_s >= _LEAST_REST)


def usual_speeds(tracks: Tracks, noise: float) -> Array:
    """For each spot, its track's speed in runs in µm/s, from steps so long that the noise can be taken out of them."""
    lag = max(round(max(_STEP, noise / _CLEAR_OF_NOISE) / tracks.frame_interval_s), 1)
    squares = pd.Series(((_ahead(tracks.positions, tracks.stretch, lag) - tracks.positions) ** 2).sum(axis=1))
    usual = squares.mask(resting(tracks)).groupby(tracks.spots["track"].to_numpy()).transform("median").fillna(0)
    speeds = np.sqrt((usual.to_numpy() - 2 * noise**2).clip(0)) / (lag * tracks.frame_interval_s)
    return np.asarray(np.maximum(speeds, LEAST_RUN_SPEED))
