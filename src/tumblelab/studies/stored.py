"""Reading a folder of studies, for the figures and tables that are made from it."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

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

_Found = TypeVar("_Found")


class NotRun(LookupError):
    """A figure or a table needs a study that the folder does not hold."""


def required(found: _Found | None) -> _Found:
    """Return what `Stored` has found, or raise NotRun if it found nothing."""
    if found is None:
        raise NotRun
    return found


class Stored:
    """A folder that `reproduce` has written. Each method returns None for a study that has not been run."""

    def __init__(self, folder: Path) -> None:
        if not any((folder / name).is_dir() for name in STUDIES):
            raise InputError(f"{folder} holds no study. `tumblelab reproduce` must simulate one first.")
        self.folder = folder
        self.result = functools.cache(self._result)

    def _result(self, name: str) -> Result | None:
        if STUDIES[name].kind == "fit" or not (self.folder / name / files.EVENTS).exists():
            return None
        result = Result(self.folder / name)
        if result.is_ensemble:
            return result if len(result.cells if result.has_cells else result.events) else None
        return result if result.summary["status"] == "finished" else None

    def events(self, name: str, hook: int | None = None) -> pd.DataFrame | None:
        """Return a study's events: all of them, or those with a hook that is `hook` times as stiff as the paper's."""
        result = self.result(name)
        if result is None or hook is None:
            return result.events if result else None
        return result.events[result.events[HOOK] == HOOKS[hook]]

    def rebundled(self, name: str, hook: int | None = None) -> pd.DataFrame | None:
        """Return those of `events` that rebundled, or None if there are none."""
        events = self.events(name, hook)
        rebundled = None if events is None else events[events["status"] == REBUNDLED]
        return None if rebundled is None or rebundled.empty else rebundled

    def groups(self, labels: Mapping[str, str], hook: int | None = None) -> list[tuple[str, pd.DataFrame]]:
        """Return the label and the events of each of these studies that has been run. `labels` is by study."""
        return [(label, events) for name, label in labels.items() if (events := self.events(name, hook)) is not None]

    def findings(self, name: str) -> dict[str, Any] | None:
        """Return the summary of a fit, if it has found a best candidate."""
        path = self.folder / name / files.FIT
        summary = read_json(path, FIT_VERSION) if path.exists() else {}
        return summary if summary.get("best") else None

    def table(self, name: str) -> pd.DataFrame | None:
        """Return the table of a study that stores only one."""
        path = self.folder / name / TABLE
        return pd.read_csv(path) if path.exists() else None

    def settings(self, name: str) -> Settings:
        return load_settings(self.folder / name / files.CONFIG)

    def time_course(self, hook: int = 1) -> pd.DataFrame | None:
        """Return the time courses of the tumbles with a hook that is `hook` times as stiff as the paper's."""
        table = self.table("course")
        return None if table is None else table[table[HOOK] == HOOKS[hook]]
