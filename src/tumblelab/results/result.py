"""A stored run or ensemble, as data frames and arrays."""

import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tumblelab.cell.contact import CUTOFF
from tumblelab.errors import InputError
from tumblelab.geometry import Bulk, signed_distance
from tumblelab.physics.polymorphs import fraction_columns
from tumblelab.renderers import Rendered
from tumblelab.results.io import folder as files
from tumblelab.results.io.flow_field import read_flow
from tumblelab.results.io.paths import CellPath, read_path
from tumblelab.results.io.summary import read_summary, settings_in
from tumblelab.results.io.tables import read_events
from tumblelab.results.io.trajectory import Trajectory, count_frames, read_motor_torques, read_trajectory
from tumblelab.results.occupancy import Occupancy
from tumblelab.results.statistics import by_point
from tumblelab.results.sweep import number_columns, swept_points, whole_settings_at
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import build_geometry
from tumblelab.settings.units import A0_IN_UM, TYPICAL_BUNDLE_PERIOD
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.encounters import Encounter, WallZones, find_encounters
from tumblelab.simulation.measure.observables import smallest_moment
from tumblelab.simulation.probes.flow_field import FlowField
from tumblelab.simulation.probes.height_budget import PARTS

_MIDPOINT = ["midpoint_x", "midpoint_y", "midpoint_z"]
_FRAMES_AT_ONCE = 200


