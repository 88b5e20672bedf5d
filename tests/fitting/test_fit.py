import json
import signal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import tumblelab
from cells import SMALL, wait_until
from tumblelab import Simulation, load_settings
from tumblelab.fitting import driver
from tumblelab.fitting.parameters import read_parameter
from tumblelab.fitting.targets import Target
from tumblelab.settings.loading import convert_setting
from tumblelab.simulation.measure.events import Event

# One flagellum at the pole has no bundle to settle, so a short run tells its speed and periods.
POLAR = {key: value for key, value in SMALL.items() if key not in ("motor.torque", "flagella.length")} | {
    "flagella.count": 1,
    "flagella.anchors": [["0 a0", "0 deg"]],
    "hook.bending_rigidity": "2000 kT*a0",
    "fluid.noise": False,
    "protocol.kind": "run",
    "protocol.settling_time": "200 tau0",
    "protocol.duration": "300 tau0",
}
OF_A_RUN = ["speed_a0_per_tau0", "bundle_period_tau0", "body_period_tau0"]
FILE = """
preset = "rear-anchors"
[settings]
protocol.tumble_time = "30 tau_b"
[vary]
"motor.torque" = ["500 kT", "1200 kT"]
[[target]]
observable = "speed_a0_per_tau0"
statistic = "mean"
value = 0.035
tolerance = 0.001
"""


def use_a_formula(monkeypatch):
    """Replace the simulation by a formula with noise, in this process, to test the search alone."""

    def simulate(settings, base, version, camera, sums):
        noise = np.random.default_rng([settings.seed, settings.event]).normal()
        torque, length = settings.motor.torque, settings.flagella.length
        if torque > 1100:
            return Event(settings.event, reason="a filament has torn").row()
        speed = torque / 20_000 * (1 + 0.01 * noise) / (1.5 if settings.numerics.strain == "sine" else 1)
        angle = length + 5 * noise + 20 * (settings.geometry.kind == "wall")
        return Event(settings.event, "rebundled", speed_a0_per_tau0=speed, gamma_deg=angle).row()

    def outcomes(pool, tasks):
        for name, _, arguments in tasks:
            yield name, [simulate(*arguments)]
            yield None

    monkeypatch.setattr(driver, "outcomes", outcomes)
    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)  # pixels take most of the time


@pytest.fixture
def toy(monkeypatch):
    use_a_formula(monkeypatch)


def number(text):
    return float(text.split()[0])


@pytest.mark.slow
def test_a_hidden_cells_torque_and_length_are_recovered_from_its_speed_and_periods(tmp_path):
    """The speed peaks near 3 µm, where it tells little about the length. Beyond the peak it falls steadily."""
    hidden = Simulation(
        load_settings(None, "rear-anchors", POLAR | {"motor.torque": "330 kT", "flagella.length": "42 a0"})
    )
    hidden.run()
    run = hidden.run_averages
    values = zip(OF_A_RUN, (run.speed, run.bundle_period, run.body_period), strict=True)
    problem = {
        "preset": "rear-anchors",
        "settings": POLAR,
        "vary": {"motor.torque": ["200 kT", "600 kT"], "flagella": {"length": ["3.2 um", "60 a0"]}},
        "target": [{"observable": name, "value": value, "tolerance": 0.02 * value} for name, value in values],
    }
    found = tumblelab.fit(problem, tmp_path, candidates=18, events=1, workers=1)
    assert found.fits and found.summary["undetermined"] == []
    assert found.settings.motor.torque == pytest.approx(330, rel=0.04)
    assert abs(round(found.settings.flagella.length) - 42) <= 1  # a filament has whole beads
    low, high = map(number, found.plausible["motor.torque"])
    assert 0.9 * 330 < low < 330 < high < 1.1 * 330
    low, high = map(number, found.plausible["flagella.length"])
    assert 0.8 * 4.2 < low < 4.2 < high < 1.2 * 4.2
    assert json.loads((tmp_path / "fit.json").read_text())["best"] == found.best
    assert found.events["event"].is_unique and "data:image/png" in (tmp_path / "report.html").read_text("utf-8")


TOY = {
    "preset": "rear-anchors",
    "vary": {
        "motor.torque": ["500 kT", "1300 kT"],
        "flagella.length": ["40 a0", "100 a0"],
        "flagella.initial_splay": ["30 deg", "60 deg"],
        "numerics.strain": {"choices": ["logarithm", "sine"]},
        "numerics.substeps": [10, 20],
    },
    "target": [
        {"observable": "speed_a0_per_tau0", "value": 0.045, "tolerance": 0.002, "name": "<b>fast $"},
        {"observable": "gamma_deg", "value": 70, "tolerance": 4},
        {
            "observable": "gamma_deg",
            "value": 70,
            "tolerance": 4,
            "settings": {"geometry.kind": "wall"},
            "held_out": True,
        },
    ],
}


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        use_a_formula(monkeypatch)
        return tumblelab.fit(TOY, tmp_path_factory.mktemp("fit"), candidates=40, events=4)


