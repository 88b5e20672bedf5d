"""Which cells of a result go under the microscope. They share their settings, so a sweep gives one point at a time."""

import numbers
from typing import Any, NamedTuple

from tumblelab.errors import InputError
from tumblelab.results.result import Result
from tumblelab.results.sweep import swept_points
from tumblelab.settings.loading import change_settings
from tumblelab.settings.schema import Settings
from tumblelab.simulation.measure.events import RAN

_MOST_POINTS_LISTED = 20


class FilmedCell(NamedTuple):
    row: int
    event: int
    period: float  # its measured τ_b, in τ0


class SelectedCells(NamedTuple):
    result: Result
    settings: Settings
    cells: list[FilmedCell]
    reversals: int  # the tumbles that their motors began
    notes: list[str]


def select_cells(result: Result, point: int | None) -> SelectedCells:
    if result.is_ensemble and not result.has_cells:
        raise InputError(
            f"{result.folder} is an ensemble of single tumbles, which has no paths. "
            'Simulate one with protocol.kind = "switching" or "run_and_tumble".'
        )
    (labels, values), status = _chosen_point(result, point), result.summary["status"]
    notes = [f"The simulation is not finished: its status is {status}."] * (status != "finished")
    if not result.is_ensemble:
        cell = FilmedCell(0, result.settings.event, result.tau_b)
        return SelectedCells(result, result.settings, [cell], len(result.events), notes)
    cells, changes = result.cells, dict(values)
    for key, text in zip(values, labels, strict=True):
        cells = cells[cells[key] == text]
    if period := result.summary.get("reference_period_tau0"):
        changes.setdefault("protocol.bundle_period", f"{period!r} tau0")
    if any(key.startswith("medium.") for key in values):  # whose default would else have another clock than the rest
        changes["output.units"] = "laboratory"
    ran = cells[cells["status"] == RAN]
    if len(ran) < len(cells):
        notes.append(f"{len(cells) - len(ran)} of {len(cells)} simulated cells broke down, and were left out.")
    filmed = list(map(FilmedCell, ran.index.tolist(), ran["cell"].tolist(), ran["bundle_period_tau0"].tolist()))
    settings = change_settings(result.settings, changes) if changes else result.settings
    return SelectedCells(result, settings, filmed, int(ran["tumbles"].sum()), notes)


def _chosen_point(result: Result, point: int | None) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Its labels and its values. A result without a sweep has one point, with neither."""
    points = list(swept_points(result.summary.get("sweep") or {}).items())
    if point is None and len(points) == 1:
        return points[0]
    if not result.swept:
        raise InputError(f"{result.folder} is no sweep, so it has no point to choose. Leave out --point.")
    if isinstance(point, numbers.Integral) and 0 <= point < len(points):
        return points[point]
    listed = [
        f"{number} for {' and '.join(map('{} = {}'.format, result.swept, labels))}"
        for number, (labels, _) in enumerate(points[:_MOST_POINTS_LISTED])
    ]
    more = f"; and so on, up to {len(points) - 1}" * (len(points) > len(listed))
    raise InputError(
        f"{result.folder} is a sweep, whose points are different cells. "
        f"Choose one with --point: {'; '.join(listed)}{more}."
    )
