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

from tumblelab.fitting.emulator import Emulator
from tumblelab.fitting.parameters import Choices, Parameter
from tumblelab.fitting.result import Fit
from tumblelab.fitting.targets import Target
from tumblelab.fitting.wording import headline, ranges_table, targets_table
from tumblelab.report import palette
from tumblelab.report.pages.html import cell_output, picture, still, table, write_page
from tumblelab.report.plots.panels import NARROW, WIDE, literal, panels
from tumblelab.settings.listing import label

_LARGEST_RESIDUAL = 6  # tolerances


def write_fit_report(fit: Fit) -> Path:
    return write_page(fit.folder, "fit.html", layout="page.html", **_parts(fit, picture))


def fit_html(fit: Fit) -> str:
    parts = _parts(fit, still)
    return cell_output("fit.html", **parts | {"candidates": None, "fixed": None})


def fit_figures(fit: Fit) -> dict[str, Callable[[float], Figure]]:
    """The figures that this fit's report shows, by name. Each takes its width in inches."""
    if fit.candidates["misfit"].isna().all():
        return {}
    emulator = fit.record.emulator() if fit.best else None
    figures: dict[str, Callable[[float], Figure]] = {}
    if len(fit.record.problem.parameters) == 1:
        figures["responses"] = partial(response_figure, fit, emulator)
    elif emulator:
        figures["slices"] = partial(slices_figure, fit, emulator)
    return figures | {"search": partial(search_figure, fit)}


def _parts(fit: Fit, draw: Callable[..., Any]) -> dict[str, Any]:
    problem, trials, figures = fit.record.problem, fit.candidates, fit_figures(fit)
    columns = ["candidate", "stage", "misfit", *(parameter.key for parameter in problem.parameters), "status"]
    columns += ["reason"] * any(trials["reason"])
    fixed = pd.DataFrame({"setting": list(problem.settings), "value": list(map(label, problem.settings.values()))})
    return {
        "summary": fit.summary,
        "headline": headline(fit),
        "ranges": fit.best and table("Parameters", ranges_table(fit)),
        "targets": fit.best and table("Targets", targets_table(fit)),
        "camera": problem.camera and problem.camera.description,
        **{name: name in figures and draw(figures[name]) for name in ("responses", "slices", "search")},
        "candidates": table("Candidates", trials.sort_values("misfit", kind="stable")[columns]),
        "fixed": len(fixed) and table(f"Fixed, on top of the preset {problem.preset}", fixed),
    }


def _panels(
    parameters: list[Parameter], width: float, ylabel: str, more_height: float = 0.0, sharey: bool = True
) -> tuple[Figure, list[Any]]:
    """A figure with one panel for each parameter."""
    columns = 1 if width <= NARROW else min(len(parameters), 2 if len(parameters) == 4 else 3)
    rows = math.ceil(len(parameters) / columns)
    figure, plots = panels(width, 2.3 * rows + 0.3 + more_height, rows, columns, sharey=sharey)
    for spare in plots[len(parameters) :]:
        spare.remove()
    for plot in plots[::columns]:
        plot.set_ylabel(ylabel)
    for plot, parameter in zip(plots, parameters, strict=False):
        if isinstance(parameter, Choices):
            names = [literal(label(option)[:18]) for option in parameter.options]
            plot.set_xticks(range(len(names)), names, fontsize=8, rotation=0 if len(names) < 4 else 45)
            plot.set_xlim(-0.5, len(names) - 0.5)
        elif parameter.is_logarithmic:
            plot.set_xscale("log")
            plot.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if parameter.high < 100 * parameter.low else (1,)))
            plot.xaxis.set_major_formatter("{x:g}")
            plot.xaxis.set_minor_formatter(NullFormatter())
        unit = "" if isinstance(parameter, Choices) or not parameter.unit else f" ({parameter.unit})"
        plot.set_xlabel(literal(parameter.key + unit), fontsize=8)
    return figure, plots[: len(parameters)]


