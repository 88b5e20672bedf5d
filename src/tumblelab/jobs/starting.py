"""Starting, resuming and replaying runs and ensembles. Each takes its folder for as long as it works."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tumblelab.errors import InputError, SimulationError, whole_number
from tumblelab.jobs.agreement import compare_replay
from tumblelab.jobs.listeners import announcing_compilation
from tumblelab.jobs.plan import Plan, measure_reference_period
from tumblelab.jobs.pools import Pool, worker_pool
from tumblelab.jobs.recording import Recorder
from tumblelab.machine import cores_to_use
from tumblelab.progress import Progress, ProgressCallback, ProgressOption, reporting
from tumblelab.results.io import folder as files
from tumblelab.results.io.summary import read_summary, require_same, stored_settings
from tumblelab.results.io.tables import write_table
from tumblelab.settings.checks.chip_notes import announce_chip
from tumblelab.settings.checks.memory_needed import check_memory
from tumblelab.settings.schema import Settings
from tumblelab.simulation.plugins import identity
from tumblelab.simulation.plugins.transport import unpack
from tumblelab.simulation.simulation import Simulation

if TYPE_CHECKING:
    from tumblelab.results.result import Result


def run(
    settings: Settings,
    out: str | Path,
    *,
    threads: int | None = None,
    overwrite: bool = False,
    progress: ProgressOption = None,
    plugins: Sequence[Any] = (),
) -> "Result":
    """Simulate one cell into the folder `out`. MPCD uses `threads`, by default all cores."""
    return _run(settings, Path(out), threads, overwrite, progress, plugins)


def _run(
    settings: Settings,
    folder: Path,
    threads: int | None,
    overwrite: bool,
    progress: ProgressOption,
    plugins: Sequence[Any],
    originals: Sequence[identity.Identity] = (),
) -> "Result":
    """If the plug-ins are copies, the folder names their `originals`, with which the user would resume it."""
    threads = cores_to_use(threads, "--threads")
    check_memory(settings)
    identity.checked(plugins)
    with reporting(progress) as progress, files.claimed(folder):
        if not overwrite:
            files.require_no_result(folder)
        simulation = _start(settings, threads, progress, plugins)
        for copy, original in zip(simulation.plugins.identities, originals, strict=False):
            copy |= {key: original[key] for key in ("parts", "source", "accepted_changes") if key in original}
        if overwrite:
            files.remove_result(folder)
        return _record(simulation, folder, progress)


def run_ensemble(
    settings: Settings,
    out: str | Path,
    events: int,
    *,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: ProgressOption = None,
    plugins: Sequence[Any] = (),
    accept_changed_plugins: bool = False,
) -> "Result":
    """Simulate `events` tumbles, at each point of a sweep such as `{"motor.torque": ["600 kT", "820 kT"]}`.

    With any other protocol.kind than "tumble", `events` counts cells, each with a long run.
    If `out` holds the same ensemble already, only the missing events are run. `threads` is per MPCD event.
    A plug-in that has changed since then is refused, unless `accept_changed_plugins` is true, which the folder records.
    """
    folder, plan = Path(out), Plan(settings, events, sweep or {}, plugins=plugins)
    with (
        reporting(progress) as progress,
        worker_pool(plan.points, plan.size, workers, scheduler, threads) as pool,
        files.claimed(folder),
    ):
        summary = read_summary(folder) if (folder / files.SUMMARY).exists() and not overwrite else {}
        if summary.get("kind") == "ensemble":
            stored = _stored_plan(folder, summary, events, plugins, accept_changed_plugins)
            require_same(stored.base, plan.base, f"{folder} holds an ensemble with other settings", "Add --overwrite")
            if (list(stored.sweep), stored.labels) != (list(plan.sweep), plan.labels):
                raise InputError(
                    f"{folder} holds an ensemble with another sweep. Add --overwrite, or start in a new folder."
                )
            return _record_ensemble(stored, folder, pool, threads, progress, summary)
        if not overwrite:
            files.require_no_result(folder)
        if plan.needs_reference_period:
            if progress:
                progress(Progress("timing the bundle", 0, 0))
            plan = dataclasses.replace(plan, reference_period=measure_reference_period(settings))
        if overwrite:
            files.remove_result(folder)
        return _record_ensemble(plan, folder, pool, threads, progress, {})


def resume(
    folder: str | Path,
    *,
    events: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: ProgressOption = None,
    plugins: Sequence[Any] = (),
    accept_changed_plugins: bool = False,
) -> "Result":
    """Go on with a run or an ensemble, to the end that it would have had. `events` extends an ensemble.

    A plug-in that has changed is refused, unless `accept_changed_plugins` is true, which the folder records.
    """
    folder = Path(folder)
    read_summary(folder)
    with reporting(progress) as progress, files.claimed(folder):
        summary = read_summary(folder)
        if summary["kind"] == "ensemble":
            plan = _stored_plan(folder, summary, events, plugins, accept_changed_plugins)
            with worker_pool(plan.points, plan.size, workers, scheduler, threads) as pool:
                return _record_ensemble(plan, folder, pool, threads, progress, summary)
        if (events, workers, scheduler) != (None, None, None):
            raise InputError(f"{folder} is a single run: --events, --workers and --scheduler are for ensembles.")
        settings = stored_settings(folder, summary)
        if summary["status"] == "failed":
            raise SimulationError(f"the run in {folder} has failed, and would fail again: {summary['reason']}.")
        if summary["status"] == "finished":
            (folder / files.CHECKPOINT).unlink(missing_ok=True)
            announce_chip([settings])
            return _conclude(folder)
        identity.require_names(stored := summary.get("plugins", []), plugins)
        # A checkpoint knows which attributes of a plug-in are its state, and checks the others itself.
        if not (folder / files.CHECKPOINT).exists():
            stored = identity.all_carried_on(stored, plugins, accept_changed_plugins, {"recorded_tau0": 0.0})
        simulation = _start(settings, cores_to_use(threads, "--threads"), progress, plugins)
        simulation.plugins.identities, simulation.plugins.accepts_changes = stored, accept_changed_plugins
        return _record(simulation, folder, progress)


def replay(
    folder: str | Path,
    row: int,
    out: str | Path,
    *,
    threads: int | None = None,
    overwrite: bool = False,
    progress: ProgressOption = None,
    plugins: Sequence[Any] = (),
    accept_changed_plugins: bool = False,
) -> "Result":
    """Simulate one row of an ensemble's events, or of its cells, again, counted from 0, with a full trajectory.

    If the outcome is not the row's, as on another kind of CPU, a warning is logged.
    A plug-in that has changed is refused, unless `accept_changed_plugins` is true, which `out` records.
    """
    result, row = load(folder), whole_number(row, "the row")
    if not result.is_ensemble:
        config = files.quoted(result.folder / files.CONFIG)
        raise InputError(f"{folder} is a single run. Repeat it with: tumblelab run {config}")
    table, index = (result.cells, "cell") if result.has_cells else (result.events, "event")
    if not 0 <= row < len(table):
        raise InputError(f"there is no row {row}: {folder} has the rows 0 to {len(table) - 1}.")
    if Path(out).resolve() == result.folder.resolve():
        raise InputError("--out is the ensemble's own folder. Choose another.")
    plan, record = _stored_plan(result.folder, result.summary, None, plugins, accept_changed_plugins), table.iloc[row]
    point = plan.labels.index(tuple(record[key] for key in plan.sweep))
    settings = plan.settings_of(point, int(record[index]))
    try:
        again = _run(settings, Path(out), threads, overwrite, progress, unpack(plan.packed_plugins), plan.identities)
    except SimulationError:
        with contextlib.suppress(InputError):
            if load(out).summary["status"] == "failed":
                compare_replay(result.folder, row, Path(out))
        raise
    compare_replay(result.folder, row, again.folder)
    return again


def load(folder: str | Path) -> "Result":
    """Open a run or an ensemble, finished or not."""
    from tumblelab.results.result import Result

    return Result(folder)


def _start(settings: Settings, threads: int, progress: ProgressCallback | None, plugins: Sequence[Any]) -> Simulation:
    announce_chip([settings])
    if progress:
        progress(Progress("starting", 0, 0))
    with announcing_compilation(progress):
        return Simulation(settings, threads if settings.fluid.kind == "mpcd" else 1, plugins)


def _record(simulation: Simulation, folder: Path, progress: ProgressCallback | None) -> "Result":
    try:
        with announcing_compilation(progress):
            Recorder(simulation, folder).run(progress)
    except SimulationError:
        with contextlib.suppress(InputError):
            _conclude(folder)
        raise
    return _conclude(folder)


def _record_ensemble(
    plan: Plan,
    folder: Path,
    pool: Pool,
    threads: int | None,
    progress: ProgressCallback | None,
    summary: Mapping[str, Any],
) -> "Result":
    from tumblelab.jobs.ensemble import EnsembleRecorder

    announce_chip(plan.points)
    recorder = EnsembleRecorder(plan, folder, summary.get("timing", {}).get("seconds", 0.0))
    recorder.run(pool, cores_to_use(threads or 1, "--threads"), progress)
    return _conclude(folder)


def _conclude(folder: Path) -> "Result":
    """Write what follows from the stored files."""
    result = load(folder)
    if (folder / files.TRAJECTORY).exists() and result.settings.geometry.kind != "bulk":
        table: Any = result.encounters
        write_table(folder / files.ENCOUNTERS, list(table), table.to_dict("records"))
    if result.settings.output.report:
        from tumblelab.report.pages.result import write_report

        write_report(result)
    return result


def _stored_plan(
    folder: Path, summary: Mapping[str, Any], events: int | None, plugins: Sequence[Any], accept: bool
) -> Plan:
    """Asking for fewer events than there are loses none."""
    identities = identity.all_carried_on(summary.get("plugins", []), plugins, accept, {})
    period = summary["reference_period_tau0"]
    plan = Plan(stored_settings(folder, summary), summary["events"], summary["sweep"], period, plugins, identities)
    if events is None or 0 < whole_number(events, "--events") <= plan.events:
        return plan
    return dataclasses.replace(plan, events=events)
