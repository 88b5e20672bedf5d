"""A fit's report.html, what a notebook shows of it, and their figures."""

import math
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from tumblelab.fitting.axes import Axis, Choices
from tumblelab.fitting.emulator import Emulator
from tumblelab.fitting.record import HELD_OUT
from tumblelab.fitting.result import Fit
from tumblelab.fitting.targets import Target
from tumblelab.fitting.wording import headline, ranges_table, targets_table
from tumblelab.report import palette
from tumblelab.report.cell_output import cell_output, still
from tumblelab.report.html import picture, table, write_page
from tumblelab.report.plots import NARROW, WIDE, literal, panels
from tumblelab.settings.listing import label

_WIDEST_MISS = 6  # tolerances


def write_fit_report(fit: Fit) -> Path:
    return write_page(fit.folder, "fit.html", layout="page.html", **_parts(fit, picture))


def fit_html(fit: Fit) -> str:
    parts = _parts(fit, still)
    return cell_output("fit.html", **parts | {"candidates": None, "fixed": None})


def fit_figures(fit: Fit) -> dict[str, Callable[[float], Figure]]:
    """Those that this fit's report shows, by name. Each takes its width in inches."""
    if fit.candidates["misfit"].isna().all():
        return {}
    emulator = fit.record.emulator() if fit.best else None
    figures: dict[str, Callable[[float], Figure]] = {}
    if len(fit.record.problem.axes) == 1:
        figures["responses"] = partial(response_figure, fit, emulator)
    elif emulator:
        figures["slices"] = partial(slices_figure, fit, emulator)
    return figures | {"search": partial(search_figure, fit)}


def _parts(fit: Fit, draw: Callable[..., Any]) -> dict[str, Any]:
    problem, trials, figures = fit.record.problem, fit.candidates, fit_figures(fit)
    columns = ["candidate", "stage", "misfit", *(axis.key for axis in problem.axes), "status"]
    columns += ["reason"] * any(trials["reason"])
    fixed = pd.DataFrame({"setting": list(problem.settings), "value": list(map(label, problem.settings.values()))})
    return {
        "summary": fit.summary,
        "headline": headline(fit),
        "ranges": fit.best and table("Settings", ranges_table(fit)),
        "targets": fit.best and table("Targets", targets_table(fit)),
        "camera": problem.camera and problem.camera.description,
        **{name: name in figures and draw(figures[name]) for name in ("responses", "slices", "search")},
        "candidates": table("Candidates", trials.sort_values("misfit", kind="stable")[columns]),
        "fixed": len(fixed) and table(f"Fixed, on top of the preset {problem.preset}", fixed),
    }


def _panels(
    axes: list[Axis], width: float, ylabel: str, more_height: float = 0.0, sharey: bool = True
) -> tuple[Figure, list[Any]]:
    """One for each setting."""
    columns = 1 if width <= NARROW else min(len(axes), 2 if len(axes) == 4 else 3)
    rows = math.ceil(len(axes) / columns)
    figure, plots = panels(width, 2.3 * rows + 0.3 + more_height, rows, columns, sharey=sharey)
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


def response_figure(fit: Fit, emulator: Emulator | None, width: float = WIDE) -> Figure:
    """Where one setting varies: each fitted target's statistic against it, in their own units."""
    record, (axis,) = fit.record, fit.record.problem.axes
    trials, targets = [trial for trial in record.trials if trial.stage != HELD_OUT], record.problem.fitted
    figure, plots = _panels([axis] * len(targets), width, "", 0.8, sharey=False)
    numbers, places = axis.number(record.points(trials)[:, 0]), np.linspace(0, 1, 80)
    is_best = np.array([trial.number == fit.summary.get("best_candidate") for trial in trials])
    misses = emulator.quantiles(places[:, None], (-1, 0, 1)) if emulator and not isinstance(axis, Choices) else None
    for number, (plot, target) in enumerate(zip(plots, targets, strict=True)):
        values, errors, _ = np.transpose([record.estimate(trial, target) for trial in trials])
        plot.axhspan(target.value - target.tolerance, target.value + target.tolerance, color=palette.WALL_GRID)
        plot.errorbar(
            numbers, values, np.nan_to_num(errors), fmt="o", color=palette.ACCENT, markersize=3.5, linewidth=1
        )
        plot.plot(numbers[is_best], values[is_best], "*", color=palette.SERIES[1], markersize=13, zorder=3)
        plot.set_title(literal(textwrap.fill(target.title, 40)), fontsize=9)
        if misses is not None:
            plot.set_ylim(plot.get_ylim())
            low, middle, high = target.value + target.tolerance * misses[..., number]
            plot.plot(axis.number(places), middle, color=palette.ACCENT, linewidth=1)
            plot.fill_between(axis.number(places), low, high, color=palette.ACCENT, alpha=0.1, linewidth=0)
    return figure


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
