"""The plots of an ensemble: distributions over its tumbles and over its cells, and the cells' paths."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tumblelab.report import palette
from tumblelab.report.plots.backdrop import LABELS, TOP, draw_view, two_views, view_limits
from tumblelab.report.plots.run import NARROW, WIDE, NotebookFigure, grid_of_panels, literal, round_ticks
from tumblelab.report.points import Point, mapped_points, points_of
from tumblelab.report.reference import BERG_BROWN_COUNTS, BERG_BROWN_EDGES
from tumblelab.results.io.paths import CellPath
from tumblelab.results.layout import Layout
from tumblelab.results.result import Result
from tumblelab.results.statistics import counted
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.events import REBUNDLED

ANGLE_LABELS = {"gamma_deg": "γ", "phi_deg": "φ", "theta_deg": "θ"}
_OF_A_CELL = [
    "speed_a0_per_tau0",
    "bundle_period_tau0",
    "body_period_tau0",
    "height_a0",
    "tumbles",
    "flagella",
    "body_length_um",
]
_LEAST_SPREAD = 0.02  # of the mean: values that differ by less would be drawn as one stripe
_MOST_PATHS, _MOST_NAMED_POINTS = 40, 12
_PANEL_HEIGHT = 3.4  # inches
_PATH_COLOURS = palette.SERIES[:-1]  # grey is for the solids

Groups = Sequence[tuple[str, pd.DataFrame]]


def angle_histogram(axes: Any, groups: Groups, column: str, berg_and_brown: bool = False, of_all: bool = False) -> None:
    """The density of an angle among the events that rebundled, or `of_all`, in bins of 10°."""
    for number, (label, events) in enumerate(groups):
        angles = events.loc[(events["status"] == REBUNDLED) | of_all, column].dropna()
        if len(angles):
            density, edges = np.histogram(angles, np.arange(0, 181, 10), density=True)
            colour = _colour(number)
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
        colour = _colour(number)
        for marker, rows in zip("ox", (events["status"] == REBUNDLED, events["status"] != REBUNDLED), strict=True):
            axes.plot(
                events.loc[rows, across], events.loc[rows, column], marker, color=colour, markersize=3.5, alpha=0.55
            )
        if across == "dispersion" and events[across].notna().any():
            axes.axvline(events[across].mean(), color=colour, linestyle="--", linewidth=1)
    label = "dispersion (dashed: mean)" if across == "dispersion" else "tumble time ($\\tau_b$)"
    axes.set(xlabel=label, ylabel=f"{ANGLE_LABELS[column]} (degrees)", ylim=(0, 180), yticks=range(0, 181, 30))
    axes.set_xlim(left=0)


def _histogram(axes: Any, points: Sequence[Point], tables: Sequence[pd.DataFrame], column: str, noun: str) -> None:
    """Each point's rows in common bins. Whole numbers get a bin each."""
    pairs = zip(points, tables, strict=True)
    samples = [point.units.values(counted(rows, column), column).dropna() for point, rows in pairs]
    values = np.concatenate(samples).astype(float)
    if is_whole := len(values) > 0 and not (values % 1).any() and np.ptp(values) < 40:
        edges = np.arange(values.min() - 0.5, values.max() + 1)
    else:
        edges = np.histogram_bin_edges(values, int(np.clip(2 * np.sqrt(len(values)), 6, 30)))
    for number, (point, sample) in enumerate(zip(points, samples, strict=True)):
        counts, colour = np.histogram(sample, edges)[0], _colour(number)
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.3 / len(points))
        axes.stairs(counts, edges, color=colour, linewidth=1.5, label=literal(point.name))
    axes.set(xlabel=points[0].units.axis_label(column), ylabel=noun)
    axes.xaxis.set_major_locator(round_ticks(is_whole))
    axes.yaxis.set_major_locator(round_ticks(whole=True))


def _colour(number: int) -> str:
    return palette.SERIES[number % len(palette.SERIES)]


def _varies(tables: Sequence[pd.DataFrame], column: str) -> bool:
    """Within any one point."""
    samples = (rows[column].dropna() for rows in tables if column in rows)
    return any(len(each) and each.max() - each.min() > _LEAST_SPREAD * abs(each.mean()) for each in samples)


def tumbles_figure(result: Result, width: float = WIDE) -> Figure:
    """P(γ), γ against whatever varies from tumble to tumble, and P(φ) and P(θ) at a wall."""
    points = points_of(result)
    groups, tables = [(point.name or "simulated", point.events) for point in points], [point.events for point in points]
    in_seconds = bool(points) and points[0].units.in_laboratory
    ended = [counted(rows, "motors") for rows in tables]
    names = [name for name in ("tumble_time_tau_b", "dispersion") if _varies(tables, name)]
    names += [name for name in ["motors", *["duration_s"] * in_seconds] if _varies(ended, name)]
    names += ["phi_deg", "theta_deg"] * bool(result.events["theta_deg"].notna().any())
    pairs = ["gamma_deg"] * 2 + names + names[-1:] * (len(names) % 2)
    layout = [[name] for name in dict.fromkeys(pairs)] if width <= NARROW else np.reshape(pairs, (-1, 2)).tolist()
    figure = NotebookFigure((width, 3 * len(layout)), layout="constrained")
    for name, axes in figure.subplot_mosaic(layout).items():  # type: ignore[arg-type]
        axes.spines[["top", "right"]].set_visible(False)
        if name in ANGLE_LABELS:
            angle_histogram(axes, groups, name, berg_and_brown=name == "gamma_deg")
        elif name in ("motors", "duration_s"):
            _histogram(axes, points, tables, name, "tumbles")
        else:
            shown = [
                (point.name, point.events.assign(**{name: point.units.values(point.events, name)})) for point in points
            ]
            angle_scatter(axes, shown, name)
            if name != "dispersion":
                axes.set_xlabel("first reversal to last return (s)" if in_seconds else axes.get_xlabel())
    figure.axes[0].set_title(", ".join(result.swept), fontsize=9)
    return figure


