"""What has been measured on real cells, beside the preset e-coli."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from tumblelab.report import palette
from tumblelab.report.plots.distributions import ANGLE_EDGES, BERG_BROWN_COUNTS
from tumblelab.report.plots.panels import LEGEND, WIDE, panels
from tumblelab.results.formatting import with_interval
from tumblelab.results.result import Result
from tumblelab.results.statistics import by_point, deviation
from tumblelab.simulation.measure.events import RAN, REBUNDLED
from tumblelab.simulation.measure.reversals import NEXT_REVERSAL, NO_CHANGE, THEN
from tumblelab.studies.catalogue import OF_REAL_CELLS
from tumblelab.studies.e_coli import tracking
from tumblelab.studies.e_coli.tracking import BERG_BROWN, PLAIN, SMOOTHED, in_film, tracked_cells, tracked_tumbles
from tumblelab.studies.estimates import Columns, Row, Rows, estimate, judged, judged_row, mean_of, ratio_of
from tumblelab.studies.stored import Stored, required
from tumblelab.tracks.analysis.measures import MEASURES, measure

# Measured by the rule berg-brown on the 550 tracks of Grognot and Taute, Commun. Biol. 4, 669 (2021).
_TRACKS = {"speed": 21.1, "tumble_rate": 0.466, "angle": 73.0, "angle_sd": 36.2, "tumble_time": 0.076}
_SPEED = 20, 30  # µm/s, the range of real cells that the figure shades
_CLOSE_IN_TIME = 0.2  # s


def _runs(cells: pd.DataFrame) -> Rows:
    for name, rows, real in [
        ("All cells", cells, ("29", "131", "23")),
        ("4 to 6 flagella", cells[cells["flagella"].between(4, 6)], ("26.6", "184", "37")),
    ]:
        yield from judged(f"{name}: speed (µm/s)", real[0], rows, mean_of("speed_um_per_s"), "{:.1f}")
        yield from judged(f"{name}: bundle (Hz)", real[1], rows, mean_of("bundle_frequency_hz"), "{:.0f}")
        yield from judged(f"{name}: body (Hz)", real[2], rows, mean_of("body_frequency_hz"), "{:.0f}")

    def gain(rows: Columns) -> Any:
        speed, count = rows["speed_um_per_s"], rows["flagella"]
        return speed[count > 5].mean() / speed[(count == 4) | (count == 5)].mean()

    yield from judged("Speed with over 5 flagella / with 4 or 5", "levels off: 1", cells, gain, "{:.2f}")
    yield from judged("Normal joints in a run", "all: 100%", cells, mean_of("normal_share"), "{:.1%}")


def _tracked(name: str, result: Result, film: str, real: dict[str, float]) -> Rows:
    swimmers, count = in_film(tracked_cells(result), film), len(in_film(tracked_tumbles(result), film))
    for key, value in real.items():
        reading, about = measure(swimmers, key), MEASURES[key]
        style = "{:.0f}" if about.unit == "°" else "{:.1f}" if key == "speed" else "{:.2f}"
        if math.isfinite(reading.value):
            ours = with_interval(reading.value, reading.interval, style)
            yield judged_row(f"{name}: {about.heading}", style.format(value), ours, count)


def _post_hoc(result: Result) -> Rows:
    """Test why the tracks' angle differs. The real tracks are smoothed, which hides a cell's wobble."""
    tumbles, events = in_film(tracked_tumbles(result)), result.events
    pairs = tumbles.reset_index().merge(events[["cell", "start_s", "duration_s"]], on="cell", suffixes=("", "_motors"))
    apart = np.maximum(
        pairs["start_s"] - pairs["start_s_motors"] - pairs["duration_s_motors"],
        pairs["start_s_motors"] - pairs["start_s"] - pairs["duration_s"],
    )
    true, angle = tumbles.loc[pairs.loc[apart < _CLOSE_IN_TIME, "index"].unique()], _TRACKS["angle"]
    name = "Afterwards, only at reversals: mean angle (°)"
    yield from judged(name, f"{angle:.0f}", true, mean_of("angle_deg"), "{:.0f}")
    yield from _tracked("Afterwards, smoothed", result, SMOOTHED, {"angle": angle})


def _transitions(events: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each reversal of a motor, with the sequence of polymorphs that its flagellum went through."""
    reversals = events[["cell"]].assign(sequence=events["forms"].str.split(NEXT_REVERSAL)).explode("sequence").dropna()
    without_motor = reversals["sequence"].astype(str).str.replace(r"^\d+: ", "", regex=True)
    return reversals.assign(sequence=without_motor).reset_index(drop=True)


