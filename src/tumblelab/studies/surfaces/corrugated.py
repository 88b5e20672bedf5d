"""What cells do over corrugated floors: whether they leave at a crest, follow a groove, and which way they circle."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tumblelab.report import palette
from tumblelab.report.plots.panels import WIDE
from tumblelab.results.formatting import with_interval
from tumblelab.settings.loading import change_settings
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array
from tumblelab.studies.catalogue import STUDIES, WAVELENGTH
from tumblelab.studies.e_coli.judging import Columns, ratio_of, resampled
from tumblelab.studies.stored import Stored

_NAMES = ("corrugated", "corrugated-e-coli")
_NEAR = 2.5  # µm, a body's length: only strides this close to the floor count
_ALONG = math.cos(math.radians(30))
_LEVEL = 1e-3  # 1/µm: a floor that is less curved is the flat control

_LEAVING, _FOLLOWING, _TURNING = ratio_of("left", "crests"), ratio_of("following", "near"), ratio_of("turn", "way")
_COLUMNS = {
    "time in grooves": (ratio_of("in_groove", "near"), "{:.0%}"),
    "along them": (_FOLLOWING, "{:.0%}"),
    "clockwise (°/µm)": (_TURNING, "{:.1f}"),
    "to the right (µm)": (ratio_of("right", "following"), "{:.2f}"),
}


def digest(path: pd.DataFrame, wavelength: float) -> dict[str, float]:
    """Sums over one run. A groove is the hollow half of a wave, and a crest the other."""
    places = path["x_um"].to_numpy() + wavelength / 2 + 1j * path["y_um"].to_numpy()
    strides, is_near = np.gradient(places) if len(places) > 1 else 0 * places, (path["height_um"] < _NEAR).to_numpy()
    from_groove = places.real % wavelength - wavelength / 2
    in_groove = is_near & (abs(from_groove) < wavelength / 4)
    following = in_groove & (abs(strides.imag) > _ALONG * abs(strides))
    crests = len(np.unique(np.round(places.real / wavelength)[is_near & ~in_groove]))
    steps, counted = np.diff(places), is_near[:-2] & is_near[1:-1] & is_near[2:]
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
        "way": abs(steps[1:])[counted].sum(),
    }


def _floors(stored: Stored, name: str) -> Iterator[tuple[float, float, pd.DataFrame]]:
    """Each one's curvature at a crest, its wavelength, and its rows."""
    if (table := stored.table(name)) is not None:
        for label, rows in table.groupby(WAVELENGTH, sort=False):
            floor = change_settings(stored.settings(name), {WAVELENGTH: label}).geometry
            amplitude, wavelength = floor.corrugation_amplitude * A0_IN_UM, floor.corrugation_wavelength * A0_IN_UM
            yield amplitude * (math.tau / wavelength) ** 2, wavelength, rows


def _all_runs(stored: Stored) -> dict[str, pd.DataFrame]:
    """For each study that has been run, a row per run."""
    found = {
        name: pd.DataFrame(
            {"curvature": curvature, "cell": cell} | digest(path, wavelength)
            for curvature, wavelength, rows in _floors(stored, name)
            for cell, path in rows.groupby("event")
        )
        for name in _NAMES
    }
    return {name: runs for name, runs in found.items() if len(runs)}


def _shown(runs: pd.DataFrame, statistic: Callable[[Columns], float], form: str) -> str:
    value, bounds = resampled(runs, statistic)
    return with_interval(value, bounds, form) if math.isfinite(value) else "–"


def _floor_row(curvature: float, runs: pd.DataFrame) -> dict[str, str]:
    total, is_wavy = runs.sum(), curvature > _LEVEL
    failed = f", {total['failed']:.0f} failed" if total["failed"] else ""
    return {
        "κ (1/µm)": f"{curvature:.2f}" if is_wavy else "flat",
        "cells that leave": f"{total['gone']:.0f} of {len(runs)}{failed}",
        "per crest": f"{total['left']:.0f} of {total['crests']:.0f}" if is_wavy else "–",
    } | {
        title: _shown(runs, statistic, form) if is_wavy or statistic is _TURNING else "–"
        for title, (statistic, form) in _COLUMNS.items()
    }


def floors_table(stored: Stored) -> pd.DataFrame:
    return pd.DataFrame(
        {"cell": f"`{STUDIES[name].preset}`"} | _floor_row(curvature, runs[runs["curvature"] == curvature])
        for name, runs in _all_runs(stored).items()
        for curvature in np.unique(runs["curvature"])
    )


def crossing(curvatures: Array, excess: Array) -> float:
    """Where the excess first turns positive, on a logarithmic scale. 0 or ∞ if that is outside the floors' range."""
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


def paths_figure(stored: Stored) -> Figure | None:
    """From above, with the crests shaded."""
    found = {name: floors for name in _NAMES if (floors := sorted(_floors(stored, name), key=lambda floor: floor[0]))}
    if not found:
        return None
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
