"""The way from a simulation and a file of tracks, through their comparison, to a fit."""

import dataclasses
import json
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import tumblelab
from cells import SMALL
from tumblelab.fitting import driver
from tumblelab.fitting.job import _continued, resume_fit
from tumblelab.fitting.problem import read_problem
from tumblelab.fitting.proposal import from_nearest_preset
from tumblelab.fitting.targets import Target
from tumblelab.fitting.worker import simulate_candidate
from tumblelab.jobs import ensemble
from tumblelab.report.plots.tracks import gallery_figure
from tumblelab.results.io.tables import as_csv
from tumblelab.settings.listing import differences
from walks import padded, save, spoiled, swims, walks

# In so thick a medium, a second is only 2,100 τ0. With one flagellum at the pole, the speed follows the torque.
CELL = SMALL | {
    "medium.viscosity": "14 mPa*s",
    "flagella.count": 1,
    "flagella.anchors": [["0 a0", "0 deg"]],
    "flagella.length": "30 a0",
    "hook.bending_rigidity": "2000 kT*a0",
    "motor.torque": "600 kT",
    "protocol.kind": "switching",
    "protocol.duration": "0.6 s",
    "switching.reverse_rate": "0.01 /s",
    "output.frame_interval": "10 ms",
}
MARKUP = "<img src=x onerror=alert(1)>$^$"
FILE = """
preset = "e-coli"
[vary]
motor.torque = ["600 pN*nm", "1600 pN*nm"]
[tracks]
file = "tracks.csv"
[[target]]
match = "speed"
"""


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    return tumblelab.run(tumblelab.load_settings(None, "rear-anchors", CELL), tmp_path_factory.mktemp("runs") / MARKUP)


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, tmp_path):
    """With no workers to start, and with figures that are made but not turned into pixels."""

    def outcomes(pool, tasks, progress=None):
        for name, function, arguments in tasks:
            yield name, function(*arguments)

    monkeypatch.setattr(driver, "outcomes", outcomes)
    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)
    monkeypatch.chdir(tmp_path)


def assert_is_text(markup):
    assert "&lt;img src=x onerror=alert(1)&gt;" in markup and "<img src=x" not in markup


@pytest.fixture
def file():
    return save(walks(40, 4, speed=10, spread=0.05), Path(f"{MARKUP}.csv"))


def test_a_comparison_tells_what_differs_and_what_to_vary(cell, file, cli):
    status, output, _ = cli("compare", cell.folder, file, "--out", "my comparison")
    assert status == 0 and output.startswith("The model does not swim like your cells: it swims more slowly (")
    assert "Warning: the simulation has only 1 swimmer" in output and "medium's clock" in output
    assert "To fit the speed in runs, vary motor.torque" in output and "The tracks are 2D" in output
    assert_is_text(Path("my comparison/report.html").read_text("utf-8"))


def test_a_comparison_replaces_no_report_result_or_file(cell, file, cli):
    Path("my comparison").mkdir()
    Path("my comparison/report.html").write_text("an earlier report")
    for out, more in ("my comparison", []), (cell.folder, ["--overwrite"]), (file, []):
        assert cli("compare", cell.folder, file, "--out", out, *more)[0] == 2


@pytest.mark.slow
def test_the_command_that_a_comparison_prints_fits_the_difference(cell, file, cli):
    output = cli("compare", cell.folder, file, "--out", "my comparison")[1]
    proposed = Path("my comparison/fit.toml")
    cheaper = proposed.read_text("utf-8").replace('"2 s"', '"0.8 s"').replace("finalists = 2", "finalists = 1")
    proposed.write_text(cheaper.replace("fresh_events = 12", "fresh_events = 2"), "utf-8")
    (command,) = (shlex.split(line)[1:] for line in output.splitlines() if line.startswith("  tumblelab fit"))
    file.unlink()
    assert cli(*command, "--candidates", 6, "--events", 1)[0] == 0
    found = tumblelab.Fit(command[-1])
    assert found.fits and found.targets["wanted"][0] == pytest.approx(10, rel=0.02)
    assert list(differences(cell.settings, found.settings)) == ["motor.torque"]
    assert found.settings.motor.torque / 600 == pytest.approx(10 / cell.summary["speed_um_per_s"], rel=0.1)
    assert "speed in runs (µm/s)" in found._repr_html_() and "<html" not in found._repr_html_()


