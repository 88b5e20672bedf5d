"""Our version of the paper's figures 2 to 9, drawn from their captions, and those of our own studies.

Each function returns None if the studies that it needs have not been run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tumblelab.fitting.page import slices_figure
from tumblelab.fitting.result import Fit
from tumblelab.report import palette
from tumblelab.report.plots.distributions import Groups, angle_histogram, angle_scatter
from tumblelab.report.plots.panels import SPEED_LABEL, WIDE, panels
from tumblelab.report.plots.path import draw_paths
from tumblelab.report.plots.time_series import mark_encounters, mark_tumbles, smoothed_speed, time_axis
from tumblelab.results.result import Result
from tumblelab.studies.e_coli.overlooked import missed_shares
from tumblelab.studies.e_coli.scorecard import scorecard_figure
from tumblelab.studies.paper.real_cells import flagella_figure, onset_figure
from tumblelab.studies.stored import Stored
from tumblelab.studies.surfaces.corrugated import paths_figure
from tumblelab.studies.surfaces.escape import escape_figure


def _groups(stored: Stored, *wanted: tuple[str, str, int | None]) -> Groups:
    return [(label, events) for label, name, hook in wanted if (events := stored.events(name, hook)) is not None]


def _long_trajectory(result: Result | None, at_wall: bool) -> Figure | None:
    if result is None:
        return None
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


def bulk_angles(stored: Stored) -> Figure | None:
    groups = _groups(stored, ("30 τ_b", "bulk", None), ("Gamma", "gamma", None))
    if not groups:
        return None
    figure, (left, right) = panels(WIDE, 3.4, 1, 2)
    angle_histogram(left, groups, "gamma_deg", berg_and_brown=True)
    angle_scatter(
        right, [(label, events if label == "Gamma" else events[:0]) for label, events in groups], "tumble_time_tau_b"
    )
    return figure


_BY_HOOK = [("reference hook", "bulk", None), *((f"hook × {hook}", "hooks", hook) for hook in (10, 100, 400))]


def hook_angles(stored: Stored) -> Figure | None:
    if not (groups := _groups(stored, *_BY_HOOK[1:])):
        return None
    figure, (axes,) = panels(WIDE * 0.7, 3.4)
    angle_histogram(axes, groups, "gamma_deg")
    return figure


def _scatter_panels(panels_wanted: list[tuple[Groups, str]]) -> Figure:
    figure, axes = panels(WIDE, 5.6, 2, 2)
    widest = max(events["dispersion"].max() for groups, _ in panels_wanted for _, events in groups)
    for each, (groups, column) in zip(axes, panels_wanted, strict=True):
        angle_scatter(each, groups, "dispersion", column)
        each.set(title=groups[0][0] if groups else "not run", xlim=(0, 1.05 * np.nan_to_num(widest, nan=1)))
    return figure


def hook_dispersion(stored: Stored) -> Figure | None:
    return (
        _scatter_panels([(_groups(stored, each), "gamma_deg") for each in _BY_HOOK]) if stored.result("hooks") else None
    )


def wall_angles(stored: Stored) -> Figure | None:
    if not (wall := _groups(stored, ("wall", "wall", None))):
        return None
    figure, axes = panels(WIDE * 1.25, 3.2, 1, 3)
    angle_histogram(axes[0], [*wall, *_groups(stored, ("bulk", "bulk", None))], "gamma_deg")
    angle_histogram(axes[1], wall, "phi_deg")
    angle_histogram(axes[2], wall, "theta_deg")
    return figure


def wall_dispersion(stored: Stored) -> Figure | None:
    if not (wall := _groups(stored, ("wall", "wall", None))):
        return None
    bulk = _groups(stored, ("bulk", "bulk", None))
    return _scatter_panels([(bulk, "gamma_deg"), (wall, "gamma_deg"), (wall, "phi_deg"), (wall, "theta_deg")])


def both_fluids(stored: Stored) -> Figure | None:
    """The MPCD tumbles on top of the Stokes fluid's."""
    runs = {name: result for name in ["mpcd-tumble"] if (result := stored.result(name))}
    course = stored.course()
    if course is None or not runs:
        return None
    figure, axes = panels(WIDE * 1.25, 3.2, 1, 3)
    angle_scatter(axes[2], _groups(stored, ("Stokes", "bulk", None)), "dispersion")
    for each, column, label in zip(
        axes, ("curly_fraction", "dispersion"), ("curly-I fraction", "dispersion"), strict=False
    ):
        for number, (_, rows) in enumerate(course.groupby("event")):
            each.plot(
                rows["time_tau_b"],
                rows[column],
                color=palette.ACCENT,
                alpha=0.35,
                linewidth=1,
                label=None if number else "Stokes, bulk",
            )
        for colour, (name, result) in zip(palette.SERIES[1:], runs.items(), strict=False):
            times = time_axis(result)[0](result.timeseries["time_tau0"])
            each.plot(times, result.timeseries[column], color=colour, label=name)
            axes[2].plot(result.events["dispersion"], result.events["gamma_deg"], "*", color=colour, markersize=14)
        each.set(xlabel="time since the reversal ($\\tau_b$)", ylabel=label, xlim=(0, 60))
    axes[1].legend(frameon=False, fontsize=8)
    return figure


