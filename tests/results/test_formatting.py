import math

import numpy as np
import pytest

from tumblelab.results.formatting import counted, figure, with_error, with_interval


@pytest.mark.parametrize(("value", "text"), [(0.012345, "0.0123"), (-12345.6, "-12346"), (7, "7"), (math.nan, "–")])
def test_a_figure_has_three_digits_and_no_exponent_for_being_large(value, text):
    assert figure(value) == text


def test_an_interval_follows_its_value_in_brackets():
    assert with_interval(0.5, [0.25, 0.75], "{:.0%}") == "50% [25%, 75%]"
    assert (with_interval(1.2345, None), with_interval(None, None)) == ("1.23", "–")


def test_an_exact_value_has_no_error():
    assert (with_error(1.5, 0.0), with_error(1.5, 0.123)) == ("1.5", "1.5 ± 0.12")


@pytest.mark.parametrize("kind", [int, np.int64])
def test_a_count_has_its_plural(kind):
    assert [counted(kind(count), "track") for count in (1, 1200)] == ["1 track", "1,200 tracks"]
