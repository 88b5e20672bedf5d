import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.ndimage import label

import tumblelab
from cells import as_flags
from chips import mask_overrides, mask_settings, pixel_centres
from tumblelab.geometry import regions
from tumblelab.geometry.plan import Bitmap, Plan
from tumblelab.settings.checks.chip_notes import chip_warnings, describe_chip
from tumblelab.settings.files.shape_file import read_shape, shape_as_bytes

X, Y = pixel_centres(80, 60)
OPEN = (abs(X - 20) > 5) | (abs(Y) > 6)  # a pillar of 120 pixels in 4800
SIZE = "The chip is 8 × 6 µm and 2 µm deep. It is 97.5% fluid, which is the white of its picture."


def plan(fluid, is_repeated=False):
    return Plan(Bitmap.of(np.packbits(fluid, axis=1), fluid.shape[1]), True, 1.0, is_repeated)


def calibrated(folder, width, height):
    file = folder / "chip.tif"
    tifffile.imwrite(file, OPEN * np.uint8(9), imagej=True, resolution=(1 / width, 1 / height), metadata={"unit": "um"})
    return mask_overrides(folder, OPEN, mask_file=str(file))


@given(st.integers(0, 999), st.integers(1, 400), st.floats(0, 1))
def test_regions_found_strip_by_strip_are_those_of_the_whole_picture(seed, at_once, fraction):
    fluid = np.random.default_rng(seed).random((23, 31)) < fraction
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(regions, "_PIXELS_AT_ONCE", at_once)
        found = regions.fluid_regions(plan(fluid))
    assert found.pixels.tolist() == sorted(np.bincount(label(fluid)[0].ravel())[1:], reverse=True)


def test_a_repeated_picture_joins_the_fluid_across_its_edges():
    quarters = (abs(X) > 2) & (abs(Y) > 2)
    assert [len(regions.fluid_regions(plan(quarters, repeats)).pixels) for repeats in (False, True)] == [4, 1]


@pytest.mark.parametrize("fluid", ["white", "black"])
def test_a_margin_is_named_with_its_fraction(tmp_path, caplog, fluid):
    framed = np.pad(np.pad(OPEN, 1), 20, constant_values=True)
    mask_settings(tmp_path, framed == (fluid == "white"), mask_fluid=fluid)
    margin = 122 * 102 - 82 * 62
    (warning,) = caplog.messages
    assert f"{margin / (margin + 4680):.0%} of the {fluid} is a margin" in warning and "may start in it" in warning


@pytest.mark.parametrize("cropping", [None, "tight"])
def test_a_chip_saved_with_its_axes_gets_a_warning(tmp_path, cropping):
    figure = Figure()
    figure.subplots().imshow(OPEN, cmap="gray", interpolation="nearest")
    figure.savefig(tmp_path / "plot.png", bbox_inches=cropping)
    (warning,) = chip_warnings(mask_settings(tmp_path, OPEN, mask_file=str(tmp_path / "plot.png")))
    assert "margin of a plot" in warning


def test_separate_regions_get_a_warning_unless_one_is_chosen_and_specks_get_none(tmp_path):
    lanes = abs(Y - 10) > 1
    (warning,) = chip_warnings(mask_settings(tmp_path, lanes))
    assert "2 regions" in warning and f"{39 / 58:.0%}" in warning
    assert not chip_warnings(mask_settings(tmp_path, lanes, start_place=["0 um", "-1 um"]))
    assert not chip_warnings(mask_settings(tmp_path, OPEN | (np.hypot(X - 20, Y) < 2)))


@pytest.mark.parametrize(
    ("sides", "words"),
    [((0.65, 0.65), ["says 0.65 µm per pixel"]), ((0.1, 0.2), ["not square, but 0.1 × 0.2 µm"]), ((0.1, 0.1), [])],
)
def test_a_calibration_that_differs_gets_one_warning_which_a_result_keeps(tmp_path, caplog, sides, words):
    settings = tumblelab.load_settings(overrides=calibrated(tmp_path, *sides))
    tumblelab.change_settings(settings, {"geometry.mask_depth": "3 um"})
    assert all(each in message for each, message in zip(words, caplog.messages, strict=True))
    (tmp_path / "solids.npz").write_bytes(shape_as_bytes(settings.own_shape))
    assert read_shape(tmp_path).bitmap.calibration == settings.own_shape.bitmap.calibration


def test_a_refusal_says_how_the_chip_was_read(tmp_path):
    assert describe_chip(mask_settings(tmp_path, OPEN)) == SIZE
    with pytest.raises(tumblelab.InputError, match=r"8 × 6 µm.* 2\.5% fluid, which is the black"):
        mask_settings(tmp_path, OPEN, mask_fluid="black")


@pytest.mark.slow
def test_every_job_states_the_chip_and_its_warning_once_on_standard_error(tmp_path, cli):
    flags = as_flags(calibrated(tmp_path, 0.65, 0.65))
    many, one = tmp_path / "many", tmp_path / "one"
    for command in (
        ["run", *flags, "--out", one],
        ["resume", one],
        ["ensemble", *flags, "--events", 1, "--sweep", "motor.torque=400 kT,410 kT", "--workers", 1, "--out", many],
        ["ensemble", *flags, "--events", 2, "--sweep", "motor.torque=400 kT,410 kT", "--workers", 1, "--out", many],
        ["resume", many, "--workers", 1],
        ["replay", many, 0, "--out", tmp_path / "again"],
    ):
        status, output, errors = cli(*command)
        assert (status, errors.count(SIZE), errors.count("says 0.65 µm"), output.count(SIZE)) == (0, 1, 1, 0), command
    cli("report", many)
    page = (many / "report.html").read_text("utf-8")
    assert SIZE in page and "says 0.65 µm" in page


@pytest.mark.slow
def test_extending_a_sweep_of_a_chip_gives_its_warning_once(tmp_path, caplog):
    overrides, sweep = calibrated(tmp_path, 0.65, 0.65), {"geometry.mask_depth": ["20 a0"]}
    for events in 1, 2:
        caplog.clear()
        settings = tumblelab.load_settings(overrides=overrides)
        tumblelab.run_ensemble(settings, tmp_path / "many", events, sweep=sweep, workers=1)
        assert caplog.text.count("says 0.65 µm") == 1


def test_a_fit_states_the_chip_once(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("tumblelab.fitting.driver.FitDriver._simulate", lambda *_: 1 / 0)
    target = {"observable": "speed_a0_per_tau0", "value": 0.01, "tolerance": 0.01}
    vary = {"hook.stiffening": ["0 a0", "0.1 a0"]}
    table = {"settings": calibrated(tmp_path, 0.65, 0.65), "vary": vary, "target": [target], "candidates": 3}
    with pytest.raises(ZeroDivisionError):
        tumblelab.fit(table, tmp_path / "fit", workers=1)
    assert (caplog.text.count(SIZE), caplog.text.count("says 0.65 µm")) == (1, 1)
