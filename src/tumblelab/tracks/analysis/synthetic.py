"""Synthetic swimmers, which show what a film's noise and rounding do to the tumbles that a rule finds."""

import numpy as np
import pandas as pd

from tumblelab.simd.memory import Array
from tumblelab.tracks.analysis.defects import Defects, spoiled
from tumblelab.tracks.spots import Tracks

_CELLS, _TURNS = 60, 6
_PERIOD, _TUMBLE_TIME, _TICK = 2.0, 0.14, 0.01  # s
_ROTATIONAL_DIFFUSION = 0.06  # rad²/s
_MEAN_ANGLE, _SD_ANGLE = 68.0, 36.0  # degrees, as Berg and Brown found
_TUMBLE_SPEED = 0.3  # of the run's


def probe_tracks(speeds: Array, interval: float, defects: Defects, tumbling: bool) -> Tracks:
    """Cells with the quantiles of these speeds in µm/s. Their true paths are the same whatever the defects.

    Each swims in a plane, which is tilted at random in 3D. If `tumbling`, it tumbles every two seconds.
    """
    random, dimensions = np.random.default_rng(0), len(defects.noise_um)
    ticks = np.arange(0, _TURNS * _PERIOD, _TICK)
    in_tumble = tumbling & ((ticks + _PERIOD / 2) % _PERIOD < _TUMBLE_TIME - _TICK / 2)
    angles = random.gamma((_MEAN_ANGLE / _SD_ANGLE) ** 2, _SD_ANGLE**2 / _MEAN_ANGLE, (_CELLS, _TURNS))
    midway = np.roll(np.diff(in_tumble, prepend=False) & in_tumble, round(_TUMBLE_TIME / _TICK / 2))
    turning = np.radians(angles)[:, (ticks // _PERIOD).astype(int)] * midway
    heading = np.cumsum(turning + random.normal(0, np.sqrt(2 * _ROTATIONAL_DIFFUSION * _TICK), turning.shape), axis=1)
    paths = np.cumsum(np.exp(1j * heading) * np.where(in_tumble, _TUMBLE_SPEED, 1) * _TICK, axis=1)
    planes = np.linalg.qr(random.normal(size=(_CELLS, dimensions, 2)))[0]
    times, positions = np.arange(0, ticks[-1] - interval, interval), []
    lags, speeds = random.uniform(0, interval, _CELLS), np.quantile(speeds, (np.arange(_CELLS) + 0.5) / _CELLS)
    for path, plane, lag, speed in zip(paths, planes, lags, speeds, strict=True):
        seen = speed * np.interp(times + lag, ticks, path)
        positions.append(spoiled(np.transpose(plane @ [seen.real, seen.imag]), defects, random))
    track, frame = np.divmod(np.arange(_CELLS * len(times)), len(times))
    spots = pd.DataFrame(np.concatenate(positions), columns=["x_um", "y_um", "z_um"][:dimensions])
    return Tracks(spots.assign(track=track, frame=frame), interval)
