"""The Stokes fluid as a `Fluid`."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from tumblelab.cell.integrator import HEALTHY
from tumblelab.cell.state import Cell
from tumblelab.fluids.interface import Lattice
from tumblelab.fluids.stokes import inertia
from tumblelab.fluids.stokes.ambient import Ambient, add_ambient_flow
from tumblelab.fluids.stokes.blobs import Blobs, bead_shares, body_area, make_blobs, surface_markers
from tumblelab.fluids.stokes.coupling import Coupling, measure_from_anchor, measure_from_nearest_wall, swim
from tumblelab.fluids.stokes.langevin import Langevin
from tumblelab.fluids.stokes.lining import line_solids
from tumblelab.fluids.stokes.mobility import flow_at
from tumblelab.fluids.stokes.noise import make_waves
from tumblelab.fluids.stokes.parameters import StokesParameters
from tumblelab.fluids.stokes.pins import Lining, Pins, add_flow_of_pins, add_pinned_flow, make_pins
from tumblelab.fluids.stokes.tally import make_tally
from tumblelab.geometry import Bulk, Shape, Slit, Wall, signed_distance
from tumblelab.settings.markers import marker_friction, marker_radius
from tumblelab.simd.memory import Array, aligned_copy, aligned_zeros, padded

_PROBE_RADIUS = 0.25  # a0


class StokesFluid:
    """A flat wall has an image. Curved solids are lined with pins, and their flat floor or lid has an image."""

    def __init__(self, stokes: StokesParameters, cell: Cell, solids: Shape, ambient: Ambient, stream: Array) -> None:
        area = body_area(cell.body)
        self.cell, self.solids = cell, solids
        self.time_step = stokes.time_step
        self.walls = True if isinstance(solids, Wall | Slit) or stokes.planes else None
        self.planes = stokes.planes
        shares = bead_shares(cell, stokes.beads_per_blob)
        rubbing, markers = np.flatnonzero(shares), aligned_copy(surface_markers(cell.body))
        # Spare blobs follow slot 0, which is empty and exerts no force.
        slots = np.pad(rubbing, (0, padded(len(rubbing)) - len(rubbing)))
        self.blobs = make_blobs(len(slots), markers.shape[1], stokes.bead_radius, marker_radius(area), stokes.viscosity)
        self.coupling = Coupling(
            step=self.time_step,
            relaxation_times=stokes.relaxation_times,
            slots=slots,
            markers=markers,
            marker_friction=marker_friction(area, stokes.viscosity),
            stream=stream,
            ambient=ambient,
            tally=make_tally(self.blobs, wanted=stokes.keeps_tally),
        )
        inverse_mass, inverse_twist_inertia = inertia.inverse_mass(cell, stokes.long_steps)
        self.langevin = Langevin(
            share=aligned_copy(shares),
            friction=stokes.bead_frictions,
            twist_friction=stokes.twist_friction,
            temperature=stokes.temperature,
            inverse_mass=inverse_mass,
            inverse_twist_inertia=inverse_twist_inertia,
            contact_mobility=2 * float(inverse_mass.max()),
            substeps=inertia.least_substeps(cell, stokes),
            flow=aligned_zeros((3, shares.size)),
            given=aligned_zeros((3, shares.size)),
            impulse=aligned_zeros((4, shares.size)),
            pending_noise=aligned_zeros((4, shares.size)),
            last_substep=np.zeros(1),
            wall_impulse=np.zeros((2, 2, 3)),
        )
        self.waves = make_waves()
        self.pins: Pins | None = None
        self.lay_pins()

    def advance(self, steps: int) -> tuple[int, int]:
        done, health = 0, HEALTHY
        while done < steps and health == HEALTHY:
            parts = self.cell, self.solids, self.walls, self.pins, self.blobs, self.coupling, self.langevin, self.waves
            taken, health = swim(*parts, steps - done)
            done += taken
            if self.pins and self.pins.are_stale[0]:
                self.lay_pins()
        return done, health

    def lay_pins(self) -> None:
        """Around the cell as it is now, if the solids are curved."""
        if isinstance(self.solids, Bulk | Wall | Slit):
            return
        body, slots = self.cell.body, self.coupling.slots
        beads = self.cell.filaments.position[:, slots[slots > 0]] - body.position[:, None]
        blobs = np.hstack([beads, Rotation.from_quat(body.orientation).apply(self.coupling.markers.T).T])
        self._pin(line_solids(self.solids, self.planes, self.cell.origin + body.position, blobs))

    def _pin(self, lining: Lining) -> None:
        self.pins = make_pins(lining, self.blobs, int(np.count_nonzero(self.coupling.slots)), self.walls)

    def hold_against(self, force: Array) -> None:
        """An endless fluid stays at rest by itself."""

    def diagnostics(self) -> dict[str, float]:
        return {}

    def spare_blobs(self) -> Blobs:
        """Like those that move the cell, for measurements to work on."""
        own = self.blobs
        markers = own.position.shape[1] - own.first_marker
        return make_blobs(own.first_marker, markers, own.bead_radius, own.marker_radius, own.viscosity)

    def tallies(self) -> dict[str, Array]:
        _, impulse, arm, moment, time = self.coupling.tally
        wall_impulse = self.langevin.wall_impulse
        return {"impulse": impulse, "arm": arm, "moment": moment, "time": time, "wall_impulse": wall_impulse}

    def sample_flow(self, lattice: Lattice) -> Array:
        """Of the forces' mean since the tallies were cleared, because in one step they are mostly noise."""
        cell, tally, sources = self.cell, self.coupling.tally, self.spare_blobs()
        sources.force[:] = tally.impulse / tally.time
        sources.position[:] = tally.arm / tally.time + cell.body.position[:, None]
        zero = self._measure(sources)
        places = lattice.points()
        points, flow = (aligned_zeros((3, padded(places.shape[1]))) for _ in range(2))
        points[:, : places.shape[1]] = places - zero[:, None]
        flow_at(points, _PROBE_RADIUS, sources, self.walls, flow)
        add_ambient_flow(self.coupling.ambient, points, zero[2], flow)
        if self.pins:
            pins = self.pins._replace(are_stale=np.zeros(1, bool))  # a look must not change the run
            add_pinned_flow(pins, sources, self.waves, False, self.walls)
            radii = aligned_copy(np.full(points.shape[1], _PROBE_RADIUS))
            add_flow_of_pins(points, radii, pins, 1 / (8 * np.pi * sources.viscosity), self.walls, flow)
        in_fluid = signed_distance(self.solids, places) > 0
        return np.vstack([np.where(in_fluid, flow[:, : places.shape[1]], 0), in_fluid])

    def _measure(self, blobs: Blobs) -> Array:
        """Move blobs from the cell's origin to that of the mobility, which is returned."""
        if self.pins:
            measure_from_anchor(self.cell, self.pins, blobs, self.walls)
            return self.pins.lining.anchor
        plane = measure_from_nearest_wall(self.cell, self.solids, blobs) if self.walls else 0.0
        return self.cell.origin + np.array([0, 0, plane])

    def _arrays(self) -> dict[str, Array]:
        return {
            "blob_flow": self.blobs.flow,
            "bead_flow": self.langevin.flow,
            "pending_noise": self.langevin.pending_noise,
            "last_substep": self.langevin.last_substep,
            "stream": self.coupling.stream,
        }

    def state(self) -> dict[str, Array]:
        lining = self.pins.lining._asdict() if self.pins else {}
        return self._arrays() | {f"pins_{name}": array for name, array in lining.items()}

    def restore(self, saved: Callable[[str], Array]) -> None:
        for name, array in self._arrays().items():
            array[...] = saved(name)
        with contextlib.suppress(KeyError):  # flat solids have no pins, nor has a checkpoint of version 1
            self._pin(Lining(*(saved(f"pins_{name}") for name in Lining._fields)))
