import numpy as np
import pandas as pd
import pytest

import tumblelab
from tumblelab.results.io.tables import as_cell
from tumblelab.results.statistics import describe, proportion
from tumblelab.results.sweep import number_columns


def test_tumbles_that_repeat_their_cell_do_not_narrow_the_interval():
    per_cell = pd.Series(np.random.default_rng(1).normal(60, 30, 40))
    tumbles = per_cell.repeat(25).reset_index(drop=True)
    cells = pd.Series(tumbles.index // 25)
    assert describe(tumbles, cells)["mean_interval"] == pytest.approx(describe(per_cell)["mean_interval"])
    assert describe(tumbles, cells)["sd_interval"] == pytest.approx(describe(per_cell)["sd_interval"], rel=0.02)
    assert np.ptp(describe(tumbles)["mean_interval"]) < 0.25 * np.ptp(describe(per_cell)["mean_interval"])
    for limit in 60, 1000:
        assert proportion(tumbles < limit, cells)["interval"] == pytest.approx(
            proportion(per_cell < limit)["interval"], abs=0.03
        )
    assert describe(tumbles[:50], cells)["mean_interval"] is None


@pytest.mark.parametrize("cells", [None, pd.Series([0, 1, 2])])
def test_rounding_is_not_reported_as_a_spread(cells):
    equal, few = describe(pd.Series([0.1] * 3), cells), describe(pd.Series([0.1, 0.7, 55.3]), cells)
    assert (equal["sd"], equal["sd_interval"], few["sd_interval"][0]) == (0, [0, 0], 0)


@pytest.mark.parametrize(
    ("key", "values", "name", "numbers"),
    [
        ("motor.torque", ["0 kT", "826 pN*nm", "100 kT"], "motor.torque_pN_nm", [0, 826, 413]),
        ("switching.return_rate", ["1 /s", "2 Hz"], "switching.return_rate_per_s", [1, 2]),
        ("medium.temperature", ["20 degC", "37 degC"], "medium.temperature_degC", [20, 37]),
        ("medium.temperature", ["20 degC", "300 K"], "medium.temperature_K", [293.15, 300]),
        ("numerics.substeps", ["auto", 12], "numerics.substeps_value", [12]),
    ],
)
def test_swept_values_become_numbers_in_one_unit(key, values, name, numbers):
    column = number_columns({key: values}, tumblelab.load_settings())[key]
    assert column.name == name and list(column.numbers.values()) == pytest.approx(numbers)


def test_values_that_share_no_axis_get_no_numbers():
    sweep = {"protocol.tumble_time": ["30 tau_b", "0.1 s"], "hook.form": ["axial"], "fluid.noise": [True, False]}
    assert not number_columns(sweep, tumblelab.load_settings())


def test_a_formula_stays_text_and_a_number_a_number():
    for formula in "=1+1", "+A1", "-2+3", " @SUM(A1)":
        assert as_cell(formula) == as_cell(as_cell(formula)) == f"'{formula}"
    assert [as_cell(number) for number in (-1, -1e-20, "-1e-20", "-.5")] == ["-1", "-1e-20", "-1e-20", "-.5"]
