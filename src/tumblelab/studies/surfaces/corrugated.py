"""What cells do over corrugated floors: whether they leave at a crest, follow a groove, and which way they circle."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tumblelab.report import palette
from tumblelab.report.plots.panels import WIDE
from tumblelab.results.formatting import with_interval
from tumblelab.settings.loading import change_settings
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import passage
from tumblelab.settings.units import A0_IN_UM, TYPICAL_BUNDLE_PERIOD, in_tau0
from tumblelab.simd.memory import Array
from tumblelab.simulation.simulation import Simulation
from tumblelab.studies.catalogue import STUDIES, WAVELENGTH
from tumblelab.studies.estimates import Columns, ratio_of, resampled
from tumblelab.studies.stored import NotRun, Stored

DIRECTIONS = (0, 90, 60, 150, 30, 120)  # degrees from across the grooves; the events take them in turn
_STRIDES = 36
_POSITION = ("x_um", "y_um", "z_um", "height_um")
_NAMES = ("corrugated", "corrugated-e-coli")
_NEAR = 2.5  # µm, a body's length: only strides this close to the floor count
_ALONG = math.cos(math.radians(30))
_LEVEL = 1e-3  # 1/µm: a floor that is less curved is the flat control

_LEAVING, _FOLLOWING, _TURNING = ratio_of("left", "crests"), ratio_of("following", "near"), ratio_of("turn", "distance")
_COLUMNS = {
    "time in grooves": (ratio_of("in_groove", "near"), "{:.0%}"),
    "along them": (_FOLLOWING, "{:.0%}"),
    "clockwise (°/µm)": (_TURNING, "{:.1f}"),
    "to the right (µm)": (ratio_of("right", "following"), "{:.2f}"),
}


def cross_floor(settings: Settings) -> list[dict[str, Any]]:
    """Simulate one run from the bottom of a groove, until the cell has left the floor or the time is up.

    Returns a row for each stride, with the body's mean position in µm. x counts from the groove, and z from the crests.
    """
    wavelength, direction = settings.geometry.corrugation_wavelength, DIRECTIONS[settings.event % len(DIRECTIONS)]
    start = {"geometry.start_place": [f"{wavelength / 2} a0", "0 a0"], "geometry.start_direction": f"{direction} deg"}
    simulation, crests = Simulation(change_settings(settings, start)), passage(settings).floor
    stride = in_tau0(settings.protocol.duration, TYPICAL_BUNDLE_PERIOD) / _STRIDES
    rows: list[dict[str, Any]] = []
    samples, status = [], "stays"
    while not simulation.finished and status == "stays":
        simulation.advance()
        if simulation.protocol:
            samples.append([*simulation.sample.centre, simulation.sample.height])
        if samples and (simulation.time >= (len(rows) + 1) * stride or simulation.finished):
            mean = (np.mean(samples, axis=0) - [wavelength / 2, 0, crests, 0]) * A0_IN_UM
            rows.append(dict(zip(_POSITION, mean, strict=True)))
            samples, status = [], "leaves" if mean[2] > settings.body.length * A0_IN_UM else status
    status = "failed" if simulation.failure else status
    return [{"event": settings.event, "status": status, **row} for row in rows or [dict.fromkeys(_POSITION, math.nan)]]


def path_sums(path: pd.DataFrame, wavelength: float) -> dict[str, float]:
    """Return the sums over one run from which the tables are pooled.

    A groove is the hollow half of a wave, and a crest is the other half.
    """
    positions = path["x_um"].to_numpy() + wavelength / 2 + 1j * path["y_um"].to_numpy()
    strides, is_near = (
        np.gradient(positions) if len(positions) > 1 else 0 * positions,
        (path["height_um"] < _NEAR).to_numpy(),
    )
    from_groove = positions.real % wavelength - wavelength / 2
    in_groove = is_near & (abs(from_groove) < wavelength / 4)
    following = in_groove & (abs(strides.imag) > _ALONG * abs(strides))
    crests = len(np.unique(np.round(positions.real / wavelength)[is_near & ~in_groove]))
    steps, counted = np.diff(positions), is_near[:-2] & is_near[1:-1] & is_near[2:]
    has_left = path["status"].iloc[-1] == "leaves"
    return {
        "failed": path["status"].iloc[-1] == "failed",
        "gone": has_left,
        "crests": crests,
        "left": has_left and crests > 0,
        "near": is_near.sum(),
        "in_groove": in_groove.sum(),
        "following": following.sum(),
        "right": (from_groove * np.sign(strides.imag))[following].sum(),
        "turn": -np.degrees(np.angle(steps[1:] / steps[:-1]))[counted].sum(),
        "distance": abs(steps[1:])[counted].sum(),
    }


def _floors(stored: Stored, name: str) -> Iterator[tuple[float, float, pd.DataFrame]]:
    """Yield each floor's curvature at a crest in 1/µm, its wavelength in µm, and its rows."""
    if (table := stored.table(name)) is not None:
        for label, rows in table.groupby(WAVELENGTH, sort=False):
            floor = change_settings(stored.settings(name), {WAVELENGTH: label}).geometry
            amplitude, wavelength = floor.corrugation_amplitude * A0_IN_UM, floor.corrugation_wavelength * A0_IN_UM
            yield amplitude * (math.tau / wavelength) ** 2, wavelength, rows