def test_a_fit_films_and_measures_a_cell_as_a_comparison_does(cell):
    compared = tumblelab.compare(cell, tracks := walks(30, 4), rule="speed-drop")
    table = tomllib.loads(FILE) | {"tracks": {"rule": "speed-drop"}}
    problem = read_problem(table, "", tracks=tracks)
    (row,) = simulate_candidate(cell.settings, None, tumblelab.__version__, problem.camera)
    assert problem.targets[0].value == compared.measures["experiment"]["speed"]
    assert row["filmed_speed_um_per_s"] == pytest.approx(compared.measures["simulation"]["speed"], rel=0.01)
    assert read_problem(json.loads(json.dumps(problem.as_table())), "") == problem
    assert "swims more slowly" in compared._repr_html_()


def test_a_run_and_both_kinds_of_target_give_the_same_drift(cell):
    seconds, path = cell.path()
    drift = (path[-1, 0] - path[0, 0]) / (seconds[-1] - seconds[0])
    assert cell.summary["measures"]["drift_x"]["value"] == pytest.approx(drift, rel=0.02)
    assert cell.summary["measures"]["diffusion"] is None and "too short" in cell.summary["measure_notes"]["diffusion"]
    targets = [{"match": "drift_x"}, {"observable": "drift_x", "value": 1, "tolerance": 1}]
    table = tomllib.loads(FILE) | {"tracks": {"noise": "0 um"}, "target": targets}
    problem = read_problem(table, "", tracks=walks(30, 4))
    assert read_problem(json.loads(json.dumps(problem.as_table())), "") == problem
    rows = simulate_candidate(cell.settings, None, tumblelab.__version__, problem.camera, problem.sums_for(0))
    assert [each.estimate(pd.DataFrame(rows)).value for each in problem.targets] == pytest.approx([drift] * 2, rel=0.05)
    for name, message in ("residence_time", "wall_z"), ("drift_z", "2D"):
        with pytest.raises(tumblelab.InputError, match=message):
            read_problem(table | {"target": [{"match": name}]}, "", tracks=walks(30, 4))


@pytest.mark.slow
def test_a_fit_finds_the_torque_that_gives_a_drift(cell):
    fixed = {key: value for key, value in CELL.items() if key != "motor.torque"}
    wanted = cell.summary["measures"]["drift_x"]["value"]
    problem = {"preset": "rear-anchors", "settings": fixed, "vary": {"motor.torque": ["300 kT", "1000 kT"]}}
    problem |= {"target": [{"observable": "drift_x", "value": wanted, "tolerance": 0.1 * abs(wanted)}]}
    found = tumblelab.fit(problem | {"finalists": 1, "fresh_events": 2}, "out", candidates=6, events=2)
    assert found.fits and found.settings.motor.torque == pytest.approx(600, rel=0.25)


@pytest.mark.slow
def test_a_comparison_and_its_fit_give_the_simulation_the_defects_of_the_tracks(cell):
    compared = tumblelab.compare(cell, padded(spoiled(swims(rate=0, fps=20)[0], grid=0.25), 25), out="out")
    simulated, page = compared["simulation"], Path("out/report.html").read_text("utf-8")
    steps = np.diff(simulated.tracks.positions, axis=0) / 0.25
    assert steps == pytest.approx(steps.round()) and simulated.real_frames.frame_interval_s == pytest.approx(0.05, 0.01)
    assert "whole pixels of 0.25 µm" in page and "`" not in page.split("<body")[1].split("<script")[0]
    camera = read_problem(tomllib.loads(Path("out/fit.toml").read_text("utf-8")), "").camera
    assert camera.defects == compared["experiment"].defects
    (row,) = simulate_candidate(cell.settings, None, tumblelab.__version__, camera)
    assert row["filmed_speed_um_per_s"] == pytest.approx(compared.measures["simulation"]["speed"], rel=0.03)


