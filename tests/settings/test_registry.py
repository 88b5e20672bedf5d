import numpy as np
import pytest
from numpy.testing import assert_allclose

import tumblelab
from cells import SMALL, SMALL_MPCD, assert_same_output, stop_in
from tumblelab import InputError, Interrupted, Simulation, change_settings, load_settings
from tumblelab.geometry import nearest_surface, signed_distance
from tumblelab.settings import registry
from tumblelab.settings.loading import refit_settings
from tumblelab.settings.motor_laws import torque_table
from tumblelab.settings.solids import build_geometry, solids_of
from tumblelab.settings.units import tau0_in_seconds

BOX = {"fluid.kind": "mpcd", "fluid.box": "100 a0"}


def pipe(x, y, z, radius=5.0):
    return radius - np.hypot(y, z)


def balls(x, y, z):
    return np.sqrt(sum((each % 5 - 2.5) ** 2 for each in (x, y, z))) - 2


@pytest.fixture(autouse=True)
def forget(monkeypatch):
    def clear():
        monkeypatch.setattr(registry, "_laws", {})
        monkeypatch.setattr(registry, "_shapes", {})

    clear()
    return clear


def test_a_registered_law_follows_its_functions():
    tumblelab.register_motor_law("Bell", lambda hz: 1 - (hz / 300) ** 2, in_reverse=lambda hz: 1 - hz / 300)
    settings = load_settings(overrides={"motor.law": "bell", "motor.response_time": "300 tau0"})
    hertz, (forwards, in_reverse) = np.linspace(0, 400, 57), torque_table(settings.motor, settings.scales)
    assert_allclose(np.interp(hertz * tau0_in_seconds(6.9), *forwards), 1 - (hertz / 300) ** 2, atol=0.002)
    assert_allclose(np.interp(hertz * tau0_in_seconds(6.9), *in_reverse), 1 - hertz / 300, atol=0.002)


def test_a_registered_law_swims_like_the_built_in_one_and_its_folder_needs_no_script(tmp_path, forget):
    tumblelab.register_motor_law("line", lambda hz: 1 - hz / 2000)
    quiet = SMALL | {"fluid.noise": False, "protocol.kind": "run", "protocol.duration": "300 tau0"}
    knee = {"motor.law": "knee", "motor.knee_speed": "0 Hz", "motor.zero_torque_speed": "2000 Hz"}
    own, built_in, full = (
        tumblelab.run(load_settings(overrides=quiet | law), tmp_path / str(number))
        for number, law in enumerate([{"motor.law": "line"}, knee, {}])
    )
    period = own.summary["bundle_period_tau0"]
    assert period == pytest.approx(built_in.summary["bundle_period_tau0"], rel=0.01)
    assert period > 1.2 * full.summary["bundle_period_tau0"]
    forget()
    assert load_settings(own.folder / "config.toml") == tumblelab.load(own.folder).settings
    with pytest.raises(InputError, match=r'"lime" is not a choice.*register_motor_law'):
        change_settings(own.settings, {"motor.law": "lime"})


@pytest.mark.parametrize(("function", "kind"), [(pipe, "channel"), (balls, "spheres")])
def test_a_registered_shape_is_the_built_in_one(function, kind):
    tumblelab.register_shape("mine", function)
    own, built_in = (solids_of(load_settings(overrides=BOX | {"geometry.kind": name})) for name in ("mine", kind))
    points = np.random.default_rng(0).uniform([[-300], [-50], [-50]], [[300], [50], [50]], (3, 3000))
    points = points[:, abs(signed_distance(built_in.shape(0), points)) < 3]
    assert_allclose(signed_distance(own.shape(1), points), signed_distance(built_in.shape(1), points), atol=0.02)
    for point in points.T[:20]:
        assert nearest_surface(own.shape(0), point)[1] @ nearest_surface(built_in.shape(0), point)[1] > 0.995
    assert own.closed == built_in.closed
    assert own.passage[1:] == pytest.approx(built_in.passage[1:], rel=0.02)
    assert np.isnan(signed_distance(own.shape(0), np.array([[np.nan, 1e30], [0, np.inf], [0, 0]]))[0])


def test_in_the_stokes_fluid_a_registered_shape_keeps_its_period_for_a_longer_cell():
    tumblelab.register_shape("mine", balls)
    settings = load_settings(overrides={"geometry.kind": "mine", "fluid.box": "50 a0"})
    assert refit_settings(settings, {"flagella.length": "150 a0"}).own_shape == settings.own_shape


@pytest.mark.slow
def test_a_run_in_a_registered_shape_resumes_and_reports_without_its_script(tmp_path, forget, monkeypatch):
    monkeypatch.setattr("tumblelab.jobs.recording._SECONDS_BETWEEN_UPDATES", 0)
    tumblelab.register_shape("duct", lambda x, y, z: 0.7 - np.maximum(abs(y), abs(z)))
    settings = load_settings(overrides=SMALL_MPCD | {"geometry.kind": "duct", "protocol.duration": "8 tau0"})
    whole = Simulation(settings)
    whole.run()
    assert all(abs(place[1:]).max() < 7 for place, _ in whole.fluid.particles())
    with pytest.raises(Interrupted):
        tumblelab.run(settings, tmp_path / "a", threads=1, progress=stop_in("recording", 3))
    forget()
    result = tumblelab.resume(tmp_path / "a", threads=1)
    tumblelab.run(load_settings(tmp_path / "a/config.toml"), tmp_path / "b", threads=1)
    assert_same_output(tmp_path / "a", tmp_path / "b")
    assert_allclose(result.trajectory.beads[-1], whole.cell.beads_um, atol=1e-5)
    assert result.timeseries["wall_gap_a0"].min() > 0.5 and tumblelab.write_report(result).exists()
    assert build_geometry(change_settings(result.settings, {"seed": 1})).nodes.size == 25 * 25
    (tmp_path / "a/solids.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"solids\.npz is damaged"):
        _ = tumblelab.load(tmp_path / "a").settings


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, y, z: 25 - y**2 - z**2, "µm per µm"),
        (lambda x, y, z: 50 - np.hypot(y, z), "no surface"),
        (lambda x, y, z: z + 4, "neither repeats .* along z"),
        (lambda x, y, z: np.full_like(x, np.nan), "not finite"),
        (lambda x, y, z: max(x, y), "raised ValueError"),
        (lambda x, y, z: pipe(x, y, z, 0.4), "too narrow"),
    ],
)
def test_a_function_that_is_no_shape_is_refused_with_the_reason(function, words):
    tumblelab.register_shape("mine", function)
    with pytest.raises(InputError, match=words):
        load_settings(overrides=BOX | {"geometry.kind": "mine"})


@pytest.mark.parametrize(
    ("name", "function", "words"),
    [
        ("knee", lambda hz: 1, "built in"),
        ("<b>", lambda hz: 1, "cannot name"),
        ("mine", lambda hz: 1300, "at most 1"),
        ("mine", lambda hz: 1 / hz, "ZeroDivisionError"),
        ("mine", np.sin, "too rough"),
    ],
)
def test_a_function_that_is_no_law_is_refused_with_the_reason(name, function, words):
    with pytest.raises(InputError, match=words):
        tumblelab.register_motor_law(name, function)
