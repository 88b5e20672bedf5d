"""One track is one cell: its label, and the signs that it holds several cells."""

import unicodedata

import numpy as np
import pandas as pd

from tumblelab.errors import InputError
from tumblelab.tracks.io.decimals import COULD_BE_THOUSANDS
from tumblelab.tracks.io.table import Table
from tumblelab.tracks.spots import Tracks

# A jump is all of these: longer than a cell, faster than E. coli swims, and out of line with the steps around it.
_JUMP_IN_UM, _JUMP_IN_UM_PER_S, _JUMP_IN_STEPS = 5.0, 100.0, 5.0
_STEPS_AROUND = 9


def how_to_name(table: Table) -> str:
    others = f" The other columns are {', '.join(table.unused):.200}." if table.unused else ""
    return f'Name the column that tells the cells apart, like --columns "track=cell" or "track=film+cell".{others}'


def numbered(track: pd.Series) -> pd.Series:
    """Convert labels to whole numbers if all are, however they are spelled. Other labels stay text."""
    codes, found = pd.factorize(track)
    labels = pd.Series([unicodedata.normalize("NFKC", label) for label in found])
    if not labels.str.contains("[.,]").all():  # beside 999, the mark in 1,000 is no decimal mark
        labels = labels.mask(labels.str.fullmatch(COULD_BE_THOUSANDS), labels.str.replace("[.,]", "", regex=True))
    numbers = pd.to_numeric(labels.str.replace(",", "."), errors="coerce")
    if numbers.notna().all() and (numbers % 1 == 0).all() and numbers.abs().max() < 2**53:
        return pd.Series(numbers.to_numpy().astype(np.int64)[codes], index=track.index)
    return track


def _never_meet(rows: pd.DataFrame, clock: str) -> bool:
    """Whether in most tracks with two spots at once these stay far apart, as they do not at a split or a merger."""
    steps = rows.groupby("track", sort=False)[[clock, "x", "y"]].diff()
    lengths = pd.Series(np.hypot(steps["x"], steps["y"]))
    closest = lengths[steps[clock] == 0].groupby(rows["track"]).min()
    field = np.hypot(np.ptp(rows["x"]), np.ptp(rows["y"]))
    step = lengths[steps[clock] > 0].quantile(0.1)
    return len(closest) > 1 and bool(closest.median() > max(0.1 * field, 20 * step))


def cut_at_splits(table: Table, clock: str) -> None:
    """Keep a track up to its first frame with two spots, if the tracker lets tracks split. Otherwise refuse it."""
    rows = table.rows
    twice = rows.duplicated(["track", clock])
    if not twice.any():
        return
    from_split = rows[clock] >= rows[clock].where(twice).groupby(rows["track"]).transform("min")
    if not table.lineages or from_split.mean() > 0.5 or _never_meet(rows, clock):
        advice = "If the file joins several films, add a column that names them. Or " + (
            "track again without splitting and merging." if table.lineages else "are the times too coarse?"
        )
        label = f"{rows['track'][twice].iloc[0]!s:.40}"
        table.refuse_first(twice, f"track {label} has two spots at the same time. {how_to_name(table)} {advice}")
    labels = rows["track"][twice].unique()
    table.notes.append(
        f"{len(labels)} track(s) split or merge, first {labels[0]!s:.40}. Each was cut before its first frame with "
        f"two spots, which left out {from_split.sum()} spots."
    )
    table.rows = rows[~from_split]


def require_steps(table: Table, is_step: bool) -> None:
    if not is_step:
        raise InputError(
            f"{table.origin} has no step: no track has spots in two successive frames. {how_to_name(table)}"
        )


def _hops(tracks: Tracks, is_long: pd.Series) -> bool:
    """Whether the spots of several cells take turns: most steps are long, yet two lead little further than one."""
    if is_long.mean() <= 0.5:
        return False
    one, two = (np.median(np.linalg.norm(tracks.positions[n:] - tracks.positions[:-n], axis=1)) for n in (1, 2))
    return bool(two < 1.5 * one)


def cut_at_jumps(table: Table, tracks: Tracks) -> Tracks:
    """Turn each jump, a wrong link, into a gap. If the column of tracks is in doubt, refuse the table instead."""
    lengths = pd.Series(np.nan, index=table.rows.index)  # of the step to each spot
    lengths[np.append(False, tracks.adjacent)] = tracks.speeds() * tracks.frame_interval_s
    is_jump = lengths > max(_JUMP_IN_UM, _JUMP_IN_UM_PER_S * tracks.frame_interval_s)
    if is_jump.any() and (table.track_is_certain or not _hops(tracks, is_jump)):
        by_track = lengths.groupby(table.rows["track"], sort=False)
        around = by_track.rolling(_STEPS_AROUND, center=True, min_periods=1).median().droplevel(0)
        is_jump &= lengths > _JUMP_IN_STEPS * around.reindex(lengths.index)
    if not is_jump.any():
        return tracks
    if not table.track_is_certain:
        table.refuse_first(
            is_jump,
            f"the track jumps by {lengths[is_jump].iloc[0]:.3g} µm in one frame, so it seems to hold several cells. "
            f"{how_to_name(table)}",
        )
    table.notes.append(
        f"{is_jump.sum()} spot(s) end a jump that no cell swims, first in "
        f"{table.origin.row(table.rows['line'][is_jump].iloc[0])}. They were left out, so that no step reaches across."
    )
    return Tracks(tracks.spots[~is_jump.to_numpy()].reset_index(drop=True), tracks.frame_interval_s)
