"""The plots of a run, as matplotlib figures. None touches pyplot's global state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from tumblelab.report import palette
from tumblelab.report.outline import distance_on_grid
from tumblelab.report.scene import clock_zero, form_colours, wall_heights
from tumblelab.results.result import Result
from tumblelab.settings.solids import solids_of
from tumblelab.settings.units import in_tau0
from tumblelab.simd.memory import Array
from tumblelab.simulation.events import REBUNDLED
from tumblelab.simulation.probes.height_budget import CAUSES

WIDE, NARROW = 8.0, 4.0  # inches: for a laptop and for a phone
SPEED_LABEL = "speed ($a_0/\\tau_0$)"
_HEIGHT_LABEL, _DIPOLE_LABEL, _RISE_LABEL = "height ($a_0$)", "dipole (kT)", "rise and its causes ($a_0$)"
_MOST_NUMBERED_TUMBLES = 40
_KYMOGRAPH_COLUMNS = 1200
_SOLIDS_IN_VIEW = 3.5  # µm beyond the path


def panels(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Any]]:
    figure = Figure((width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def time_axis(result: Result) -> tuple[Any, str]:
    """A function from τ0 to the plotted time, and that time's label."""
    zero, has_period = clock_zero(result), math.isfinite(result.tau_b)
    name = "time since the reversal" if zero else "time"
    return (
        lambda time: (time - zero) / (result.tau_b if has_period else 1),
        f"{name} ($\\tau_{'b' if has_period else 0}$)",
    )


def smoothed(result: Result, column: str) -> Array:
    """Averaged over two bundle periods, since from frame to frame it is mostly thermal motion and wobble."""
    times = result.timeseries["time_tau0"].to_numpy()
    span = 2 * result.tau_b if math.isfinite(result.tau_b) else 50.0
    window = round(span / (times[1] - times[0])) if len(times) > 1 else 1
    return uniform_filter1d(result.timeseries[column].to_numpy(), max(window, 1), mode="reflect")


def smoothed_speed(result: Result) -> Array:
    return smoothed(result, "speed_a0_per_tau0")


def mark_tumbles(axes: Any, result: Result, numbered: bool = False) -> None:
    """Shade the time of each reversal, and mark where the bundle is back."""
    plotted, _ = time_axis(result)
    events = result.events.dropna(subset=["start_tau0"])
    for number, event in enumerate(events.to_dict("records"), 1):
        start = event["start_tau0"]
        end = (
            start
            + in_tau0(result.settings.protocol.uncounted_time, result.tau_b)
            + event["tumble_time_tau_b"] * result.tau_b
        )
        axes.axvspan(plotted(start), plotted(end), color=palette.REVERSED_SPAN, linewidth=0, zorder=0)
        if event["status"] == REBUNDLED and len(events) == 1:
            axes.axvline(plotted(event["end_tau0"]), color=palette.MUTED, linestyle=":", linewidth=1)
        if numbered and 1 < len(events) <= _MOST_NUMBERED_TUMBLES:
            axes.text(
                plotted((start + end) / 2), 1.01, number, transform=axes.get_xaxis_transform(), ha="center", size=8
            )


def time_figure(result: Result, width: float = WIDE) -> Figure:
    """Speed, curly fraction, dispersion, height, the probes and the kymograph of the polymorphs, on one time axis."""
    series, (plotted, label) = result.timeseries, time_axis(result)
    frames = result.evenly_spaced_frames(_KYMOGRAPH_COLUMNS)
    times, beads = plotted(series["time_tau0"].to_numpy()), frames.beads.shape[1]
    curves = {SPEED_LABEL: smoothed_speed(result)}
    last_form = literal(result.settings.flagella.polymorph_names[-1])
    names = {"curly_fraction": f"{last_form} fraction", "dispersion": "dispersion", "height_a0": _HEIGHT_LABEL}
    curves |= {name: series[column].to_numpy() for column, name in names.items() if column in series}
    curves |= {_DIPOLE_LABEL: smoothed(result, "dipole_kT")} if "dipole_kT" in series else {}
    curves |= {_RISE_LABEL: series["rise_a0"].to_numpy()} if "rise_a0" in series else {}
    ratios = [1.8 if name == _RISE_LABEL else 1.0 for name in curves] + [1.5] * bool(beads)
    figure, axes = panels(width, 0.6 + 1.35 * sum(ratios), len(ratios), sharex=True, height_ratios=ratios)
    for each, (name, values) in zip(axes, curves.items(), strict=False):
        each.plot(times, values, color=palette.INK, linewidth=1.1, label="in all" if name == _RISE_LABEL else None)
        each.set_ylabel(name)
        if name in names.values():
            each.set_ylim((-0.03, 1.03) if name == names["curly_fraction"] else (0, None))
        mark_tumbles(each, result, numbered=each is axes[0])
        if name == _HEIGHT_LABEL:
            mark_encounters(each, times, values, result, legend=True)
        elif name == _DIPOLE_LABEL:
            each.axhline(0, color=palette.MUTED, linewidth=0.5)
        elif name == _RISE_LABEL:
            _draw_causes(each, times, series)
    span = (times[0], max(times[-1], times[0] + 1e-6))
    if beads:
        forms, colours = frames.polymorph.T, ListedColormap(list(form_colours(result).values()))
        look = {"aspect": "auto", "origin": "lower", "interpolation": "nearest", "vmin": -0.5, "vmax": colours.N - 0.5}
        axes[-1].imshow(forms, colours, extent=(*span, 0, beads), **look)
        flagella = frames.flagella
        axes[-1].hlines([each.start for each in flagella[1:]], *span, color="white", linewidth=2)
        axes[-1].set_yticks([(each.start + each.stop) / 2 for each in flagella], range(len(flagella)))
        axes[-1].set_ylabel("flagellum, base to tip")
    axes[-1].set(xlabel=label, xlim=span)
    figure.align_ylabels()
    return figure


