"""That a plausible range is a confidence range: it holds the truth, and is as wide as the noise and no wider."""

import numpy as np
import pytest
from fitting.stand_ins import LENGTH, STAND_INS, TORQUE, ends, fitted, holds_truth, ideal_width


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", "curve", "experiment"])
def test_a_range_holds_the_truth_however_small_the_tolerance(name):
    """Ranges of 95% fail this once in 170 times, and ranges of 50% pass it once in 7."""
    stand_in = STAND_INS[name]
    fits = [fitted(stand_in, seed, searches=False) for seed in range(8)]
    assert sum(holds_truth(*fit) for fit in fits) >= 6
    ratios = [np.ptp(ends(found, TORQUE)) / ideal_width(stand_in, truth) for truth, found in fits]
    assert min(ratios) > 0.7 and np.median(ratios) < 4


@pytest.mark.slow
def test_a_range_is_set_by_the_noise_below_some_tolerance_and_by_the_tolerance_above():
    widths = {}
    for tolerance in 1e-9, 1e-4, 0.2:
        truth, found = fitted(stand_in := STAND_INS["line"]._replace(tolerance=tolerance), 0, searches=False)
        widths[tolerance] = np.ptp(ends(found, TORQUE))
        assert holds_truth(truth, found) and widths[tolerance] > ideal_width(stand_in, truth)
    assert widths[1e-9] == pytest.approx(widths[1e-4], rel=0.1) and widths[0.2] > 4 * widths[1e-4]


def test_two_parameters_that_trade_off_are_plausible_all_along_their_ridge():
    truth, found = fitted(STAND_INS["degenerate"], 0, searches=False)
    ratio = truth[TORQUE] / truth[LENGTH]
    assert ends(found, TORQUE) == pytest.approx(np.clip([40 * ratio, 100 * ratio], 500, 1300), rel=0.05)
    assert ends(found, LENGTH) == pytest.approx(np.clip([500 / ratio, 1300 / ratio], 40, 100), rel=0.05)
