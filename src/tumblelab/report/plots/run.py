"""The plots of a run, as matplotlib figures. None touches pyplot's global state."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import uniform_filter1d

from tumblelab.report import palette
from tumblelab.report.plots.flagella import draw_forms, draw_motors
from tumblelab.report.render.scene import clock_zero, wall_heights
from tumblelab.report.units import Units
from tumblelab.results.result import Result
from tumblelab.settings.units import in_tau0
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.columns import is_detailed
from tumblelab.simulation.measure.events import REBUNDLED
from tumblelab.simulation.probes.height_budget import CAUSES

WIDE, NARROW = 8.0, 4.0  # inches: for a laptop and for a phone
SPEED_LABEL = "speed ($a_0/\\tau_0$)"
MOST_NUMBERED_TUMBLES = 40
_SMOOTHING_IN_PERIODS = {"bundle": 2, "swimming": 10}  # an uneven cell wobbles with each turn of its body


class NotebookFigure(Figure):
    """It shows itself in a notebook. A plain one does so only once pyplot has been used there."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def round_ticks(whole: bool) -> MaxNLocator:
    return MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)


def panels(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Any]]:
    figure = NotebookFigure((width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def grid_of_panels(width: float, count: int, height_of_each: float) -> tuple[Figure, list[Any]]:
    """At least one, in two columns unless it is for a phone."""
    count = max(count, 1)
    columns = 2 if width > NARROW and count > 1 else 1
    rows = math.ceil(count / columns)
    figure, axes = panels(width, rows * height_of_each, rows, columns)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def time_axis(result: Result) -> tuple[Any, str]:
    """A function from τ0 to the plotted time, and that time's label."""
    if result.settings.in_laboratory_units:
        return lambda time: time * result.settings.scales.tau0_s, "time (s)"
    zero, has_period = clock_zero(result), math.isfinite(result.tau_b)
    name = "time since the reversal" if zero else "time"
    return (
        lambda time: (time - zero) / (result.tau_b if has_period else 1),
        f"{name} ($\\tau_{'b' if has_period else 0}$)",
    )


def smoothing_time(result: Result) -> float:
    """In τ0."""
    periods = _SMOOTHING_IN_PERIODS[result.settings.protocol.tumble_end]
    return periods * result.tau_b if math.isfinite(result.tau_b) else 50.0


def smoothed(result: Result, column: str) -> Array:
    """Averaged over a few bundle periods, since from frame to frame it is mostly thermal motion and wobble."""
    times = result.timeseries["time_tau0"].to_numpy()
    window = round(smoothing_time(result) / (times[1] - times[0])) if len(times) > 1 else 1
    return uniform_filter1d(result.timeseries[column].to_numpy(), max(window, 1), mode="reflect")


def smoothed_speed(result: Result) -> Array:
    return smoothed(result, "speed_a0_per_tau0")


def mark_tumbles(axes: Any, result: Result, numbered: bool = False) -> None:
    """Shade each reversal, and mark where the bundle is back. A tumble that ends by swimming is shaded whole."""
    (plotted, _), protocol = time_axis(result), result.settings.protocol
    events = result.events.dropna(subset=["start_tau0"])
    for event in events.to_dict("records"):
        start, end = event["start_tau0"], event["end_tau0"]
        if protocol.tumble_end != "swimming":
            end = start + in_tau0(protocol.uncounted_time, result.tau_b) + event["tumble_time_tau_b"] * result.tau_b
            closed = event["end_tau0"] if event["status"] == REBUNDLED and len(events) == 1 else math.nan
        else:
            closed = start + event.get("rebundling_time_tau0", math.nan)
        if math.isfinite(closed) and len(events) <= MOST_NUMBERED_TUMBLES:
            axes.axvline(plotted(closed), color=palette.MUTED, linestyle=":", linewidth=1)
        end = result.timeseries["time_tau0"].iloc[-1] if math.isnan(end) else end
        axes.axvspan(plotted(start), plotted(end), color=palette.REVERSED_SPAN, linewidth=0, zorder=0)
        if numbered and protocol.kind != "tumble" and len(events) <= MOST_NUMBERED_TUMBLES:
            middle = plotted((start + end) / 2)
            axes.text(middle, 1.01, event["event"], transform=axes.get_xaxis_transform(), ha="center", size=8)


def shows_motors(result: Result) -> bool:
    """In place of the curly fraction of one flagellum, which says little if any number of them may reverse."""
    return result.settings.flagella.count > 0 and is_detailed(result.settings)


def time_figure(result: Result, width: float = WIDE) -> Figure:
    """Speed, dispersion, height, the probes, the motors and the kymograph of the polymorphs, on one time axis."""
    series, (plotted, label), units = result.timeseries, time_axis(result), Units.of(result.settings)
    times, flagella = plotted(series["time_tau0"].to_numpy()), result.settings.flagella
    columns = ["speed_a0_per_tau0", *["curly_fraction"] * (not shows_motors(result)), "dispersion", "height_a0"]
    columns = [column for column in [*columns, "dipole_kT", "rise_a0"] if column in series]
    ratios = [1.8 if column == "rise_a0" else 1.0 for column in columns]
    ratios += [max(1.0, flagella.count / 7)] * shows_motors(result) + [1.5] * bool(flagella.count)
    figure, axes = panels(width, 0.6 + 1.35 * sum(ratios), len(ratios), sharex=True, height_ratios=ratios)
    for each, column in zip(axes, columns, strict=False):
        _draw_curve(each, times, column, result, units)
        mark_tumbles(each, result, numbered=each is axes[0])
    span = (times[0], max(times[-1], times[0] + 1e-6))
    if shows_motors(result):
        draw_motors(axes[-2], result, times)
        mark_tumbles(axes[-2], result)
    if flagella.count:
        draw_forms(axes[-1], result, span, legend=shows_motors(result))
    axes[-1].set(xlabel=label, xlim=span)
    figure.align_ylabels()
    return figure


def _draw_curve(axes: Any, times: Array, column: str, result: Result, units: Units) -> None:
    is_noisy = column in ("speed_a0_per_tau0", "dipole_kT")
    values = units.convert(smoothed(result, column) if is_noisy else result.timeseries[column].to_numpy(), column)
    axes.plot(times, values, color=palette.INK, linewidth=1.1, label="in all" if column == "rise_a0" else None)
    axes.set_ylabel(units.axis_label(column))
    if column == "curly_fraction":
        axes.set(ylabel=f"{result.settings.flagella.polymorph_names[-1]} fraction", ylim=(-0.03, 1.03))
    elif column == "dispersion":
        axes.set_ylim(bottom=0)
    elif column == "height_a0":
        axes.set_ylim(bottom=0)
        mark_encounters(axes, times, values, result, legend=True)
    elif column == "dipole_kT":
        axes.axhline(0, color=palette.MUTED, linewidth=0.5)
    elif column == "rise_a0":
        _draw_causes(axes, times, result.timeseries, units)


def _draw_causes(axes: Any, times: Array, series: pd.DataFrame, units: Units) -> None:
    for cause, colour in zip(CAUSES, palette.SERIES, strict=True):
        if (values := units.values(series, f"{cause}_a0")).any():
            axes.plot(times, values, color=colour, linewidth=1.1, label=cause.replace("_", " "))
    axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper left")


def mark_encounters(axes: Any, x: Array, y: Array, result: Result, legend: bool = False) -> None:
    for kind, marker, colour in zip(("collision", "trapping", "escape"), "xs^", palette.SERIES[1:], strict=False):
        frames = result.encounters.loc[result.encounters["kind"] == kind, "frame"].to_numpy(int)
        if len(frames):
            axes.plot(x[frames], y[frames], marker, color=colour, markersize=6, markeredgewidth=2, label=kind, zorder=4)
    if legend and len(result.encounters):
        axes.legend(frameon=False, fontsize=8, ncols=3, handletextpad=0.1, columnspacing=0.8)


def tumble_frames(result: Result) -> dict[int, int]:
    """The frame in which each tumble begins, by its number."""
    events, times = result.events.dropna(subset=["start_tau0"]), result.timeseries["time_tau0"]
    frames = np.searchsorted(times, events["start_tau0"]).clip(0, len(times) - 1)
    return dict(zip(events["event"], frames.tolist(), strict=True))


def draw_paths(axes: Sequence[Any], result: Result) -> LineCollection:
    """Into two axes, in bulk or at flat walls. Returns a line for the colour bar."""
    points, speed = result.timeseries[["x_um", "y_um", "z_um"]].to_numpy(), smoothed_speed(result)
    speed = Units.of(result.settings).convert(speed, "speed_a0_per_tau0")
    scale = Normalize(0, max(np.nan_to_num(speed).max(), 1e-6))
    for each, up, title in zip(axes, (1, 2), ("from the top", "from the side"), strict=True):
        x, y = points[:, 0], points[:, up]
        pieces: Any = np.stack([points[:-1, [0, up]], points[1:, [0, up]]], axis=1)
        line = LineCollection(pieces, array=speed[:-1], norm=scale, linewidth=2.5, capstyle="round")
        each.add_collection(line)
        each.plot(x[0], y[0], "o", color=palette.INK, markerfacecolor="white")
        for number, frame in list(tumble_frames(result).items())[:MOST_NUMBERED_TUMBLES]:
            each.annotate(number, (x[frame], y[frame]), (0, 7), textcoords="offset points", ha="center", weight="bold")
        mark_encounters(each, x, y, result, legend=up == 1)
        for height in wall_heights(result) if up == 2 else ():
            if abs(y - height).min() < max(np.ptp(x), np.ptp(y), 2):
                each.axhline(height, color=palette.MUTED, linewidth=3)
        each.set(xlabel="x (µm)", ylabel=f"{'xyz'[up]} (µm)", title=title)
        each.margins(0.1)
        each.set_aspect("equal", adjustable="datalim")
    return line


def literal(text: str) -> str:
    """Users' text, which matplotlib would otherwise read as mathematics."""
    return text.replace("$", "\\$")
