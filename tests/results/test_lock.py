"""Keeping a second process out of a folder on a file system without locks."""

import errno
import os
import time
from unittest.mock import Mock

import pytest

import tumblelab
from cells import SMALL
from tumblelab import InputError, SimulationError, load_settings
from tumblelab.results.io import folder as files
from tumblelab.results.io import lock


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def no_locks(request, monkeypatch):
    pytest.importorskip("fcntl")
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(getattr(errno, request.param), "no locks here")))


def claim_of_a_killed_job(folder):
    with files.claimed(folder):
        (claim,) = folder.glob(".claim-*")
    claim.touch()
    return claim


def test_without_locks_a_run_works_and_a_second_process_is_kept_out(no_locks, tmp_path):
    assert tumblelab.run(load_settings(overrides=SMALL), tmp_path).summary["status"] == "finished"
    with files.claimed(tmp_path), pytest.raises(InputError, match="another tumblelab process"):
        tumblelab.resume(tmp_path)
    assert not any(tmp_path.glob(".claim-*"))


def test_without_locks_the_claim_of_a_dead_job_on_another_node_runs_out(no_locks, tmp_path, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("socket.gethostname", lambda: "node17")
        claim = claim_of_a_killed_job(tmp_path)
    monkeypatch.setattr("psutil.pid_exists", lambda pid: False)
    with pytest.raises(InputError, match=r"on node17.*try again in \d+ s"), files.claimed(tmp_path):
        pass
    os.utime(claim, (0, claim.stat().st_mtime - 61))
    with files.claimed(tmp_path):
        assert not claim.exists()


def test_without_locks_a_dead_job_on_this_node_frees_its_folder_at_once(no_locks, tmp_path, monkeypatch):
    claim = claim_of_a_killed_job(tmp_path)
    monkeypatch.setattr("psutil.pid_exists", lambda pid: False)
    with files.claimed(tmp_path):
        assert not claim.exists()


def test_a_claim_is_renewed_and_a_job_that_has_lost_it_writes_no_more(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 0.01)
    with files.claimed(tmp_path):
        (claim,) = tmp_path.glob(".claim-*")
        os.utime(claim, (0, 0))
        deadline = time.monotonic() + 60
        while not claim.stat().st_mtime:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        claim.unlink()
        with pytest.raises(SimulationError, match="taken over"):
            files.write_text(tmp_path / "events.csv", "late")
    assert not (tmp_path / "events.csv").exists()