def both_schemes(stored: Stored) -> Figure | None:
    if not stored.result("short-steps"):
        return None
    figure, (axes,) = panels(WIDE * 0.7, 3.4)
    angle_histogram(
        axes, _groups(stored, ("long steps", "rear-anchors", None), ("short steps", "short-steps", None)), "gamma_deg"
    )
    return figure


def overlooked(stored: Stored) -> Figure | None:
    if (table := stored.table("overlooked-tumbles")) is None:
        return None
    shares = missed_shares(table)
    figure, axes = panels(WIDE, 3.2, 1, 2, sharey=True)
    for each, (rule, by_rule) in zip(axes, shares.groupby("rule"), strict=True):
        for number, ((place, dimensions), rows) in enumerate(by_rule.groupby(["place", "dimensions"])):
            errors: Any = [rows["missed"] - rows["low"], rows["high"] - rows["missed"]]
            look = {
                "color": palette.SERIES[place == "wall"],
                "fmt": "o-" if dimensions == 2 else "s--",
                "markersize": 4,
            }
            each.errorbar(
                rows["frames_per_s"] * 1.03**number,
                rows["missed"],
                np.abs(errors),
                label=f"{place}, {dimensions}D",
                **look,
            )
        each.set(title=rule, xlabel="frames per second", xscale="log", ylim=(0, 1))
        each.set_xticks(sorted(set(shares["frames_per_s"])), sorted(set(shares["frames_per_s"])))
        each.minorticks_off()
    axes[0].set_ylabel("share of tumbles missed")
    axes[1].legend(frameon=False, fontsize=8)
    return figure


def around_the_best_reading(stored: Stored) -> Figure | None:
    """How the emulated mean angles move as one open choice leaves its best value."""
    if not stored.findings("best-reading"):
        return None
    fit = Fit(stored.folder / "best-reading")
    emulator, targets = fit.record.emulator(), fit.record.problem.fitted
    angles = [target for target in targets if (target.observable, target.statistic) == ("gamma_deg", "mean")]
    return slices_figure(fit, emulator, shown=angles) if emulator else None


FIGURES: dict[str, Callable[[Stored], Figure | None]] = {
    "figure-3": lambda stored: _long_trajectory(stored.result("long-bulk"), at_wall=False),
    "figure-4": bulk_angles,
    "figure-5": hook_angles,
    "figure-6": hook_dispersion,
    "figure-7": lambda stored: _long_trajectory(stored.result("long-slit"), at_wall=True),
    "figure-8": wall_angles,
    "figure-9": wall_dispersion,
    "best-reading": around_the_best_reading,
    "e-coli": scorecard_figure,
    "both-fluids": both_fluids,
    "both-schemes": both_schemes,
    "overlooked-tumbles": overlooked,
    "escape": escape_figure,
    "corrugated": paths_figure,
    "flagella-number": flagella_figure,
    "polymorph-onset": onset_figure,
}
