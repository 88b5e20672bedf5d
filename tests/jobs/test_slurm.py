"""The Slurm recipe of the docs, and jobs that never connect, with stand-ins for Slurm's commands."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import tumblelab
from cells import SMALL, wait_until
from tumblelab.jobs.slurm import _ended_jobs
from tumblelab.jobs.worker import simulate_event

pytest.importorskip("dask_jobqueue")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Slurm is for Linux")

SBATCH = """
import pathlib, shutil, subprocess, sys

jobs = pathlib.Path(__file__).parent
number = len(list(jobs.glob("*.sh")))
script = shutil.copy(sys.argv[1], jobs / f"{number}.sh")
fates = (jobs / "fates").read_text().split()
fate = fates[min(number, len(fates) - 1)]
if fate == "refused":
    sys.exit("sbatch: error: invalid partition specified")
wait = f"until [ -e {jobs}/free ]; do sleep 0.1; done"
work = {"runs": f"bash {script}", "queued": f"{wait}; bash {script}", "dies": "echo No module named distributed"}[fate]
line = f"({work}) > slurm-$$.out 2>&1; touch {jobs}/$$.ended"
with open(jobs / "log", "a") as log:
    job = subprocess.Popen(["bash", "-c", line], stdout=log, stderr=log, start_new_session=True)
(jobs / f"{job.pid}.job").write_text("PENDING" if fate == "queued" else "RUNNING")
print("Submitted batch job", job.pid)
"""
SQUEUE = """
import pathlib, sys

jobs = pathlib.Path(__file__).parent
for job in sys.argv[sys.argv.index("-j") + 1].split(","):
    print(job, "FAILED" if (jobs / f"{job}.ended").exists() else (jobs / f"{job}.job").read_text())
with open(jobs / "looks", "a") as looks:
    looks.write("x")
"""
SCANCEL = """
import os, signal, sys

os.killpg(int(sys.argv[1]), signal.SIGKILL)
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A folder with Slurm's commands, which run a job on this machine as a group of processes."""
    (folder := tmp_path / "slurm").mkdir()
    for name, program in ("sbatch", SBATCH), ("squeue", SQUEUE), ("scancel", SCANCEL):
        (folder / name).write_text(f"#!{sys.executable} -S{program}")
        (folder / name).chmod(0o755)
    (folder / "looks").touch()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    yield folder
    for job in folder.glob("*.job"):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(job.stem), signal.SIGKILL)


@pytest.fixture
def recipe(slurm, spawn, tmp_path):
    """Starts the recipe with one job at a time. The jobs meet their `fates` in turn, and the last fate repeats."""

    def start(fates, events, overrides=SMALL, threads=1):
        (slurm / "fates").write_text(fates)
        page = (Path(__file__).parents[2] / "docs" / "ensembles.md").read_text(encoding="utf-8")
        script = re.search(r"### Slurm.*?```python(.*?)```", page, re.S)[1]
        smaller = {
            "load_settings()": f"load_settings(overrides={overrides})",
            "4500, 64": f"{events}, 1",
            "threads = 1": f"threads = {threads}",
        }
        for old, new in smaller.items():
            assert script.count(old) == 1
            script = script.replace(old, new)
        env = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "0.1s", "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        return spawn("-c", script, env=env, cwd=tmp_path)

    return start


@pytest.mark.slow
def test_jobs_that_fail_are_replaced_and_one_in_the_queue_is_waited_for(recipe, slurm, tmp_path):
    process = recipe("dies refused dies queued", 1)
    wait_until(lambda: len((slurm / "looks").read_text()) > 9, process)
    (slurm / "free").touch()
    _, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors
    assert len(tumblelab.load(tmp_path / "bulk").events) == 1 and len(list(slurm.glob("*.sh"))) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fate", "cause"), [("dies", "is FAILED. Its log .*No module named"), ("refused", "invalid partition")]
)
def test_jobs_that_keep_failing_stop_the_ensemble_with_the_cause_and_its_rows(recipe, slurm, tmp_path, fate, cause):
    before = tumblelab.run_ensemble(tumblelab.load_settings(overrides=SMALL), tmp_path / "bulk", 1).events
    _, errors = recipe(fate, 2).communicate(timeout=240)
    assert re.search(f"SimulationError: each Slurm job failed 5 times.*{cause}.*resume", errors.splitlines()[-1]), (
        errors
    )
    assert tumblelab.load(tmp_path / "bulk").events.equals(before) and len(list(slurm.glob("*.sh"))) == 5


def test_a_job_that_slurm_has_forgotten_has_ended_but_a_silent_squeue_proves_nothing(slurm):
    def answer(line):
        (slurm / "squeue").write_text(f"#!/bin/sh\n{line}")
        return _ended_jobs(["7", "8"], "")

    assert answer("echo 7 PENDING").keys() == {"8"}
    assert answer("echo slurm_load_jobs error: Invalid job id specified >&2; exit 1").keys() == {"7", "8"}
    with pytest.raises(subprocess.CalledProcessError):
        answer("echo Unable to contact slurm controller >&2; exit 1")


@pytest.mark.slow
def test_the_recipe_outlives_the_wall_time_and_listens_only_on_this_machine(recipe, slurm, tmp_path):
    overrides = SMALL | {"fluid.kind": "mpcd", "fluid.box": "24 a0", "protocol.rebundling_limit": "1 tau_b"}
    overrides |= {"protocol.bundle_period": "1 tau0"}
    process = recipe("runs", 3, overrides, threads=2)

    wait_until(lambda: any((tmp_path / "bulk" / "checkpoints").glob("[!.]*.npz")), process)
    job = psutil.Process(int(next(slurm.glob("*.job")).stem))
    os.killpg(job.pid, signal.SIGSTOP)
    everyone = [psutil.Process(process.pid), job, *job.children(recursive=True)]
    sockets = [each for member in everyone for each in member.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    os.killpg(job.pid, signal.SIGKILL)  # the wall time is up

    _, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors
    script = (slurm / "1.sh").read_text()
    assert "--cpus-per-task=2" in script and "--nthreads 1" in script and "--nworkers" not in script
    unbroken = simulate_event(tumblelab.load_settings(overrides=overrides), tumblelab.__version__, 1, None)
    events = tumblelab.load(tmp_path / "bulk").events
    assert len(events) == 3 and events["gamma_deg"][0] == pytest.approx(unbroken["gamma_deg"], rel=1e-9)