@pytest.mark.slow
def test_the_search_tells_what_is_determined_and_what_is_not(searched):
    assert searched.fits and searched.plausible["numerics.strain"] == ["logarithm"]
    assert list(map(number, searched.plausible["motor.torque"])) == pytest.approx([860, 940], abs=25)
    low, high = map(number, searched.plausible["flagella.length"])
    assert 66 - 7.5 < low <= 66 and 74 <= high < 74 + 7.5  # all that fits, and under 3 errors of a candidate more
    assert "flagella.initial_splay" in searched.summary["undetermined"]


@pytest.mark.slow
def test_a_held_out_target_is_simulated_for_the_best_alone_and_judged(searched):
    assert list(searched.targets["verdict"] == "missed") == [False, False, True]
    assert set(searched.events.loc[searched.events["condition"] == 1, "candidate"]) == {len(searched.candidates) - 1}


@pytest.mark.slow
def test_a_lost_candidate_is_listed_with_its_reason(searched):
    reasons = pd.read_csv(searched.folder / "candidates.csv").groupby("status")["reason"].first()
    assert "numerics.substeps" in reasons["refused"] and "torn" in reasons["failed"]


@pytest.mark.slow
def test_a_targets_name_stays_text_in_the_report(searched):
    page = (searched.folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;fast $" in page and "<b>" not in page


@pytest.mark.slow
def test_a_run_does_not_overwrite_a_fit(searched, cli):
    status, _, message = cli("run", "--out", searched.folder)
    assert status == 2 and "already holds a result" in message


def test_a_best_value_beyond_what_was_measured_is_warned_of_everywhere(toy, tmp_path, cli, caplog):
    (file := tmp_path / "fit.toml").write_text(f"candidates = 4\nfinalists = 1\n{FILE}")
    found = tumblelab.fit(file, tmp_path / "out")
    (warning,) = found.summary["warnings"]
    assert found.warnings == [warning] and found.best["motor.torque"] in warning and "stalls at 1300 pN nm" in warning
    page, printed = (tmp_path / "out/report.html").read_text("utf-8"), cli("resume", tmp_path / "out")[1]
    assert all(warning[1:] in " ".join(text.split()) for text in (caplog.text, page, printed))


def test_it_says_so_if_nothing_fits(toy, tmp_path, cli):
    (tmp_path / "fit.toml").write_text(FILE.replace("0.035", "0.09"))
    status, output, _ = cli("fit", tmp_path / "fit.toml", "--candidates", 8, "--out", tmp_path / "out")
    found = tumblelab.Fit(tmp_path / "out")
    assert status == 0 and "Nothing in the ranges fits" in output and found.plausible == {"motor.torque": None}
    assert not found.fits and number(found.best["motor.torque"]) > 1000


@pytest.mark.slow
def test_a_stored_fit_takes_another_tolerance_only_with_more_candidates_and_no_other_seed(toy, tmp_path, cli):
    (tmp_path / "fit.toml").write_text(FILE.replace("0.035", "0.09"))
    found = tumblelab.fit(tmp_path / "fit.toml", tmp_path / "out", candidates=8)
    status, _, message = cli("fit", tmp_path / "fit.toml", "--seed", 1, "--out", tmp_path / "out")
    assert status == 2 and '"seed"' in message
    (tmp_path / "fit.toml").write_text(FILE.replace("0.035", "0.09").replace("0.001", "0.05"))
    assert cli("fit", tmp_path / "fit.toml", "--candidates", 8, "--out", tmp_path / "out")[0] == 2
    assert cli("fit", tmp_path / "fit.toml", "--candidates", 10, "--out", tmp_path / "out")[0] == 0
    extended = tumblelab.Fit(tmp_path / "out")
    assert extended.fits and extended.summary["trials"][:11] == found.summary["trials"]


@pytest.mark.slow
def test_a_killed_fit_resumes_on_dask_to_the_end_of_an_unbroken_one(tmp_path, spawn, cli):
    distributed = pytest.importorskip("distributed")
    fixed = "\n".join(f"{key} = {json.dumps(value)}" for key, value in SMALL.items() if key != "motor.torque")
    text = FILE.replace('protocol.tumble_time = "30 tau_b"', fixed).replace("1200", "700").replace("500", "300")
    (file := tmp_path / "fit.toml").write_text(f"candidates = 5\nevents = 2\nfresh_events = 2\nfinalists = 1\n{text}")
    process, table = (
        spawn("-m", "tumblelab", "fit", file, "--workers", 1, "--out", tmp_path / "a"),
        tmp_path / "a/events.csv",
    )
    wait_until(lambda: table.exists() and table.read_text().count("\n") > 3, process)
    process.send_signal(signal.SIGKILL)
    process.wait()
    assert "not finished" in cli("report", tmp_path / "a")[1]
    options = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        assert cli("resume", tmp_path / "a", "--scheduler", cluster.scheduler_address)[0] == 0
        tumblelab.fit(file, tmp_path / "b", scheduler=cluster.scheduler_address)
    for name in "events.csv", "candidates.csv", "best.toml":
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("motor.torque", "motor.torqe", "Did you mean motor.torque?"),
        ('"500 kT"', "500", "motor.torque = 500 has no unit"),
        ('"500 kT"', '"1500 kT"', "motor.torque has a range whose first end"),
        ('["500 kT", "1200 kT"]', '"500 kT"', "motor.torque is neither"),
        ('["500 kT", "1200 kT"]', '{ choices = ["1 kT", "4.13 pN*nm"] }', "motor.torque names a choice twice"),
        ('"motor.torque" = ["500 kT", "1200 kT"]', '"hook.form" = ["axial", "universal"]', "hook.form has no range"),
        ('"motor.torque" = ["500 kT", "1200 kT"]', "seed = [1, 5]", "seed is fixed"),
        ('"motor.torque" = ["500 kT", "1200 kT"]', "", "vary needs"),
        ('protocol.tumble_time = "30 tau_b"', 'motor.torque = "1 kT"', "motor.torque is fixed"),
        ('protocol.tumble_time = "30 tau_b"', "numerics.substeps = 2", "numerics.substeps = 2 is unstable"),
        ("30 tau_b", "30", "protocol.tumble_time"),
        ("speed_a0_per_tau0", "speed", "speed_a0_per_tau0"),
        ("speed_a0_per_tau0", "theta_deg", 'observable = "theta_deg" is not measured'),
        ('"mean"', '"mode"', "statistic"),
        ('"mean"', '"share"', "above or below"),
        ("0.035", '"fast"', "value"),
        ("0.035", "nan", "value"),
        ("0.001", "0", "tolerance"),
        ("0.001", "0.001\nerror = -1", "error = -1 is negative"),
        ("tolerance = 0.001", "", "tolerance is missing"),
        ("tolerance", "tolerence", "Did you mean tolerance?"),
        ("0.001", "0.001\nheld_out = true", "held_out"),
        ("0.001", '0.001\nsettings = { "geometry.kin" = "wall" }', "geometry.kin"),
        ("[[target]]", "[target]", "[[target]]"),
        ("rear-anchors", "rear", 'no preset "rear"'),
        ("[settings]", "candidates = 100000\n[settings]", "candidates = 100000 is out of range"),
    ],
)
def test_a_bad_fit_file_exits_with_2_and_names_the_key(cli, tmp_path, old, new, words):
    (tmp_path / "fit.toml").write_text(FILE.replace(old, new))
    status, output, message = cli("fit", tmp_path / "fit.toml", "--out", tmp_path / "out")
    assert (status, output) == (2, "") and words in message and not (tmp_path / "out").exists()


