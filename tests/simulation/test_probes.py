import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tumblelab
from cells import SMALL, SMALL_MPCD, make_cell
from tumblelab.fluids.interface import Lattice
from tumblelab.results.io.flow_field import read_flow
from tumblelab.settings.solids import build_geometry
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_mpcd
from tumblelab.simulation.measure.columns import CAUSES
from tumblelab.simulation.measure.observables import cell_axes, unit
from tumblelab.simulation.measure.sampling import Sampler
from tumblelab.simulation.probes.height_budget import BudgetProbe
from tumblelab.validation.particle_fluid import plain_fluid, snapshot
from tumblelab.validation.resistance import body_resistance
from tumblelab.validation.stokes_flow import SPHERE, stokes_fluid

FIELD = {"output.flow_field": True, "output.dipole": True, "output.flow_margin": "8 a0"}
ALL_PROBES = FIELD | {"geometry.kind": "wall", "output.height_budget": True}
QUIET_RUN = {"fluid.noise": False, "protocol.kind": "run", "output.report": False}


def run(folder, overrides):
    return tumblelab.run(tumblelab.load_settings(preset="rear-anchors", overrides=overrides), folder, threads=1)


@pytest.fixture(scope="module")
def probed(tmp_path_factory):
    return run(tmp_path_factory.mktemp("probed"), SMALL | ALL_PROBES | {"output.report": True})


def test_the_probes_change_nothing_and_add_their_columns(probed, tmp_path):
    plain = run(tmp_path, SMALL | {"geometry.kind": "wall"})
    assert_array_equal(probed.trajectory.beads, plain.trajectory.beads)
    assert list(probed.events)[: len(plain.events.columns)] == list(plain.events)
    (event,), series = probed.events.to_dict("records"), probed.timeseries.set_index("time_tau0")
    assert_allclose(series["rise_a0"], series["height_a0"] - series["height_a0"][0], atol=0.3)
    assert sum(event[f"tumble_{cause}_a0"] for cause in CAUSES) == pytest.approx(event["tumble_rise_a0"])
    during = series["dipole_kT"][event["start_tau0"] + 2 : event["end_tau0"] + 2]
    assert event["tumble_dipole_kT"] == pytest.approx(during.mean(), abs=during.std() / 2)
    assert "Flow field" in (probed.folder / "report.html").read_text(encoding="utf-8")


def test_the_far_field_is_that_of_the_recorded_dipole(tmp_path):
    wide = {"output.flow_margin": "500 a0", "output.flow_spacing": "20 a0", "protocol.duration": "220 tau0"}
    result = run(tmp_path, QUIET_RUN | FIELD | wide)
    field, dipole = result.flow, result.summary["dipole_kT"]
    # The thrust acts about 2 µm behind the body.
    r = 10 * np.stack(np.meshgrid(field.x_um + 2.2, field.y_um, field.z_um, indexing="ij"), axis=-1)
    distance = np.linalg.norm(r, axis=-1)
    far = distance > 450
    expected = dipole * (3 * (r[far, 0] / distance[far]) ** 2 - 1) / (8 * np.pi * 6.9 * distance[far] ** 2)
    outflow = (field.velocity * r).sum(axis=-1)[far] / distance[far]
    assert dipole > 1000 and outflow @ expected / (expected @ expected) == pytest.approx(1, abs=0.03)


def test_the_stokes_flow_dies_away_on_the_wall_and_keeps_its_volume():
    fluid = stokes_fluid({"fluid.noise": False, "output.flow_field": True}, height=8)
    fluid.cell.applied.body_force[:] = 1, 0, 0.5
    fluid.advance(300)
    flow = fluid.sample_flow(Lattice(np.array([14, 3, -75.99]), np.eye(3), 0.5, (9, 9, 21))).reshape(4, 21, 9, 9)
    assert not flow[:, :2].any() and flow[3, 2:].all()
    assert abs(flow[:3, 2]).max() < 0.01 * abs(flow[:3]).max()
    slopes = [np.gradient(flow[axis, 2:], axis=2 - axis)[1:-1, 1:-1, 1:-1] for axis in range(3)]
    assert abs(sum(slopes)).max() < 0.03 * abs(slopes[0]).max()


def test_the_mpcd_field_is_the_histogram_of_the_particles():
    fluid, axes = plain_fluid((12, 10, 8), seed=3, geometry="slit"), cell_axes(unit(np.array([1.0, 2, 0.5])))
    fluid.advance(3)
    centre, shape = np.array([105.0, -3, 2]), (5, 3, 7)
    found = fluid.sample_flow(Lattice(centre - (np.array(shape) - 1) @ axes, axes, 2.0, shape)) * 80
    position, velocity = snapshot(fluid)
    arm = position.T - centre
    arm[:, :2] -= np.rint(arm[:, :2] / [12, 10]) * [12, 10]
    for row, weights in enumerate([*velocity, None]):
        expected = np.histogramdd(arm @ axes.T, shape, [(-n, n) for n in shape], weights=weights)[0]
        assert np.median(abs(found[row] - expected.T.ravel())) < 1e-3
        assert found[row].sum() == pytest.approx(expected.sum(), abs=6)


