"""The path of a run's body, coloured by speed, among whatever solids there are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from tumblelab.report import palette
from tumblelab.report.plots.backdrop import LABELS, SIDE, TOP, draw_section, two_views, view_limits
from tumblelab.report.plots.run import (
    MOST_NUMBERED_TUMBLES,
    NARROW,
    WIDE,
    draw_paths,
    panels,
    smoothed_speed,
    tumble_frames,
)
from tumblelab.report.units import Units
from tumblelab.results.layout import Layout
from tumblelab.results.result import Result
from tumblelab.simd.memory import Array

_LONG_PATH = 30.0  # µm, beyond which a thinner line is drawn


def path_figure(result: Result, width: float = WIDE) -> Figure:
    """From the top and from the side, with the tumbles numbered. Curved solids add a view of their own section."""
    layout, label = Layout.of(result.settings), Units.of(result.settings).axis_label("speed_a0_per_tau0")
    if layout.is_curved:
        figure, line = _among_solids(result, layout, width)
        figure.colorbar(
            line, ax=figure.axes, label=label, location="bottom", aspect=40, shrink=0.7, pad=0.02, panchor=False
        )
        return figure
    rows, columns = (1, 2) if width > NARROW else (2, 1)
    figure, axes = panels(width, 3.7 * rows, rows, columns)
    figure.colorbar(
        draw_paths(axes, result), ax=axes, label=label, location="right" if columns == 2 else "bottom", aspect=30
    )
    return figure


def _among_solids(result: Result, layout: Layout, width: float) -> tuple[Figure, LineCollection]:
    points, section = result.path().position_um, layout.section or TOP
    limits, layout = view_limits(layout, points), layout.unrolled(points.min(axis=0), points.max(axis=0))
    leaves_period = (
        span.repeats and np.ptp(along) > span.length for span, along in zip(layout.spans, points.T, strict=True)
    )
    with_section = section not in (TOP, SIDE) or any(leaves_period)
    figure, axes = two_views(layout, limits, width, with_section)
    speed = Units.of(result.settings).convert(smoothed_speed(result), "speed_a0_per_tau0")
    scale = Normalize(0, max(np.nan_to_num(speed).max(), 1e-6))
    look: dict[str, Any] = {
        "norm": scale,
        "capstyle": "round",
        "linewidth": 1.5 if np.ptp(points, axis=0).max() > _LONG_PATH else 2.5,
    }
    views = [(TOP, points), (SIDE, points), *[(section, layout.fold(points))] * with_section]
    if with_section:
        axes[2].set_title(draw_section(axes[2], layout, limits, NARROW - LABELS))
    for each, (plane, places) in zip(axes, views, strict=True):
        seen = places[:, list(plane)]
        # Each piece keeps its true step, so that folding draws no line across the period.
        pieces: Any = np.stack([seen[:-1], seen[:-1] + np.diff(points[:, list(plane)], axis=0)], axis=1)
        line = LineCollection(pieces, array=speed[:-1], **look)
        each.add_collection(line, autolim=False)
        _mark(each, seen, result, numbered=each is axes[0])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False, fontsize=9)
    return figure, line


def _mark(axes: Any, seen: Array, result: Result, numbered: bool) -> None:
    tumbles = tumble_frames(result)
    marks: Sequence[tuple[str, list[int], str, str]] = [
        ("start", [0], "o", "white"),
        ("tumble", list(tumbles.values()), ".", palette.SERIES[1]),
        ("end", [-1], "s", palette.INK),
    ]
    for name, frames, marker, colour in marks:
        if frames:
            edge = "white" if name == "end" else palette.INK
            size = 9 if name == "tumble" else 6.5
            axes.plot(*seen[frames].T, marker, color=edge, mfc=colour, ms=size, mew=0.8, label=name, zorder=3)
    halo = [withStroke(linewidth=2, foreground="white")]
    for number, frame in tumbles.items() if numbered and len(tumbles) <= MOST_NUMBERED_TUMBLES else ():
        axes.annotate(number, seen[frame], (0, 6), textcoords="offset points", ha="center", size=9, path_effects=halo)
