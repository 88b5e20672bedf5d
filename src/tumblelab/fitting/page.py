"""A fit's report.html, and its two figures."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from tumblelab.fitting.axes import Axis, Choices
from tumblelab.fitting.emulator import Emulator
from tumblelab.fitting.record import HELD_OUT
from tumblelab.fitting.result import Fit
from tumblelab.fitting.targets import Target
from tumblelab.fitting.wording import headline, ranges_table, targets_table
from tumblelab.report import palette
from tumblelab.report.html import picture, table, write_page
from tumblelab.report.plots import NARROW, WIDE, literal, panels
from tumblelab.settings.listing import label

_WIDEST_MISS = 6  # tolerances


def write_fit_report(fit: Fit) -> Path:
    emulator, trials = fit.record.emulator() if fit.best else None, fit.candidates
    columns = ["candidate", "stage", "misfit", *(axis.key for axis in fit.record.problem.axes), "status", "reason"]
    return write_page(
        fit.folder,
        "fit.html",
        summary=fit.summary,
        headline=headline(fit),
        ranges=fit.best and table("Settings", ranges_table(fit)),
        targets=fit.best and table("Targets", targets_table(fit)),
        slices=emulator and picture(partial(slices_figure, fit, emulator)),
        scatter=trials["misfit"].notna().any() and picture(partial(search_figure, fit)),
        candidates=table("Candidates", trials.sort_values("misfit", kind="stable")[columns]),
    )


def _panels(axes: list[Axis], width: float, ylabel: str, more_height: float = 0.0) -> tuple[Figure, list[Any]]:
    """One for each setting."""
    columns = 1 if width <= NARROW else min(len(axes), 2 if len(axes) == 4 else 3)
    rows = math.ceil(len(axes) / columns)
    figure, plots = panels(width, 2.3 * rows + 0.3 + more_height, rows, columns, sharey=True)
    for spare in plots[len(axes) :]:
        spare.remove()
    for plot in plots[::columns]:
        plot.set_ylabel(ylabel)
    for plot, axis in zip(plots, axes, strict=False):
        if isinstance(axis, Choices):
            names = [literal(label(option)[:18]) for option in axis.options]
            plot.set_xticks(range(len(names)), names, fontsize=8, rotation=0 if len(names) < 4 else 45)
            plot.set_xlim(-0.5, len(names) - 0.5)
        elif axis.is_logarithmic:
            plot.set_xscale("log")
            plot.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if axis.high < 100 * axis.low else (1,)))
            plot.xaxis.set_major_formatter("{x:g}")
            plot.xaxis.set_minor_formatter(NullFormatter())
        unit = "" if isinstance(axis, Choices) or not axis.unit else f" ({axis.unit})"
        plot.set_xlabel(literal(axis.key + unit), fontsize=8)
    return figure, plots[: len(axes)]


def search_figure(fit: Fit, width: float = WIDE) -> Figure:
    record = fit.record
    trials = [trial for trial in record.trials if trial.stage != HELD_OUT]
    misfits = np.maximum([record.misfit(trial) for trial in trials], 1e-3)
    is_best = np.array([trial.number == fit.summary.get("best_candidate") for trial in trials])
    figure, plots = _panels(record.problem.axes, width, "misfit")
    for plot, axis, places in zip(plots, record.problem.axes, record.points(trials).T, strict=True):
        numbers, allowed = (
            axis.number(places),
            [axis.number(axis.place(each)) for each in fit.plausible.get(axis.key) or ()],
        )
        if isinstance(axis, Choices):
            numbers = numbers + np.linspace(-0.25, 0.25, len(numbers))
        for span in (
            [(each - 0.4, each + 0.4) for each in allowed] if isinstance(axis, Choices) else [allowed] * bool(allowed)
        ):
            plot.axvspan(*span, color=palette.SERIES[2], alpha=0.2)
        plot.semilogy(numbers, misfits, "o", color=palette.ACCENT, markersize=3.5, alpha=0.6)
        plot.plot(numbers[is_best], misfits[is_best], "*", color=palette.SERIES[1], markersize=13)
        lost = numbers[np.isnan(misfits)]
        plot.plot(lost, np.full(len(lost), 1.5 * np.nanmax(misfits)), "x", color=palette.MUTED)
    return figure


def slices_figure(fit: Fit, emulator: Emulator, width: float = WIDE, shown: Sequence[Target] = ()) -> Figure:
    """Of all fitted targets, unless only some are to be `shown`."""
    problem = fit.record.problem
    shown = shown or problem.fitted
    (best,) = fit.record.points([fit.record.trials[fit.summary["best_candidate"]]])
    across = 1 if width <= NARROW else 2
    figure, plots = _panels(problem.axes, width, "miss (tolerances)", 0.2 * len(shown) / across)
    colours = matplotlib.colormaps["tab10" if len(shown) <= 10 else "tab20"]
    for number, (plot, axis) in enumerate(zip(plots, problem.axes, strict=True)):
        is_choice = isinstance(axis, Choices)
        places = (
            np.array([axis.place(each) for each in axis.options])
            if isinstance(axis, Choices)
            else np.linspace(0, 1, 80)
        )
        points = np.where(np.arange(len(best)) == number, places[:, None], best)
        plot.axhspan(-1, 1, color=palette.WALL)
        plot.axvline(axis.number(best[number]), color=palette.INK, linestyle="--", linewidth=1)
        curves = emulator.quantiles(points, (-1, 0, 1)).transpose(2, 0, 1)
        for index, target in enumerate(shown):
            low, middle, high = curves[problem.fitted.index(target)]
            colour, name = colours(index % colours.N), None if number else literal(target.title[:60])
            plot.plot(axis.number(places), middle, "o-" if is_choice else "-", color=colour, markersize=4, label=name)
            plot.fill_between(axis.number(places), low, high, color=colour, alpha=0.08, linewidth=0)
        plot.set_ylim(-_WIDEST_MISS, _WIDEST_MISS)
    figure.legend(loc="outside lower center", ncols=across, frameon=False, fontsize=8)
    return figure
