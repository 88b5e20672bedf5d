import numpy as np
from numpy.testing import assert_allclose

from tumblelab.results.bootstrap import bootstrap, interval, middle_95


def test_the_interval_of_a_mean_is_that_of_the_normal_law():
    values = np.random.default_rng(1).normal(5, 2, 400)
    reach = 1.96 * values.std() / 20
    assert_allclose(interval(values), [values.mean() - reach, values.mean() + reach], atol=0.1 * reach)


def test_the_variances_of_two_samples_add_in_their_difference():
    a, b = np.random.default_rng(2).normal(size=300), np.random.default_rng(3).normal(0, 3, 200)
    differences = bootstrap(lambda a, b: a.mean(axis=-1) - b.mean(axis=-1), a, b)
    assert_allclose(differences.var(), a.var() / 300 + b.var() / 200, rtol=0.1)


def test_the_sums_of_one_unit_are_drawn_together():
    seconds = np.arange(1.0, 30)
    assert_allclose(bootstrap(lambda sums: sums[1].sum(-1) / sums[0].sum(-1), np.array([seconds, 3 * seconds])), 3)


def test_too_few_values_have_no_interval():
    assert interval(np.array([1.0, 2.0])) is None and middle_95(np.full(5, np.nan)) is None
