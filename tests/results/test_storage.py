import errno
import json
import shutil
import signal
import sys
import time

import filelock
import gsd.hoomd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tumblelab
from cells import SMALL, SMALL_MPCD, as_flags, assert_same_output, stop_in, wait_until
from tumblelab import Interrupted, load_settings
from tumblelab.geometry import signed_distance
from tumblelab.results.io import checkpoint
from tumblelab.results.io.tables import read_events
from tumblelab.settings.solids import build_geometry

LONG = SMALL | {"protocol.kind": "run_and_tumble", "protocol.duration": "1500 tau_b", "protocol.run_time": "20 tau_b"}
LONG_MPCD = SMALL_MPCD | {
    "protocol.duration": "60 tau0",
    "geometry.kind": "wall",
    "fluid.box": ["24 a0", "48 a0", "12 a0"],
}
EAGER = """
from tumblelab.cli import main
from tumblelab.results.io import checkpoint

checkpoint._LEAST_WORK_PER_SAVING = 2
main()
"""


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """A run that was stopped a little way into its recording."""
    monkeypatch.setattr("tumblelab.jobs.recording._SECONDS_BETWEEN_UPDATES", 0)
    with pytest.raises(Interrupted, match=r"tumblelab\.resume\("):
        tumblelab.run(load_settings(overrides=SMALL), tmp_path / "run", progress=stop_in("recording", 90))
    return tmp_path / "run"


def test_the_trajectory_follows_the_hoomd_schema(paper_tumble):
    with gsd.hoomd.open(paper_tumble.folder / "trajectory.gsd") as file:
        first, last = file[0], file[-1]
    box = last.configuration.box[:3]
    assert last.particles.N == 321 and last.bonds.N == 316 and list(box) == [15, 15, 15]
    assert last.particles.type_shapes[0] == {
        "type": "ConvexPolyhedron",
        "rounding_radius": pytest.approx(0.45),
        "vertices": [[0, 0, pytest.approx(-0.8)], [0, 0, pytest.approx(0.8)]],
    }
    assert (abs(last.particles.position) < box / 2).all()
    unwrapped = last.particles.position + last.particles.image * box
    assert_allclose(np.linalg.norm(np.diff(unwrapped[last.bonds.group], axis=1), axis=2), 0.1, atol=0.003)
    assert list(first.log["particles/polymorph"][:2]) == [-1, 0] and list(first.log["motor_torque"]) == [820] * 4
    assert last.log["time_tau0"][0] == paper_tumble.summary["timing"]["simulated_tau0"]


def test_the_folder_holds_its_five_files_and_its_config_repeats_the_run(paper_tumble, cli, tmp_path):
    visible = {path.name for path in paper_tumble.folder.glob("[!.]*")}
    assert visible == {"config.toml", "summary.json", "events.csv", "report.html", "trajectory.gsd"}
    first = tumblelab.run(load_settings(overrides=SMALL | {"seed": 5}), tmp_path / "a")
    status, output, _ = cli("run", first.folder / "config.toml", "--out", tmp_path / "b")
    assert status == 0 and "The cell turned by" in output
    assert_same_output(tmp_path / "a", tmp_path / "b")


