import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import tumblelab
from cells import stop_in
from chips import mask_overrides, mask_settings, pixel_centres
from tumblelab import InputError, Interrupted, Simulation, change_settings, load_settings
from tumblelab.geometry import signed_distance
from tumblelab.settings import registry
from tumblelab.settings.files.shape_file import shape_as_bytes
from tumblelab.settings.listing import differences
from tumblelab.settings.solids import build_geometry
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_mpcd
from tumblelab.simulation.preparation import Phase
from tumblelab.validation.particle_fluid import snapshot

X, Y = pixel_centres(40, 44)
# Three channels side by side, with walls 2 a0 thick between them.
LANES = (abs(abs(Y) - 7) > 1) & (abs(Y) < 20)
RUN = {"protocol.kind": "run", "protocol.duration": "20 tau0"}
CHIP = (
    '[geometry]\nkind = "mask"\nmask_file = "chip.png"\nmask_pixel = "1 um"\nmask_depth = "3 um"\nmask_fluid = "white"'
)


def store_copy(folder, settings):
    (folder / "solids.npz").write_bytes(shape_as_bytes(settings.own_shape))


def test_a_picture_is_found_beside_its_settings_and_a_result_means_its_own_copy(tmp_path):
    Image.fromarray(Y > 0).save(tmp_path / "chip.png")
    for name in "my.toml", "config.toml":
        (tmp_path / name).write_text(CHIP)
    first = load_settings(tmp_path / "my.toml")
    above = np.array([[0.0], [10.0], [0.0]])
    assert signed_distance(build_geometry(first), above) == pytest.approx(10)
    store_copy(tmp_path, first)
    Image.fromarray(Y < 0).save(tmp_path / "chip.png")
    assert "another picture" in differences(first, load_settings(tmp_path / "my.toml"))["geometry.mask_file"][1]
    assert load_settings(tmp_path / "config.toml") == first
    (tmp_path / "chip.png").unlink()
    assert load_settings(tmp_path / "my.toml") == first
    turned = change_settings(first, {"geometry.mask_fluid": "black"})
    assert signed_distance(build_geometry(turned), above) == pytest.approx(-10)


def test_a_stored_picture_of_format_2_opens(fixtures):
    settings = load_settings(fixtures / "format-2" / "picture" / "config.toml")
    assert_allclose(signed_distance(build_geometry(settings), np.array([[0.0, 0], [5, -5], [0, 0]])), [5, -5])


def test_a_script_may_still_call_its_own_shape_mask(monkeypatch):
    monkeypatch.setattr(registry, "_shapes", {})
    overrides = {"geometry.kind": "mask", "fluid.kind": "mpcd", "fluid.box": ["100 a0", "20 a0", "20 a0"]}
    with pytest.raises(InputError, match=r"needs a picture.*geometry\.mask_file"):
        load_settings(overrides=overrides)
    tumblelab.register_shape("mask", lambda x, y, z: 0.9 - np.hypot(y, z))
    assert signed_distance(build_geometry(load_settings(overrides=overrides)), np.zeros((3, 1))) == pytest.approx(9)