def test_names_stay_text_in_pages_and_in_tables(cli):
    tracks = walks(2, 8, angle=120)
    named = dataclasses.replace(tracks, spots=tracks.spots.replace({"track": {0: MARKUP, 1: "=1+1"}}))
    file = save(named, Path(f"{MARKUP}.csv"))
    assert cli("tracks", file, "--report", MARKUP, "--out", "tumbles.csv")[0] == 0
    assert cli("tracks", file, "--report", MARKUP)[0] == 2
    assert set(pd.read_csv("tumbles.csv")["track"]) == {MARKUP, "'=1+1"}
    for markup in Path(MARKUP, "report.html").read_text("utf-8"), named._repr_html_():
        assert_is_text(markup)
    found = tumblelab.detect_tumbles(named)
    figure = gallery_figure(found)
    figure.draw_without_rendering()  # which fails if the name is read as mathematics
    marks = [line.get_xydata() for axes in figure.axes for line in axes.lines if line.get_markersize() == 5]
    assert sum(map(len, marks)) == len(found.tumbles) > 3
    assert as_csv(pd.DataFrame({"a": ["-3 deg", "@x", "y"], "b": [-1.5, 2, 3]}), 5) == "a,b\n'-3 deg,-1.5\n'@x,2\ny,3\n"


def test_a_sweep_is_filmed_one_point_at_a_time(cell, cli, monkeypatch):
    monkeypatch.setattr(ensemble, "outcomes", driver.outcomes)
    short = tumblelab.change_settings(cell.settings, {"protocol.duration": "0.1 s"})
    swept = tumblelab.run_ensemble(short, "sweep", 2, sweep={"motor.torque": ["600 kT", "1200 kT"]})
    for wrong in [], ["--point", 2]:
        status, _, message = cli("microscope", "sweep", "--out", "film.csv", *wrong)
        assert status == 2 and "1 for motor.torque = 1200 kT" in message
    slow, fast = (tumblelab.observe(swept, noise="0 um", dimensions=3, point=point) for point in (0, 1))
    assert set(fast.spots["track"]) == {2, 3} and fast.speeds().mean() > 1.5 * slow.speeds().mean()
    assert tumblelab.compare(swept, walks(3, 2), point=1).selected.settings.motor.torque == 1200
    assert cli("microscope", cell.folder, "--point", 0, "--out", "film.csv")[0] == 2


def test_a_stored_fit_of_switching_cells_goes_on_from_a_kill_between_its_rows(fixtures):
    folder = Path(shutil.copytree(fixtures / "format-2" / "switching-fit", "fit"))
    whole, rows = tumblelab.Fit(folder), (folder / "events.csv").read_text("utf-8").splitlines(keepends=True)
    events = whole.events[whole.events["candidate"] == whole.summary["best_candidate"]]
    tumbles, cells = events[events["tumble"].notna()], events[events["tumble"].isna()]
    expected = [cells["speed_um_per_s"].mean(), tumbles["reversed_s"].mean()]
    assert list(whole.targets["found"][1:]) == pytest.approx(expected) and whole.record.problem.camera.dimensions == 2
    assert whole.events["tumble"].notna().iloc[-2]
    (folder / "events.csv").write_text("".join(rows[:-1]), "utf-8")
    again = resume_fit(folder).events
    assert (
        not again.duplicated(["event", "tumble"]).any()
        and again["tumble"].isna().sum() == whole.events["tumble"].isna().sum()
    )


