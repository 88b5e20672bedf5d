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
    """A fit, finished or not, as its folder holds it. `fit` returns one, and ``Fit(folder)`` opens it again.

    A notebook shows it with its tables, and `plot` draws it.

    Parameters
    ----------
    folder : str or Path
        The folder that `fit` wrote.

    Attributes
    ----------
    fits : bool
        Whether the best candidate misses no fitted target.
    best : dict or None
        The best candidate's value of each varied setting, as text with the unit. None until there is one.
    plausible : dict
        For each varied setting, the ends of its 95% range or the choices within it, or None if nothing fits.
    summary : dict
        The content of ``fit.json``, such as the "status" and the "undetermined" settings.
    folder : Path
        Where it is stored.

    Raises
    ------
    InputError
        If the folder holds no fit, or a damaged one.

    Examples
    --------
    >>> import tumblelab
    >>> problem = {
    ...     "preset": "rear-anchors",
    ...     "settings": {"protocol.kind": "run", "protocol.duration": "300 tau0"},
    ...     "vary": {"motor.torque": ["500 kT", "1200 kT"]},
    ...     "target": [{"observable": "bundle_period_tau0", "value": 27, "tolerance": 2}],
    ... }
    >>> _ = tumblelab.fit(problem, "fitted", candidates=6, events=1)
    >>> found = tumblelab.Fit("fitted")
    >>> found.plausible
    {'motor.torque': ['... kT', '... kT']}
    >>> found.targets["verdict"].tolist()
    ['met']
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
        """A row for each target: the values `wanted` and `found`, `low` and `high` of 95%, and the `verdict`."""
        return pd.DataFrame(self.summary.get("targets", []))

    @functools.cached_property
    def candidates(self) -> pd.DataFrame:
        """A row for each candidate: its values, its misfit and each target's statistic, as in ``candidates.csv``."""
        return self.record.table()

    @functools.cached_property
    def events(self) -> pd.DataFrame:
        """A row for each simulated event, with its `candidate` and `condition`, as in ``events.csv``."""
        return read_events(self.folder / files.EVENTS)
