"""Our versions of the paper's figures 3 to 9, drawn from their captions."""

import numpy as np
from matplotlib.figure import Figure

from tumblelab.report import palette
from tumblelab.report.plots.distributions import Groups, angle_histogram, angle_scatter
from tumblelab.report.plots.panels import SPEED_LABEL, WIDE, panels
from tumblelab.report.plots.path import draw_paths
from tumblelab.report.plots.time_series import mark_encounters, mark_tumbles, smoothed_speed, time_axis
from tumblelab.studies.stored import Stored, required


def long_trajectory(stored: Stored, at_wall: bool) -> Figure:
    """Draw a long run's path, above its speed in bulk or its height in the slit."""
    result = required(stored.result("long-slit" if at_wall else "long-bulk"))
    figure = Figure((WIDE, 6), layout="constrained")
    axes = figure.subplot_mosaic("ab;cc", height_ratios=[1.8, 1])
    line = draw_paths([axes["a"], axes["b"]], result)
    figure.colorbar(line, ax=[axes["a"], axes["b"]], label=SPEED_LABEL, aspect=30)
    series, (plotted, label), below = result.timeseries, time_axis(result), axes["c"]
    times = plotted(series["time_tau0"].to_numpy())
    if at_wall:
        settings = result.settings
        values = (series["z_um"].to_numpy() * 10 + settings.fluid.box[2] / 2) / settings.body.width
        mark_encounters(below, times, values, result)
        below.set(ylabel="z / body width", ylim=(0, settings.fluid.box[2] / settings.body.width))
    else:
        values = smoothed_speed(result) / result.summary["speed_a0_per_tau0"]
        below.set(ylabel="speed / run speed")
    below.plot(times, values, color=palette.INK, linewidth=0.8)
    below.set(xlabel=label, xlim=(times[0], times[-1]))
    mark_tumbles(below, result, numbered=True)
    return figure


def bulk_angles(stored: Stored) -> Figure:
    """Draw P(γ) for a fixed and for a Gamma-distributed tumble time, and γ against that time."""
    groups = required(stored.groups({"bulk": "30 τ_b", "gamma": "Gamma"}) or None)
    figure, (left, right) = panels(WIDE, 3.4, 1, 2)
    angle_histogram(left, groups, "gamma_deg", berg_and_brown=True)
    varying = [(label, events if label == "Gamma" else events[:0]) for label, events in groups]
    angle_scatter(right, varying, "tumble_time_tau_b")
    return figure


def _stiff_hooks(stored: Stored) -> Groups:
    return [(f"hook × {hook}", required(stored.events("hooks", hook))) for hook in (10, 100, 400)]


def hook_angles(stored: Stored) -> Figure:
    """Draw P(γ) for each of the stiffer hooks."""
    figure, (axes,) = panels(WIDE * 0.7, 3.4)
    angle_histogram(axes, _stiff_hooks(stored), "gamma_deg")
    return figure


def _scatter_panels(panels_wanted: list[tuple[Groups, str]]) -> Figure:
    figure, axes = panels(WIDE, 5.6, 2, 2)
    widest = max(events["dispersion"].max() for groups, _ in panels_wanted for _, events in groups)
    for each, (groups, column) in zip(axes, panels_wanted, strict=True):
        angle_scatter(each, groups, "dispersion", column)
        each.set(title=groups[0][0] if groups else "not run", xlim=(0, 1.05 * np.nan_to_num(widest, nan=1)))
    return figure


def hook_dispersion(stored: Stored) -> Figure:
    """Draw γ against the dispersion, with a panel for each hook."""
    by_hook = [stored.groups({"bulk": "reference hook"}), *([group] for group in _stiff_hooks(stored))]
    return _scatter_panels([(groups, "gamma_deg") for groups in by_hook])


def wall_angles(stored: Stored) -> Figure:
    """Draw P(γ) at a wall and in bulk, and P(φ) and P(θ) at the wall."""
    wall, bulk = [("wall", required(stored.events("wall")))], stored.groups({"bulk": "bulk"})
    figure, axes = panels(WIDE * 1.25, 3.2, 1, 3)
    angle_histogram(axes[0], [*wall, *bulk], "gamma_deg")
    angle_histogram(axes[1], wall, "phi_deg")
    angle_histogram(axes[2], wall, "theta_deg")
    return figure


def wall_dispersion(stored: Stored) -> Figure:
    """Draw γ in bulk, and γ, φ and θ at a wall, against the dispersion."""
    wall, bulk = [("wall", required(stored.events("wall")))], stored.groups({"bulk": "bulk"})
    return _scatter_panels([(bulk, "gamma_deg"), (wall, "gamma_deg"), (wall, "phi_deg"), (wall, "theta_deg")])
