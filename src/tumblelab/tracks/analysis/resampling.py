"""Tracks that were interpolated linearly to a higher frame rate, and the positions that the camera had given.

Interpolation rounds off corners, and so hides tumbles. But it stores more positions than it was given, so least squares
can recover the original ones. They fit exactly only at the true frame rate, which is the test for this defect.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.optimize import least_squares

from tumblelab.simd.memory import Array
from tumblelab.tracks.analysis.noise import bending_matrix, rhythms

_STIFFNESS = 1e-5  # only settles what the positions leave open, at the ends of a stretch
_TESTED_FRAMES, _FEWEST_SURPLUS = 150, 8  # of the longest stretch, and its coordinates beyond the original ones
_EXACT_FIT = 0.02  # of the squared residuals at a wrong phase
_ROUNDING = 0.004  # µm, r.m.s., in a file with two decimals. A steady wobble fits too, but leaves its noise
_PHASES, _REFINEMENTS = 12, 3
_LEAST_RATIO = 0.25


def _fit(positions: Array, stretch: Array, ratio: float, phases: Array) -> tuple[Array, Array, Array]:
    """Fit a polygon with `ratio` corners per frame to each stretch, which begins its phase after the first corner.

    Returns the corners of all stretches in a row, each spot's fractional index among them, and its residual.
    """
    frames = np.bincount(stretch)
    counts = np.ceil(frames * ratio).astype(int) + 2
    clock = (np.cumsum(counts) - counts + phases % 1)[stretch]
    clock += ratio * (np.arange(len(stretch)) - (np.cumsum(frames) - frames)[stretch])
    before, weight, owner = clock.astype(int), clock % 1, np.repeat(np.arange(len(counts)), counts)

    def summed(on_before: Array, on_after: Array) -> Array:
        return np.bincount(before, on_before, len(owner)) + np.bincount(before + 1, on_after, len(owner))

    bands = bending_matrix(_STIFFNESS * (owner[2:] == owner[:-2]))
    bands[0] += summed((1 - weight) ** 2, weight**2) + 1e-13  # so that a stretch of one spot has a solution too
    bands[1] += np.bincount(before, weight * (1 - weight), len(owner))
    sums = np.transpose([summed((1 - weight) * each, weight * each) for each in positions.T])
    corners = solveh_banded(bands, sums, lower=True, check_finite=False)
    return corners, clock, positions - corners[before] - weight[:, None] * (corners[before + 1] - corners[before])


def _best_phases(positions: Array, stretch: Array, ratio: float) -> Array:
    """The phase that fits each stretch best, from ever finer grids."""
    best, width = np.zeros(stretch[-1] + 1), 1.0
    for _ in range(_REFINEMENTS):
        offsets = width * (np.arange(_PHASES) / _PHASES - 0.5)
        residuals = (_fit(positions, stretch, ratio, best + offset)[2] for offset in offsets)
        best += offsets[np.argmin([np.bincount(stretch, (each**2).sum(axis=1)) for each in residuals], axis=0)]
        width *= 2 / _PHASES
    return best


def _exact_ratio(path: Array, guess: float) -> float | None:
    """The original frames per stored frame, near `guess`, with which one unbroken path fits exactly, or None."""
    stretch = np.zeros(len(path), int)

    def residuals(ratio_and_phase: Array) -> Array:
        return _fit(path, stretch, ratio_and_phase[0], ratio_and_phase[1:])[2].ravel()

    if guess < _LEAST_RATIO or (surplus := (1 - guess) * path.size) < _FEWEST_SURPLUS:
        return None
    start = [guess, *_best_phases(path, stretch, guess)]
    found = least_squares(residuals, start, bounds=([guess - 0.01, -2], [guess + 0.01, 2]), diff_step=1e-5, max_nfev=20)
    wrong = residuals(found.x + np.array([0, 0.5]))
    is_exact = found.fun @ found.fun < min(_EXACT_FIT * wrong @ wrong, surplus * _ROUNDING**2)
    return float(found.x[0]) if is_exact else None


def undo_resampling(positions: Array, stretch: Array) -> tuple[float, Array, Array] | None:
    """Recover the original frames, or return None if the positions were not interpolated.

    Returns their number per stored frame, and for each spot the number and the position of the nearest one.
    """
    longest = positions[stretch == np.bincount(stretch).argmax()][:_TESTED_FRAMES]
    # The stored frames cannot tell a frequency f from its alias 1 − f.
    guesses = [each for frequency in rhythms(positions, stretch) for each in (frequency, 1 - frequency)]
    if not (ratio := next(filter(None, (_exact_ratio(longest, guess) for guess in guesses)), None)):
        return None
    corners, clock, _ = _fit(positions, stretch, ratio, _best_phases(positions, stretch, ratio))
    nearest = clock.round().astype(int)
    return ratio, nearest, corners[nearest]
