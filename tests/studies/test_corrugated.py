import math

import numpy as np
import pandas as pd
import pytest

from tumblelab.settings.start import choose_start
from tumblelab.studies.catalogue import STUDIES, WAVELENGTH
from tumblelab.studies.running import study_settings
from tumblelab.studies.surfaces.corrugated import crossing, path_sums


def path(positions, heights=1.0, status="stays"):
    return pd.DataFrame({"x_um": positions.real, "y_um": positions.imag, "height_um": heights, "status": status})


def test_a_clockwise_circle_turns_by_its_curvature():
    found = path_sums(path(20 * np.exp(-1j * np.linspace(0, 3, 40))), 1000.0)
    assert found["turn"] / found["distance"] == pytest.approx(math.degrees(1 / 20), rel=1e-3)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_cell_that_follows_a_groove_is_found_on_its_own_right(sense):
    found = path_sums(path(10 + sense * (0.4 + 1j * np.arange(20))), 10.0)
    assert found["following"] == found["in_groove"] == found["near"] == 20 and found["crests"] == 0
    assert found["right"] / 20 == pytest.approx(0.4)


def test_only_crests_that_a_cell_reaches_near_the_floor_count():
    x = np.arange(0.25, 40, 0.5)
    found = path_sums(path(x + 0j, np.where(x < 20, 1.0, 4.0), "leaves"), 10.0)
    assert (found["crests"], found["left"], found["following"]) == (2, True, 0)
    assert found["in_groove"] / found["near"] == 0.5


@pytest.mark.parametrize(
    ("excess", "expected"),
    [([-1, -1, 1], 0.2), ([-1, np.nan, 1], 0.1 * 0.4**0.5), ([1, -1, 1], 0), ([-1, 0, -1], math.inf)],
)
def test_a_critical_curvature_is_the_first_crossing(excess, expected):
    assert crossing(np.array([0.01, 0.1, 0.4]), np.array(excess, float)) == pytest.approx(expected)


@pytest.mark.parametrize(("direction", "wavelength", "drop"), [(90, 400, 30), (0, 10_000, 30), (0, 100, 0)])
def test_a_cell_starts_as_deep_in_a_groove_as_it_fits(direction, wavelength, drop):
    """One that lies across a narrow groove rests on the crest behind it."""
    place = {"geometry.start_place": [f"{wavelength / 2} a0", "0 a0"], "geometry.start_direction": f"{direction} deg"}
    settings = study_settings(STUDIES["corrugated"], {WAVELENGTH: f"{wavelength} a0"} | place)
    assert choose_start(settings).centre[2] == pytest.approx(-75 + 30 + 7.5 - drop, abs=0.2)
