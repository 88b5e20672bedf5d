"""Contestants that take turns, so that whatever else slows the machine slows them alike."""

import contextlib
import io
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

ROUNDS = 5

_contestant: Any = None  # in a process of its own


def _create(kind: Callable[..., Any], *arguments: Any) -> None:
    global _contestant
    _contestant = kind(*arguments)


def _call(method: str) -> Any:
    return getattr(_contestant, method)()


@contextlib.contextmanager
def apart(
    kind: Callable[..., Any], *arguments: Any, env: Mapping[str, str] | None = None
) -> Iterator[Callable[[str], Any]]:
    """Make an object in a process of its own, with its own memory and compiler settings, to call its methods."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with mock.patch.dict(os.environ, env or {}):
            pool.submit(_create, kind, *arguments).result()
        yield lambda method: pool.submit(_call, method).result()


_SERVE = """
import sys, workloads
contestant = getattr(workloads, sys.argv[1])(*map(int, sys.argv[2:]))
print(0, flush=True)
for method in sys.stdin:
    print(getattr(contestant, method.strip())(), flush=True)
"""


def exported(revision: str) -> zipfile.ZipFile | None:
    """The source and the benchmarks of a git revision, or None without git or in a copy that lacks the revision."""
    archive = ["git", "archive", "--format=zip", "--end-of-options", revision, "src", "benchmarks"]
    try:
        packed = subprocess.run(archive, cwd=Path(__file__).parents[1], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return zipfile.ZipFile(io.BytesIO(packed.stdout))


@contextlib.contextmanager
def apart_in(source: zipfile.ZipFile, workload: str, *arguments: int) -> Iterator[Callable[[str], float]]:
    """Make a workload of an `exported` revision, in a process that sees that revision's code alone."""
    with tempfile.TemporaryDirectory() as folder:
        source.extractall(folder)
        command, pipe = [sys.executable, "-c", _SERVE, workload, *map(str, arguments)], subprocess.PIPE
        env, scripts = os.environ | {"PYTHONPATH": str(Path(folder, "src"))}, Path(folder, "benchmarks")
        with subprocess.Popen(command, cwd=scripts, env=env, stdin=pipe, stdout=pipe, text=True) as process:
            assert process.stdin and process.stdout
            requests, answers = process.stdin, process.stdout

            def call(method: str) -> float:
                print(method, file=requests, flush=True)
                return float(answers.readline())

            if not answers.readline():
                sys.exit(f"That revision cannot make the workload {workload}.")
            yield call


def take_turns(contestants: Mapping[str, Callable[[str], float]]) -> dict[str, list[float]]:
    """Each one's `rate` in each round."""
    rounds = [[call("rate") for call in contestants.values()] for _ in range(ROUNDS)]
    return dict(zip(contestants, map(list, zip(*rounds, strict=True)), strict=True))


def show(name: str, value: str, detail: str = "") -> None:
    print(f"{name:<62}{value:>9}   {detail}", flush=True)


def show_ratio(name: str, above: Sequence[float], below: Sequence[float], detail: str = "") -> None:
    """The median of the rounds' own ratios, and their range."""
    ratios = [one / other for one, other in zip(above, below, strict=True)]
    show(name, f"{statistics.median(ratios):.2f}×", f"{min(ratios):.2f} to {max(ratios):.2f}   {detail}")
