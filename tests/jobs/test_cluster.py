"""Workers that die, and the Slurm recipe of the docs."""

import contextlib
import os
import re
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest

import tumblelab
from cells import SMALL, wait_until
from tumblelab.jobs.pools import DaskPool, LocalPool, WorkerLost, outcomes
from tumblelab.jobs.worker import simulate_event

SBATCH = """
import pathlib, shutil, subprocess, sys

jobs = pathlib.Path(__file__).parent
script = shutil.copy(sys.argv[1], jobs / f"{len(list(jobs.glob('*.sh')))}.sh")
with open(jobs / "log", "a") as log:
    job = subprocess.Popen(["bash", script], stdout=log, stderr=log, start_new_session=True)
(jobs / f"{job.pid}.job").touch()
print("Submitted batch job", job.pid)
"""
SCANCEL = """
import os, signal, sys

os.killpg(int(sys.argv[1]), signal.SIGKILL)
"""


def dying(starts, times):
    """A task that notes each start in a file, and kills its worker at the first so many."""

    def task():
        with starts.open("a") as file:
            file.write("x")
        if len(starts.read_text()) <= times:
            os._exit(1)
        return "done"

    return task


def test_a_task_is_lost_after_five_deaths_which_do_not_touch_its_neighbour(tmp_path):
    def neighbour():
        with (tmp_path / "neighbour").open("a") as file:
            file.write("x")
        while not (tmp_path / "lost").exists():
            time.sleep(0.01)
        return "done"

    tasks, found = [("deadly", dying(tmp_path / "starts", 99), ()), ("neighbour", neighbour, ())], {}
    with contextlib.closing(LocalPool(2)) as pool:
        for name, result in filter(None, outcomes(pool, iter(tasks))):
            found[name] = result
            (tmp_path / "lost").touch()
    assert isinstance(found["deadly"], WorkerLost) and (tmp_path / "starts").read_text() == "xxxxx"
    assert found["neighbour"] == "done" and (tmp_path / "neighbour").read_text() == "x"


def test_a_task_that_saves_work_between_deaths_is_not_given_up(tmp_path):
    (starts := tmp_path / "starts").touch()
    with contextlib.closing(LocalPool(1)) as pool:
        found = outcomes(pool, iter([("long", dying(starts, 6), ())]), headway=lambda name: starts.read_text())
        assert list(filter(None, found)) == [("long", "done")]


def on_one_restarted_worker(tasks, spawn, seconds):
    """The test restarts the worker itself, since Dask's nanny may give up on one that dies right after its start."""
    distributed = pytest.importorskip("distributed")
    options = ["--no-nanny", "--nthreads", 1, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    found, worker, deadline = {}, None, time.monotonic() + seconds
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        contextlib.closing(DaskPool(cluster.scheduler_address)) as pool,
    ):
        for outcome in outcomes(pool, iter(tasks)):
            assert time.monotonic() < deadline
            found.update([outcome] if outcome else [])
            if worker is None or worker.poll() is not None:
                worker = spawn("-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options)
    return found


def test_dasks_own_retries_are_among_the_five_deaths(tmp_path, spawn):
    tasks = [("deadly", dying(tmp_path / "starts", 99), ()), ("next in line", abs, (-3,))]
    found = on_one_restarted_worker(tasks, spawn, 240)
    assert "died 5 times" in str(found["deadly"]) and (tmp_path / "starts").read_text() == "xxxxx"
    assert found["next in line"] == 3


def test_a_result_that_dies_with_its_worker_is_computed_again(tmp_path, spawn):
    class Fragile:
        def __reduce__(self):  # the worker does this when the result is fetched
            if not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return str, ("fetched",)

    found = on_one_restarted_worker([("fragile", Fragile, ())], spawn, 60)
    assert found == {"fragile": "fetched"} and (tmp_path / "died").exists()


@pytest.fixture
def slurm(tmp_path):
    """A folder with `sbatch` and `scancel`, which run a job on this machine as a group of processes."""
    (folder := tmp_path / "slurm").mkdir()
    for name, program in ("sbatch", SBATCH), ("scancel", SCANCEL):
        (folder / name).write_text(f"#!{sys.executable}{program}")
        (folder / name).chmod(0o755)
    yield folder
    for job in folder.glob("*.job"):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(job.stem), signal.SIGKILL)


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm is for Linux")
def test_the_slurm_recipe_outlives_the_wall_time_and_listens_only_on_this_machine(slurm, spawn, tmp_path):
    pytest.importorskip("dask_jobqueue")
    overrides = SMALL | {"fluid.kind": "mpcd", "fluid.box": "24 a0", "protocol.rebundling_limit": "1 tau_b"}
    overrides |= {"protocol.bundle_period": "1 tau0"}
    page = (Path(__file__).parents[2] / "docs" / "ensembles.md").read_text(encoding="utf-8")
    recipe = re.search(r"### Slurm.*?```python(.*?)```", page, re.S)[1]
    smaller = {
        "load_settings()": f"load_settings(overrides={overrides})",
        "4500, 64": "3, 1",
        "threads = 1": "threads = 2",
    }
    for old, new in smaller.items():
        assert recipe.count(old) == 1
        recipe = recipe.replace(old, new)
    env = {"PATH": f"{slurm}{os.pathsep}{os.environ['PATH']}", "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "0.1s"}
    process = spawn("-c", recipe, env=env | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}, cwd=tmp_path)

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