def test_a_fit_that_was_stored_without_defects_goes_on_with_its_camera(fixtures):
    folder = Path(shutil.copytree(fixtures / "format-2" / "switching-fit", "fit"))
    stored = tumblelab.Fit(folder).record.problem
    camera = dataclasses.replace(stored.camera, noise=None, defects=tumblelab.detect_tumbles(walks(3, 3)).defects)
    assert _continued(folder, dataclasses.replace(stored, camera=camera)).problem.camera == stored.camera


@pytest.mark.parametrize("statistic", ["mean", "sd"])
def test_an_error_allows_for_the_tumbles_of_a_cell_being_alike(statistic):
    target, random, cell = Target("gamma_deg", statistic, 0, 1, {}), np.random.default_rng(0), np.arange(200) // 10
    table = pd.DataFrame({"event": cell, "status": "rebundled", "tumble": 0, "recorded_s": np.nan})
    angles = [random.normal(60, 20, 20)[cell] + random.normal(0, 10, 200) for _ in range(150)]
    values, errors, _ = np.transpose([target.estimate(table.assign(gamma_deg=each)) for each in angles])
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)


@pytest.mark.parametrize(
    ("preset", "changes"),
    [("e-coli-population", {"medium.temperature": "30 degC"}), ("paper", {"fluid.kind": "mpcd", "flagella.count": 3})],
)
def test_a_proposed_fit_names_only_what_was_changed(preset, changes):
    assert from_nearest_preset(tumblelab.load_settings(None, preset, changes)) == (preset, changes)


def test_the_example_is_valid():
    table = tomllib.loads((Path(__file__).parents[2] / "examples/fits/my-tracks.toml").read_text("utf-8"))
    assert not any(trial.refusal for trial in driver.first_trials(read_problem(table, "", tracks=walks(9, 8))))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"speed"', '"sped"', "tumble_rate"),
        ('"speed"', '"angle"', "0 tumble(s)"),
        ('"speed"', '"speed"\nvalue = 20', "value is given, and also tracks"),
        ('"speed"', '"speed"\nstatistic = "sd"', "statistic does not go with match"),
        ('match = "speed"', 'observable = "bundled"\nvalue = 1\ntolerance = 1', "no target takes anything"),
        ('file = "tracks.csv"', "", "Give --tracks"),
        ("tracks.csv", "lost.csv", "lost.csv"),
        ("[[", 'pixel_size = "1 s"\n[[', 'fit.toml: pixel_size = "1 s" has the wrong unit'),
        ("[[", "noise = 30\n[[", "noise = 30 cannot be used"),
        ("[vary]", '[settings]\nprotocol.kind = "tumble"\n[vary]', "gives no track"),
        ("[vary]", '[settings]\nprotocol.duration = "0.1 s"\n[vary]', "a film of 0.1 s"),
        ("[vary]", '[settings]\noutput.frame_interval = "0.2 s"\n[vary]', "only every 200 ms"),
    ],
)
def test_a_bad_fit_to_tracks_exits_with_2_and_names_the_cause(cli, old, new, words):
    save(walks(2, 2, rate=0), "tracks.csv")
    Path("fit.toml").write_text(FILE.replace(old, new))
    status, output, message = cli("fit", "fit.toml", "--candidates", 2, "--out", "out")
    assert (status, output) == (2, "") and words in message and not Path("out").exists()


def test_a_plain_number_can_vary_between_two_ends():
    table = tomllib.loads(FILE) | {"vary": {"switching.hill": [4, 12.5]}, "tracks": {}}
    problem = read_problem(table | {"target": [{"observable": "diffusion", "value": 300, "tolerance": 30}]}, "")
    (parameter,) = problem.parameters
    assert parameter.value(0.5) == 8.25 and parameter.coordinate(8.25) == 0.5
    assert read_problem(json.loads(json.dumps(problem.as_table())), "") == problem
