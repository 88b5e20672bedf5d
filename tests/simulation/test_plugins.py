import collections
import json
import math
import signal
import textwrap

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import tumblelab
from cells import SMALL, SMALL_MPCD, as_flags, assert_same_output, stop_in
from tumblelab import InputError, Interrupted, Simulation, load_settings
from tumblelab.simulation.plugins.state import decode, encode
from tumblelab.simulation.plugins.transport import load_plugins

WATER, KT, TAU0 = 0.89e-3, 4.13e-3, 0.89e-3 * 1e-21 / (6.9 * 4.13e-21)  # pN s/µm², pN µm, s
SPHERE = {"flagella.count": 0, "body.length": "9 a0", "protocol.kind": "run", "protocol.duration": "400 tau0"}
RUN = SMALL | {"protocol.kind": "run", "protocol.duration": "60 tau_b"}


class Pull:
    def __init__(self, force=(0, 0, 0), torque=(0, 0, 0), stiffness=0.0):
        self.force, self.torque, self.stiffness, self.seen = force, torque, stiffness, []

    def act(self, cell):
        cell.body_force_pN += self.force - self.stiffness * cell.body_position_um
        cell.body_torque_pN_um = self.torque
        self.seen.append([cell.time_s, *cell.body_position_um, *cell.body_axis])


class Reverse:
    def __init__(self, motor, start_tau0, stop_tau0):
        self.motor, self.start, self.stop = motor, start_tau0 * TAU0, stop_tau0 * TAU0

    def act(self, cell):
        cell.motor_reversed[self.motor] = self.start <= cell.time_s < self.stop


class Memory:
    def __init__(self):
        self.level = 0.0


class Restless:
    """Has state of several kinds, and uses all that a plug-in can."""

    def __init__(self, strength=0.3):
        self.strength, self.push, self.memory, self.ends = strength, np.zeros(3), Memory(), []

    def act(self, cell):
        self.push += 0.2 * (self.strength * cell.random.normal(size=3) - self.push)
        self.memory.level += cell.body_position_um[0]
        cell.bead_forces_pN[cell.flagella[0]] = self.push / 10
        cell.motor_reversed[1] ^= cell.random.random() < 0.02

    def measure(self, cell):
        self.ends.append(cell.time_s)
        return {"level": self.memory.level, "calls": len(self.ends), "note": "=1+1 <b>"}


def pulled(overrides, plugin):
    simulation = Simulation(load_settings(overrides=overrides), plugins=[plugin])
    simulation.run()
    assert simulation.failure is None
    return np.array(plugin.seen)


def test_a_pulled_sphere_moves_and_turns_at_stokess_rates():
    seen = pulled(SPHERE | {"fluid.noise": False}, Pull(force=(0, 0.5, 0), torque=(0, 0, 0.05)))[100:]
    speed, turning = (np.polyfit(seen[:, 0], y, 1)[0] for y in (seen[:, 2], np.arctan2(seen[:, 5], seen[:, 4])))
    assert speed == pytest.approx(0.5 / (6 * math.pi * WATER * 0.45), rel=0.03)
    assert turning == pytest.approx(0.05 / (8 * math.pi * WATER * 0.45**3), rel=0.03)


@pytest.mark.slow
def test_a_pulled_sphere_in_mpcd_has_hasimotos_speed_and_leaves_the_box_at_rest():
    overrides = SPHERE | {"fluid.kind": "mpcd", "fluid.box": "20 a0", "protocol.settling_time": "10 tau0"}
    plugin = Pull(force=(10, 0, 0))
    simulation = Simulation(load_settings(overrides=overrides | {"protocol.duration": "200 tau0"}), plugins=[plugin])
    simulation.run()
    # The sphere slips by 0.1 a0, and the force that holds the fluid leaves out its volume.
    seen, x = np.array(plugin.seen)[20:], 4.4 / 20
    expected = 10 / (6 * math.pi * WATER * 0.44) * (1 - 2.8373 * x + 4.19 * x**3) / (1 - 4.19 * x**3)
    assert np.polyfit(seen[:, 0], seen[:, 1], 1)[0] == pytest.approx(expected, rel=0.15)
    assert simulation.diagnostics["total_momentum"][3] < 0.01 * 10 / 0.0413 * 200


