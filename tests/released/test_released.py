"""A program that uses every released name, option and setting. Add to it with each release, and never take from it."""

import dataclasses
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import tumblelab
from cells import SMALL, as_flags

SETTINGS_1 = Path(__file__).with_name("settings-1.toml")  # what `tumblelab config` printed in format version 1
LONG = SMALL | {"protocol.kind": "run_and_tumble", "protocol.duration": "150 tau_b", "protocol.run_time": "30 tau_b"}
PROBED = {"geometry.kind": "wall", "output.flow_field": True, "output.flow_spacing": "20 a0"}
EVENTS = """event status start_tau0 end_tau0 tumble_time_tau_b gamma_deg phi_deg theta_deg dispersion max_curly_fraction
    flagellum bundled tau_b_tau0 bundle_period_tau0 body_period_tau0 speed_a0_per_tau0 height_a0 escaped reason"""
TRACKS = """tracks spots dimensions frame_interval_s median_speed_um_per_s rule median_run_speed_um_per_s tumbles
    tumbles_per_s mean_run_time_s mean_tumble_time_s mean_angle_deg sd_angle_deg"""
PARTS_OF_A_RUN = {
    "summary": """kind status reason bundle_period_tau0 body_period_tau0 speed_a0_per_tau0 tau_b_tau0
        run_moment_a0_squared height_a0 dipole_kT bundled bundling_time_tau0 fluid timing seed closest_approach_a0
        tau0_s_water_clock bundle_frequency_hz_water_clock settings speed_um_per_s_water_clock
        speed_um_per_s_biological_clock versions machine""",
    "trajectory": "time_tau0 body_position body_orientation beads polymorph motor_torque flagella",
    "flow": "x_um y_um z_um velocity fluid_share time_tau0",
    "encounters": "kind time_tau0",
    "timeseries": """time_tau0 time_tau_b x_um y_um z_um ux uy uz speed_a0_per_tau0 dispersion height_a0
        normal_fraction coiled_fraction semi_coiled_fraction curly_fraction wall_gap_a0""",
}
WRITING = {"threads": 1, "overwrite": True, "progress": lambda progress: None}


def has(holder, names):
    """As attributes, or as keys."""
    return all(name in holder if isinstance(holder, dict) else hasattr(holder, name) for name in names.split())


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        yield cluster.scheduler_address


def test_every_setting_keeps_its_name_and_its_meaning():
    table = tomllib.loads(SETTINGS_1.read_text(encoding="utf-8"))
    stored, kept = tumblelab.load_settings(SETTINGS_1), tumblelab.load_settings(preset="rear-anchors")
    assert stored == tumblelab.load_settings(overrides={"format_version": 1})
    for name, section in table.items():
        if isinstance(section, dict):
            assert has(getattr(stored, name), " ".join(section)) and getattr(stored, name) == getattr(kept, name)
            tumblelab.load_settings(overrides={name: section})
    assert (stored.seed, stored.event, stored.motor.torque, stored.flagella.anchor_angle) == (0, 0, 820, 55)
    assert isinstance(tumblelab.load_settings().numerics.substeps, int)


@pytest.mark.parametrize(
    ("preset", "angle", "torque"), [("rim-anchors", 90, 820), ("lower-torque", 55, 570), ("wild-type", 55, 106.5)]
)
def test_every_preset_keeps_its_meaning(preset, angle, torque):
    settings, first = tumblelab.load_settings(preset=preset), tumblelab.load_settings(SETTINGS_1)
    assert settings.flagella == first.flagella.model_copy(update={"anchor_angle": angle})
    assert settings.motor.torque == pytest.approx(torque, abs=0.1) and settings.motor.bearing_torque
    assert (settings.numerics, settings.stokes) == (first.numerics, first.stokes)


@pytest.mark.parametrize(
    "choices",
    [
        *({"fluid.kind": "mpcd", "geometry.kind": kind} for kind in ("channel", "corrugated", "pillars", "spheres")),
        {"geometry.kind": "pillars", "geometry.start_place": "random", "geometry.start_direction": "random"},
        {"geometry.kind": "slit", "flow.kind": "poiseuille", "numerics.strain": "sine", "hook.form": "axial"},
        {"flow.kind": "shear", "motor.law": "knee", "flagella.anchors": "random", "protocol.kind": "run"},
        *({"protocol.tumble_distribution": kind, "stokes.relaxation_time": "4 tau0"} for kind in ("fixed", "gamma")),
    ],
)
def test_every_choice_loads(choices):
    printed = tomllib.loads(tumblelab.settings_to_toml(tumblelab.load_settings(overrides=choices)))
    assert all(printed[key.split(".")[0]][key.split(".")[1]] == value for key, value in choices.items())