def test_a_result_is_replaced_only_when_asked(cli, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert cli("run", *as_flags(SMALL), "--out", tmp_path)[0] == 0
    before = (tmp_path / "events.csv").read_text()
    for command in ["run"], ["ensemble", "--events", 1]:
        status, _, message = cli(*command, *as_flags(SMALL), "--seed", 9, "--out", tmp_path)
        assert status == 2 and "--overwrite" in message and (tmp_path / "events.csv").read_text() == before
    assert cli("run", *as_flags(SMALL), "--seed", 9, "--out", tmp_path, "--overwrite")[0] == 0
    assert (tmp_path / "events.csv").read_text() != before and (tmp_path / "notes.txt").read_text() == "mine"
    assert cli("run", *as_flags(SMALL), "--out", tmp_path / "notes.txt")[0] == 2


@pytest.mark.parametrize("stage", ["bundling", "approaching", "settling", "recording"])
def test_a_run_that_was_stopped_in_any_phase_resumes_bit_for_bit(tmp_path, monkeypatch, stage):
    monkeypatch.setattr("tumblelab.jobs.recording._SECONDS_BETWEEN_UPDATES", 0)
    settings = load_settings(overrides=SMALL | {"geometry.kind": "wall", "geometry.start_height": "5 a0"})
    with pytest.raises(Interrupted):
        tumblelab.run(settings, tmp_path / "a", progress=stop_in(stage, 100 if stage == "recording" else 1))
    tumblelab.resume(tmp_path / "a")
    tumblelab.run(settings, tmp_path / "b")
    assert_same_output(tmp_path / "a", tmp_path / "b")


@pytest.mark.parametrize("overrides", [LONG, LONG_MPCD], ids=["stokes", "mpcd"])
def test_a_run_that_is_killed_again_and_again_ends_like_an_unbroken_one(tmp_path, spawn, overrides):
    overrides = overrides | {"output.checkpoint_interval": "3 tau0", "output.frame_interval": "1 tau0"}
    tumblelab.run(load_settings(overrides=overrides), tmp_path / "whole", threads=1)
    folder, random = tmp_path / "broken", np.random.default_rng(0)
    saved, command = folder / "checkpoint.npz", ["run", *as_flags(overrides), "--out", folder]

    def stamp():
        return saved.exists() and (folder / "trajectory.gsd").exists() and saved.stat().st_mtime_ns

    for stop in signal.SIGKILL, signal.SIGTERM, signal.SIGKILL:
        before, process = stamp(), spawn("-c", EAGER, *command, "--threads", 2)
        wait_until(lambda: stamp() != before, process)  # noqa: B023
        time.sleep(random.uniform(0, 0.1))
        process.send_signal(stop)
        _, message = process.communicate()
        assert (process.returncode, "tumblelab resume" in message) == (
            (143, True) if stop == signal.SIGTERM else (-9, False)
        )
        assert len(tumblelab.load(folder).trajectory)
        command = ["resume", folder]
    tumblelab.resume(folder)
    assert_same_output(folder, tmp_path / "whole")
    assert not saved.exists()


@pytest.mark.parametrize("damage", ["cut short", "a changed byte", "emptied"])
def test_a_damaged_checkpoint_is_refused_and_nothing_changes(stopped, cli, damage):
    data = bytearray((stopped / "checkpoint.npz").read_bytes())
    data[2000] ^= 1
    (stopped / "checkpoint.npz").write_bytes({"cut short": data[:1500], "a changed byte": data, "emptied": b""}[damage])
    before = {path: path.read_bytes() for path in stopped.iterdir()}
    status, _, message = cli("resume", stopped)
    assert status == 2 and "checkpoint" in message and "damaged" in message
    assert {path: path.read_bytes() for path in stopped.iterdir()} == before


def test_changed_settings_are_named(stopped, cli):
    config = stopped / "config.toml"
    config.write_text(config.read_text(encoding="utf-8").replace('"400 kT"', '"500 kT"'), encoding="utf-8")
    status, _, message = cli("resume", stopped)
    assert status == 2 and 'motor.torque was "400 kT" and is now "500 kT"' in message


def test_a_second_process_is_kept_out(stopped, cli):
    with filelock.FileLock(stopped / ".lock"):
        for command in ["resume", stopped], ["run", "--overwrite", "--out", stopped]:
            status, _, message = cli(*command)
            assert status == 2 and "another tumblelab process" in message


def test_a_full_disk_is_reported_and_the_run_goes_on_afterwards(stopped, cli, monkeypatch, tmp_path):
    def fill_up(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.np, "savez", fill_up)
        status, _, message = cli("resume", stopped)
    assert status == 1 and "No space left" in message and "tumblelab resume" in message
    assert cli("resume", stopped)[0] == 0
    tumblelab.run(load_settings(overrides=SMALL), tmp_path / "whole")
    assert_same_output(stopped, tmp_path / "whole")


def test_a_newer_format_is_refused_with_advice(stopped, cli):
    summary = json.loads((stopped / "summary.json").read_text())
    (stopped / "summary.json").write_text(json.dumps(summary | {"format_version": 99}))
    status, _, message = cli("report", stopped)
    assert status == 2 and "Upgrade" in message


@pytest.mark.parametrize("name", ["format-1/stokes-run", "format-1/mpcd-run", "format-3/mpcd-run", "format-3/pipe-run"])
def test_a_stopped_run_of_a_stored_format_opens_and_resumes(fixtures, tmp_path, name):
    folder = shutil.copytree(fixtures / name, tmp_path / name)
    before = tumblelab.load(folder).trajectory
    after = tumblelab.resume(folder)
    assert after.summary["status"] == "finished" and len(after.trajectory) > len(before) > 1
    assert_array_equal(after.trajectory.body_position[: len(before)], before.body_position)
    assert abs(np.diff(after.trajectory.body_position, axis=0)).max() < 0.3


def test_an_ensemble_of_format_1_opens_and_extends(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "format-1" / "sweep", tmp_path / "sweep")
    before = read_events(folder / "events.csv", as_text=True)
    assert load_settings(folder / "config.toml").flagella.count == 2
    assert len(tumblelab.resume(folder, events=2, workers=1).events) == 4
    after = read_events(folder / "events.csv", as_text=True)
    assert after.loc[after["event"] == "0", list(before)].to_numpy().tolist() == before.to_numpy().tolist()


def test_a_stored_folder_keeps_the_settings_that_its_files_do_not_name(fixtures):
    folder = fixtures / "format-1" / "stokes-run"
    assert "bearing_torque" not in (folder / "config.toml").read_text(encoding="utf-8")
    for settings in tumblelab.load(folder).settings, load_settings(folder / "config.toml"):
        assert settings.motor.bearing_torque and not load_settings().motor.bearing_torque


@pytest.mark.parametrize("name", ["reversed", "rebundling"])
def test_a_tumble_that_was_stopped_in_format_1_goes_on_as_it_was_planned(fixtures, tmp_path, name):
    result = tumblelab.resume(shutil.copytree(fixtures / "format-1" / name, tmp_path / name))
    frames, event = result.trajectory, result.events.iloc[0]
    periods = (frames.time_tau0 - event["start_tau0"]) / 10
    assert_allclose(frames.motor_torque.T, [np.interp(periods, [0, 3.5, 5, 8.5], [400, -400, -400, 400])] * 2, atol=3)
    assert len(result.events) == 1 and event["tumble_time_tau_b"] == 5 and event["status"] != "failed"


class Counter:
    def __init__(self):
        self.calls = 0

    def act(self, cell):
        self.calls += 1
        cell.body_force_pN[0] = 1

    def measure(self, cell):
        return {"calls": self.calls}


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a plug-in's code is compared as Python 3.11 compiled it")
def test_a_stopped_run_with_a_plugin_of_format_2_resumes(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "format-2" / "plugin-run", tmp_path / "run")
    result = tumblelab.resume(folder, plugins=[Counter()])
    assert result.events["calls"][0] == pytest.approx(result.trajectory.time_tau0[-1] / 0.9, abs=3)


def test_a_registered_shape_and_a_fit_of_format_1_open(fixtures):
    settings = load_settings(fixtures / "format-1" / "shape" / "config.toml")
    assert signed_distance(build_geometry(settings), np.array([[0.0], [2.0], [0.0]])) == pytest.approx(5)
    found = tumblelab.Fit(fixtures / "format-1" / "fit")
    assert found.settings.motor.torque == float(found.best["motor.torque"].split()[0])
    assert list(found.candidates["events"]) == [1, 1, 1, 2] and len(found.events) == 5


def test_an_ensemble_of_cells_of_format_1_opens_and_extends(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "format-1" / "cells", tmp_path / "cells")
    stored = tumblelab.load(folder)
    path, tumbles = stored.path(0), stored.events
    assert path.time_s[-1] == pytest.approx(0.5, abs=1e-3) and path.position_um.shape == (len(path.time_s), 3)
    longer = tumblelab.resume(folder, events=2, workers=1)
    assert len(longer.cells) == 2 and longer.events["gamma_deg"][0] == tumbles["gamma_deg"][0]


def test_a_stopped_run_of_switching_motors_of_format_2_resumes(fixtures, tmp_path):
    result = tumblelab.resume(shutil.copytree(fixtures / "format-2" / "switching-run", tmp_path / "run"))
    whole = tumblelab.load(fixtures / "format-1" / "cells").events
    assert result.summary["status"] == "finished" and result.events["start_s"][0] == whole["start_s"][0]
    assert result.events["reversed_s"].sum() == pytest.approx(whole["reversed_s"].sum())
