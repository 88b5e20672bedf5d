"""The time left that an ensemble shows, on a simulated clock."""

import heapq
import re

import numpy as np
import pytest

from tumblelab.progress import TaskProgress, _Pace


def shown_and_true(durations, workers, monkeypatch):
    """The seconds left at each second that shows them."""
    free, ends = [0] * workers, []
    for duration in durations:
        ends.append(heapq.heappop(free) + duration)
        heapq.heappush(free, ends[-1])
    pace, found = _Pace(), []
    for second in range(int(max(ends))):
        monkeypatch.setattr("tumblelab.progress.time", type("Clock", (), {"monotonic": lambda now=second: now}))
        now = TaskProgress("cells", sum(end <= second for end in ends), len(ends))
        now.workers = workers
        if shown := re.match(r"(\d+):(\d+):(\d+) left", pace.describe(now)):
            found.append((np.dot([3600, 60, 1], list(map(int, shown.groups()))), max(ends) - second))
    return np.array(found).T


@pytest.mark.parametrize(("cells", "workers"), [(6, 2), (6, 4), (3, 1), (40, 16)])
def test_it_is_exact_for_equal_cells(cells, workers, monkeypatch):
    shown, true = shown_and_true([60] * cells, workers, monkeypatch)
    assert list(shown) == list(true)


def test_it_forgets_the_compilation(monkeypatch):
    shown, true = shown_and_true([90] * 2 + [10] * 20, 2, monkeypatch)
    assert list(shown[10:]) == list(true[10:])


def test_it_is_unbiased_for_unequal_cells(monkeypatch):
    random = np.random.default_rng(0)
    runs = [shown_and_true(random.uniform(30, 90, 6), 2, monkeypatch) for _ in range(40)]
    shown, true = np.concatenate(runs, axis=1)
    assert shown.mean() / true.mean() == pytest.approx(1, abs=0.2)
