import json
import os
import shutil
import signal
import socket
import time
from unittest.mock import Mock

import numpy as np
import pandas as pd
import psutil
import pytest

import tumblelab
from cells import SMALL, as_flags, wait_until
from tumblelab import InputError, SimulationError, load_settings
from tumblelab.jobs import pools, worker
from tumblelab.results import statistics
from tumblelab.results.io.tables import read_events

SETTINGS = load_settings(overrides=SMALL)
SHORT_MPCD = load_settings(
    overrides=SMALL
    | {"fluid.kind": "mpcd", "fluid.box": "24 a0", "output.checkpoint_interval": "7 tau0"}
    | {"protocol.bundle_period": "1 tau0", "protocol.rebundling_limit": "1 tau_b"}
)
MANY = 40


def table(folder):
    return (folder / "events.csv").read_bytes()


def rows_saved(folder):
    return table(folder).count(b"\n") - 1 if (folder / "events.csv").exists() else 0


@pytest.fixture(scope="module")
def reference(small_ensemble, tmp_path_factory):
    """One worker's table, made by extending a smaller ensemble."""
    folder = shutil.copytree(small_ensemble.folder, tmp_path_factory.mktemp("extended") / "ensemble")
    result = tumblelab.run_ensemble(SETTINGS, folder, MANY, workers=1)
    assert table(folder).startswith(table(small_ensemble.folder))
    return result


@pytest.mark.slow
def test_events_are_independent_and_summarised(reference):
    events, figures = reference.events, reference.summary["statistics"]
    assert list(events["event"]) == list(range(MANY)) and sum(figures["status_counts"].values()) == MANY
    assert events["gamma_deg"].nunique() == MANY and events["start_tau0"].nunique() > 10
    assert abs(events["gamma_deg"].autocorr()) < 0.45
    low, high = figures["gamma_deg"]["mean_interval"]
    assert low < events.query("status == 'rebundled'")["gamma_deg"].mean() < high


@pytest.mark.slow
def test_two_workers_write_the_same_table_though_one_is_killed_and_then_all(reference, tmp_path, spawn):
    process = spawn(
        "-m", "tumblelab", "ensemble", *as_flags(SMALL), "--events", MANY, "--workers", 2, "--out", tmp_path
    )

    def workers():
        return [
            child
            for child in psutil.Process(process.pid).children()
            if "resource_tracker" not in " ".join(child.cmdline())
        ]

    wait_until(lambda: rows_saved(tmp_path) >= 3, process)
    workers()[0].kill()
    wait_until(lambda: rows_saved(tmp_path) >= 12, process)
    orphans = workers()
    process.kill()
    deadline = time.monotonic() + 20
    while any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in orphans):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    with (tmp_path / "events.csv").open("a") as file:
        file.write("39,rebundled,12")

    process, saved = spawn("-m", "tumblelab", "resume", tmp_path, "--workers", 1), rows_saved(tmp_path)
    wait_until(lambda: rows_saved(tmp_path) > saved, process)
    process.send_signal(signal.SIGINT)
    assert "tumblelab resume" in process.communicate()[1] and process.returncode == 130
    tumblelab.resume(tmp_path, workers=2)
    assert table(tmp_path) == table(reference.folder)


@pytest.mark.slow
def test_a_dask_cluster_writes_the_same_table_though_a_worker_is_killed(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path / "dask")}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_one(progress):
            if progress.done >= 5 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        tumblelab.run_ensemble(SETTINGS, tmp_path / "out", MANY, scheduler=cluster.scheduler_address, progress=kill_one)
    assert not victims and table(tmp_path / "out") == table(reference.folder)


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_reported(cli, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        status, _, message = cli(
            "ensemble",
            "--events",
            2,
            "--scheduler",
            f"tcp://127.0.0.1:{mute.getsockname()[1]}",
            "--out",
            tmp_path / "x",
        )
    assert status == 2 and "does not answer" in message and not (tmp_path / "x").exists()


@pytest.mark.slow
def test_a_sweep_is_one_tidy_table_on_the_base_cells_clock_and_any_row_replays(cli, tmp_path):
    flags = as_flags(SMALL | {"protocol.bundle_period": "measured", "output.report": True})
    sweep = ["--sweep", "motor.torque=400 kT,600 kT"]
    status, output, _ = cli("ensemble", *flags, *sweep, "--events", 2, "--workers", 1, "--out", tmp_path / "sweep")
    events = tumblelab.load(tmp_path / "sweep").events
    assert status == 0 and "With motor.torque = 600 kT" in output
    assert events[["motor.torque", "event"]].to_numpy().tolist() == [
        ["400 kT", 0],
        ["400 kT", 1],
        ["600 kT", 0],
        ["600 kT", 1],
    ]
    assert events["tau_b_tau0"].nunique() == 1
    assert events["bundle_period_tau0"][3] < 0.8 * events["tau_b_tau0"][3]

    status, _, note = cli("replay", tmp_path / "sweep", 3, "--out", tmp_path / "one")
    assert status == 0 and "The replay matches row 3" in note
    assert table(tmp_path / "sweep").splitlines()[4] == table(tmp_path / "one").splitlines()[1] + b",600 kT,600"
    assert cli("replay", tmp_path / "sweep", 4, "--out", tmp_path / "none")[0] == 2
    assert "another sweep" in cli("ensemble", *flags, "--events", 3, "--out", tmp_path / "sweep")[2]


def test_a_replay_says_how_it_differs_from_its_row(small_ensemble, cli, tmp_path):
    folder = shutil.copytree(small_ensemble.folder, tmp_path / "from-elsewhere")
    events = read_events(folder / "events.csv", as_text=True)
    true_angle, events.loc[2, "gamma_deg"] = events["gamma_deg"][2], "41.5"
    events.to_csv(folder / "events.csv", index=False)
    machine = small_ensemble.summary["machine"] | {"cpu": "z80"}
    (folder / "summary.json").write_text(json.dumps(small_ensemble.summary | {"machine": machine}))
    status, _, note = cli("replay", folder, 2, "--out", tmp_path / "one")
    assert status == 0 and f"differs from row 2 of {folder}: gamma_deg is {true_angle}, where the row has 41.5." in note
    assert "cpu was z80" in note


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--events", 0], "--events"),
        (["--events", 10**9], "--events"),
        (["--events", 2, "--workers", 0], "--workers"),
        (["--events", 2, "--workers", 1, "--scheduler", "x"], "one of them"),
        (["--events", 2, "--sweep", "motor.torque=400 kT,5"], "no unit"),
        (["--events", 2, "--sweep", "motor.torque=400 kT,400 kT"], "twice"),
        (["--events", 2, "--sweep", "protocol.kind=tumble,run"], "protocol.kind"),
    ],
)
def test_a_bad_ensemble_is_refused_before_it_starts(cli, tmp_path, arguments, words):
    status, _, message = cli("ensemble", *arguments, "--out", tmp_path / "x")
    assert status == 2 and words in message and not (tmp_path / "x").exists()


