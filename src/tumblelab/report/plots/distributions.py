"""The plots of an ensemble: distributions over its tumbles and over its cells, and the cells' paths."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tumblelab.report import palette
from tumblelab.report.palette import series_colour
from tumblelab.report.plots.backdrop import LABELS, draw_view, two_views, view_limits
from tumblelab.report.plots.panels import (
    LEGEND,
    NARROW,
    TOP,
    VIEWS,
    WIDE,
    NotebookFigure,
    draw_histogram,
    grid_of_panels,
    literal,
    round_ticks,
)
from tumblelab.report.points import RUN_COLUMNS, Point, mapped_points, points_of
from tumblelab.results.io.paths import CellPath
from tumblelab.results.layout import Layout
from tumblelab.results.result import Result
from tumblelab.results.statistics import rows_to_average
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.events import REBUNDLED

# H. C. Berg and D. A. Brown, Nature 239, 500 (1972), Fig. 3: changes of direction between runs, in these bins.
# The counts are model-digitised from an image of the figure, to about ±2 each.
BERG_BROWN_COUNTS = np.array([20, 55, 72, 121, 142, 140, 136, 94, 90, 58, 53, 55, 41, 41, 19, 12, 11, 4])
ANGLE_EDGES = np.arange(0, 181, 10)
ANGLE_LABELS = {"gamma_deg": "γ", "phi_deg": "φ", "theta_deg": "θ"}
_OF_A_CELL = [*RUN_COLUMNS, "tumbles", "flagella", "body_length_um"]
_LEAST_SPREAD = 0.02  # of the mean: values that differ by less would be drawn as one stripe
_MOST_PATHS, _MOST_NAMED_POINTS = 40, 12
_PANEL_HEIGHT = 3.4  # inches
_PATH_COLOURS = palette.SERIES[:-1]  # grey is for the solids

Groups = Sequence[tuple[str, pd.DataFrame]]


def angle_histogram(axes: Any, groups: Groups, column: str, berg_and_brown: bool = False, of_all: bool = False) -> None:
    """Draw an angle's density in bins of 10°, over the events that rebundled or, with `of_all`, over all."""
    for number, (label, events) in enumerate(groups):
        angles = events.loc[(events["status"] == REBUNDLED) | of_all, column].dropna()
        if len(angles):
            density, edges = np.histogram(angles, ANGLE_EDGES, density=True)
            name = f"{label} (n = {len(angles)})"
            draw_histogram(axes, density, edges, series_colour(number), 0.3 / len(groups), name)
    if berg_and_brown:
        measured = BERG_BROWN_COUNTS / BERG_BROWN_COUNTS.sum() / np.diff(ANGLE_EDGES)
        centres = (ANGLE_EDGES[1:] + ANGLE_EDGES[:-1]) / 2
        axes.plot(centres, measured, "o", color=palette.INK, markersize=4, label="Berg and Brown (model-digitised)")
    name = ANGLE_LABELS[column]
    axes.set(xlabel=f"{name} (degrees)", ylabel=f"P({name}) per degree", xlim=(0, 180), xticks=range(0, 181, 30))
    axes.set_ylim(0, axes.get_ylim()[1] * (1.1 + 0.08 * min(len(groups), 6)))
    if axes.get_legend_handles_labels()[0] and len(groups) <= 12:
        axes.legend(**LEGEND)


def angle_scatter(axes: Any, groups: Groups, across: str, column: str = "gamma_deg") -> None:
    """Plot an angle against the tumble time or the dispersion. Crosses are events that did not rebundle."""
    for number, (_, events) in enumerate(groups):
        colour, rebundled = series_colour(number), events["status"] == REBUNDLED
        for marker, rows in ("o", events[rebundled]), ("x", events[~rebundled]):
            axes.plot(rows[across], rows[column], marker, color=colour, markersize=3.5, alpha=0.55)
        if across == "dispersion" and events[across].notna().any():
            axes.axvline(events[across].mean(), color=colour, linestyle="--", linewidth=1)
    label = "dispersion (dashed: mean)" if across == "dispersion" else "tumble time ($\\tau_b$)"
    axes.set(xlabel=label, ylabel=f"{ANGLE_LABELS[column]} (degrees)", ylim=(0, 180), yticks=range(0, 181, 30))
    axes.set_xlim(left=0)


def _histogram(axes: Any, points: Sequence[Point], tables: Sequence[pd.DataFrame], column: str, noun: str) -> None:
    """Draw a column's histogram for each point of a sweep, in common bins. Small integers get a bin each."""
    pairs = zip(points, tables, strict=True)
    samples = [point.units.values(rows_to_average(rows, column), column).dropna() for point, rows in pairs]
    values = np.concatenate(samples).astype(float)
    if is_whole := len(values) > 0 and not (values % 1).any() and np.ptp(values) < 40:
        edges = np.arange(values.min() - 0.5, values.max() + 1)
    else:
        edges = np.histogram_bin_edges(values, int(np.clip(2 * np.sqrt(len(values)), 6, 30)))
    for number, (point, sample) in enumerate(zip(points, samples, strict=True)):
        draw_histogram(axes, *np.histogram(sample, edges), series_colour(number), 0.3 / len(points), point.name)
    axes.set(xlabel=points[0].units.axis_label(column), ylabel=noun)
    axes.xaxis.set_major_locator(round_ticks(is_whole))
    axes.yaxis.set_major_locator(round_ticks(whole=True))


