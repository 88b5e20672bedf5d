"""A result's figures, by name."""

from collections.abc import Callable

from matplotlib.figure import Figure

from tumblelab.errors import InputError
from tumblelab.report.distributions import cells_figure, paths_figure, tumbles_figure
from tumblelab.report.flow_plot import flow_figure
from tumblelab.report.occupancy_plot import occupancy_figure
from tumblelab.report.path_plot import path_figure
from tumblelab.report.plots import time_figure
from tumblelab.report.sweep_plot import sweep_figure
from tumblelab.results.result import Result


def plot(result: Result, what: str | None = None) -> Figure:
    """A run's "time" plots, "path" or "flow"; an ensemble's "sweep", "tumbles", "cells", "path" or "occupancy".

    The default is the first of these that the result has.
    """
    figures: dict[str, Callable[[Result], Figure]] = {"time": time_figure, "path": path_figure, "flow": flow_figure}
    if result.is_ensemble:
        figures = {"sweep": sweep_figure} if result.swept else {}
        figures |= {"tumbles": tumbles_figure} if len(result.events) or not result.has_cells else {}
        figures |= (
            {"cells": cells_figure, "path": paths_figure, "occupancy": occupancy_figure} if result.has_cells else {}
        )
    if what is not None and what not in figures:
        raise InputError(f'this {result.summary["kind"]} has no plot "{what}". Choose from: {", ".join(figures)}.')
    return figures[what or next(iter(figures))](result)