def _all_runs(stored: Stored) -> dict[str, pd.DataFrame]:
    """Return a table with a row per run, for each study that has been run."""
    found = {
        name: pd.DataFrame(
            {"curvature": curvature, "cell": cell} | path_sums(path, wavelength)
            for curvature, wavelength, rows in _floors(stored, name)
            for cell, path in rows.groupby("event")
        )
        for name in _NAMES
    }
    return {name: runs for name, runs in found.items() if len(runs)}


def _shown(runs: pd.DataFrame, statistic: Callable[[Columns], float], style: str) -> str:
    value, bounds = resampled(runs, statistic)
    return with_interval(value, bounds, style) if math.isfinite(value) else "–"


def _floor_row(curvature: float, runs: pd.DataFrame) -> dict[str, str]:
    total, is_wavy = runs.sum(), curvature > _LEVEL
    failed = f", {total['failed']:.0f} failed" if total["failed"] else ""
    return {
        "κ (1/µm)": f"{curvature:.2f}" if is_wavy else "flat",
        "cells that leave": f"{total['gone']:.0f} of {len(runs)}{failed}",
        "per crest": f"{total['left']:.0f} of {total['crests']:.0f}" if is_wavy else "–",
    } | {
        title: _shown(runs, statistic, style) if is_wavy or statistic is _TURNING else "–"
        for title, (statistic, style) in _COLUMNS.items()
    }


def floors_table(stored: Stored) -> pd.DataFrame:
    """Tabulate, for each cell and floor, how often cells leave, follow grooves and circle."""
    return pd.DataFrame(
        {"cell": f"`{STUDIES[name].preset}`"} | _floor_row(curvature, runs[runs["curvature"] == curvature])
        for name, runs in _all_runs(stored).items()
        for curvature in np.unique(runs["curvature"])
    )


def crossing(curvatures: Array, excess: Array) -> float:
    """Return the curvature at which the excess first turns positive, interpolated on a logarithmic scale.

    It is 0 or ∞ if that lies outside the floors' range.
    """
    curvatures, excess = curvatures[np.isfinite(excess)], excess[np.isfinite(excess)]
    if not (excess > 0).any():
        return math.inf
    above = int((excess > 0).argmax())
    pair = slice(above - 1, above + 1)
    return float(np.exp(np.interp(0, excess[pair], np.log(curvatures[pair])))) if above else 0.0


def _critical(runs: pd.DataFrame, excess: Callable[[Columns], float]) -> str:
    curvatures = np.unique(runs["curvature"])

    def statistic(rows: Columns) -> float:
        floors = ({label: column[rows["curvature"] == each] for label, column in rows.items()} for each in curvatures)
        return crossing(curvatures, np.array([excess(floor) for floor in floors]))

    outside = {0.0: f"< {curvatures[0]:.2f}", math.inf: f"> {curvatures[-1]:.2f}"}
    return with_interval(*resampled(runs, statistic, "nearest"), lambda each: outside.get(each, f"{each:.2f}"))


def critical_table(stored: Stored) -> pd.DataFrame:
    """Tabulate the curvatures at which each behaviour sets in, with 95% intervals."""
    questions: dict[str, Callable[[Columns], float]] = {
        "half leave at a crest": lambda rows: _LEAVING(rows) - 0.5,
        "half the time along grooves": lambda rows: _FOLLOWING(rows) - 0.5,
        "circling reversed": lambda rows: -_TURNING(rows),
    }
    return pd.DataFrame(
        {"critical κ (1/µm)": f"`{STUDIES[name].preset}`"}
        | {title: _critical(runs[runs["curvature"] > _LEVEL], excess) for title, excess in questions.items()}
        for name, runs in _all_runs(stored).items()
        if (runs["curvature"] > _LEVEL).any()
    )


def paths_figure(stored: Stored) -> Figure:
    """Draw the paths over each floor from above, with the crests shaded."""
    found = {name: floors for name in _NAMES if (floors := sorted(_floors(stored, name), key=lambda floor: floor[0]))}
    if not found:
        raise NotRun
    figure, columns = Figure((1.5 * WIDE, 0.5 + 2.1 * len(found)), layout="constrained"), max(map(len, found.values()))
    grid = figure.subplots(len(found), columns, squeeze=False, sharex=True, sharey=True)
    for row, (name, floors) in zip(grid, found.items(), strict=True):
        row[0].set_ylabel(f"{STUDIES[name].preset}\ny (µm)")
        for axes, (curvature, wavelength, rows) in zip(row, floors, strict=False):
            for crest in (np.arange(-8, 8) + 0.5) * wavelength:
                axes.axvspan(crest - wavelength / 4, crest + wavelength / 4, color=palette.WALL_GRID, linewidth=0)
            for _, path in rows.dropna().groupby("event"):
                x, y, leaves = path["x_um"], path["y_um"], path["status"].iloc[0] == "leaves"
                axes.plot(x, y, color=palette.SERIES[leaves], linewidth=0.8, marker="." * leaves, markevery=[-1])
            title = f"κ = {curvature:.2f}/µm" if curvature > _LEVEL else "flat"
            axes.set(xlim=(-55, 55), ylim=(-35, 75), aspect="equal")
            axes.set_title(title, fontsize=10)
    figure.supxlabel("x (µm), from above. Crests are grey, and cells that leave are red.", fontsize=10)
    return figure
