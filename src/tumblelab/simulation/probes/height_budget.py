"""Why the body moves towards a wall or away from it, by the reciprocal theorem.

Freeze the cell, and pull on the body's centre with a unit force along the normal. Its blobs then put the forces w on
the fluid, and it moves rigidly with (V, Ω). In Stokes flow the real cell's body therefore rises by

    dz  =  (dz − Σ w·dr)  +  (V·F + Ω·T) dt  +  Σ w·u∞ dt  +  noise

where dr are the blobs' real moves, and F and T the wall's repulsion. The bracket is zero for any rigid move: it is
what the change of shape achieves. With the w of unbounded fluid it is the propulsion, and the rest is the images'.
"""

import numpy as np

from tumblelab.fluids.stokes.ambient import add_ambient_flow
from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.fluids.stokes.reciprocal import FrozenCell, solve_reciprocal_problem
from tumblelab.simd.memory import Array, aligned_copy, aligned_zeros
from tumblelab.simulation.measure.columns import PARTS
from tumblelab.simulation.measure.sampling import Sample

_UNIT_FORCE = np.array([0.0, 0.0, 1.0, 0.0, 0.0, 0.0])
_TURNS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)  # [axis] @ arm = axis × arm


class BudgetProbe:
    def __init__(self, fluid: StokesFluid, sample: Sample) -> None:
        self._fluid, self._blobs = fluid, fluid.spare_blobs()
        shape, markers = self._blobs.position.shape, fluid.coupling.markers.shape[1]
        weights = fluid.langevin.weight[fluid.coupling.slots]
        per_weight = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        across, along = (
            aligned_copy(np.append(per_weight / friction, np.full(markers, 1 / fluid.coupling.marker_friction)))
            for friction in fluid.langevin.friction
        )
        self._frozen = FrozenCell(aligned_zeros((6, *shape)), across, along, aligned_zeros(shape), aligned_zeros(shape))
        self._velocity = aligned_zeros(shape)
        self.centre, self.arms = np.zeros(3), np.zeros(shape)
        self.forces = aligned_zeros((2, *shape))  # w at the wall, and in unbounded fluid
        self.motion, self.carried = np.zeros(6), np.zeros(1)  # (V, Ω), and Σ w·u∞
        self._solve_reciprocal(sample)

    def state(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("centre", "arms", "forces", "motion", "carried")}

    def take(self, sample: Sample, elapsed: float) -> dict[str, float]:
        """Each part's growth since the last call, by the trapezoid rule, along the nearest wall's normal."""
        before = {name: array.copy() for name, array in self.state().items()}
        self._solve_reciprocal(sample)
        forces, motion, carried = ((before[name] + getattr(self, name)) / 2 for name in ("forces", "motion", "carried"))
        shift = self.centre - before["centre"]
        at_wall, unbounded = shift[2] - (forces * (self.arms - before["arms"] + shift[:, None])).sum(axis=(1, 2))
        on_body, on_flagella = self._fluid.langevin.wall_impulse.reshape(2, 6) @ motion
        explained = [unbounded, at_wall - unbounded, on_flagella, on_body, carried.item() * elapsed]
        parts = np.array([shift[2], *explained, shift[2] - sum(explained)]) * sample.normal[2]
        return dict(zip(PARTS, parts.tolist(), strict=True))

    def _solve_reciprocal(self, sample: Sample) -> None:
        fluid, blobs, frozen = self._fluid, self._blobs, self._frozen
        cell, slots, is_real = fluid.cell, fluid.coupling.slots, frozen.across > 0
        beads = cell.filaments.position[:, slots] - cell.body.position[:, None]
        self.centre[:], self.arms[:] = sample.centre, np.hstack([beads, sample.body_axes @ fluid.coupling.markers])
        frozen.tangent[:, : len(slots)] = cell.filaments.tangent[:, slots]
        blobs.position[:] = self.arms + cell.body.position[:, None]
        zero = fluid.measure(blobs)

        motions = np.concatenate([np.eye(3)[:, :, None] * is_real, _TURNS @ self.arms * is_real]).reshape(6, -1)
        unmixing = np.linalg.inv(np.linalg.cholesky(motions @ motions.T))
        basis = unmixing @ motions
        frozen.rigid[:] = basis.reshape(frozen.rigid.shape)
        # The last answer is the first guess, once its force and torque are those of the pull again.
        flat = self.forces.reshape(2, -1)
        flat += (_UNIT_FORCE - flat @ motions.T) @ unmixing.T @ basis
        solve_reciprocal_problem(frozen, blobs, None, None, self.forces[1], self._velocity)
        solve_reciprocal_problem(frozen, blobs, True, fluid.wall_blobs, self.forces[0], self._velocity)
        self.motion[:] = unmixing.T @ (basis @ self._velocity.ravel())

        self._velocity[:] = 0
        add_ambient_flow(fluid.coupling.ambient, blobs.position, zero[2], self._velocity)
        self.carried[:] = self.forces[0, 0] @ self._velocity[0]
