"""What a folder of studies holds. A study that has not been run is None."""

import functools
from pathlib import Path
from typing import Any

import pandas as pd

from tumblelab.errors import InputError
from tumblelab.fitting.record import FIT_VERSION
from tumblelab.results.io import folder as files
from tumblelab.results.io.summary import read_json
from tumblelab.results.result import Result
from tumblelab.settings.loading import load_settings
from tumblelab.settings.schema import Settings
from tumblelab.simulation.measure.events import REBUNDLED
from tumblelab.studies.catalogue import HOOK, HOOKS, STUDIES, TABLE


class Stored:
    def __init__(self, folder: Path) -> None:
        if not any((folder / name).is_dir() for name in STUDIES):
            raise InputError(f"{folder} holds no study. `tumblelab reproduce` must simulate one first.")
        self.folder = folder
        self.result = functools.cache(self._result)

    def _result(self, name: str) -> Result | None:
        if STUDIES[name].kind == "fit" or not (self.folder / name / files.EVENTS).exists():
            return None
        result = Result(self.folder / name)
        usable = (
            len(result.cells if result.has_cells else result.events)
            if result.is_ensemble
            else result.summary["status"] == "finished"
        )
        return result if usable else None

    def events(self, name: str, hook: int | None = None) -> pd.DataFrame | None:
        """All of a study's events, or those of the hook that is so many times as stiff."""
        result = self.result(name)
        if result is None or hook is None:
            return result.events if result else None
        return result.events[result.events[HOOK] == HOOKS[hook]]

    def rebundled(self, name: str, hook: int | None = None) -> pd.DataFrame | None:
        events = self.events(name, hook)
        return (
            None
            if events is None or not (events["status"] == REBUNDLED).any()
            else events[events["status"] == REBUNDLED]
        )

    def findings(self, name: str) -> dict[str, Any] | None:
        """Of a fit that has found a best candidate."""
        path = self.folder / name / files.FIT
        summary = read_json(path, FIT_VERSION) if path.exists() else {}
        return summary if summary.get("best") else None

    def table(self, name: str) -> pd.DataFrame | None:
        path = self.folder / name / TABLE
        return pd.read_csv(path) if path.exists() else None

    def settings(self, name: str) -> Settings:
        return load_settings(self.folder / name / files.CONFIG)

    def course(self, hook: int = 1) -> pd.DataFrame | None:
        table = self.table("course")
        return None if table is None else table[table[HOOK] == HOOKS[hook]]
