import math

import numpy as np
import pytest

from tumblelab.results.verdicts import verdict


@pytest.mark.parametrize(
    ("value", "reference", "interval", "expected"),
    [
        (28.3, 21.1, (27.6, 29.0), "differs"),
        (28.3, 29, (27.2, 29.1), "agrees"),
        (27, 30, None, "agrees"),
        (26.9, 30, None, "differs"),
        (26, 23, (23, 28), "unsure"),
        (30, 30, (20, 40), "unsure"),
        (-10.5, -10, (-11, -10.2), "agrees"),
        (0.01, 0, (0.005, 0.02), "differs"),
        (45, (37, 52), (30, 60), "agrees"),
        (53, (37, 52), (52.5, 54), "differs"),
        (53, (37, 52), (51, 55), "unsure"),
        (0.7, (0.3, math.inf), (0.6, 0.8), "agrees"),
        (math.nan, 1, (2, 3), "unsure"),
        (1, 1, (math.nan, math.nan), "unsure"),
    ],
)
def test_the_rule(value, reference, interval, expected):
    assert verdict(value, reference, interval) == expected


def test_a_nearer_value_never_differs_where_a_further_one_agrees():
    random = np.random.default_rng(0)
    for reference, margin in random.uniform([-50, 0], [50, 10], (100, 2)):
        values = reference + random.choice([-1, 1], 30) * np.sort(random.uniform(0, 30, 30))
        found = [verdict(value, reference, (value - margin, value + margin)) for value in values]
        assert found == sorted(found, key=["agrees", "unsure", "differs"].index)


@pytest.mark.parametrize("error", [0.02, 0.1, 0.5])
def test_a_true_reference_differs_by_chance_no_more_than_once_in_twenty(error):
    values = np.random.default_rng(1).normal(1, error, 4000)
    found = [verdict(value, 1, (value - 1.96 * error, value + 1.96 * error)) for value in values]
    assert found.count("differs") / len(found) < 0.05 + 3 * math.sqrt(0.05 * 0.95 / len(found))
