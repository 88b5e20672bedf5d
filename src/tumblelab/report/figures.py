"""A result's figures, by name."""

from matplotlib.figure import Figure

from tumblelab.errors import InputError
from tumblelab.report.distributions import ensemble_figure
from tumblelab.report.flow_plot import flow_figure
from tumblelab.report.plots import path_figure, time_figure
from tumblelab.results.result import Result

_OF_A_RUN = {"time": time_figure, "path": path_figure, "flow": flow_figure}


def plot(result: Result, what: str | None = None) -> Figure:
    """A run's "time" plots, its "path" or its "flow". By default the first, or an ensemble's distributions."""
    if what is None:
        return ensemble_figure(result) if result.is_ensemble else time_figure(result)
    if what not in _OF_A_RUN:
        raise InputError(f'there is no plot "{what}". Choose from: {", ".join(_OF_A_RUN)}.')
    return _OF_A_RUN[what](result)