def test_a_trapped_sphere_has_the_variance_kt_over_k():
    seen = pulled(SPHERE | {"protocol.duration": "20000 tau0"}, Pull(stiffness=15.0))[100:]
    assert (seen[:, 1:4] ** 2).mean() == pytest.approx(KT / 15, rel=0.1)


def test_forces_on_beads_and_anchors_arrive_whole():
    simulation = Simulation(load_settings(overrides=SMALL))
    cell, applied = simulation.cell, simulation.parts.applied
    forces = cell.bead_forces_pN[:] = np.random.default_rng(0).normal(0, 0.1, (32, 3))
    torque = np.cross(cell.beads_um - cell.body_position_um, forces).sum(axis=0)
    arms = simulation.parts.filaments.position.T - simulation.parts.body.position
    simulation.advance(until=0.1)
    free = (applied.force * simulation.parts.filaments.is_free).T
    assert_allclose((applied.body_force + free.sum(axis=0)) * 0.0413, forces.sum(axis=0), atol=1e-5)
    assert_allclose((applied.body_torque + np.cross(arms, free).sum(axis=0)) * KT, torque, atol=1e-5)
    simulation.advance()
    simulation.advance(until=0)
    assert not applied.force.any() and not applied.body_force.any()


def test_a_simulation_shows_the_view_of_a_plugin_and_obeys_it_alike():
    plugin = Pull(force=(0, 1, 0))
    with_plugin, by_script = (
        Simulation(load_settings(overrides=RUN), 1, [plugin]),
        Simulation(load_settings(overrides=RUN)),
    )
    with_plugin.run()
    while not by_script.finished:
        by_script.cell.body_force_pN[1] = by_script.phase == "recording"
        by_script.advance()
    assert_array_equal(by_script.cell.beads_um, with_plugin.cell.beads_um)
    assert_allclose(by_script.cell.beads_um * 10, np.hstack(by_script.flagella()).T)
    assert plugin.seen[0][0] == 0 and by_script.cell.time_s == pytest.approx(600 * TAU0)


def test_an_idle_plugin_changes_nothing():
    plain, watched = Simulation(load_settings(overrides=SMALL)), Simulation(load_settings(overrides=SMALL), 1, [Pull()])
    assert repr(plain.run()) == repr(watched.run())
    assert_array_equal(plain.flagella(), watched.flagella())


def test_reversals_of_plugins_are_events_in_the_table_the_trajectory_and_the_report(tmp_path):
    plugins = [Reverse(1, 100, 150), Reverse(0, 120, 180), Reverse(0, 500, 900)]
    result = tumblelab.run(load_settings(overrides=RUN | {"output.report": True}), tmp_path, plugins=plugins)
    events, frames = result.events, result.trajectory
    assert_allclose(events[["start_tau0", "tumble_time_tau_b", "flagellum"]], [[100, 8, 1], [500, 10, 0]], atol=1)
    assert list(events["status"]) == ["rebundled", "not_rebundled"]
    for time, torques in (90, [400, 400]), (140, [None, -400]), (170, [-400, None]), (300, [400, 400]):
        found = frames.motor_torque[np.searchsorted(frames.time_tau0, time)]
        assert all(wanted is None or abs(torque - wanted) < 1 for torque, wanted in zip(found, torques, strict=True))
    assert len(tumblelab.plot(result).axes[0].patches) == 2
    assert "Plug-ins took part: Reverse" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("plugin", "reason"), [(Reverse(1, 0, 1e9), "kept a motor reversed"), (Reverse(1, 0, 20), "next tumble began")]
)
def test_a_single_tumble_ends_whatever_a_plugin_orders(plugin, reason):
    (event,) = Simulation(load_settings(overrides=SMALL | {"protocol.ramp_time": "5 tau_b"}), plugins=[plugin]).run()
    assert event.start_tau0 == 0 and reason in event.reason and math.isfinite(event.dispersion)


