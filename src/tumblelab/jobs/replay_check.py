"""Checking that a replay gave the row that it repeats, and if not, saying what may be the cause."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tumblelab.results.io.folder import CELLS, EVENTS
from tumblelab.results.io.summary import codes_of, read_summary
from tumblelab.results.io.tables import as_cell, read_events
from tumblelab.simulation.measure.columns import RUN_IN_LABORATORY_UNITS

_SHOWN_FIRST = ("status", "gamma_deg")
_MOST_SHOWN = 3


def compare_replay(ensemble: Path, row: int, replay: Path) -> None:
    """Log a warning if a replay differs from its row in any column that both have."""
    stored, fresh = _rows(ensemble, row, replay)
    columns = [column for column in dict.fromkeys([*_SHOWN_FIRST, *fresh]) if column in stored and column in fresh]
    changes = [
        f"{column} is {fresh[column] or 'empty'}, where the row has {stored[column] or 'nothing'}"
        for column in columns
        if _comparable(fresh[column]) != _comparable(stored[column])
    ]
    log = logging.getLogger(__name__)
    if not changes:
        log.info("The replay matches row %d of %s.", row, ensemble)
        return
    more = f"; and {len(changes) - _MOST_SHOWN} more" if len(changes) > _MOST_SHOWN else ""
    finding = f"The replay differs from row {row} of {ensemble}: {'; '.join(changes[:_MOST_SHOWN])}{more}."
    causes = _causes(read_summary(ensemble), read_summary(replay))
    log.warning("%s %s A tumble is chaotic, so other rounding gives another tumble.", finding, causes)


def _rows(ensemble: Path, row: int, replay: Path) -> tuple[dict[Any, str], dict[Any, str]]:
    """Return the stored row and the replay's, as text by column."""
    if not (ensemble / CELLS).exists():
        tables = read_events(ensemble / EVENTS, as_text=True), read_events(replay / EVENTS, as_text=True)
        return tables[0].iloc[row].to_dict(), tables[1].iloc[0].to_dict()
    summary = read_summary(replay)
    fresh = {name: as_cell(summary[name]) for name in ("tumbles", *RUN_IN_LABORATORY_UNITS)}
    return read_events(ensemble / CELLS, as_text=True).iloc[row].to_dict(), fresh


def _comparable(cell: str) -> float | str:
    """Make a table's cell comparable, since a spreadsheet may have saved 0.5 as 5E-01, and True as TRUE."""
    try:
        return float(cell)
    except ValueError:
        return cell.lower()


def _environment(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return what may change the rounding apart from our own code: the machine and the libraries' versions."""
    facts = {**summary.get("machine", {}), **summary.get("versions", {})}
    return {name: value for name, value in facts.items() if name not in ("cores", "tumblelab")}


def _named(code: Mapping[str, Any]) -> str:
    return f"tumblelab {code['version']}" + (f" (source {code['source_checksum']})" if code["source_checksum"] else "")


def _causes(ensemble: Mapping[str, Any], replay: Mapping[str, Any]) -> str:
    """Say whether the code, the machine or the libraries differ between two summaries."""
    then, now = _environment(ensemble), _environment(replay)
    changes = [
        f"{name} was {then[name]} and is {now[name]}" for name in then if then[name] != now.get(name, then[name])
    ]
    others = f" The {', the '.join(changes)}." if changes else ""
    stored, own = codes_of(ensemble), codes_of(replay)[-1]
    is_same = [code["source_checksum"] == own["source_checksum"] for code in stored]
    if all(is_same):
        guess = " The row may have come from a worker or an earlier start with another CPU, or have been edited."
        return f"The code is the same.{others or guess}"
    return (
        f"The code {'may differ' if any(is_same) else 'differs'}: the ensemble was made by "
        f"{' and '.join(map(_named, stored))}, and the replay by {_named(own)}.{others}"
    )