@pytest.fixture(scope="module")
def small():
    return tumblelab.load_settings(file=SETTINGS_1, preset="paper", overrides=SMALL)


@pytest.fixture(scope="module")
def long(small):
    return tumblelab.change_settings(settings=small, overrides=LONG | PROBED)


@pytest.fixture(scope="module")
def result(long, tmp_path_factory):
    return tumblelab.run(settings=long, out=tmp_path_factory.mktemp("run"), **WRITING)


@pytest.fixture(scope="module")
def sweep(small, scheduler, tmp_path_factory):
    options, torques = {"workers": None, "scheduler": scheduler}, {"motor.torque": ["300 kT", "400 kT"]}
    out = tmp_path_factory.mktemp("sweep")
    first = tumblelab.run_ensemble(settings=small, out=out, events=1, sweep=torques, **options, **WRITING)
    return tumblelab.resume(folder=first.folder, events=2, threads=1, progress=WRITING["progress"], **options)


@pytest.fixture
def tracks(tmp_path):
    rows = "".join(f"{frame},{frame * 2},0,0\n" for frame in range(20))
    (tmp_path / "tracks.csv").write_text(f"frame,x,y,particle\n{rows}")
    return tumblelab.read_tracks(file=tmp_path / "tracks.csv", pixel_size="0.5 um", frame_interval="50 ms")


def test_the_functions_of_settings(long):
    assert isinstance(long, tumblelab.Settings) and "[motor]" in tumblelab.settings_to_toml(settings=long)


def test_what_a_progress_function_is_told(small, tmp_path):
    told = []
    tumblelab.run(small, tmp_path, progress=told.append)
    assert has(told[-1], "stage done total note")


def test_a_run_loads_with_its_settings_and_events(result, long):
    assert isinstance(tumblelab.load(folder=result.folder), tumblelab.Result)
    assert result.settings == long and result.tau_b == 10 and list(result.events)[:19] == EVENTS.split()


@pytest.mark.parametrize("part", PARTS_OF_A_RUN)
def test_the_parts_of_a_run(result, part):
    assert has(getattr(result, part), PARTS_OF_A_RUN[part])


def test_the_path_and_the_occupancy(result, small, tmp_path):
    in_a_slit = tumblelab.change_settings(small, LONG | {"geometry.kind": "slit", "protocol.duration": "20 tau_b"})
    assert has(tumblelab.run(in_a_slit, tmp_path).occupancy(by="distance"), "time_s share even_share")
    assert has(result.path(row=0), "time_s position_um")


@pytest.mark.slow
def test_the_plots_and_the_pictures_of_a_run(result, tmp_path):
    assert all(tumblelab.plot(result=result, what=what).axes for what in (None, "time", "path", "flow"))
    options = {"camera": "top", "width": 600, "overwrite": True, "progress": None}
    assert tumblelab.render(result=result, out=tmp_path / "a.png", **options).exists()


@pytest.mark.slow
def test_the_parts_of_an_ensemble(sweep):
    assert len(sweep.events) == 4 and "motor.torque_kT" in sweep.events
    assert has(sweep.summary, "statistics points") and not sweep.has_cells


@pytest.mark.slow
def test_the_plots_and_the_report_of_an_ensemble(sweep):
    assert tumblelab.write_report(result=sweep).exists()
    assert all(tumblelab.plot(sweep, what).axes for what in ("sweep", "tumbles"))


@pytest.mark.slow
def test_replay(sweep, tmp_path):
    again = tumblelab.replay(folder=sweep.folder, row=3, out=tmp_path, **WRITING | {"progress": True})
    assert again.events["gamma_deg"][0] == sweep.events["gamma_deg"][3]


def test_observe(result):
    tracks = tumblelab.observe(result=result, frame_interval="20 ms", noise="0.03 um", dimensions=2)
    assert isinstance(tracks, tumblelab.Tracks) and has(tracks, "spots frame_interval_s notes") and len(tracks.speeds())


def test_read_tracks_and_detect_tumbles(tracks):
    found = tumblelab.detect_tumbles(tracks=tracks, rule="speed-drop")
    assert found.tumbles.empty and has(found.summary(), TRACKS) and np.median(tracks.speeds()) == pytest.approx(20)
    assert has(found.measures, "value low high") and has(found.swimmers, "speed_um_per_s tumbles")


def test_compare(result, tracks):
    compared = tumblelab.compare(result=result, tracks=tracks, rule="berg-brown", noise="0 um")
    assert has(compared, "simulation experiment")
    compared = tumblelab.compare(result=result, tracks=tracks, point=None, out=None, overwrite=False)
    assert has(compared.measures, "simulation experiment verdict")
    assert has(compared.summary(), "motor_reversals verdicts")


@pytest.mark.slow
def test_validate():
    checks = tumblelab.validate(full=False, only=["twist"], workers=1, progress=WRITING["progress"])
    assert checks[0].passed and checks[0].as_json()["name"] == checks[0].name