@pytest.mark.parametrize("overrides", [RUN, SMALL_MPCD | {"protocol.duration": "12 tau0"}], ids=["stokes", "mpcd"])
def test_a_plugin_with_state_resumes_bit_for_bit_and_is_asked_for(tmp_path, monkeypatch, overrides):
    monkeypatch.setattr("tumblelab.jobs.recording._SECONDS_BETWEEN_UPDATES", 0)
    settings, used = load_settings(overrides=overrides), Restless()
    with pytest.raises(Interrupted):
        tumblelab.run(
            settings, tmp_path / "a", plugins=[used], progress=stop_in("recording", 300 if overrides == RUN else 5)
        )
    assert len(tumblelab.load(tmp_path / "a").trajectory)
    changed = type("Restless", (Restless,), {"act": lambda self, cell: None})
    for plugins, words in (
        ([], "plug-in.s. Restless"),
        ([Restless(0.4)], "Restless has changed.*strength"),
        ([changed()], "code"),
    ):
        with pytest.raises(InputError, match=words):
            tumblelab.resume(tmp_path / "a", plugins=plugins)
    tumblelab.resume(tmp_path / "a", plugins=[Restless() if overrides == RUN else used])
    whole = tumblelab.run(settings, tmp_path / "b", plugins=[Restless()])
    assert_same_output(tmp_path / "a", tmp_path / "b")
    if overrides == RUN:
        assert list(whole.events["calls"]) == list(range(1, len(whole.events) + 1)) and len(whole.events) > 1


def test_state_that_cannot_be_saved_is_named(tmp_path, caplog):
    class Odd:
        def act(self, cell):
            self.table = pd.DataFrame({"t": [cell.time_s]})
            if cell.time_s > 0 and not hasattr(self, "stopped"):
                self.stopped = signal.raise_signal(signal.SIGINT)

    with pytest.raises(Interrupted):
        tumblelab.run(load_settings(overrides=SMALL), tmp_path, plugins=[Odd()])
    assert "Odd changes table" in caplog.text
    with pytest.raises(InputError, match="Odd changes table"):
        tumblelab.resume(tmp_path, plugins=[Odd()])


@pytest.mark.slow
def test_an_ensemble_gives_each_event_a_fresh_plugin_on_workers_and_on_dask(tmp_path, caplog):
    distributed = pytest.importorskip("distributed")
    settings = load_settings(overrides=SMALL | {"output.report": True})
    local = tumblelab.run_ensemble(settings, tmp_path / "local", 2, workers=1, plugins=[Restless()])
    with distributed.LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        quiet = tumblelab.change_settings(settings, {"output.report": False})
        tumblelab.run_ensemble(quiet, tmp_path / "dask", 2, scheduler=cluster.scheduler_address, plugins=[Restless()])
    assert (tmp_path / "local/events.csv").read_bytes() == (tmp_path / "dask/events.csv").read_bytes()
    assert list(local.events["calls"]) == [1, 1] and list(local.events["note"]) == ["'=1+1 <b>"] * 2
    assert "level" in local.summary["statistics"]

    with pytest.raises(InputError, match="Restless"):
        tumblelab.replay(local.folder, 1, tmp_path / "again")
    with pytest.raises(InputError, match="strength"):
        tumblelab.resume(local.folder, events=3, plugins=[Restless(1)])
    again = tumblelab.replay(local.folder, 1, tmp_path / "again", plugins=[Restless()])
    assert again.events["level"][0] == local.events["level"][1] and "differs" not in caplog.text
    assert "1+1 &lt;b&gt;" in (tmp_path / "again/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("def act(self, cell): 1 / (cell.time_s < 1e-3)", "raised ZeroDivisionError: division by zero, at line 2"),
        ("def act(self, cell): cell.body_force_pN[0] = float('nan')", "set body_force_pN to a non-finite"),
        ("def act(self, cell): cell.body_torque_pN_um[0] = 1e9", "above the limit"),
        ("def act(self, cell): cell.bead_forces_pN[:] = 30", "bead_forces_pN in all"),
        (
            "def act(self, cell): cell.bead_forces_pN[-2:] = [[150] * 3, [-150] * 3]; cell.body_force = 1",
            "AttributeError",
        ),
        ("def act(self, cell): cell.body_position_um[:] = 0", "read-only"),
        ("def act(self, cell): raise SystemExit(0)", "raised SystemExit"),
        ("def measure(self, cell): return {'gamma_deg': 1}", "taken"),
        ("def measure(self, cell): return {'=cmd': 1}", "not a name"),
        ("def measure(self, cell): return {'x': cell.orientation}", "not as a number"),
        ("def measure(self, cell): return 3", "dictionary"),
    ],
)
def test_a_faulty_plugin_stops_its_event_by_name_and_the_output_is_kept(cli, tmp_path, method, words):
    (tmp_path / "mine.py").write_text(f"class Faulty:\n    {method}\n")
    status, _, message = cli("run", *as_flags(SMALL), "--plugin", tmp_path / "mine.py", "--out", tmp_path / "out")
    result = tumblelab.load(tmp_path / "out")
    assert status == 1 and "the plug-in Faulty" in message and words in message
    assert list(result.events["status"]) == ["failed"] and "Faulty" in result.events["reason"][0]
    assert np.isfinite(result.trajectory.beads).all()


