"""The limits of batch jobs, full disks, and callers with their own types and signals."""

import errno
import signal
import sys
from pathlib import Path
from unittest.mock import Mock

import imageio_ffmpeg
import numpy as np
import pytest

import tumblelab
from cells import SMALL
from tumblelab import InputError, load_settings, machine
from tumblelab.jobs.listeners import stop_requests
from tumblelab.machine import free_memory

MB = 1_000_000
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="uses flock or a shell")
# The process's groups, the mounts, and the groups' files. Each leaves 30 MB and 3 cores.
CGROUPS = {
    "a job's step in version 2": (
        "0::/job/step",
        ["/ {}/v2 rw shared:4 - cgroup2 cgroup2 rw"],
        {
            "v2/job/step/memory.max": "max",
            "v2/job/step/cpu.max": "max 100000",
            "v2/job/memory.max": 50 * MB,
            "v2/job/memory.current": 45 * MB,
            "v2/job/memory.stat": f"active_file {5 * MB}\ninactive_file {20 * MB}",
            "v2/job/cpu.max": "250000 100000",
        },
    ),
    "a job's step in version 1": (
        "4:memory:/job/step\n2:cpu,cpuacct:/job\n0::/",
        ["/ {}/memory rw - cgroup cgroup rw,memory", "/ {}/cpu rw - cgroup cgroup rw,cpu,cpuacct"],
        {
            "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/memory.limit_in_bytes": 50 * MB,
            "memory/job/memory.usage_in_bytes": 45 * MB,
            "memory/job/memory.stat": f"active_file 0\ntotal_active_file {5 * MB}\ntotal_inactive_file {20 * MB}",
            "memory/other-job/memory.limit_in_bytes": MB,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/job/cpu.cfs_quota_us": 300000,
            "cpu/job/cpu.cfs_period_us": 100000,
        },
    ),
    "a container that sees only its own group": (
        "0::/docker/abc",
        ["/docker/abc {}/v2 rw - cgroup2 cgroup2 rw"],
        {"v2/memory.max": 30 * MB, "v2/cpu.max": "300000 100000"},
    ),
}


@pytest.mark.parametrize("layout", CGROUPS)
def test_the_limits_of_a_job_or_container_are_found(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_OWN_PROCESS", tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    assert free_memory() > 50 * MB and machine.cores_to_use(None, "") == 64
    groups, mounts, limits = CGROUPS[layout]
    mountinfo = "\n".join(f"30 20 0:9 {mount.format(tmp_path)}" for mount in mounts)
    for name, content in (limits | {"cgroup": groups, "mountinfo": mountinfo}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert free_memory() == 30 * MB and machine.cores_to_use(None, "") == 3


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    settings = load_settings(overrides=SMALL | {"protocol.kind": "run", "protocol.duration": "20 tau0"})
    return tumblelab.run(settings, tmp_path_factory.mktemp("runs") / "short")


@needs_posix
@pytest.mark.parametrize(
    ("name", "script"),
    [
        ("a.mp4", 'trap "" XFSZ; ulimit -f 1; "$REAL" "$@"'),
        ("a.gif", 'trap "" XFSZ; ulimit -f 1; "$REAL" "$@"; exit 0'),
        ("a.mp4", '"$REAL" "$@"; kill -9 $$'),
        ("a.mp4", "exit 0"),
    ],
    ids=["no room", "no room and status 0", "killed", "reads nothing"],
)
def test_a_movie_that_ffmpeg_could_not_finish_replaces_nothing(short_run, cli, tmp_path, monkeypatch, name, script):
    (wrapper := tmp_path / "ffmpeg").write_text(f"#!/bin/sh\n{script}\n")
    wrapper.chmod(0o755)
    monkeypatch.setenv("REAL", imageio_ffmpeg.get_ffmpeg_exe())
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(wrapper))
    (movie := tmp_path / name).write_bytes(b"good")
    status, _, message = cli("render", short_run.folder, "--out", movie, "--width", 300, "--overwrite")
    assert status == 1 and "ffmpeg failed" in message
    assert movie.read_bytes() == b"good" and set(tmp_path.iterdir()) == {movie, wrapper}


def test_a_full_disk_is_not_bad_input(short_run, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "touch", Mock(side_effect=OSError(errno.ENOSPC, "No space left on device")))
    for command in ["render", short_run.folder, "--out", tmp_path / "a.png"], ["run", "--out", tmp_path]:
        status, _, message = cli(*command)
        assert status == 1 and "No space left" in message


@pytest.mark.slow
def test_numpy_values_work_wherever_pythons_do(tmp_path):
    plain = {"seed": 3, "flagella.count": 2, "fluid.noise": True, "fluid.box": ["90 a0"] * 3}
    settings = load_settings(overrides=SMALL | {key: np.array(value)[()] for key, value in plain.items()})
    assert tumblelab.settings_to_toml(settings) == tumblelab.settings_to_toml(load_settings(overrides=SMALL | plain))
    one = np.int64(1)
    swept = tumblelab.run_ensemble(
        settings, tmp_path / "a", one, sweep={"seed": np.arange(2)}, workers=one, threads=one
    )
    assert (swept.summary["events"], swept.summary["sweep"]) == (1, {"seed": [0, 1]})
    assert tumblelab.replay(swept.folder, one, tmp_path / "b", threads=one).summary["seed"] == 1
    with pytest.raises(InputError, match="not a whole number"):
        tumblelab.resume(swept.folder, events=np.float32(2.5))


@pytest.mark.parametrize("unit", ["_kT", "__class__", "nan", "kT" + "*m^9" * 10 + "/nm^9" * 10])
def test_any_bad_unit_is_bad_input(unit):
    with pytest.raises(InputError, match=r"motor\.torque.*(has an unknown unit|is not finite)"):
        load_settings(overrides={"motor.torque": f"820 {unit}"})


def test_a_signal_handler_from_outside_python_is_left_alone(monkeypatch):
    real, before = signal.getsignal, [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    monkeypatch.setattr(signal, "getsignal", lambda number: None if number == signal.SIGTERM else real(number))
    with stop_requests():
        assert real(signal.SIGINT) != before[0] and real(signal.SIGTERM) == before[1]
    assert [real(signal.SIGINT), real(signal.SIGTERM)] == before