@given(st.floats(0, 1), st.sampled_from([["0 kT", "3390 pN*nm"], ["1 kT", "5000 kT"], ["8.2e2kT", "821 kT"]]))
def test_a_value_lies_in_its_range_and_near_its_coordinate(coordinate, ends):
    parameter = read_parameter("motor.torque", ends, "")
    low, value, high = (
        convert_setting("motor.torque", each, "") for each in (ends[0], parameter.value(coordinate), ends[1])
    )
    assert low <= value <= high and parameter.coordinate(parameter.value(coordinate)) == pytest.approx(
        coordinate, abs=2e-3
    )
    assert read_parameter("motor.torque", parameter.as_written(), "") == parameter


@pytest.mark.slow
@pytest.mark.parametrize(("statistic", "below"), [("mean", np.inf), ("median", np.inf), ("sd", np.inf), ("share", 50)])
def test_a_standard_error_is_the_scatter_of_its_statistic(statistic, below):
    target, random = Target("gamma_deg", statistic, 0, 1, {}, below=below), np.random.default_rng(0)
    tables = [pd.DataFrame({"gamma_deg": random.normal(60, 20, 40), "status": "rebundled"}) for _ in range(300)]
    values, errors, _ = np.transpose([target.estimate(table) for table in tables])
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)
