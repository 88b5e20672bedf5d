"""The plots of an ensemble: distributions of its angles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tumblelab.report import palette
from tumblelab.report.plots import NARROW, WIDE, literal
from tumblelab.report.reference import BERG_BROWN_COUNTS, BERG_BROWN_EDGES
from tumblelab.results.result import Result
from tumblelab.results.statistics import by_point
from tumblelab.simulation.events import REBUNDLED

ANGLE_LABELS = {"gamma_deg": "γ", "phi_deg": "φ", "theta_deg": "θ"}

Groups = Sequence[tuple[str, pd.DataFrame]]


def angle_histogram(axes: Any, groups: Groups, column: str, berg_and_brown: bool = False, of_all: bool = False) -> None:
    """The density of an angle among the events that rebundled, or `of_all`, in bins of 10°."""
    for number, (label, events) in enumerate(groups):
        angles = events.loc[(events["status"] == REBUNDLED) | of_all, column].dropna()
        if len(angles):
            density, edges = np.histogram(angles, np.arange(0, 181, 10), density=True)
            colour = palette.SERIES[number % len(palette.SERIES)]
            axes.stairs(density, edges, fill=True, color=colour, alpha=0.3 / len(groups))
            axes.stairs(density, edges, color=colour, linewidth=1.5, label=literal(f"{label} (n = {len(angles)})"))
    if berg_and_brown:
        measured = BERG_BROWN_COUNTS / BERG_BROWN_COUNTS.sum() / np.diff(BERG_BROWN_EDGES)
        centres = (BERG_BROWN_EDGES[1:] + BERG_BROWN_EDGES[:-1]) / 2
        axes.plot(centres, measured, "o", color=palette.INK, markersize=4, label="Berg and Brown (model-digitised)")
    name = ANGLE_LABELS[column]
    axes.set(xlabel=f"{name} (degrees)", ylabel=f"P({name}) per degree", xlim=(0, 180), xticks=range(0, 181, 30))
    axes.set_ylim(0, axes.get_ylim()[1] * (1.1 + 0.08 * min(len(groups), 6)))
    if axes.get_legend_handles_labels()[0] and len(groups) <= 12:
        axes.legend(frameon=False, fontsize=8)


def angle_scatter(axes: Any, groups: Groups, across: str, column: str = "gamma_deg") -> None:
    """An angle against the tumble time or the dispersion. Crosses are events that did not rebundle."""
    for number, (_, events) in enumerate(groups):
        colour = palette.SERIES[number % len(palette.SERIES)]
        for marker, rows in zip("ox", (events["status"] == REBUNDLED, events["status"] != REBUNDLED), strict=True):
            axes.plot(
                events.loc[rows, across], events.loc[rows, column], marker, color=colour, markersize=3.5, alpha=0.55
            )
        if across == "dispersion" and events[across].notna().any():
            axes.axvline(events[across].mean(), color=colour, linestyle="--", linewidth=1)
    label = "dispersion (dashed: mean)" if across == "dispersion" else "tumble time ($\\tau_b$)"
    axes.set(xlabel=label, ylabel=f"{ANGLE_LABELS[column]} (degrees)", ylim=(0, 180), yticks=range(0, 181, 30))
    axes.set_xlim(left=0)


def ensemble_figure(result: Result, width: float = WIDE) -> Figure:
    """P(γ), γ against tumble time and dispersion, and P(φ) and P(θ) at a wall."""
    groups = [
        (", ".join(values.values()) or "simulated", rows) for values, rows in by_point(result.events, result.swept)
    ]
    at_wall = bool(result.events["theta_deg"].notna().any())
    layout = [["gamma", "gamma"], ["time", "dispersion"], *[["phi", "theta"]] * at_wall]
    if width <= NARROW:
        layout = [[name] for name in dict.fromkeys(name for row in layout for name in row)]
    figure = Figure((width, 3 * len(layout)), layout="constrained")
    axes = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    angle_histogram(axes["gamma"], groups, "gamma_deg", berg_and_brown=True)
    axes["gamma"].set_title(", ".join(result.swept), fontsize=9)
    angle_scatter(axes["time"], groups, "tumble_time_tau_b")
    angle_scatter(axes["dispersion"], groups, "dispersion")
    for name in ("phi", "theta") if at_wall else ():
        angle_histogram(axes[name], groups, f"{name}_deg")
    return figure