def _draw_causes(axes: Any, times: Array, series: pd.DataFrame) -> None:
    for cause, colour in zip(CAUSES, palette.SERIES, strict=True):
        if series[f"{cause}_a0"].any():
            axes.plot(times, series[f"{cause}_a0"], color=colour, linewidth=1.1, label=cause.replace("_", " "))
    axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper left")


def mark_encounters(axes: Any, x: Array, y: Array, result: Result, legend: bool = False) -> None:
    for kind, marker, colour in zip(("collision", "trapping", "escape"), "xs^", palette.SERIES[1:], strict=False):
        frames = result.encounters.loc[result.encounters["kind"] == kind, "frame"].to_numpy(int)
        if len(frames):
            axes.plot(x[frames], y[frames], marker, color=colour, markersize=6, markeredgewidth=2, label=kind, zorder=4)
    if legend and len(result.encounters):
        axes.legend(frameon=False, fontsize=8, ncols=3, handletextpad=0.1, columnspacing=0.8)


def path_figure(result: Result, width: float = WIDE) -> Figure:
    """The body's path from the top and from the side, coloured by speed, with the tumbles numbered."""
    rows, columns = (1, 2) if width > NARROW else (2, 1)
    figure, axes = panels(width, 3.7 * rows, rows, columns)
    figure.colorbar(
        draw_paths(axes, result), ax=axes, label=SPEED_LABEL, location="right" if columns == 2 else "bottom", aspect=30
    )
    return figure


def draw_paths(axes: Sequence[Any], result: Result) -> LineCollection:
    """Into two axes. Returns a line for the colour bar."""
    points, speed = result.timeseries[["x_um", "y_um", "z_um"]].to_numpy(), smoothed_speed(result)
    scale = Normalize(0, max(np.nan_to_num(speed).max(), 1e-6))
    tumbles = np.searchsorted(result.timeseries["time_tau0"], result.events["start_tau0"].dropna()).clip(
        0, len(points) - 1
    )
    for each, up, title in zip(axes, (1, 2), ("from the top", "from the side"), strict=True):
        x, y = points[:, 0], points[:, up]
        pieces: Any = np.stack([points[:-1, [0, up]], points[1:, [0, up]]], axis=1)
        line = LineCollection(pieces, array=speed[:-1], norm=scale, linewidth=2.5, capstyle="round")
        each.add_collection(line)
        each.plot(x[0], y[0], "o", color=palette.INK, markerfacecolor="white")
        for number, frame in enumerate(tumbles[:_MOST_NUMBERED_TUMBLES], 1):
            each.annotate(number, (x[frame], y[frame]), (0, 7), textcoords="offset points", ha="center", weight="bold")
        mark_encounters(each, x, y, result, legend=up == 1)
        for height in wall_heights(result) if up == 2 else ():
            if abs(y - height).min() < max(np.ptp(x), np.ptp(y), 2):
                each.axhline(height, color=palette.MUTED, linewidth=3)
        each.set(xlabel="x (µm)", ylabel=f"{'xyz'[up]} (µm)", title=title)
        if solids_of(result.settings).curved:
            _shade_solids(each, result, points, up)
        else:
            each.margins(0.1)
        each.set_aspect("equal", adjustable="box" if solids_of(result.settings).curved else "datalim")
    return line


def _shade_solids(axes: Any, result: Result, points: Array, up: int) -> None:
    """As they are cut by the plane through the middle of the path."""
    low, high = points.min(axis=0), points.max(axis=0)
    reach = (high - low).max() / 2 + _SOLIDS_IN_VIEW
    grid = [np.linspace(middle - reach, middle + reach, 200) for middle in (low + high) / 2]
    grid[3 - up] = np.array([np.median(points[:, 3 - up])])
    distance = distance_on_grid(result, *grid).squeeze().T
    axes.contourf(grid[0], grid[up], distance, [-np.inf, 0], colors=palette.WALL_GRID, zorder=0)


def literal(text: str) -> str:
    """Users' text, which matplotlib would otherwise read as mathematics."""
    return text.replace("$", "\\$")