@pytest.mark.parametrize(("fluid_kind", "tolerance"), [("stokes", 0.1), ("mpcd", 0.3)])
def test_a_sphere_in_shear_has_einsteins_stresslet(fluid_kind, tolerance):
    rate, shear = 0.012, {"flow.kind": "shear", "flow.shear_rate": "0.012 /tau0", "output.dipole": True}
    if fluid_kind == "stokes":
        fluid = stokes_fluid(SPHERE | shear | {"fluid.noise": False})
    else:
        box = {"fluid.kind": "mpcd", "geometry.kind": "slit", "fluid.box": "24 a0", "flagella.count": 0}
        settings, cell = make_cell(SPHERE | shear | box)
        fluid = new_mpcd(settings, cell, build_geometry(settings), RandomKey(0))
    for block in range(70):
        if block == 20:
            fluid.accumulators()["moment"][:] = 0
        fluid.cell.applied.body_force[2] = -5 * (fluid.cell.origin + fluid.cell.body.position)[2]
        fluid.advance(round(10 / fluid.time_step))
    moment = fluid.accumulators()["moment"] / 500
    assert -(moment[0, 2] + moment[2, 0]) / 2 == pytest.approx(10 / 3 * np.pi * 6.9 * 4.5**3 * rate, rel=tolerance)


def test_the_pull_has_the_mobility_that_a_dense_solver_gives():
    fluid = stokes_fluid({}, height=7)
    probe = BudgetProbe(fluid, Sampler(fluid.cell)(fluid.solids))
    assert probe.motion[2] == pytest.approx(np.linalg.inv(body_resistance(fluid, height=7))[2, 2], rel=0.01)
    assert_allclose(probe.forces.sum(axis=2), [[0, 0, 1]] * 2, atol=1e-5)


def test_a_body_that_the_wall_pushes_off_owes_its_rise_to_contact():
    fluid = stokes_fluid({"fluid.noise": False}, height=5.45)
    look = Sampler(fluid.cell)
    probe, parts = BudgetProbe(fluid, look(fluid.solids)), []
    for _ in range(40):
        fluid.advance(50)
        parts.append(probe.take(look(fluid.solids), 5.0))
        fluid.accumulators()["wall_impulse"][:] = 0
    total = {name: sum(each[name] for each in parts) for name in parts[0]}
    assert total["rise"] > 0.15 and total["body_contact"] == pytest.approx(total["rise"], rel=0.1)
    assert abs(total["propulsion"]) + abs(total["images"]) + abs(total["flagellar_contact"]) < 1e-3


def test_the_causes_explain_the_rise_of_a_slow_swimmer_that_has_little_inertia():
    slow = {"motor.torque": "150 kT", "protocol.bundling_limit": "0 tau0", "protocol.duration": "2500 tau0"}
    simulation = tumblelab.Simulation(
        tumblelab.load_settings(
            preset="rear-anchors", overrides=QUIET_RUN | slow | {"geometry.kind": "wall", "output.height_budget": True}
        )
    )
    simulation.run()
    totals = simulation.probes.totals
    assert abs(totals["rest"]) < 0.1 * sum(abs(totals[cause]) for cause in CAUSES)


@pytest.mark.parametrize(
    "overrides",
    [SMALL | ALL_PROBES | {"motor.law": "knee", "flow.kind": "shear"}, SMALL_MPCD | FIELD],
    ids=["stokes", "mpcd"],
)
def test_the_probes_go_on_bit_for_bit_from_a_checkpoint_between_two_looks(overrides):
    settings = tumblelab.load_settings(preset="rear-anchors", overrides=overrides)
    whole, resumed = tumblelab.Simulation(settings), tumblelab.Simulation(settings)
    while not (whole.phase == "recording" and whole.time > 10.2):
        whole.advance(until=10.3 if whole.phase == "recording" else np.inf)
    values, arrays = whole.state()
    resumed.restore(values, {name: np.array(array) for name, array in arrays.items()})
    assert repr(resumed.run()) == repr(whole.run()) and resumed.probes.totals == whole.probes.totals
    assert_array_equal(resumed.probes.flow.sums, whole.probes.flow.sums)


def test_vtk_reads_the_field(probed):
    readers = pytest.importorskip("vtkmodules.vtkIOXML")
    reader, field = readers.vtkXMLImageDataReader(), probed.flow
    reader.SetFileName(str(probed.folder / "flow.vti"))
    reader.Update()
    image = reader.GetOutput()
    point = image.FindPoint(field.x_um[3], field.y_um[5], field.z_um[-2])
    assert image.GetDimensions() == field.fluid_share.shape
    assert image.GetPointData().GetVectors().GetTuple(point) == tuple(field.velocity[3, 5, -2])


def test_a_missing_or_damaged_field_gives_a_message(probed, paper_tumble, tmp_path, cli):
    with pytest.raises(tumblelab.InputError, match=r"output\.flow_field"):
        tumblelab.plot(paper_tumble, "flow")
    (tmp_path / "flow.vti").write_bytes((probed.folder / "flow.vti").read_bytes()[:2000])
    with pytest.raises(tumblelab.InputError, match="damaged"):
        read_flow(tmp_path / "flow.vti")
    status, _, message = cli("ensemble", "--events", 1, "--set", "output.flow_field=true", "--out", tmp_path / "x")
    assert status == 2 and "single cell" in message


def test_a_stopped_run_with_probes_of_format_1_opens_and_resumes(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "format-1" / "probed-run", tmp_path / "run")
    before = tumblelab.load(folder)
    field, frames = before.flow, before.trajectory
    after = tumblelab.resume(folder)
    assert field.velocity.shape == (9, 5, 5, 3) and 0 < field.time_tau0 < after.flow.time_tau0
    assert_array_equal(after.trajectory.totals["rise"][: len(frames)], frames.totals["rise"])
    assert after.events["tumble_dipole_kT"].notna().all()