@pytest.mark.slow
def test_reproduce_and_redraw(tmp_path, scheduler):
    options = {"progress": None, "workers": None, "scheduler": scheduler}
    tumblelab.reproduce(out=tmp_path / "s", studies=["bulk"], events=1, overrides=SMALL, **options)
    assert has(tumblelab.redraw(folder=tmp_path / "s"), "observable paper ours events verdict")


def test_a_simulation_that_has_just_begun(small):
    simulation = tumblelab.Simulation(settings=small, threads=1)
    simulation.advance()
    assert (simulation.phase, simulation.finished, simulation.failure) == ("bundling", False, None) and simulation.time
    assert simulation.events == []


def test_a_simulation_gives_the_tumble_that_run_stores(small, tmp_path):
    simulation = tumblelab.Simulation(settings=small, threads=1)
    (tumble,) = simulation.run()
    (stored,) = tumblelab.run(small, tmp_path).events.itertuples()
    assert simulation.finished and simulation.flagella()[0].shape == (3, 16) and tumble.status == stored.status
    assert (tumble.start_tau0, tumble.gamma_deg) == pytest.approx((stored.start_tau0, stored.gamma_deg), rel=1e-4)
    assert has(dataclasses.asdict(simulation.events[0]), EVENTS)


def test_the_version_and_the_exceptions():
    assert tumblelab.__version__ and issubclass(tumblelab.Interrupted, KeyboardInterrupt)
    assert issubclass(tumblelab.InputError, ValueError) and issubclass(tumblelab.SimulationError, RuntimeError)


@pytest.mark.slow
def test_the_commands_and_their_options(cli, tmp_path, monkeypatch, scheduler):
    monkeypatch.chdir(tmp_path)
    chosen = [SETTINGS_1, "--preset", "paper", "--seed", 1]
    writing, film = ["--threads", 1, "--overwrite"], ["--frame-interval", "20 ms"]
    reading = ["--pixel-size", "1 um", "--frame-interval", "50 ms", "--rule", "speed-drop", "--json"]
    Path("pixels.csv").write_text("frame,x,y,particle\n" + "".join(f"{frame},{frame},0,0\n" for frame in range(20)))
    for command in [
        ["--version"],
        ["config", *chosen, "--set", "motor.torque=700 kT"],
        ["run", *chosen, *as_flags(LONG), *writing, "--out", "run"],
        [
            "ensemble",
            *chosen,
            *as_flags(SMALL),
            *writing,
            "--sweep",
            "seed=1,2",
            "--events",
            1,
            "--workers",
            1,
            "--out",
            "a",
        ],
        ["ensemble", *as_flags(SMALL), "--events", 1, "--scheduler", scheduler, "--out", "b"],
        ["resume", "a", "--workers", 1, "--threads", 1],
        ["resume", "b", "--events", 2, "--scheduler", scheduler],
        ["replay", "a", 1, *writing, "--out", "again"],
        ["report", "b"],
        ["render", "again", "--camera", "side", "--width", 600, "--overwrite", "--out", "strip.png"],
        ["microscope", "run", *film, "--noise", "0.01 um", "--dimensions", 3, "--out", "film.csv"],
        ["tracks", "film.csv", "--out", "tumbles.csv"],
        ["tracks", "pixels.csv", *reading],
        ["compare", "run", "pixels.csv", *reading, "--noise", "0.01 um"],
        ["reproduce", "bulk", "--estimate", "--workers", 1, "--out", "s"],
        ["reproduce", "bulk", *as_flags(SMALL), "--events", 1, "--scheduler", scheduler, "--out", "s"],
        ["reproduce", "--redraw", "--out", "s"],
        ["validate", "--full", "--only", "twist", "--workers", 1, "--plot", "checks.png", "--json"],
    ]:
        status, output, message = cli(*command)
        assert status == 0 and output, (command, message)
        assert "--json" not in command or json.loads(output)


def test_every_study_keeps_its_name(cli, tmp_path):
    names = """tumble course bulk gamma hooks wall long-bulk long-slit calibration short-steps rim-anchors longer-tumble
        wider-anchors anchors-at-80 course-short-steps long-rim lower-torque axial-hook hooks-by-anchor no-bearing
        rim-no-bearing rim-gamma rim-wall wall-less-inertia escape flagella-number wild-type polymorph-onset
        overlooked-tumbles mpcd-bulk-1 mpcd-bulk-2 mpcd-stiff-hook mpcd-wall mpcd-full-box
        corrugated corrugated-e-coli"""
    status, output, _ = cli("reproduce", *names.split(), "--estimate", "--out", tmp_path)
    assert status == 0 and all(f"\n{name} " in output for name in names.split())