def _tumbles(events: pd.DataFrame) -> Rows:
    ended = events[events["status"] == REBUNDLED]
    angles = ended[["cell", "gamma_deg"]]
    yield from judged("By the motors: mean angle (°)", "58", angles, mean_of("gamma_deg"), "{:.0f}")
    yield from judged("By the motors: its s.d. (°)", "40", angles, lambda rows: deviation(rows["gamma_deg"]), "{:.0f}")
    several = ended[ended["flagella"] > 1]
    pairs = several[["cell", "gamma_deg"]].assign(fraction=several["motors"] / several["flagella"])

    def rank_correlation(rows: Columns) -> Any:
        return np.corrcoef(stats.rankdata(rows["fraction"]), stats.rankdata(rows["gamma_deg"]))[0, 1]

    name = "Angle and share of reversed motors: ρ"
    yield from judged(name, "correlated: 0.2 or more", pairs, rank_correlation, "{:.2f}")


def _polymorphs(events: pd.DataFrame) -> Rows:
    reversals = _transitions(events[events["status"] == REBUNDLED])
    changed, sequence = reversals[reversals["sequence"] != NO_CHANGE], reversals["sequence"]
    for name, rows, flags, real in [
        ("Reversals that change the form", reversals, sequence != NO_CHANGE, 1.0),
        ("Of those: semi-coiled only", changed, sequence == "semi-coiled", 0.55),
        ("Of those: on to curly-I", changed, sequence.str.startswith(f"semi-coiled{THEN}"), 0.22),
        ("Of those: straight to curly-I", changed, sequence.str.startswith("curly-I"), 0.22),
    ]:
        yield from judged(name, f"{real:.0%}", rows.assign(flag=flags), mean_of("flag"), "{:.0%}")


def _wall_rows(result: Result, in_bulk: Result | None) -> Rows:
    cells = tracking.at_walls(result)
    circling = cells[cells["distance_um"] > 20].assign(clockwise=cells["turn_rad"] > 0)
    yield from judged("Wall: cells that circle clockwise", "all: 100%", circling, mean_of("clockwise"), "{:.0%}")
    yield from judged("Wall: their radius (µm)", "", circling, ratio_of("distance_um", "turn_rad"), "{:.0f}")
    pitches = result.cells.dropna(subset="pitch_deg")
    yield from judged("Wall: the body's pitch", "into the wall: -2° or less", pitches, mean_of("pitch_deg"), "{:.1f}°")
    if in_bulk is not None and (found := len(in_film(tracked_tumbles(in_bulk)))):
        name = f"Wall: tumbles found per s / in bulk ({cells['tumbles'].sum()} tumbles)"
        cells = cells.assign(expected=cells["time_s"] * found / in_bulk.cells["recorded_s"].sum())
        yield from judged(name, "0.5", cells, ratio_of("tumbles", "expected"), "{:.2f}")


