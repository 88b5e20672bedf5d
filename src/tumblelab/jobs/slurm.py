"""Replacing Slurm jobs that end before their worker connects. dask-jobqueue would wait for them for ever."""

import asyncio
import collections
import contextlib
import logging
import os
import re
import subprocess
import sys
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

_MOST_FAILURES = 5
_SECONDS_BETWEEN_LOOKS, _LONGEST_PAUSE_IN_SECONDS = 1, 60
_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "TIMEOUT"}
_GONE = "no longer listed"


def cluster_of(scheduler_id: str) -> Any:
    """Find the SLURMCluster of this process that has this scheduler. Return None if there is none."""
    kind = getattr(sys.modules.get("dask_jobqueue"), "SLURMCluster", None)
    clusters = [each for each in getattr(kind, "_instances", ()) if kind and isinstance(each, kind)]
    return next((each for each in clusters if getattr(each.scheduler, "id", None) == scheduler_id), None)


class JobWatch:
    """Watches a cluster's Slurm jobs, and submits again those that end without a worker.

    Its coroutines run on the cluster's event loop. A job's replacement takes its name.
    """

    def __init__(self, cluster: Any) -> None:
        self._cluster, self._cause, self._warned = cluster, "", False
        self._connected: set[str] = set()  # ids of the jobs whose end Dask will notice by itself
        self._failures: collections.Counter[str] = collections.Counter()  # by name, since there last was a worker

    async def until_hopeless(self) -> str:
        """Replace jobs until there is no worker and each has failed several times in a row. Returns the reason."""
        cluster, started, due = self._cluster, time.monotonic(), 0.0
        while True:
            silent = self._silent_jobs()
            if (now := time.monotonic()) >= due:
                await self._drop_ended(silent)
                if min((self._failures[name] for name in cluster.worker_spec), default=0) >= _MOST_FAILURES:
                    if adaptive := getattr(cluster, "_adaptive", None):
                        adaptive.stop()  # or it would submit more, and the cluster would fail as it closes
                    return f"each Slurm job failed {_MOST_FAILURES} times before its worker connected. {self._cause}"
                await self._submit_missing()
                due = now + min((now - started) / 10, _LONGEST_PAUSE_IN_SECONDS)  # frequent calls burden Slurm
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)

    def _silent_jobs(self) -> dict[str, str | None]:
        """Return the id of each job without a worker, by its name. It is None if sbatch has refused the job."""
        workers = {str(each["name"]) for each in self._cluster.scheduler_info["workers"].values()}
        jobs = {name: job.job_id for name, job in self._cluster.workers.items()}
        if workers:
            self._failures.clear()
        self._connected |= {jobs[name] for name in workers & jobs.keys()}
        grouped = {worker.rpartition("-")[0] for worker in workers}  # several processes of one job are numbered
        return {name: job for name, job in jobs.items() if job not in self._connected and name not in grouped}

    async def _drop_ended(self, jobs: dict[str, str | None]) -> None:
        from distributed.core import Status

        try:
            ended = await asyncio.to_thread(_ended_jobs, list(filter(None, jobs.values())), self._cluster.job_header)
        except (OSError, subprocess.SubprocessError) as error:
            ended, said = {}, getattr(error, "stderr", None) or error
            if not self._warned:
                note = "While squeue fails, a job that dies before its worker connects is not replaced: %s"
                logging.getLogger(__name__).warning(note, said)
            self._warned = True
        for name, number in jobs.items():
            job = self._cluster.workers.get(name)
            if job is not None and job.job_id == number and (number is None or number in ended):
                self._cluster.workers.pop(name).status = Status.closed
                self._failures[name] += 1
                if number:
                    self._cause = f"The last, job {number}, is {ended[number]}. {_log_of(number, job.log_directory)}"

    async def _submit_missing(self) -> None:
        from distributed.core import Status

        if self._cluster.worker_spec.keys() - self._cluster.workers.keys():
            try:
                await asyncio.shield(self._cluster._correct_state())
            except (OSError, RuntimeError, ValueError) as error:
                self._cause = f"sbatch failed: {' '.join(str(error).rpartition('stderr:')[2].split())}"
                for job in self._cluster.workers.values():
                    if job.job_id is None:  # or the cluster would fail an assertion when it closes
                        job.status = Status.closed


def _ended_jobs(numbers: Collection[str], header: str) -> dict[str, str]:
    """Ask squeue for the states of those jobs that are neither queued nor running. `header` has their #SBATCH lines."""
    if not numbers:
        return {}
    command = ["squeue", "-h", "-t", "all", "-o", "%i %T", "-j", ",".join(numbers)]
    command += [f"--clusters={name}" for name in re.findall(r"#SBATCH +(?:-M|--clusters?)[ =]*(\S+)", header)]
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    answer = subprocess.run(command, capture_output=True, text=True, errors="replace", env=unfiltered, timeout=30)
    if "Invalid job id" not in answer.stderr:  # Slurm forgets a job some minutes after its end
        answer.check_returncode()
    states = {words[0]: words[-1] for line in answer.stdout.splitlines() if (words := line.split())}
    return {number: state for number in numbers if (state := states.get(number, _GONE)) in {*_ENDED, _GONE}}


def _log_of(number: str, folder: str | None) -> str:
    """Quote the last lines that a job wrote, in a sentence for a message."""
    for path in sorted(Path(folder or ".").glob(f"*-{number}.*")):
        with contextlib.suppress(OSError), path.open("rb") as file:
            file.seek(max(path.stat().st_size - 600, 0))
            if path.suffix in (".err", ".out") and (text := file.read().decode(errors="replace").strip()):
                return f'Its log {path} ends with "{" ".join(text.splitlines()[-3:])}"'
    return f"It left no log. See: sacct -j {number}"
