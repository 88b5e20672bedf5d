"""Where the cells of an ensemble spend their time: on a map, and against the distance from the solids."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from tumblelab.errors import InputError
from tumblelab.report import palette
from tumblelab.report.plots.backdrop import draw_section, view_limits
from tumblelab.report.plots.panels import LEGEND, NARROW, WIDE, NotebookFigure, literal
from tumblelab.report.points import mapped_points
from tumblelab.results.layout import Layout
from tumblelab.results.occupancy import Occupancy
from tumblelab.results.result import Result
from tumblelab.simd.memory import Array

_COLOURS = "YlOrRd"
_OUTLINE = 0.05  # the tone at which a solid is outlined, if cells pass before and behind it
_DECADES = 2.0  # of the colour scale


class PointOccupancy(NamedTuple):
    """Where the cells of one point of a sweep spend their time."""

    name: str
    layout: Layout
    edges: list[Array]  # of the map's bins; none between flat walls
    relative_time: Array  # in each bin, over that which an even spread gives a bin without solids
    distances: dict[str, pd.DataFrame]  # by what they are measured from


def occupancies_of(result: Result) -> list[PointOccupancy]:
    """Measure the occupancy at each mapped point that has solids and has recorded any time."""
    occupancies = (
        (point.name, Occupancy(settings, partial(map, result.path, point.rows)))
        for point, settings in mapped_points(result)
    )
    measured = (_measure(name, occupancy) for name, occupancy in occupancies if occupancy.layout.has_solids)
    return [each for each in measured if all(table["time_s"].any() for table in each.distances.values())]


def _measure(name: str, occupancy: Occupancy) -> PointOccupancy:
    layout = occupancy.layout
    distances = {"side walls and pillars": occupancy.by_distance(from_sides=True)} if layout.is_chip else {}
    walls = "the nearer wall" if layout.confines else "the wall"
    distances["the nearest solid" if layout.is_curved else walls] = occupancy.by_distance()
    if not layout.is_curved:
        return PointOccupancy(name, layout, [], np.zeros(0), distances)
    edges, bins = occupancy.edges(), occupancy.by_place()
    relative = (bins["share"] / bins["even_share"].max()).to_numpy().reshape(len(edges[0]) - 1, -1)
    return PointOccupancy(name, layout, edges, relative, distances)


def occupancy_figure(result: Result, width: float = WIDE) -> Figure:
    """Draw the occupancy of an ensemble. Raises InputError if no cell swam near a solid."""
    found = occupancies_of(result)
    if not found:
        raise InputError(f"{result.folder} has no cell that swam at a wall, in a slit or among curved solids.")
    return draw_occupancies(found, result.swept, width)


def draw_occupancies(found: Sequence[PointOccupancy], swept: Sequence[str], width: float) -> Figure:
    """Draw a subfigure for each point of a sweep, with all maps on one colour scale."""
    highest = max(np.quantile(each.relative_time[each.relative_time > 0], 0.99) if each.edges else 1 for each in found)
    scale = LogNorm(min(highest / 10**_DECADES, 0.5), max(highest, 2))
    plans = [_mosaic(each, width) for each in found]
    heights = [sum(rows) for _, rows in plans]
    figure = NotebookFigure((width, sum(heights) + 0.3 * len(found) * bool(swept)), layout="constrained")
    parts = figure.subfigures(len(found), squeeze=False, height_ratios=heights).flat
    for part, each, (mosaic, rows) in zip(parts, found, plans, strict=True):
        axes = part.subplot_mosaic(mosaic, height_ratios=rows)
        if each.edges:
            _draw_map(axes["map"], each, scale, width if each.layout.is_chip else NARROW)
        for source, table in each.distances.items():
            _draw_distances(axes[source], table, source)
        if swept:
            part.suptitle(literal(f"{', '.join(swept)} = {each.name}"), size=10, weight="bold", wrap=True)
    figure.draw_without_rendering()  # a map of a fixed shape needs more than one pass of the layout for its labels
    return figure


def _mosaic(found: PointOccupancy, width: float) -> tuple[list[list[str]], list[float]]:
    """Return the panels' names by row, and the rows' heights in inches. A chip's map takes a whole row."""
    curves = list(found.distances)
    if not found.edges:
        return [curves], [2.6]
    ratio = float(np.clip(np.ptp(found.edges[1]) / np.ptp(found.edges[0]), 0.3, 0.9))
    if width <= NARROW:
        return [[name] for name in ["map", *curves]], [0.9 + ratio * (width - 1.5), *[2.4] * len(curves)]
    if len(curves) > 1:
        return [["map"] * len(curves), curves], [0.9 + ratio * (width - 1.6), 2.5]
    return [["map", *curves]], [3.3]


def _draw_map(axes: Any, found: PointOccupancy, scale: LogNorm, width: float) -> None:
    plane, visited = list(found.layout.section or ()), np.nonzero(found.relative_time)
    corners = np.zeros((2, 3))
    for axis, edges, bins in zip(plane, found.edges, visited, strict=True):
        corners[:, axis] = edges[bins.min()], edges[bins.max() + 1]
    axes.set_title(draw_section(axes, found.layout, view_limits(found.layout, corners), width - 1), size=10)
    mesh = axes.pcolormesh(*found.edges, np.ma.masked_equal(found.relative_time.T, 0), norm=scale, cmap=_COLOURS)
    solids = axes.images[0]
    tone = np.asarray(solids.get_array()).clip(0, 1)
    if found.layout.plan.spans[3 - sum(plane)].is_uniform:  # a bin may reach into a solid, which then covers it
        solids.set(alpha=tone, zorder=2)
    elif tone.max() > _OUTLINE and not found.layout.spans[3 - sum(plane)].is_closed:
        axes.contour(tone, [_OUTLINE], origin="lower", extent=solids.get_extent(), colors=palette.INK, linewidths=0.8)
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes([1.04, 0, 0.12 / width, 1]), label="time / even spread")
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def _draw_distances(axes: Any, table: pd.DataFrame, source: str) -> None:
    is_near = np.isfinite(table["distance_um"].to_numpy())
    centres = table["distance_um"].to_numpy()[is_near]
    step = 2 * centres[0]
    edges = np.arange(len(centres) + 1) * step
    for column, name, look in (
        ("even_share", "spread evenly", {"fill": True, "color": palette.WALL_GRID}),
        ("share", "the cells", {"color": palette.ACCENT, "linewidth": 1.5}),
    ):
        fractions, beyond = table[column].to_numpy()[is_near], table[column].to_numpy()[~is_near].sum()
        if np.isnan(fractions).all():  # over a single wall there is no even spread
            continue
        figure = f"{beyond:.0%} are further off" if beyond else f"mean {fractions @ centres:.3g} µm"
        axes.stairs(100 * fractions, edges, label=f"{name}: {figure}", **look)
    axes.set(xlabel=f"distance from {source} (µm)", ylabel=f"% of the time per {step:.3g} µm")
    axes.set(xlim=(0, 1.03 * edges[-1]), ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper right", reverse=True, **LEGEND)
