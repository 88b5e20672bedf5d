import numpy as np
import pytest

import tumblelab
import twins
from cells import SMALL
from tumblelab.fluids.mpcd.fluid import MpcdFluid
from tumblelab.settings.units import tau0_in_seconds
from tumblelab.validation.flows import flowing_fluid, jeffery_orbit
from tumblelab.validation.stokes_flow import SPHERE, stokes_fluid


def test_a_bare_body_in_shear_has_the_jeffery_period_of_its_shape():
    """The aspect ratio follows from the rates at which a capsule of Stokeslets turns, along and across the flow."""
    points, green = twins.capsule_of_stokeslets()
    x, _, z = points.T
    drag_of_turning = np.linalg.solve(green, np.cross([0, 1, 0], points).ravel()).reshape(-1, 3)
    ratio = np.sqrt((drag_of_turning[:, 2] @ -x) / (drag_of_turning[:, 0] @ z))
    times, angles = jeffery_orbit({})
    (period,) = np.diff(np.interp([np.pi / 2, 2.5 * np.pi], angles, times))
    assert period == pytest.approx(2 * np.pi * (ratio + 1 / ratio), rel=0.02)


@pytest.mark.parametrize("experiment", ["jeffery", "slit_flows"])
def test_imposed_flows_pass_their_checks(experiment):
    assert [check for check in tumblelab.validate(only=[experiment], workers=1) if not check.passed] == []


@pytest.mark.parametrize("height", [25, 75, 120])
@pytest.mark.parametrize("kind", ["shear", "poiseuille"])
def test_a_free_sphere_in_the_stokes_slit_moves_with_the_profile(kind, height):
    overrides = {"geometry.kind": "slit", "flow.kind": kind, "flow.shear_rate": "20 /s", "fluid.noise": False}
    fluid = stokes_fluid(SPHERE | overrides, height)
    fluid.advance(4000)
    exact = 20 * tau0_in_seconds(6.9) * height * (1 if kind == "shear" else 1 - height / 150)
    assert fluid.cell.body.momentum / fluid.cell.body.mass == pytest.approx([exact, 0, 0], abs=0.01 * exact)


def test_a_swimmer_bundles_at_rest_and_is_then_carried_by_the_flow():
    def path(flow):
        overrides = {"geometry.kind": "slit", "fluid.noise": False, "protocol.kind": "run", "flow.kind": flow}
        simulation = tumblelab.Simulation(tumblelab.load_settings(preset="rear-anchors", overrides=SMALL | overrides))
        while simulation.phase == "bundling":
            simulation.advance()
        start = simulation.flagella()[0]
        simulation.run()
        return start, simulation.sample.centre

    (start, end), (start_in_flow, end_in_flow) = path("none"), path("poiseuille")
    assert (start == start_in_flow).all()
    assert (end_in_flow - end)[0] == pytest.approx(0.001 * 150 / 4 * 1010, rel=0.1)


def test_the_mpcd_flow_is_steady_from_the_start(monkeypatch):
    monkeypatch.setattr(MpcdFluid, "advance", lambda self, steps: None)
    overrides = {"geometry.kind": "slit", "flow.kind": "poiseuille", "flow.shear_rate": "0.01 /tau0"}
    fluid, _ = flowing_fluid((10, 10, 60), overrides)
    assert fluid.totals()[0][0] / fluid.particle_count == pytest.approx(0.01 * 60 / 6, rel=0.02)