def test_other_settings_never_mix_into_an_ensemble(small_ensemble):
    before = table(small_ensemble.folder)
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        tumblelab.run_ensemble(tumblelab.change_settings(SETTINGS, {"seed": 1}), small_ensemble.folder, 9)
    assert table(small_ensemble.folder) == before


@pytest.mark.slow
def test_a_failed_event_is_a_row_with_its_reason(cli, tmp_path):
    # Motors that do not turn leave tau_b undefined.
    flags = as_flags(SMALL | {"motor.torque": "1e-6 kT", "protocol.bundle_period": "measured", "fluid.noise": False})
    status, _, message = cli("ensemble", *flags, "--events", 2, "--workers", 1, "--out", tmp_path)
    events = tumblelab.load(tmp_path).events
    assert status == 1 and "2 of 2 events failed" in message
    assert list(events["status"]) == ["failed"] * 2 and events["reason"].str.contains("does not turn").all()


@pytest.mark.parametrize(
    "fault", [EOFError("Ran out of input"), MemoryError(), ImportError("no libm"), OSError(5, "I/O")]
)
def test_a_fault_of_the_machine_is_no_result(monkeypatch, fault):
    monkeypatch.setattr(worker.Simulation, "advance", Mock(side_effect=fault))
    with pytest.raises(SimulationError, match=f"failed at event 0: {type(fault).__name__}"):
        worker.simulate_event(SETTINGS, tumblelab.__version__, 1, None)


def test_resume_repeats_the_rows_that_a_machine_spoilt_and_no_others(small_ensemble, tmp_path):
    folder = shutil.copytree(small_ensemble.folder, tmp_path / "ensemble")
    events = read_events(folder / "events.csv", as_text=True)
    reasons = {1: "its worker died 5 times", 4: "EOFError: Ran out of input", 7: "a filament tore"}
    for row, reason in reasons.items():
        events.loc[row, ["status", "gamma_deg", "reason"]] = "failed", "", reason
    events.to_csv(folder / "events.csv", index=False)
    assert tumblelab.resume(folder, workers=1).events["reason"][7] == reasons[7]
    assert table(folder).splitlines()[:-1] == table(small_ensemble.folder).splitlines()[:-1]


def test_an_mpcd_event_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("tumblelab.results.io.checkpoint._LEAST_WORK_PER_SAVING", 0)
    whole = worker.simulate_event(SHORT_MPCD, tumblelab.__version__, 1, tmp_path / "event.npz")
    assert (tmp_path / "event.npz").exists()
    assert repr(worker.simulate_event(SHORT_MPCD, tumblelab.__version__, 1, tmp_path / "event.npz")) == repr(whole)


def test_a_worker_saves_only_while_it_sees_the_ensembles_permit(tmp_path, monkeypatch):
    monkeypatch.setattr("tumblelab.results.io.checkpoint._LEAST_WORK_PER_SAVING", 0)
    permit = tmp_path / "permit"
    arguments = SHORT_MPCD, tumblelab.__version__, 1, tmp_path / "event.npz", permit
    assert worker.simulate_event(*arguments)["status"] != "failed" and not any(tmp_path.iterdir())
    permit.touch()
    monkeypatch.setattr(worker, "save_checkpoint", lambda *_: permit.unlink())
    with pytest.raises(SimulationError, match="its ensemble has stopped"):
        worker.simulate_event(*arguments)


def test_a_damaged_table_is_refused(small_ensemble, tmp_path):
    (tmp_path / "events.csv").write_bytes(table(small_ensemble.folder).replace(b"\n3,", b"\nthree,"))
    with pytest.raises(InputError, match="row 4"):
        read_events(tmp_path / "events.csv")


def test_bootstrap_intervals_match_the_normal_theory():
    values = np.random.default_rng(0).normal(60, 30, 400)
    figures = statistics.describe(pd.Series(values))
    assert np.diff(figures["mean_interval"])[0] == pytest.approx(2 * 1.96 * values.std() / 20, rel=0.1)
    assert np.diff(figures["sd_interval"])[0] == pytest.approx(2 * 1.96 * values.std() / np.sqrt(800), rel=0.2)
