"""The figures of every report, by name."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from matplotlib.figure import Figure

from tumblelab.errors import InputError
from tumblelab.report.pages.result import figures_in_report
from tumblelab.report.plots import tracks as track_plots
from tumblelab.report.plots.distributions import cells_figure, paths_figure, tumbles_figure
from tumblelab.report.plots.flow_field import flow_figure
from tumblelab.report.plots.occupancy import occupancy_figure
from tumblelab.report.plots.path import path_figure
from tumblelab.report.plots.run import WIDE, panels, time_figure
from tumblelab.report.plots.sweep import sweep_figure
from tumblelab.report.render.movie import snapshots
from tumblelab.results.result import Result
from tumblelab.tracks.analysis.comparison import Comparison
from tumblelab.tracks.analysis.detection import Detection
from tumblelab.tracks.spots import Tracks

if TYPE_CHECKING:
    from tumblelab.fitting.result import Fit

Plottable: TypeAlias = "Result | Tracks | Detection | Comparison | Fit"
_Drawings = dict[str, Callable[[], Figure]]


def plot(result: Plottable, what: str | None = None) -> Figure:
    """Draw one figure of a report.

    Parameters
    ----------
    result : Result, Fit or Tracks, or what `detect_tumbles` or `compare` returns
        What the report is about.
    what : str, optional
        The figure's name. The default is the first of these that `result` has.

        - A run: "time", "path", "flow", "snapshots".
        - An ensemble: "sweep", "tumbles", "cells", "path", "occupancy".
        - Tracks: "tracks". A detection or a comparison: also "distributions" and "spreading".
        - A fit: "responses" if one setting varies, "slices" if several do, and "search".

    Returns
    -------
    matplotlib.figure.Figure
        Its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    >>> plot(load("my-cell"), "path").savefig("path.pdf")
    """
    kind, figures = _drawings(result)
    if not figures:
        raise InputError(f"this {kind} has nothing to plot yet.")
    if what is not None and not (isinstance(what, str) and what in figures):
        raise InputError(f'this {kind} has no plot "{what}". Choose from: {", ".join(figures)}.')
    return figures[what or next(iter(figures))]()


def report_figures(result: Plottable) -> _Drawings:
    """Those that its report shows, not yet drawn."""
    figures = _drawings(result)[1]
    return {name: figures[name] for name in figures_in_report(result)} if isinstance(result, Result) else figures


def _drawings(subject: Plottable) -> tuple[str, _Drawings]:
    """What a message calls it, and its figures."""
    if isinstance(subject, Result):
        return subject.summary["kind"], {name: partial(draw, subject) for name, draw in _of_result(subject).items()}
    if isinstance(subject, Tracks):
        return "set of tracks", {"tracks": partial(track_plots.field_figure, subject)} if len(subject.spots) else {}
    if isinstance(subject, Detection):
        return "detection", dict(track_plots.detection_drawings(subject))
    if isinstance(subject, Comparison):
        return "comparison", dict(track_plots.comparison_drawings(subject))
    from tumblelab.fitting import page  # which is built on this package

    if isinstance(subject, page.Fit):
        return "fit", {name: partial(draw, WIDE) for name, draw in page.fit_figures(subject).items()}
    raise InputError(
        f"plot takes a run, an ensemble, a fit, tracks, a detection or a comparison, not {type(subject).__name__}. "
        "Open a folder with tumblelab.load or tumblelab.Fit."
    )


def _of_result(result: Result) -> dict[str, Callable[[Result], Figure]]:
    if not result.is_ensemble:
        return {"time": time_figure, "path": path_figure, "flow": flow_figure, "snapshots": _snapshots_figure}
    figures: dict[str, Callable[[Result], Figure]] = {"sweep": sweep_figure} if result.swept else {}
    figures |= {"tumbles": tumbles_figure} if len(result.events) or not result.has_cells else {}
    of_cells: dict[str, Callable[[Result], Figure]] = {
        "cells": cells_figure,
        "path": paths_figure,
        "occupancy": occupancy_figure,
    }
    return figures | (of_cells if result.has_cells else {})


def _snapshots_figure(result: Result) -> Figure:
    """They are rendered, and so remain pixels in a PDF or SVG."""
    pictures = snapshots(result, "follow", (800, 600), legend=True)
    figure, axes = panels(WIDE, WIDE / 2, 2, 3)
    for each in axes:
        each.set_axis_off()
    for each, picture in zip(axes, pictures, strict=False):
        each.imshow(picture, interpolation="none")
    return figure