class Result(Rendered):
    """An output folder. Its files are read when they are first needed."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.summary: dict[str, Any] = read_summary(self.folder)

    def __repr__(self) -> str:
        return f"<Result: {self.summary['status']} {self.summary['kind']} in {self.folder}>"

    @property
    def is_ensemble(self) -> bool:
        return bool(self.summary["kind"] == "ensemble")

    @property
    def has_cells(self) -> bool:
        """Whether it is an ensemble of long runs, with a row of `cells` for each."""
        return self.is_ensemble and self.summary.get("counts") == "cells"

    @property
    def swept(self) -> list[str]:
        """The keys of a sweep, which are columns of `events`."""
        return list(self.summary.get("sweep") or ())

    @property
    def tau_b(self) -> float:
        """The protocol's unit of time, in τ0; NaN if nothing turns."""
        return self.summary.get("tau_b_tau0") or self.summary.get("bundle_period_tau0") or math.nan

    @functools.cached_property
    def settings(self) -> Settings:
        return settings_in(self.folder, self.summary)

    @functools.cached_property
    def events(self) -> pd.DataFrame:
        return self._table(files.EVENTS)

    @functools.cached_property
    def cells(self) -> pd.DataFrame:
        if not self.has_cells:
            raise InputError(f'{self.folder} has no table of cells. An ensemble of any kind but "tumble" has one.')
        return self._table(files.CELLS)

    def _table(self, name: str) -> pd.DataFrame:
        """With the swept values as numbers, which the tables of earlier releases lack."""
        table = read_events(self.folder / name, swept=self.swept)
        for key, column in number_columns(self.summary["sweep"], self.settings).items() if self.swept else ():
            table[column.name] = table[key].map(column.numbers)
        return table

    def path(self, row: int = 0) -> CellPath:
        """Of this row of `cells`, or of a single run."""
        if not self.is_ensemble:
            series = self.timeseries
            seconds = series["time_tau0"].to_numpy() * self.settings.scales.tau0_s
            return CellPath(seconds, series[["x_um", "y_um", "z_um"]].to_numpy())
        record = self.cells.iloc[row]
        if pd.isna(record["recorded_s"]):  # it broke down before there was anything to keep
            return CellPath(np.zeros(0), np.zeros((0, 3)))
        point = self._points.index(tuple(record[key] for key in self.swept))
        return read_path(self.folder, point, int(record["cell"]))[0]

    def occupancy(self, by: str = "place") -> pd.DataFrame:
        """Where the bodies' centres were at walls or among curved solids, for a run or an ensemble of long runs.

        A row is a bin of "place", in the plane and the period of the report's map; of "distance" from the nearest
        solid; or on a chip of "side_distance" from its walls and pillars. It has the bin's middle in µm, `time_s`, its
        `share` of the time, and the `even_share` of cells that are spread evenly over the room open to the body.
        A chip's walls are followed for at least 6 µm, and a last bin at infinity holds what lies further off.
        Over a single wall that bin begins at 8 µm, and `even_share` is NaN, since the room has no end.
        Each point of a sweep whose solids allow such bins has its own rows.
        """
        if self.is_ensemble and not self.has_cells:
            raise InputError(f'{self.folder} has no paths. An ensemble of any kind but "tumble" has them.')
        written, tables = swept_points(self.summary.get("sweep") or {}), []
        for values, rows in by_point(self.cells if self.has_cells else pd.DataFrame(index=[0]), self.swept):
            settings = whole_settings_at(self.settings, written[tuple(values.values())])
            if measure := Occupancy(settings, functools.partial(map, self.path, rows.index)).tables().get(by):
                tables.append(measure().assign(**values))
        if not tables:
            raise InputError(
                f'{self.folder} has no occupancy by "{by}". Cells among curved solids have one by "place" and by '
                '"distance", on a chip also by "side_distance", and at flat walls only by "distance".'
            )
        return pd.concat(tables, ignore_index=True)

    @functools.cached_property
    def _points(self) -> list[tuple[str, ...]]:
        return list(swept_points(self.summary["sweep"]))

    @functools.cached_property
    def frame_count(self) -> int:
        if self.is_ensemble:
            raise InputError(f"{self.folder} is an ensemble, which has no trajectory. `tumblelab replay` makes one.")
        return count_frames(self.folder / files.TRAJECTORY)

    @functools.cached_property
    def trajectory(self) -> Trajectory:
        """All frames. The time series, the report and movies read only what they need at a time."""
        return self.frames(range(self.frame_count))

    @functools.cached_property
    def motor_torques(self) -> Array:
        """Those of `trajectory`, without reading the rest of it."""
        return read_motor_torques(self.folder / files.TRAJECTORY, self.frame_count)

    def frames(self, chosen: Iterable[int] | int) -> Trajectory:
        """Those with these numbers, counted from 0."""
        if isinstance(chosen, str | bytes):
            raise InputError(f"frames takes numbers, like [0, 12], and not the text {chosen!r:.70}.")
        return read_trajectory(self.folder / files.TRAJECTORY, chosen if isinstance(chosen, Iterable) else [chosen])

    def evenly_spaced_frames(self, most: int) -> Trajectory:
        return self.frames(np.linspace(0, self.frame_count - 1, min(self.frame_count, most)).round())

    @functools.cached_property
    def timeseries(self) -> pd.DataFrame:
        """A row per frame. docs/outputs.md defines the columns."""
        if (self.folder / files.TIMESERIES).exists() and not (self.folder / files.TRAJECTORY).exists():
            return self._with_laboratory_units(pd.read_csv(self.folder / files.TIMESERIES))
        numbers = range(self.frame_count)
        pieces = [self._observe(self.frames(numbers[first:][:_FRAMES_AT_ONCE])) for first in numbers[::_FRAMES_AT_ONCE]]
        table = pd.concat(pieces, ignore_index=True)
        midpoints, times = table[_MIDPOINT].to_numpy(), table["time_tau0"].to_numpy()
        velocity: Any = np.gradient(midpoints, times, axis=0) if len(table) > 1 else np.full_like(midpoints, np.nan)
        table["speed_a0_per_tau0"] = (velocity * table[["ux", "uy", "uz"]].to_numpy()).sum(axis=1)
        if "dispersion" in table:
            table["dispersion"] /= self.summary.get("run_moment_a0_squared") or table["dispersion"][0]
        if "dipole_kT" in table:
            table["dipole_kT"] = (table["dipole_kT"].diff() / table.pop("probed_tau0").diff()).ffill().bfill()
        return self._with_laboratory_units(table.drop(columns=_MIDPOINT))

    def _with_laboratory_units(self, table: pd.DataFrame) -> pd.DataFrame:
        scales = self.settings.scales
        table["time_s"], table["speed_um_per_s"] = (
            table["time_tau0"] * scales.tau0_s,
            scales.um_per_s(table["speed_a0_per_tau0"]),
        )
        return table.assign(height_um=table["height_a0"] * A0_IN_UM) if "height_a0" in table else table

    @functools.cached_property
    def flow(self) -> FlowField:
        if not self.settings.output.flow_field:
            raise InputError(f"{self.folder} has no flow field. Simulate with output.flow_field = true.")
        return read_flow(self.folder / files.FLOW)

    @functools.cached_property
    def encounters(self) -> pd.DataFrame:
        """Each collision with a wall, trapping at it and escape from it."""
        series, settings = self.timeseries, self.settings
        found: list[Encounter] = []
        if "height_a0" in series:
            times, heights, gaps = (series[name].to_numpy() for name in ("time_tau0", "height_a0", "wall_gap_a0"))
            period = self.tau_b if math.isfinite(self.tau_b) else TYPICAL_BUNDLE_PERIOD
            found += find_encounters(
                times, heights, gaps - CUTOFF * settings.contact.wall_range, WallZones.of(settings), period
            )
        table = pd.DataFrame(found, columns=Encounter._fields)
        places = series[["x_um", "y_um", "z_um", *["time_s"] * settings.in_laboratory_units]]
        places = places.iloc[table["frame"]].reset_index(drop=True)
        before = np.searchsorted(self.events["start_tau0"].to_numpy(float), table["time_tau0"].to_numpy(float))
        return table.join(places).assign(tumbles_before=before)

    def _observe(self, frames: Trajectory) -> pd.DataFrame:
        """What can be told from each frame by itself."""
        body, beads = frames.body_position / A0_IN_UM, frames.beads / A0_IN_UM
        tail = beads.mean(axis=1) if frames.flagella else body
        heading = body - tail if frames.flagella else frames.body_axis
        vectors = [frames.body_position, heading / np.linalg.norm(heading, axis=1, keepdims=True), (body + tail) / 2]
        table = {"time_tau0": frames.time_tau0, "time_tau_b": frames.time_tau0 / self.tau_b}
        table |= dict(zip(["x_um", "y_um", "z_um", "ux", "uy", "uz", *_MIDPOINT], np.hstack(vectors).T, strict=True))
        if frames.flagella:
            table["dispersion"] = np.array([smallest_moment(points.T) for points in beads])
            shares = self._forms_of_last_reversed(frames)
            columns = fraction_columns(self.settings.flagella.polymorph_names)
            table |= {column: shares[:, form] for column, form in columns.items()}
        solids, size = build_geometry(self.settings), self.settings.body
        if not isinstance(solids, Bulk):
            half_span = (size.length - size.width) / 2 * frames.body_axis
            ends = np.minimum(*(signed_distance(solids, (body + sign * half_span).T) for sign in (-1, 1)))
            gaps = signed_distance(solids, beads.reshape(-1, 3).T).reshape(beads.shape[:2])
            table["height_a0"] = signed_distance(solids, body.T)
            table["wall_gap_a0"] = np.minimum(ends - size.width / 2, gaps.min(axis=1, initial=np.inf))
        if "dipole" in frames.totals:
            table |= {"dipole_kT": frames.totals["dipole"], "probed_tau0": frames.totals["time"]}  # still integrals
        table |= {f"{part}_a0": frames.totals[part] for part in PARTS if part in frames.totals}
        return pd.DataFrame(table, dtype=float)

    def _forms_of_last_reversed(self, frames: Trajectory) -> Array:
        """(frames, polymorphs): the share of each form among its joints. Before any tumble, it is the first to come."""
        events = self.events.dropna(subset=["flagellum"])
        latest = np.searchsorted(events["start_tau0"].to_numpy(float), frames.time_tau0) - 1
        flagellum = np.append(events["flagellum"].to_numpy(int), 0)[latest.clip(0)]
        joints = [frames.polymorph[:, beads.start + 1 : beads.stop - 1, None] for beads in frames.flagella]
        forms = np.arange(len(self.settings.flagella.polymorph_names))
        shares = np.stack([(each == forms).mean(axis=1) for each in joints])
        return shares[flagellum, np.arange(len(frames))]