def scorecard(stored: Stored) -> pd.DataFrame:
    """Tabulate each measurement of real cells beside ours. n counts the cells, tumbles or reversals of its row."""
    bulk, wall = stored.result("e-coli"), stored.result("e-coli-wall")
    rows: list[Row] = []
    if bulk is not None:
        rows += _runs(bulk.cells[bulk.cells["status"] == RAN])
        rows += _tracked("Tracks", bulk, PLAIN, _TRACKS)
        rows += map(Row.unjudged, _post_hoc(bulk))
        rows += _tracked("Berg and Brown", bulk, BERG_BROWN, {"angle": 68.5, "angle_sd": 36})
        rows += [*_tumbles(bulk.events), *_polymorphs(bulk.events)]
    rows += _wall_rows(wall, bulk) if wall is not None else []
    return pd.DataFrame(rows, columns=["observable", "real cells", "ours", "n", "verdict"])


def experiments_table(stored: Stored) -> pd.DataFrame:
    """Tabulate the studies that change one input of the scorecard's cells, beside those cells."""
    rows = []
    for name in OF_REAL_CELLS:
        if (result := stored.result(name)) is None or result.settings.geometry.kind != "bulk":
            continue
        for values, cells in by_point(result.cells, result.swept):
            row = {"study": " ".join([f"`{name}`", *values.values()]).replace("*", " "), "cells": str(len(cells))}
            row["speed (µm/s)"] = estimate(cells["speed_um_per_s"], "{:.1f}")
            if len(result.events):
                angle = _tracked("Tracks", result, PLAIN, {"angle": _TRACKS["angle"]})
                time = _tracked("Smoothed", result, SMOOTHED, {"tumble_time": _TRACKS["tumble_time"]})
                row |= {each.observable: each.ours for each in (*angle, *time)}
                polymorphs = {each.observable: each.ours for each in _polymorphs(result.events)}
                row["semi-coiled only"] = polymorphs.get("Of those: semi-coiled only", "")
            rows.append(row)
    return pd.DataFrame(rows).fillna("")


def scorecard_figure(stored: Stored) -> Figure:
    """Draw the speed against the number of flagella, the tumble angles, and a few paths between walls."""
    bulk = required(stored.result("e-coli"))
    figure, (speeds, angles, tracks) = panels(WIDE * 1.25, 3.3, 1, 3)
    speeds.axhspan(*_SPEED, color=palette.REVERSED_SPAN, label="real cells")
    speeds.plot(bulk.cells["flagella"], bulk.cells["speed_um_per_s"], "o", color=palette.ACCENT, ms=3, alpha=0.6)
    speeds.set(xlabel="flagella", ylabel="speed in runs (µm/s)", ylim=(0, None))
    speeds.locator_params("x", integer=True)
    found = in_film(tracked_tumbles(bulk), BERG_BROWN)["angle_deg"]
    theirs, ours = BERG_BROWN_COUNTS / BERG_BROWN_COUNTS.sum(), np.histogram(found, ANGLE_EDGES)[0] / max(len(found), 1)
    angles.stairs(theirs, ANGLE_EDGES, fill=True, color=palette.REVERSED_SPAN, label="Berg and Brown, model-digitised")
    angles.stairs(ours, ANGLE_EDGES, color=palette.ACCENT, label="ours, by their rule")
    angles.set(xlabel="tumble angle (°)", ylabel="share of the tumbles", xticks=range(0, 181, 45), ymargin=0.25)
    for axes in speeds, angles:
        axes.legend(**LEGEND)
    if (wall := stored.result("e-coli-wall")) is not None:
        for (_, path), colour in zip(tracking.drawn_paths(wall).groupby("cell"), palette.SERIES, strict=False):
            x, y, z = path[["x_um", "y_um", "z_um"]].to_numpy().T
            tracks.plot(x, y, color=colour, linewidth=0.5, alpha=0.4)
            tracks.plot(x, np.where(z < -tracking.wall_zone(wall), y, np.nan), color=colour, linewidth=1.3)
    tracks.set(xlabel="x (µm)", ylabel="y (µm)", title="from above; bold: on the floor", visible=wall is not None)
    tracks.set_aspect("equal", "datalim")
    return figure
