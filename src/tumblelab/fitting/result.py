"""A stored fit."""

import functools
from pathlib import Path
from typing import Any

import pandas as pd

from tumblelab.fitting.findings import measured_warnings
from tumblelab.fitting.record import Record
from tumblelab.renderers import Rendered
from tumblelab.results.io import folder as files
from tumblelab.results.io.tables import read_events
from tumblelab.settings.loading import load_settings
from tumblelab.settings.schema import Settings


class Fit(Rendered):
    """The folder of a fit, finished or not.

    Parameters
    ----------
    folder : str or Path
        What `fit` wrote.

    Attributes
    ----------
    fits : bool
        Whether the best candidate misses no fitted target.
    best : dict or None
        Its value of each varied setting, with the unit.
    plausible : dict
        For each varied setting, the ends of its 95% range or the choices within it, or None if nothing fits.

    Examples
    --------
    >>> Fit("fitted").plausible["motor.torque"]  # doctest: +SKIP
    ['962 pN*nm', '1105 pN*nm']
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.record = Record.open(self.folder)
        self.summary: dict[str, Any] = self.record.summary
        self.fits: bool = self.summary.get("fits", False)
        self.best: dict[str, Any] | None = self.summary.get("best")
        self.plausible: dict[str, list[Any] | None] = self.summary.get("plausible", {})

    def __repr__(self) -> str:
        return f"<Fit: {self.summary['status']} in {self.folder}>"

    @functools.cached_property
    def settings(self) -> Settings:
        """The full settings of the best candidate."""
        return load_settings(self.folder / files.BEST)

    @functools.cached_property
    def warnings(self) -> list[str]:
        """A sentence for each best value that lies outside what has been measured in E. coli."""
        return measured_warnings(self.record.problem, self.best) if self.best else []

    @functools.cached_property
    def targets(self) -> pd.DataFrame:
        """A row for each target: what was wanted and found, the 95% interval, and the verdict."""
        return pd.DataFrame(self.summary.get("targets", []))

    @functools.cached_property
    def candidates(self) -> pd.DataFrame:
        """A row for each candidate, as in candidates.csv."""
        return self.record.table()

    @functools.cached_property
    def events(self) -> pd.DataFrame:
        """Every simulated event, as in events.csv."""
        return read_events(self.folder / files.EVENTS)