def response_figure(fit: Fit, emulator: Emulator | None, width: float = WIDE) -> Figure:
    """Each fitted target's statistic against the only parameter, in their own units."""
    record, (parameter,) = fit.record, fit.record.problem.parameters
    trials, targets = record.fitted, record.problem.fitted
    figure, plots = _panels([parameter] * len(targets), width, "", 0.8, sharey=False)
    numbers, coordinates = parameter.number(record.points(trials)[:, 0]), np.linspace(0, 1, 80)
    is_best = np.array([trial.number == fit.summary.get("best_candidate") for trial in trials])
    has_curve = not isinstance(parameter, Choices)
    residuals = emulator.quantiles(coordinates[:, None], (-1, 0, 1)) if emulator and has_curve else None
    for number, (plot, target) in enumerate(zip(plots, targets, strict=True)):
        values, errors, _ = np.transpose([record.estimate(trial, target) for trial in trials])
        plot.axhspan(target.value - target.tolerance, target.value + target.tolerance, color=palette.WALL_GRID)
        plot.errorbar(numbers, values, np.nan_to_num(errors), fmt="o", color=palette.ACCENT, ms=3.5, linewidth=1)
        plot.plot(numbers[is_best], values[is_best], "*", color=palette.SERIES[1], markersize=13, zorder=3)
        plot.set_title(literal(textwrap.fill(target.title, 40)), fontsize=9)
        if residuals is not None:
            plot.set_ylim(plot.get_ylim())
            low, middle, high = target.value + target.tolerance * residuals[..., number]
            plot.plot(parameter.number(coordinates), middle, color=palette.ACCENT, linewidth=1)
            plot.fill_between(parameter.number(coordinates), low, high, color=palette.ACCENT, alpha=0.1, linewidth=0)
    return figure


def search_figure(fit: Fit, width: float = WIDE) -> Figure:
    """Every candidate's misfit against each parameter, with the plausible ranges."""
    record = fit.record
    trials = record.fitted
    misfits = np.maximum([record.misfit(trial) for trial in trials], 1e-3)
    is_best = np.array([trial.number == fit.summary.get("best_candidate") for trial in trials])
    figure, plots = _panels(record.problem.parameters, width, "misfit")
    for plot, parameter, coordinates in zip(plots, record.problem.parameters, record.points(trials).T, strict=True):
        numbers = parameter.number(coordinates)
        allowed = [parameter.number(parameter.coordinate(each)) for each in fit.plausible.get(parameter.key) or ()]
        spans = [allowed] if allowed else []
        if isinstance(parameter, Choices):
            numbers = numbers + np.linspace(-0.25, 0.25, len(numbers))
            spans = [[each - 0.4, each + 0.4] for each in allowed]
        for span in spans:
            plot.axvspan(*span, color=palette.SERIES[2], alpha=0.2)
        plot.semilogy(numbers, misfits, "o", color=palette.ACCENT, markersize=3.5, alpha=0.6)
        plot.plot(numbers[is_best], misfits[is_best], "*", color=palette.SERIES[1], markersize=13)
        lost = numbers[np.isnan(misfits)]
        plot.plot(lost, np.full(len(lost), 1.5 * np.nanmax(misfits)), "x", color=palette.MUTED)
    return figure


def slices_figure(fit: Fit, emulator: Emulator, width: float = WIDE, shown: Sequence[Target] = ()) -> Figure:
    """The emulated residuals along each parameter through the best candidate, of all targets or those `shown`."""
    problem = fit.record.problem
    shown = shown or problem.fitted
    (best,) = fit.record.points([fit.record.trials[fit.summary["best_candidate"]]])
    across = 1 if width <= NARROW else 2
    figure, plots = _panels(problem.parameters, width, "residual (tolerances)", 0.2 * len(shown) / across)
    colours = matplotlib.colormaps["tab10" if len(shown) <= 10 else "tab20"]
    for number, (plot, parameter) in enumerate(zip(plots, problem.parameters, strict=True)):
        coordinates, style = np.linspace(0, 1, 80), "-"
        if isinstance(parameter, Choices):
            coordinates, style = np.array([parameter.coordinate(each) for each in parameter.options]), "o-"
        points = np.where(np.arange(len(best)) == number, coordinates[:, None], best)
        plot.axhspan(-1, 1, color=palette.WALL)
        plot.axvline(parameter.number(best[number]), color=palette.INK, linestyle="--", linewidth=1)
        curves = emulator.quantiles(points, (-1, 0, 1)).transpose(2, 0, 1)
        for index, target in enumerate(shown):
            low, middle, high = curves[problem.fitted.index(target)]
            colour, name = colours(index % colours.N), None if number else literal(target.title[:60])
            plot.plot(parameter.number(coordinates), middle, style, color=colour, markersize=4, label=name)
            plot.fill_between(parameter.number(coordinates), low, high, color=colour, alpha=0.08, linewidth=0)
        plot.set_ylim(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    figure.legend(loc="outside lower center", ncols=across, frameon=False, fontsize=8)
    return figure