def _varies(tables: Sequence[pd.DataFrame], column: str) -> bool:
    """Return whether a column varies noticeably within any one of these tables."""
    samples = (rows[column].dropna() for rows in tables if column in rows)
    return any(len(each) and each.max() - each.min() > _LEAST_SPREAD * abs(each.mean()) for each in samples)


def tumbles_figure(result: Result, width: float = WIDE) -> Figure:
    """Draw P(γ), γ against whatever varies from tumble to tumble, and at a wall P(φ) and P(θ)."""
    points = points_of(result)
    groups, tables = [(point.name or "simulated", point.events) for point in points], [point.events for point in points]
    in_seconds = bool(points) and points[0].units.in_laboratory
    ended = [rows_to_average(rows, "motors") for rows in tables]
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
            shown = [(each.name, each.events.assign(**{name: each.units.values(each.events, name)})) for each in points]
            angle_scatter(axes, shown, name)
            if name != "dispersion":
                axes.set_xlabel("first reversal to last return (s)" if in_seconds else axes.get_xlabel())
    figure.axes[0].set_title(", ".join(result.swept), fontsize=9)
    return figure


def cells_figure(result: Result, width: float = WIDE) -> Figure:
    """Draw a histogram of each quantity in which the cells of an ensemble of long runs differ."""
    points = points_of(result)
    tables = [point.cells for point in points if point.cells is not None]
    columns = [column for column in _OF_A_CELL if _varies([rows_to_average(rows, column) for rows in tables], column)]
    columns = columns or _OF_A_CELL[:1] * bool(points)
    figure, axes = grid_of_panels(width, len(columns), 2.2)
    for each, column in zip(axes, columns, strict=False):
        _histogram(each, points, tables, column, "cells")
    _name_points(figure, axes[0], result, points)
    return figure


def paths_figure(result: Result, width: float = WIDE) -> Figure:
    """Draw the first cells' paths. Unless there are curved solids, they are shifted to a common start."""
    if among_solids := curved_points(result):
        return _paths_among_solids(result, among_solids, width)
    points, in_bulk = points_of(result), result.settings.geometry.kind == "bulk"
    figure, axes = grid_of_panels(width, 2, 3.7)
    for number, point in enumerate(points[:_MOST_PATHS]):
        for order, row in enumerate(point.rows[: max(_MOST_PATHS // len(points), 1)]):
            times, positions = result.path(row)
            path = CellPath(times, positions - positions[:1] * [1, 1, in_bulk])
            _draw_path(axes, path, point, row, series_colour(number if result.swept else order))
    for each, letter, title in zip(axes, "yz", VIEWS.values(), strict=True):
        each.set(xlabel="x (µm)", ylabel=f"{letter} (µm)", title=title)
        each.set_aspect("equal" if in_bulk or letter == "y" else "auto", adjustable="datalim")
    _name_points(figure, axes[0], result, points)
    return figure


def curved_points(result: Result) -> list[tuple[Point, Layout]]:
    """Return the mapped points of a sweep with their layouts, or none if no point has curved solids."""
    points = [(point, Layout.of(settings)) for point, settings in mapped_points(result)]
    return points if any(layout.is_curved for _, layout in points) else []


def _paths_among_solids(result: Result, points: Sequence[tuple[Point, Layout]], width: float) -> Figure:
    """Draw paths from the top and from the side. In a sweep each point gets one panel, from the top."""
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
    """Return a point's first paths by their rows of cells.csv, and the limits of a view that holds them."""
    paths = {row: result.path(row) for row in point.rows[:most]}
    positions = np.concatenate([path.position_um for path in paths.values()])
    return paths, view_limits(layout, positions if len(positions) else np.zeros((1, 3)))


def _draw_in_place(axes: Sequence[Any], paths: dict[int, CellPath], point: Point) -> None:
    for (row, path), colour in zip(paths.items(), itertools.cycle(_PATH_COLOURS)):
        _draw_path(axes, path, point, row, colour)


def _draw_path(axes: Sequence[Any], path: CellPath, point: Point, row: int, colour: str) -> None:
    """Draw a path from the top, and from the side if there are second axes. Dots mark where tumbles begin."""
    times, positions = path
    if len(times) and point.cells is not None:
        starts = point.events.loc[point.events["cell"] == point.cells["cell"][row], "start_tau0"].to_numpy(float)
        marks = np.searchsorted(times, starts * point.units.settings.scales.tau0_s).clip(0, len(times) - 1)
        look = {"color": colour, "linewidth": 1, "markersize": 4, "markevery": marks.tolist()}
        for each, up in zip(axes, (1, 2), strict=False):
            each.plot(positions[:, 0], positions[:, up], "o-", label=literal(point.name), **look)


def _name_points(figure: Figure, axes: Any, result: Result, points: Sequence[Point]) -> None:
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if handles and result.swept and len(points) <= _MOST_NAMED_POINTS:
        look = LEGEND | {"title_fontsize": 8, "ncols": 3 if len(result.swept) == 1 else 1}
        figure.legend(handles.values(), handles, loc="outside upper center", title=", ".join(result.swept), **look)
