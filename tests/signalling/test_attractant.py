"""The attractant's fields, and the settings that are refused."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tumblelab
from chips import mask_overrides
from tumblelab import InputError, change_settings, register_attractant
from tumblelab.fitting.parameters import read_parameter
from tumblelab.settings.population import draw_cell
from tumblelab.settings.signalling import field_of


def real(overrides=None, **attractant):
    return tumblelab.load_settings(preset="e-coli", overrides={"attractant": attractant, **(overrides or {})})


def along_x(settings, x_um, y_um=0.0, time_s=0.0):
    position = 10 * np.array(np.broadcast_arrays(x_um, y_um, 0.0))
    return field_of(settings)(position, time_s / settings.scales.tau0_s)


def chip(folder, fluid, **geometry):
    """Its pixels are 1 µm wide."""
    more = {"attractant.kind": "diffusion", "attractant.left_concentration": "20 uM", "protocol.kind": "switching"}
    return tumblelab.load_settings(overrides=mask_overrides(folder, fluid, 10.0, **geometry) | more)


def test_the_fields_with_a_formula():
    assert_allclose(along_x(real(kind="linear", length="-1 mm"), [-500, 0, 500, 2000]), [150, 100, 50, 0])
    assert_allclose(along_x(real(kind="exponential", length="0.5 mm"), [-500, 1000]), 100 * np.exp([-1, 2]))
    step = real(kind="step", step_time="3 s", step_to="1 mM")
    assert [along_x(step, 40, time_s=time) for time in (2.99, 3.01)] == [100, 1000]


@pytest.mark.parametrize("written", ["250 uM", "0.25 mM", "250000 nM", "250 µM", "250 μM", "2.5e-4 M"])
def test_concentrations_take_units(written):
    settings = real(kind="linear", concentration=written)
    assert settings.get("attractant.concentration") == 250 and settings.get("attractant.concentration", "mM") == 0.25
    assert read_parameter("attractant.concentration", ["50 uM", written], "").value(1) == "250 uM"


def test_diffusion_through_a_narrowing_follows_its_resistances(tmp_path):
    fluid = np.zeros((14, 404), bool)
    fluid[1:9, 2:202], fluid[4:6, 202:402], fluid[10:13, 50:60] = True, True, True  # the last is sealed by one pixel
    settings = chip(tmp_path, fluid)
    # The two halves are in series, and the narrow one takes four fifths of the fall.
    assert_allclose(along_x(settings, [-199.9, -100, 100, 199.9], 2), [20, 28, 68, 100], atol=0.3)
    assert along_x(settings, -147, -3.1) == 0 and along_x(settings, -147, -1.9) > 20


def test_a_chip_without_a_steady_field_is_refused(tmp_path, monkeypatch):
    fluid = np.ones((10, 40), bool)
    fluid[0] = False
    with pytest.raises(InputError, match=r"attractant\.kind .* repeats along x"):
        chip(tmp_path, fluid, mask_outside="repeat")
    settings = chip(tmp_path, fluid)
    monkeypatch.setattr("tumblelab.settings.checks.memory_needed.free_memory", lambda: 1e5)
    with pytest.raises(InputError, match=r"attractant\.kind .* GB of memory"):
        tumblelab.Simulation(settings)
    fluid[:, 30] = False
    with pytest.raises(InputError, match=r"attractant\.kind .* no way through"):
        chip(tmp_path, fluid)
    monkeypatch.setattr("tumblelab.signalling.diffusion.MOST_FLUID_PIXELS", 100)
    with pytest.raises(InputError, match=r"attractant\.kind .* 100 may be fluid"):
        chip(tmp_path, fluid)


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda x, y, z: 30, 1e-4),
        (lambda x, y, z: 100 * np.exp(-y / 300), 1e-3),
        (lambda x, y, z: 10 + 100 * np.exp(-((x - 40) ** 2 + y**2) / 50**2), 2e-3),
        (lambda x, y, z: 5000 / (20 + np.sqrt(x**2 + y**2 + z**2)), 0.02),
    ],
)
def test_a_registered_field_is_followed_by_its_samples(function, error):
    register_attractant("mine", function)
    field, points = field_of(real(kind="mine")), np.random.default_rng(0).uniform(-150, 150, (3, 2000))
    assert_allclose(field(10 * points, 0.0), function(*points), rtol=error)
    assert field(10 * points[:, 0], 0.0) == field(10 * points, 0.0)[0]


def test_the_samples_stand_in_for_the_function(tmp_path, monkeypatch):
    monkeypatch.setattr("tumblelab.settings.registry._attractants", known := {})
    register_attractant("pulse", lambda x, y, z, t: np.where((t > 2) & (t < 2.5), 80, 10))
    settings = tumblelab.load_settings(preset="e-coli-population", overrides={"attractant.kind": "pulse"})
    assert change_settings(settings, {"protocol.duration": "30 s"}).attractant.samples != settings.attractant.samples
    known.clear()
    (tmp_path / "my.toml").write_text(tumblelab.settings_to_toml(settings), encoding="utf-8")
    assert tumblelab.load_settings(tmp_path / "my.toml") == settings
    for copy in (
        change_settings(settings, {"medium.viscosity": "3 mPa*s"}),
        draw_cell(settings, np.random.default_rng(0)),
    ):
        assert [along_x(copy, 0, time_s=t) for t in (1.99, 2.01, 2.51)] == pytest.approx([10, 80, 10], rel=1e-4)
    with pytest.raises(InputError, match=r"attractant\.kind .*register_attractant first"):
        change_settings(settings, {"protocol.duration": "30 s"})
    assert change_settings(settings, {"attractant.kind": "none"}).attractant.samples == "none"


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, y, z: x, r"gives -.* µM at \("),
        (lambda x, y, z: np.exp(x), r"gives .* µM at \("),
        (lambda x, y, z: np.nan, "gives nan"),
        (lambda x: 1, "raised TypeError"),
        pytest.param(lambda x, y, z: 50 + 40 * np.sin(x) * np.sin(y), "too rough", marks=pytest.mark.slow),
    ],
)
def test_a_bad_function_is_refused(function, words):
    register_attractant("bad", function)
    with pytest.raises(InputError, match=rf'attractant\.kind = "bad" .*{words}'):
        real(kind="bad")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"attractant.kind": "exponential", "attractant.length": "-3 um"}, r"attractant\.length .* overflow"),
        ({"attractant.kind": "linear", "attractant.length": "0 mm"}, r"attractant\.length .* shorter than"),
        ({"attractant.kind": "linear", "protocol.kind": "run"}, r"attractant\.kind .* no effect on the motors"),
        ({"signalling.che_r": 0, "protocol.kind": "tumble"}, r"signalling\.che_r .* no effect on the motors"),
        ({"attractant.kind": "diffusion"}, r"attractant\.kind .* needs a chip"),
        ({"attractant.kind": "step", "attractant.step_time": "9 s"}, r"attractant\.step_time .* before the end"),
        ({"attractant.kind": "cloud"}, r"attractant\.kind .*register_attractant"),
        ({"attractant.concentration": "100 um"}, r"attractant\.concentration .* wrong unit"),
        ({"attractant.concentration": "-1 uM"}, r"attractant\.concentration .* negative"),
        ({"attractant.samples": "1 mine 2x1x1x1 eJw="}, r"attractant\.samples .* damaged"),
        ({"attractant.samples": "2 mine"}, r"attractant\.samples .* newer format"),
        ({"signalling": {"pathway": "on", "inactive_constant": "5 mM"}}, r"inactive_constant .* not below"),
        ({"signalling": {"pathway": "on", "noise": 0.24}}, r"signalling\.noise .* too large"),
        ({"signalling": {"pathway": "on", "adaptation_time": "1 ms"}}, r"adaptation_time .* too short"),
        (
            {"signalling.pathway": "on", "switching": {"reverse_rate": "10 /s", "return_rate": "1 /s"}},
            r"signalling\.noise .* no way to keep",
        ),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(overrides, words):
    with pytest.raises(InputError, match=words):
        tumblelab.load_settings(preset="e-coli", overrides=overrides)


def test_settings_without_effect_are_warned_of(caplog):
    with caplog.at_level(logging.WARNING):
        real({"signalling.noise": 0.05}, kind="linear", length="1 mm")
        assert not caplog.text
        real({"signalling.noise": 0.05}, length="1 mm")
    assert "attractant.length is not used" in caplog.text and "signalling.noise is not used" in caplog.text
