"""`Settings.get`, against conversions worked out in SI units."""

import pytest

from tumblelab import InputError, change_settings, load_settings
from tumblelab.settings.schema import FIELDS, rule_of

A0, KT = 1e-7, 1.380649e-23 * 303.15
TAU0 = 2.5e-3 * A0**3 / (6.9 * KT)
M0 = KT * TAU0**2 / A0**2


@pytest.fixture(scope="module")
def warm():
    medium = {"medium.viscosity": "2.5 cP", "medium.temperature": "303.15 K"}
    return load_settings(preset="rear-anchors", overrides=medium)


def test_a_value_reads_back_as_it_was_set_and_the_attribute_stays_in_a0():
    settings = load_settings(overrides={"body.length": "3.2 um"})
    assert (settings.get("body.length"), settings.get(" Body.Length", "µm"), settings.body.length) == (3.2, 3.2, 32.0)
    assert type(settings.get("body.length")) is float


@pytest.mark.parametrize(
    ("key", "unit", "expected"),
    [
        ("body.length", None, 2.5),
        ("body.length", "m", 25 * A0),
        ("motor.torque", None, 820 * KT / 1e-21),
        ("motor.torque", "kT", 820),
        ("motor.tilt", None, 55),
        ("motor.tilt", "rad", 0.95993),
        ("motor.knee_speed", None, 200),
        ("motor.knee_speed", "1/tau0", 200 * TAU0),
        ("flow.shear_rate", None, 0.001 / TAU0),
        ("numerics.time_step", None, 0.05 * TAU0),
        ("flagella.bending_rigidity", None, 13310 * KT * A0 / 1e-24),
        ("flagella.stretch_rigidity", None, 1e5 * KT / A0 / 1e-12),
        ("flagella.bead_mass", None, 10 * M0 / 1e-15),
        ("flagella.twist_inertia", None, 2 * M0 * A0**2 / 1e-27),
        ("flagella.twist_friction", None, 4 * KT * TAU0 / 1e-21),
        ("barrier.friction", None, 1000 * KT * TAU0 / A0 / 1e-12),
        ("stokes.bead_friction", None, 100 * M0 / TAU0 / 1e-6),
        ("stokes.viscosity", None, 2.5),
        ("medium.viscosity", "Pa s", 2.5e-3),
        ("medium.temperature", None, 30),
        ("medium.temperature", "K", 303.15),
        ("protocol.duration", "tau_b", 100),
        ("fluid.box", "mm", [0.015] * 3),
    ],
)
def test_a_quantity_is_converted_for_its_medium(warm, key, unit, expected):
    assert warm.get(key, unit) == pytest.approx(expected, rel=2e-4)


def test_a_unit_applies_to_the_member_of_a_pair_that_it_fits():
    settings = load_settings(overrides={"flagella.count": 1, "flagella.anchors": [["5 a0", "90 deg"]]})
    assert [settings.get("flagella.anchors", unit) for unit in (None, "nm")] == [[[0.5, 90]], [[500, 90]]]


def test_words_counts_and_switches_come_back_as_they_are(warm):
    assert [warm.get(key) for key in ("flagella.count", "fluid.kind", "barrier.torques")] == [4, "stokes", []]
    assert warm.get("fluid.noise") is True and warm.get("geometry.start_height", "um") == "auto"


def test_turns_of_the_bundle_become_seconds_once_their_length_is_given(warm):
    timed = change_settings(warm, {"protocol.bundle_period": "10 ms", "protocol.tumble_time": "0.2 s"})
    assert (timed.get("protocol.duration"), timed.get("protocol.tumble_time", "tau_b")) == pytest.approx((1, 20))


def test_every_setting_of_a_real_cell_can_be_read():
    settings = load_settings(preset="e-coli")
    for key in FIELDS:
        value = settings.get(key)
        if isinstance(value, float) and rule_of(key).units() == ["a0"]:
            assert value == pytest.approx(settings.get(key, "a0") / 10), key


@pytest.mark.parametrize(
    ("key", "unit", "words"),
    [
        ("body.lenght", None, "not a setting. Did you mean body.length"),
        ("body", None, "It is a section"),
        ("body.length", "s", 'body.length cannot be given in "s". Use a unit like "um"'),
        ("body.length", "furlong", "cannot be given"),
        ("body.length", "5 um", "cannot be given"),
        ("body.length", 5, "cannot be given"),
        ("medium.temperature", "kT", '"degC"'),
        ("geometry.start_height", "pN", '"um"'),
        ("flagella.count", "um", "has no unit"),
        ("protocol.duration", None, "100 tau_b.*protocol.bundle_period"),
        ("protocol.lead_time", "tau_b", "protocol.bundle_period"),
    ],
)
def test_a_bad_key_or_unit_is_refused(warm, key, unit, words):
    with pytest.raises(InputError, match=words):
        warm.get(key, unit)
