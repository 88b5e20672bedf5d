"""Filmed walks whose diffusion, drift, turning and visits to a wall are known in closed form.

Cells differ in speed, tumble rate and circling. Their bodies wobble, the film has noise and a pixel grid, and each
track is cut off after a random time.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tumblelab import Tracks

INTERVAL = 0.05  # s
ROTATIONAL_DIFFUSION, DRIFT = 0.06, (6.0, -4.0, 3.0)
_TURN = np.radians([70, 150])
_SPEEDS, _RATES, _CURVATURES = np.array([16.0, 20, 24]), np.array([0.4, 0.6, 0.9]), np.array([-0.02, -0.04, -0.03])


def _filmed(random, paths, mean_length):
    """`paths` is (frames, cells, axes). The noise is 0.1 µm, and 0.3 µm along z."""
    frames, cells, axes = paths.shape
    phase = np.arange(frames)[:, None] * INTERVAL * 2 * np.pi * random.uniform(15, 30, cells)
    wobble = 0.2 * np.cos(phase[..., None] + random.uniform(0, 7, (cells, axes)))
    seen = paths + wobble + random.normal(size=paths.shape) * [0.1, 0.1, 0.3][:axes]
    track, frame = np.nonzero(np.arange(frames) * INTERVAL < 1 + random.exponential(mean_length - 1, (cells, 1)))
    columns = dict(zip(["x_um", "y_um", "z_um"], np.round(seen[frame, track].T / 0.1) * 0.1, strict=False))
    return Tracks(pd.DataFrame({"track": track, "frame": frame, **columns}), INTERVAL)


def _swim(random, cells, frames, axes, circles):
    """Return paths without drift, and their diffusion and curvature. A tumble turns by 70° to 150° between frames."""
    speed, rate = _SPEEDS[random.integers(3, size=cells)], _RATES[random.integers(3, size=cells)]
    circling = circles * speed * _CURVATURES[random.integers(3, size=cells)] * INTERVAL
    turns = random.uniform(*_TURN, (frames, cells)) * (random.random((frames, cells)) < rate * INTERVAL)
    kick = np.sqrt(2 * ROTATIONAL_DIFFUSION * INTERVAL)
    if axes == 2:
        turns = turns * random.choice([-1, 1], turns.shape) + circling + kick * random.normal(size=turns.shape)
        angles = np.cumsum(turns, axis=0) + random.uniform(0, 2 * np.pi, cells)
        headings = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    else:
        headings, heading = random.normal(size=(frames, cells, 3)), random.normal(size=(cells, 3))
        heading /= np.linalg.norm(heading, axis=1, keepdims=True)
        for side, turn in zip(headings, turns[..., None], strict=True):
            side -= (side * heading).sum(axis=1, keepdims=True) * heading
            size = np.linalg.norm(side, axis=1, keepdims=True)
            angle = np.where(turn > 0, turn, kick * size)
            side[:] = heading = np.cos(angle) * heading + np.sin(angle) * side / size
    # One step keeps this much of the direction of the last, by speed, rate and curvature.
    v, tumbling, curvature = np.meshgrid(_SPEEDS, _RATES * INTERVAL, circles * _CURVATURES)
    keeps = 1 - tumbling * (1 - np.diff(np.sin(_TURN))[0] / np.diff(_TURN)[0])
    keeps = keeps * np.exp((1j * v * curvature - (axes - 1) * ROTATIONAL_DIFFUSION) * INTERVAL)
    diffusion = (v**2 * INTERVAL / (2 * axes) * ((1 + keeps) / (1 - keeps)).real).mean()
    paths = lfilter([INTERVAL], [1, -1], speed[:, None] * headings, axis=0)
    return paths, {"diffusion": diffusion, "curvature": circles * _CURVATURES.mean()}


def in_bulk(seed, cells, axes, mean_length=10, drift=0.0):
    """Return tracks and their true measures. In 2D the cells circle clockwise. `drift` scales a flow."""
    random, frames = np.random.default_rng(seed), round(3 * mean_length / INTERVAL)
    paths, truth = _swim(random, cells, frames, axes, circles=axes == 2)
    velocity = drift * np.array(DRIFT[:axes])
    paths += velocity * INTERVAL * np.arange(frames)[:, None, None]
    truth |= dict(zip(["drift_x", "drift_y", "drift_z"], velocity, strict=False))
    # A flow changes the direction of the path, though not that of the cell.
    truth = {name: value for name, value in truth.items() if name != "curvature" or not drift}
    truth |= {} if drift else {"rotational_diffusion": ROTATIONAL_DIFFUSION}
    return _filmed(random, paths, mean_length), truth


def at_a_wall(seed, cells, mean_length=10, dwell=3.0, shape=2.0):
    """Cells dwell 1 µm over z = 0 for a gamma-distributed time, rise to 10 µm at 12 µm/s, and return after some 2 s."""
    random, frames, climb = np.random.default_rng(seed), round(3 * mean_length / INTERVAL), 12.0
    paths, _ = _swim(random, cells, frames, 2, circles=True)
    times, ramp = 20 * dwell + np.arange(frames) * INTERVAL, np.full((cells, 80), 9 / climb)
    stages = [random.gamma(shape, dwell / shape, ramp.shape), ramp, random.exponential(2, ramp.shape), ramp]
    corners = np.cumsum(np.stack(stages, axis=-1).reshape(cells, -1), axis=1)
    z = np.transpose([np.interp(times, each, np.tile([1, 10, 10, 1], 80)) for each in corners])
    truth = {"share_at_wall": (dwell + 2 / climb) / (dwell + 2 + 18 / climb), "residence_time": dwell + 5 / climb}
    return _filmed(random, np.dstack([paths, z]), mean_length), truth