MPCD, REPEAT = {"fluid.kind": "mpcd"}, {"geometry.mask_outside": "repeat"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"geometry.mask_fluid": "none"}, "mask_fluid.*which colour"),
        ({"geometry.mask_pixel": "none"}, "mask_pixel.*side of a pixel"),
        ({"geometry.mask_file": "lost.png"}, "lost.png.* cannot be read: No such file"),
        ({"geometry.start_place": "1 um"}, "start_place.* a list of 2"),
        ({"geometry.mask_file": 3}, "not the name of a file"),
        (MPCD | {"geometry.mask_pixel": "2 um"}, '80 × 88 µm.* up to 50 µm.*"stokes"'),
        (MPCD | REPEAT | {"geometry.mask_pixel": "1.01 a0"}, "multiple of 0.1 µm"),
        (MPCD | REPEAT | {"flagella.length": "60 a0"}, "within the cell's length"),
        (MPCD | {"flow.kind": "poiseuille"}, "cannot pass through"),
    ],
)
def test_a_mask_that_cannot_be_simulated_is_refused_with_the_reason(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        mask_settings(tmp_path, LANES, more=changes)


def test_a_chip_ends_at_a_centimetre(tmp_path):
    with pytest.raises(InputError, match=r"10020 × 80 µm.* up to 10000 µm"):
        mask_settings(tmp_path, np.eye(4, 501, dtype=bool), 200)


def test_a_folder_takes_one_picture(tmp_path):
    settings = mask_settings(tmp_path, LANES)
    with pytest.raises(InputError, match="cannot be swept"):
        tumblelab.run_ensemble(settings, tmp_path / "out", 1, sweep={"geometry.mask_file": ["a.png", "b.png"]})


@pytest.mark.slow
def test_a_splayed_cell_ends_up_in_its_own_lane(tmp_path):
    simulation, widths = Simulation(splayed_in_a_lane(tmp_path)), []
    while not simulation.finished:
        simulation.advance()
        if simulation.phase != Phase.BUNDLING:
            beads = np.hstack(simulation.flagella())
            assert signed_distance(simulation.fluid.solids, beads).min() > 0.5
            widths.append(abs(beads[1]).max())
    assert simulation.failure is None and widths[0] > 10 and widths[-1] < 5.5


def splayed_in_a_lane(folder, lanes=LANES):
    splayed = RUN | {"protocol.bundling_limit": "0 tau0", "flagella.initial_splay": "80 deg", "flagella.count": 4}
    return mask_settings(folder, lanes, more=splayed, mask_outside="repeat", start_place=["0 um", "0 um"])


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """The settings of a run in a chip, which was stopped in the folder "run" before the recording."""
    monkeypatch.setattr("tumblelab.jobs.recording._SECONDS_BETWEEN_UPDATES", 0)
    settings = splayed_in_a_lane(tmp_path)
    with pytest.raises(Interrupted):
        tumblelab.run(settings, tmp_path / "run", progress=stop_in("approaching", 10))
    return settings


@pytest.mark.slow
def test_a_run_resumes_without_the_original_picture(tmp_path, stopped):
    whole = Simulation(stopped)
    whole.run()
    (tmp_path / "chip.png").unlink()
    result = tumblelab.resume(tmp_path / "run")
    assert_array_equal(result.trajectory.beads[-1], whole.cell.beads_um.astype(np.float32))


@pytest.mark.slow
def test_a_run_does_not_resume_if_its_copy_of_the_picture_is_swapped_or_lost(tmp_path, stopped):
    store_copy(tmp_path / "run", splayed_in_a_lane(tmp_path, LANES | (Y > 10)))
    with pytest.raises(InputError, match="belongs to another picture"):
        tumblelab.resume(tmp_path / "run")
    (tmp_path / "run" / "solids.npz").unlink()
    with pytest.raises(InputError, match="lost its stored copy"):
        tumblelab.resume(tmp_path / "run")


def test_a_fit_keeps_its_picture(tmp_path, monkeypatch):
    monkeypatch.setattr("tumblelab.fitting.driver.FitDriver._simulate", lambda *_: 1 / 0)
    target = {"observable": "speed_a0_per_tau0", "value": 0.01, "tolerance": 0.01}
    fixed = mask_overrides(tmp_path, LANES) | RUN
    table = {"settings": fixed, "vary": {"hook.stiffening": ["0 a0", "0.1 a0"]}, "target": [target], "candidates": 2}
    with pytest.raises(ZeroDivisionError):
        tumblelab.fit(table, tmp_path / "fit", workers=1)
    first = load_settings(overrides=fixed)
    mask_overrides(tmp_path, LANES | (Y > 10))
    with pytest.raises(InputError, match="a fit with another picture"):
        tumblelab.fit(table, tmp_path / "fit", workers=1)
    (tmp_path / "chip.png").unlink()
    assert tumblelab.Fit(tmp_path / "fit").record.problem.settings_of({}).own_shape == first.own_shape


@pytest.mark.slow
def test_particles_stay_in_a_mask_whose_box_follows_from_it(tmp_path):
    fluid = (abs(Y) < 13) & (np.hypot(X - 20, Y - 10) > 6) & (np.hypot(X + 20, Y - 10) > 6)
    driven = RUN | MPCD | REPEAT | {"flow.kind": "poiseuille", "flow.shear_rate": "0.02 /tau0"}
    settings = mask_settings(tmp_path, fluid, more=driven, mask_depth="12 a0")
    assert settings.fluid.box == (40, 44, 12)
    particles = new_mpcd(settings, None, build_geometry(settings), RandomKey(0))
    particles.advance(100)
    (x, y, z), velocity = snapshot(particles)
    assert len(x) == pytest.approx(10 * 12 * (40 * 26 - 91), rel=0.02) and velocity[0].mean() > 0.02
    assert abs(y).max() < 13.2 and abs(z).max() < 6 and np.hypot(abs(x) - 20, y - 10).min() > 5.5
