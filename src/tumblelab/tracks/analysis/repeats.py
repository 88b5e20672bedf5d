"""Frames that only repeat the one before, and the tracks without them.

A video tool pads a film with repeats to reach a frame rate, so the other frames are evenly spaced but further apart
than the file says. Some tools interpolate instead of repeating. A camera that freezes loses the frame,
and the cell then seems to catch up.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from tumblelab.simd.memory import Array
from tumblelab.tracks.analysis.resampling import undo_resampling
from tumblelab.tracks.spots import Tracks, interpolated, position_columns
from tumblelab.tracks.transport.paths import LEAST_RUN_SPEED

_EXACT = 1e-6  # µm
STRAIGHT_UM = 0.0021  # a second difference that is 0, in a file with three decimals
_NEARLY = 0.25  # of the steps around it
_LONGEST = 0.35  # s: a longer standstill is the cell's own
_FEWEST, _RAREST = 3, 0.004  # standstills, and their fraction of all steps
_RAREST_NEAR = 0.015  # the same for those that are not exact, which noise also brings about
_STRAIGHT = 0.7  # the cosine of the angle between the steps before and after
_FEWEST_BENDS = 0.2  # of all frames: an exact walk with regular turns would else pass for interpolated
_LONGEST_PERIOD = 12  # frames, of a pattern of repeats that is sought by its period
_EVENTS_PER_PHASE, _STRAYS = 4, 0.05  # which a stretch needs on average, and the fraction of them in an idle phase
PADDED, INTERPOLATED, FROZEN = REPEAT_KINDS = ("padded", "interpolated", "frozen")


class Repeats(NamedTuple):
    """The frames of a film that hold no new image."""

    spots: Array  # for each spot, whether it repeats the one before
    fraction: float = 0.0  # of all frames
    kind: str = PADDED
    originals: Array | None = None  # for each spot, the position to take instead, if all were interpolated


def find_repeats(tracks: Tracks, noise: Array, grid: Array) -> Repeats:
    """Find the frames that hold no new image. `noise` and `grid` are the film's, for each axis in µm.

    A film has repeats if its cells often stand still for an instant, and then swim on as before. Exact repeats are
    sought first, then those to which compression or the tracker has added a jitter, and then interpolated frames.
    """
    none = Repeats(np.zeros(len(tracks.spots), bool))
    if tracks.adjacent.sum() < 10:
        return none
    # An axis that is much noisier than the best two would hide a standstill, and so counts for less.
    usual = max(np.sort(noise)[1], 0.03)
    weights = usual / np.maximum(noise, usual)
    steps = np.diff(tracks.positions, axis=0, prepend=np.nan) * weights
    steps[1:][~tracks.adjacent] = np.nan
    length = np.linalg.norm(steps, axis=1)
    window = 2 * max(round(0.15 / tracks.frame_interval_s), 3) + 1
    longest = pd.Series(length).rolling(window, center=True, min_periods=1).max().to_numpy()
    moving = pd.Series(length).where(length > _NEARLY * longest)
    stride = moving.rolling(window, center=True, min_periods=1).median().to_numpy()
    slowest = max(LEAST_RUN_SPEED * tracks.frame_interval_s, 1.3 * float(np.linalg.norm((grid * weights)[:2])))
    exact = _repeats_among(tracks, steps, length <= _EXACT, slowest, is_exact=True) or none
    jitter = min(usual, float(np.nanquantile(length, 0.25)))  # many repeats pass for noise themselves
    near = _repeats_among(tracks, steps, length <= _NEARLY * stride, max(slowest, 5 * jitter), is_exact=False) or none
    found = near if near.fraction > max(1.5 * exact.fraction, _RAREST_NEAR) else exact
    # A slow cell often stays in its pixel by itself, but it never leaves it in a repeated frame.
    if grid.any() and found.kind == PADDED and (periodic := _idle_frames(tracks, length > _EXACT, PADDED)):
        return periodic._replace(spots=periodic.spots & np.isfinite(length))
    return found if found.fraction else _interpolated(tracks) or _inserted(tracks) or none


def _repeats_among(tracks: Tracks, steps: Array, still: Array, slowest: float, is_exact: bool) -> Repeats | None:
    """Decide which `still` spots repeat a frame, or return None if the standstills seem to be the cells' own.

    `steps` lead to each spot. Only cells whose steps exceed `slowest` µm count as evidence.
    """
    moves = np.flatnonzero(~still)  # with the NaN that opens each stretch
    vector, waited = steps[moves], np.diff(moves, append=len(still)) - 1
    length = np.linalg.norm(vector, axis=1)
    before, after, earlier, later = (pd.Series(length).shift(by).to_numpy() for by in (0, -1, 1, -2))
    is_brief = waited * tracks.frame_interval_s <= max(_LONGEST, tracks.frame_interval_s)
    # Judged by the steps further out, since rounding makes those next to a standstill depend on it.
    telling = is_brief & (np.minimum(earlier, later) > slowest) & np.isfinite(before + after)
    stalls = np.flatnonzero(telling & (waited > 0))
    if len(stalls) < max(_FEWEST, _RAREST * telling.sum()):
        return None
    cosine = (vector[stalls] * vector[stalls + 1]).sum(axis=1) / (before * after)[stalls].clip(_EXACT)
    abrupt = np.minimum(before, after)[stalls] > 0.6 * np.minimum(earlier, later)[stalls]
    if np.mean((cosine > _STRAIGHT) & abrupt) < 0.6:
        return None
    lost = waited[stalls].sum()
    if not is_exact and np.median(waited[stalls]) > 1 and lost < telling.sum() / 2:
        return None  # pauses of several frames, which are rare and never quite still, are the cells' own
    catching_up = (2 * after[stalls] / (before + later)[stalls] - 1) / waited[stalls]
    kind = PADDED if np.median(catching_up) < 0.35 else FROZEN

    owner = np.cumsum(~still) - 1  # the last move
    is_step, track = np.isfinite(steps[:, 0]), pd.factorize(tracks.spots["track"])[0]
    fast = is_step & (_mean_by(track, telling[owner]) > 0.7)
    fraction = float((still & is_brief[owner])[fast].mean() if fast.any() else lost / (lost + telling.sum()))
    # Slow cells also stand still by themselves, so only the film's fraction of their standstills is taken for repeats.
    chance = np.where(fast, 1, fraction / np.maximum(_mean_by(track, still & is_brief[owner]) / 1.1, fraction))
    chance = still * np.where(is_brief[owner], chance, fraction)
    repeats = np.diff(np.floor(np.cumsum(chance) + 1e-6), prepend=0) > 0

    frame = pd.factorize(tracks.spots["frame"])[0]
    sure, witness = still & telling[owner], is_step & telling[np.append(0, owner[:-1])]
    votes, witnesses = np.bincount(frame, sure)[frame], np.bincount(frame, witness)[frame]
    seconded = (2 * (votes - 1) > witnesses - 1)[sure & (witnesses > 1)]
    if len(seconded) >= _FEWEST and seconded.mean() > 0.8:
        # The tracks share one film, so fast cells tell which frames repeat, also for the slow ones.
        repeats = np.where(witnesses > 0, is_step & (2 * votes > witnesses) & (still | (not is_exact)), repeats)
    return Repeats(repeats, fraction, kind)


def _mean_by(group: Array, values: Array) -> Array:
    return np.asarray((np.bincount(group, values) / np.bincount(group))[group])


def _idle_frames(tracks: Tracks, happens: Array, kind: str) -> Repeats | None:
    """Find frames that come round with a fixed period, and in which something never happens. Each stretch has a phase.

    `happens` says for each spot whether the cell moved there, or whether its track bends.
    """
    stretch, frame = tracks.stretch, tracks.spots["frame"].to_numpy().astype(int)
    events, best = np.bincount(stretch, happens), None
    for period in range(2, min(int(_LONGEST / tracks.frame_interval_s), _LONGEST_PERIOD) + 1):
        phase = stretch * period + frame % period
        counts = np.bincount(phase, happens, len(events) * period).reshape(-1, period)
        idle = (counts <= _STRAYS * events[:, None] / period).sum(axis=1)[events >= _EVENTS_PER_PHASE * period]
        usual = int(np.median(idle)) if len(idle) * period >= 2 * _FEWEST else 0
        if usual and np.mean(idle >= usual) > 0.8 and usual / period > (best.fraction if best else 0):
            is_idle = counts.argsort(axis=1, kind="stable").argsort(axis=1) < usual
            best = Repeats(is_idle.ravel()[phase] & ~happens, usual / period, kind)
    return best


def _interpolated(tracks: Tracks) -> Repeats | None:
    """Find tracks that were interpolated to a higher frame rate. That shows even if they had been smoothed.

    At a whole multiple of the camera's rate, they bend only in every nth frame. At any other, most frames bend.
    """
    positions, stretch = tracks.positions, tracks.stretch
    bends = (abs(np.diff(positions, 2, axis=0)) > 5 * STRAIGHT_UM).any(axis=1) & (stretch[2:] == stretch[:-2])
    found = _idle_frames(tracks, np.pad(bends, 1), INTERPOLATED)
    if found and round(1 / (1 - found.fraction), 6).is_integer():
        return found
    if bends.mean() < _FEWEST_BENDS or not (undone := undo_resampling(positions, stretch)):
        return None
    ratio, nearest, originals = undone
    return Repeats(np.diff(nearest, prepend=-1) == 0, 1 - ratio, INTERPOLATED, originals)


def _inserted(tracks: Tracks) -> Repeats | None:
    """Frames that lie exactly midway between their neighbours, in a film whose other frames do so along no axis."""
    positions, stretch = tracks.positions, tracks.stretch
    inner = np.pad(stretch[2:] == stretch[:-2], 1)
    straight = np.pad(abs(np.diff(positions, 2, axis=0)) <= STRAIGHT_UM, [(1, 1), (0, 0)]) & inner[:, None]
    midway = straight.all(axis=1)
    real = np.flatnonzero(~midway)
    frames, whole = np.diff(real), inner[real[1:]] & inner[real[:-1]]
    speed, padded = np.linalg.norm(np.diff(positions[real], axis=0), axis=1) / frames, whole & (frames > 1)
    if padded.sum() < max(_FEWEST, _RAREST * whole.sum()) or straight[real].any(axis=1).mean() > 0.3:
        return None
    usual = np.median(frames[padded])
    if np.percentile(frames[padded], 90) > usual + 1 or (usual - 1) * tracks.frame_interval_s > _LONGEST:
        return None  # the straight runs of an exact walk
    if padded.sum() < 0.8 * whole.sum() and np.median(speed[padded]) > 0.75 * np.median(speed[whole & ~padded]):
        return None  # the cell does not seem to slow down there, so the tracker has only closed gaps
    return Repeats(midway, float(1 - whole.sum() / frames[whole].sum()), INTERPOLATED)


def scheduled_repeats(frames: Array, fraction: float, kind: str) -> Repeats:
    """Return evenly spread repeats, as the virtual microscope makes them. `frames` count from 0."""
    return Repeats(np.floor(frames * (1 - fraction)) == np.floor((frames - 1) * (1 - fraction)), fraction, kind)


def with_repeats(positions: Array, fraction: float, kind: str) -> Array:
    """One cell's positions in the frames that a camera took, as a film with scheduled repeats stores them."""
    frames = np.arange(len(positions) if kind == FROZEN else math.ceil(len(positions) / (1 - fraction)) + 1)
    real = frames[~scheduled_repeats(frames, fraction, kind).spots][: len(positions)]
    positions, frames = positions[real] if kind == FROZEN else positions, frames[: real[-1] + 1]
    if kind == INTERPOLATED:
        return interpolated(frames, real, positions)
    return np.asarray(positions[np.searchsorted(real, frames, "right") - 1])


