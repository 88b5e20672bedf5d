"""Other people's programs read our files and check our rod. Each test is skipped without its package."""

import importlib.util

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tumblelab.validation.measurement import paper_polymorphs
from tumblelab.validation.rods import Rod


@pytest.mark.slow
def test_mdanalysis_loads_the_trajectory(paper_tumble):
    analysis = pytest.importorskip("MDAnalysis")
    universe = analysis.Universe(str(paper_tumble.folder / "trajectory.gsd"))
    assert len(universe.trajectory) == len(paper_tumble.trajectory)
    assert [len(part) for part in universe.atoms.fragments] == [1, 80, 80, 80, 80]
    universe.trajectory[5]
    assert_allclose((universe.atoms.positions[1:] - paper_tumble.trajectory.beads[5] + 7.5) % 15, 7.5, atol=1e-5)


OVITO = """
import sys
import numpy as np
from ovito.io import import_file

pipeline, frame = import_file(sys.argv[1]), int(sys.argv[2])
data = pipeline.compute(frame)
types = data.particles.particle_types
radius, _, length = data.particles['Aspherical Shape'][0]
print(types.type_by_id(0).shape.name, round(radius, 2), round(length, 2))
print(pipeline.source.num_frames, data.particles.bonds.count, np.sum(types[...] == 4))
"""


@pytest.mark.slow
def test_ovito_shows_a_capsule_and_the_polymorphs(paper_tumble, spawn):
    if importlib.util.find_spec("ovito") is None:
        pytest.skip("needs ovito")
    curly = (paper_tumble.trajectory.polymorph[150] == 3).sum()
    output, errors = spawn(
        "-c", OVITO, paper_tumble.folder / "trajectory.gsd", 150, env={"QT_QPA_PLATFORM": "offscreen"}
    ).communicate()
    assert output.split() == ["Spherocylinder", "0.45", "1.6", str(len(paper_tumble.trajectory)), "316", str(curly)], (
        errors
    )


@pytest.mark.slow
def test_a_bent_and_twisted_helix_takes_the_shape_that_pyelastica_gives_it():
    elastica = pytest.importorskip("elastica")
    # One turn of the normal helix at twice the usual resolution, since the two rods are discretised differently.
    segments, strain, force, torque = (
        50,
        tuple(np.divide(paper_polymorphs()[0].strain, 2)),
        np.array([0.0, 3, -2]),
        150.0,
    )
    ours = Rod(segments, 0, {"flagella.polymorph_strains": [[f"{part} /a0" for part in strain]] * 4})
    filaments, first = ours.cell.filaments, ours.slots.start + 1
    start, frames = ours.beads, Rotation.from_quat(filaments.frame[:, first : ours.slots.stop].T)
    # An infinite inertia clamps the first segment.
    for inverse in ours.fluid.langevin.inverse_twist_inertia, ours.fluid.langevin.inverse_mass:
        reach = len(inverse) // 2
        held = [first - 1, first]
        inverse[:, held] = 0
        for band in range(len(inverse)):
            inverse[band, np.array(held) - band + reach] = 0
    ours.cell.applied.twist_torque[ours.tip] = torque
    ours.relax(12_000, tuple(force))

    class System(elastica.BaseSystemCollection, elastica.Constraints, elastica.Forcing, elastica.Damping):
        pass

    class TipLoad(elastica.NoForces):
        def apply_forces(self, system, time=0.0):
            system.external_forces[:, -1] += force
            system.external_torques[2, -1] += torque

    system = System()
    rod = elastica.CosseratRod.straight_rod(
        segments,
        np.zeros(3),
        np.array([0, 0, 1.0]),
        np.array([1.0, 0, 0]),
        segments,
        1.0,
        10 / np.pi,
        youngs_modulus=1,
        shear_modulus=1,
    )
    rod.position_collection[:] = start.T
    rod.director_collection[:] = frames.as_matrix().transpose(2, 1, 0)
    rod.rest_kappa[:] = np.array(strain)[:, None]
    rod.bend_matrix[:] = np.diag([13310.0, 13310, 8450])[..., None]
    rod.shear_matrix[:] = 1e5 * np.eye(3)[..., None]
    system.append(rod)
    system.constrain(rod).using(elastica.OneEndFixedBC, constrained_position_idx=(0,), constrained_director_idx=(0,))
    system.add_forcing_to(rod).using(TipLoad)
    system.dampen(rod).using(elastica.AnalyticalLinearDamper, uniform_damping_constant=0.09, time_step=0.004)
    system.finalize()
    stepper, now = elastica.PositionVerlet(), np.float64(0)
    for _ in range(50_000):
        now = stepper.step(system, now, np.float64(0.004))

    deflection = np.linalg.norm(ours.beads[-1] - start[-1])
    assert deflection > 4
    assert np.linalg.norm(rod.position_collection.T - ours.beads, axis=1).max() < 0.01 * deflection
