"""Workers that die."""

import contextlib
import os
import time

import pytest

from tumblelab.jobs.pools import DaskPool, LocalPool, WorkerLost, outcomes

pytestmark = pytest.mark.slow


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
        found = outcomes(pool, iter([("long", dying(starts, 6), ())]), saved_work=lambda name: starts.read_text())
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