def without_repeats(tracks: Tracks, repeats: Repeats, fill: bool = True) -> Tracks:
    """Return the tracks without their repeated frames.

    Padding is taken out, which lengthens the frame interval. Frozen frames are interpolated if `fill`, or become gaps.
    """
    if not repeats.fraction:
        return tracks
    if repeats.kind == FROZEN and fill:
        return _filled(tracks, repeats.spots)
    if repeats.kind == FROZEN:
        return dataclasses.replace(tracks, spots=tracks.spots[~repeats.spots])
    if repeats.originals is not None:
        tracks = dataclasses.replace(tracks, spots=tracks.spots.assign(**position_columns(repeats.originals)))
    spots, real = tracks.spots[~repeats.spots].reset_index(drop=True), 1 - repeats.fraction
    track, frame, stretch = pd.factorize(spots["track"])[0], spots["frame"].to_numpy(), tracks.stretch[~repeats.spots]
    advance = np.where(np.diff(stretch, prepend=-1) == 0, 1, np.maximum(np.round(np.diff(frame, prepend=0) * real), 2))
    advance = np.where(np.diff(track, prepend=-1) != 0, np.round(frame * real), advance)
    spots["frame"] = pd.Series(advance).groupby(track).cumsum().to_numpy(int)
    return dataclasses.replace(tracks, spots=spots, frame_interval_s=tracks.frame_interval_s / real)


def _filled(tracks: Tracks, lost: Array) -> Tracks:
    """Put the `lost` spots on the line between their neighbours. Those at the end of a stretch are left out."""
    index, stretch = np.arange(len(lost)), tracks.stretch
    known = index[~lost]
    filled = position_columns(interpolated(index, known, tracks.positions[known]))
    following = known[np.searchsorted(known, index).clip(max=len(known) - 1)]
    inside = (following >= index) & (stretch[following] == stretch)
    return dataclasses.replace(tracks, spots=tracks.spots.assign(**filled)[inside].reset_index(drop=True))