@pytest.mark.slow
def test_a_file_from_the_command_line_reaches_the_workers_and_is_never_run_from_the_folder(cli, tmp_path):
    source = (
        "import math\nSCALE = 2\nclass Where:\n    def measure(self, cell):\n        return {'x': SCALE * math.pi}\n"
    )
    (file := tmp_path / "where.py").write_text(source)
    assert (
        cli("ensemble", *as_flags(SMALL), "--events", 1, "--workers", 1, "--plugin", file, "--out", tmp_path / "a")[0]
        == 0
    )
    file.write_text(f"# Only a comment is new.\n{source}")
    assert cli("replay", tmp_path / "a", 0, "--plugin", file, "--out", tmp_path / "b")[0] == 0
    file.write_text(source.replace("= 2", "= 3"))
    status, _, message = cli("resume", tmp_path / "a", "--events", 2, "--plugin", file)
    assert status == 2 and "Where has changed" in message
    file.unlink()
    assert tumblelab.load(tmp_path / "a").events["x"][0] == pytest.approx(math.tau)
    assert {path.suffix for path in (tmp_path / "a").glob("[!.]*")} == {".csv", ".json", ".toml"}


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("class A:\n  def act(s, c): pass\nclass B(A): pass\nclass C:\n  def measure(s, c): pass", ["B", "C"]),
        ("class A:\n  def act(s, c): pass\none, same = [A()] * 2\ntwo = A()", ["A", "A"]),
        ("class A:\n  def act(s, c): pass\nclass B(A): pass\nplugins = [A()]", ["A"]),
        ("def act(cell): pass", ["SimpleNamespace"]),
        ("import tumblelab\ntumblelab.register_motor_law('half', lambda hz: 0.5)", []),
        ("x = 1", "has no plug-in"),
        ("x = (", "SyntaxError"),
        ("\nimport nothing_like_this", "ModuleNotFoundError at line 2"),
        ("class A:\n  def __init__(s, k): pass\n  def act(s, c): pass", r"plugins = \[A"),
        ("class A:\n  def act(s, c): pass\nplugins = [A]", "is a class"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_offers_its_plugins_in_several_ways(tmp_path, source, found, encoding):
    (tmp_path / "mine.py").write_text(textwrap.dedent(source), encoding=encoding)
    if isinstance(found, str):
        with pytest.raises(InputError, match=found):
            load_plugins(tmp_path / "mine.py")
    else:
        assert [type(plugin).__name__ for plugin in load_plugins(tmp_path / "mine.py")] == found


_KEYS = st.one_of(st.integers(), st.text(max_size=5), st.booleans(), st.none())
_PLAIN = st.recursive(
    st.one_of(
        _KEYS, st.floats(), arrays(st.sampled_from(["f4", "f8", "i2", "?"]), (2, 1)), st.floats().map(np.float64)
    ),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.tuples(inner),
        st.dictionaries(_KEYS, inner, max_size=3),
        st.lists(inner, max_size=3).map(lambda items: collections.deque(items, 4)),
    ),
)


@given(_PLAIN)
def test_plain_data_survives_json_with_its_types(value):
    assert repr(decode(json.loads(json.dumps(encode(value))))) == repr(value)
