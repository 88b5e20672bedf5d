"""The default numerics suit any plausible cell."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tumblelab
from tumblelab.physics.stability import STABLE_PHASE_PER_SUBSTEP, longest_stable_step
from tumblelab.validation.plausible_cells import BRIEF_TUMBLE, breakdown, plausible_cell

LONG_BODY = {"body.length": "7 um", "body.width": "0.6 um"}
STIFF = {
    "body.length": "3.2 um",
    "body.width": "1.2 um",
    "flagella.count": 1,
    "flagella.length": "4.6 um",
    "flagella.anchors": [["0 um", "0 deg"]],
    "flagella.bending_rigidity": "12 pN*um^2",
    "flagella.twist_rigidity": "12 pN*um^2",
    "hook.bending_rigidity": "220000 pN*nm^2",
    "motor.torque": "1900 pN*nm",
    "motor.knee_speed": "225 Hz",
    "motor.zero_torque_speed": "355 Hz",
}


def growth(frequency, elastic_rate, front_rate, step):
    """Per step, of a strain x with the velocity v and the rest value m."""

    def advanced(x, v, m):
        v -= frequency**2 * (x - m) * step
        return x + v * step, v, m + (elastic_rate * (x - m) - front_rate * m) * step

    return abs(np.linalg.eigvals(np.array([advanced(*start) for start in np.eye(3)]))).max()


@given(st.floats(0.5, 20), st.floats(0, 20), st.floats(0, 5))
def test_the_longest_stable_step_is_stable(frequency, elastic_rate, front_rate):
    step = longest_stable_step(frequency, elastic_rate, front_rate)
    assert growth(frequency, elastic_rate, front_rate, step) < 1 + 1e-5


def test_a_step_that_suits_vibration_and_relaxation_each_alone_can_be_unstable():
    frequency, rate = STABLE_PHASE_PER_SUBSTEP, 0.9
    assert growth(frequency, rate, 0, step=1) > 1.2
    assert growth(frequency, rate, 0, step=1.15 * longest_stable_step(frequency, rate)) > 1.01


@given(st.integers(0, 10**6), st.sampled_from(["e-coli", "e-coli-population"]))
def test_no_plausible_cell_is_refused(seed, preset):
    cell = plausible_cell(seed)
    if preset == "e-coli-population":
        cell = {
            key: value for key, value in cell.items() if not key.startswith(("flagella.len", "flagella.count", "proto"))
        }
    assert tumblelab.load_settings(preset=preset, overrides=cell).seed == seed


@settings(max_examples=4)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_a_plausible_cell_gets_through_a_tumble(seed):
    assert breakdown(plausible_cell(seed) | BRIEF_TUMBLE) is None


def test_a_stiff_filament_swims():
    run = {"protocol.kind": "run", "protocol.duration": "0.03 s", "protocol.bundling_limit": "500 tau0"}
    assert breakdown(STIFF | run) is None


def test_a_numerical_setting_follows_the_cell_unless_it_is_given():
    assert tumblelab.load_settings(preset="e-coli", overrides=LONG_BODY).body.spheres > 12
    assert tumblelab.change_settings(tumblelab.load_settings(preset="e-coli"), LONG_BODY).body.spheres > 12
    with pytest.raises(tumblelab.InputError, match=r"body\.spheres = 12"):
        tumblelab.load_settings(preset="e-coli", overrides=LONG_BODY | {"body.spheres": 12})


def test_a_filament_that_can_supercoil_gets_closer_beads_but_a_copy_keeps_its_own():
    soft = {"flagella.twist_rigidity": "0.9 pN*um^2", "motor.torque": "3000 pN*nm"}
    assert tumblelab.load_settings(preset="e-coli", overrides=soft).flagella.bead_spacing == 1
    assert tumblelab.change_settings(tumblelab.load_settings(preset="e-coli"), soft).flagella.bead_spacing == 2
