import errno
import json
import signal
import time

import filelock
import gsd.hoomd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tumblelab
from cells import SMALL, SMALL_MPCD, as_flags, assert_same_output, stop_in, wait_until
from tumblelab import Interrupted, load_settings
from tumblelab.results.io import checkpoint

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


def test_the_folder_holds_its_five_files(paper_tumble):
    visible = {path.name for path in paper_tumble.folder.glob("[!.]*")}
    assert visible == {"config.toml", "summary.json", "events.csv", "report.html", "trajectory.gsd"}


@pytest.mark.parametrize("chosen", [-1, 10**6, [0, 10**6], []])
def test_a_frame_that_is_not_there_is_not_taken_for_damage(paper_tumble, chosen):
    with pytest.raises(tumblelab.InputError, match=f"has the frames 0 to {paper_tumble.frame_count - 1}"):
        paper_tumble.frames(chosen)


def test_a_folders_config_repeats_the_run(cli, tmp_path):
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


@pytest.mark.slow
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