def cells_figure(result: Result, width: float = WIDE) -> Figure:
    """How the cells of an ensemble of long runs differ."""
    points = points_of(result)
    tables = [point.cells for point in points if point.cells is not None]
    columns = [column for column in _OF_A_CELL if _varies([counted(rows, column) for rows in tables], column)]
    columns = columns or _OF_A_CELL[:1] * bool(points)
    figure, axes = grid_of_panels(width, len(columns), 2.2)
    for each, column in zip(axes, columns, strict=False):
        _histogram(each, points, tables, column, "cells")
    _name_points(figure, axes[0], result, points)
    return figure


def paths_figure(result: Result, width: float = WIDE) -> Figure:
    """The first cells' paths, in place among curved solids, or else moved in x and y to one start."""
    if among_solids := curved_points(result):
        return _paths_among_solids(result, among_solids, width)
    points, in_bulk = points_of(result), result.settings.geometry.kind == "bulk"
    figure, axes = grid_of_panels(width, 2, 3.7)
    for number, point in enumerate(points[:_MOST_PATHS]):
        for order, row in enumerate(point.rows[: max(_MOST_PATHS // len(points), 1)]):
            times, places = result.path(row)
            path = CellPath(times, places - places[:1] * [1, 1, in_bulk])
            _draw_path(axes, path, point, row, _colour(number if result.swept else order))
    for each, letter, title in zip(axes, "yz", ("from the top", "from the side"), strict=True):
        each.set(xlabel="x (µm)", ylabel=f"{letter} (µm)", title=title)
        each.set_aspect("equal" if in_bulk or letter == "y" else "auto", adjustable="datalim")
    _name_points(figure, axes[0], result, points)
    return figure


def curved_points(result: Result) -> list[tuple[Point, Layout]]:
    """The points that are mapped, if any of them has curved solids."""
    points = [(point, Layout.of(settings)) for point, settings in mapped_points(result)]
    return points if any(layout.is_curved for _, layout in points) else []


def _paths_among_solids(result: Result, points: Sequence[tuple[Point, Layout]], width: float) -> Figure:
    """From the top and from the side. Each point of a sweep has a panel of its own, from the top."""
    if not result.swept:
        paths, limits = _first_paths(result, *points[0], _MOST_PATHS)
        figure, axes = two_views(points[0][1], limits, width)
        _draw_in_place(axes, paths, points[0][0])
        return figure
    figure, axes = grid_of_panels(width, len(points), _PANEL_HEIGHT)
    figure.suptitle(", ".join(result.swept), size=10)
    for panel, (point, layout) in zip(axes, points, strict=True):
        paths, limits = _first_paths(result, point, layout, _MOST_PATHS // len(points))
        draw_view(panel, layout, TOP, limits, (NARROW - LABELS, _PANEL_HEIGHT - LABELS))
        panel.set_title(literal(f"{point.name}\n{panel.get_title()}"), size=10)
        _draw_in_place([panel], paths, point)
    return figure


def _first_paths(result: Result, point: Point, layout: Layout, most: int) -> tuple[dict[int, CellPath], Array]:
    """By their rows, and the limits of a view of them all."""
    paths = {row: result.path(row) for row in point.rows[:most]}
    places = np.concatenate([path.position_um for path in paths.values()])
    return paths, view_limits(layout, places if len(places) else np.zeros((1, 3)))


def _draw_in_place(axes: Sequence[Any], paths: dict[int, CellPath], point: Point) -> None:
    for (row, path), colour in zip(paths.items(), itertools.cycle(_PATH_COLOURS)):
        _draw_path(axes, path, point, row, colour)


def _draw_path(axes: Sequence[Any], path: CellPath, point: Point, row: int, colour: str) -> None:
    """From the top, and into any second axes from the side. Dots mark where tumbles begin."""
    times, places = path
    if len(times) and point.cells is not None:
        starts = point.events.loc[point.events["cell"] == point.cells["cell"][row], "start_tau0"].to_numpy(float)
        marks = np.searchsorted(times, starts * point.units.settings.scales.tau0_s).clip(0, len(times) - 1)
        look = {"color": colour, "linewidth": 1, "markersize": 4, "markevery": marks.tolist()}
        for each, up in zip(axes, (1, 2), strict=False):
            each.plot(places[:, 0], places[:, up], "o-", label=literal(point.name), **look)


def _name_points(figure: Figure, axes: Any, result: Result, points: Sequence[Point]) -> None:
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if handles and result.swept and len(points) <= _MOST_NAMED_POINTS:
        look: dict[str, Any] = {"frameon": False, "fontsize": 8, "title_fontsize": 8}
        look["ncols"] = 3 if len(result.swept) == 1 else 1
        figure.legend(handles.values(), handles, loc="outside upper center", title=", ".join(result.swept), **look)
