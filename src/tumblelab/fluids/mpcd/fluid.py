"""The MPCD fluid as a `Fluid`: it orders the work of a step, and measures itself."""

import itertools
import json
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tumblelab.cell.body import SphereRow, body_motion
from tumblelab.cell.integrator import HEALTHY, advance_cell
from tumblelab.cell.state import Cell
from tumblelab.fluids.interface import Lattice
from tumblelab.fluids.mpcd import driving, guests
from tumblelab.fluids.mpcd.binning import bin_particles, make_bins
from tumblelab.fluids.mpcd.collision import collide_cells
from tumblelab.fluids.mpcd.filling import body_voxels, fill_tile
from tumblelab.fluids.mpcd.grid import ONE, Point, Triple
from tumblelab.fluids.mpcd.sorting import keep_near_home
from tumblelab.fluids.mpcd.streaming import MovingBody, Step, make_scratch, sweep, unpack
from tumblelab.fluids.mpcd.tiles import TILE_SIDE, Tile, make_tiles, pack
from tumblelab.fluids.mpcd.workers import Workers
from tumblelab.geometry import Bulk, Shape
from tumblelab.settings.units import FLUID_DENSITY
from tumblelab.simd.lanes import WIDTH
from tumblelab.simd.memory import ROW_KEY, Array, aligned_zeros, padded
from tumblelab.simd.random import Purpose, RandomKey

_NO_BODY = MovingBody(SphereRow((0.0, 0.0, 1.0), 0.0, 1, 1.0), (0, 0, 0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


class MpcdParameters(NamedTuple):
    container: driving.Container
    time_step: float
    substeps: int  # of the cell
    twist_friction: float
    keeps_moment: bool


class MpcdFluid:
    """A periodic box of fluid at kT = 1 around the solids and, if there is one, the cell."""

    def __init__(self, mpcd: MpcdParameters, cell: Cell | None, solids: Shape, key: RandomKey, threads: int) -> None:
        container, self.time_step, self._substeps, self._twist_friction, self._keeps_moment = mpcd
        self.grid = driving.grid_around(container)
        self.cell, self.solids = cell, solids
        self.pressure_gradient, self._lid = driving.pressure_gradient(container), driving.sliding_lid(container)
        self.acceleration: Point = (self.pressure_gradient / FLUID_DENSITY, 0.0, 0.0)
        self._closed, self._moment = container.closed, np.zeros((3, 3))
        self.tiles = make_tiles(self.grid.size)
        self._workers = Workers(threads)
        self._shift: Triple = (0, 0, 0)
        self._shift_stream = key.generator(Purpose.MPCD_GRID)
        self._guest_stream = key.stream(Purpose.MPCD_GUESTS)
        self._sort_countdown = np.zeros(2, np.int64)
        self._scratch = make_scratch()
        if cell is not None:
            self._body_voxels = body_voxels(cell.body)
            self._virtual = guests.make_guests(padded(self._body_voxels.size) * FLUID_DENSITY)
            self._beads = guests.make_guests(cell.filaments.spin.size)
        body = self._moving_body() if cell is not None else None
        for number, tile in enumerate(self.tiles):
            tile.stream = key.stream(Purpose.MPCD_TILE, number)
            fill_tile(tile, self.grid, solids, body, key.generator(Purpose.MPCD_FILLING, number))
        self.grid.motion[:, :3] = -self.totals()[0] / self.particle_count
        driving.start_flow(self.grid, container, solids)

    @property
    def particle_count(self) -> int:
        return sum(tile.particles.size for tile in self.tiles)

    def advance(self, steps: int) -> tuple[int, int]:
        for taken in range(steps):
            health = (
                HEALTHY if self.cell is None else advance_cell(self.cell, self.solids, self.time_step, self._substeps)
            )
            if health != HEALTHY:
                return taken, health
            self.stream_and_collide()
        return steps, HEALTHY

    def hold_against(self, force: Array) -> None:
        """Solids take up a force by themselves. Without them, all particles share the opposite one."""
        if isinstance(self.solids, Bulk):
            self.acceleration = tuple((-force / self.particle_count).tolist())

    def stream_and_collide(self) -> None:
        """The fluid's part of a step, around a cell that has already moved."""
        grid, cell, workers = self.grid, self.cell, self._workers
        keep_near_home(grid, self.tiles, self._sort_countdown, self.time_step, workers)
        old_shift, self._shift = self._shift, tuple(self._shift_stream.integers(ONE, size=3).tolist())
        step = Step(self.time_step, old_shift, self._shift, self._moving_body(), self._lid)
        if cell is not None:
            guests.enter_beads(grid, self._beads, cell, step, self._twist_friction, self._guest_stream, self._scratch)
            guests.enter_body(grid, self._virtual, cell, step, self._body_voxels, self._guest_stream, self._scratch)
        workers.map(lambda tile: self._sweep(tile, step), self.tiles, after=lambda tile: tile.earlier)

        grid.sums[grid.spare // ROW_KEY] = 0  # threads race for this row
        cuts = [len(grid.sums) // WIDTH * n // workers.threads * WIDTH for n in range(workers.threads + 1)]
        workers.map(lambda span: collide_cells(grid, *span), itertools.pairwise(cuts))
        if cell is not None:
            impulse, angular_impulse = np.sum([tile.scratch.impulse for tile in self.tiles], axis=0)
            cell.body.momentum[:] += impulse
            cell.body.angular_momentum[:] += angular_impulse
            guests.release_beads(grid, self._beads, cell, step, self._twist_friction)
            guests.release_body(grid, self._virtual, cell)
            # The pressure pushes the body like the fluid that it displaces.
            cell.body.momentum[0] += self.pressure_gradient * cell.body.mass / FLUID_DENSITY * self.time_step
            if self._keeps_moment:
                self._moment -= np.sum([tile.scratch.moment for tile in self.tiles], axis=0)
                for each in self._beads, self._virtual:
                    guests.tally_moment(grid, each, self._moment)
        # An outside force acts on the fluid alone, so it comes after the guests have left.
        for axis in np.flatnonzero(self.acceleration):
            grid.motion[:, axis] += np.float32(self.acceleration[axis] * self.time_step)

    def particles(self) -> Iterator[tuple[Array, Array]]:
        """Positions and velocities, each of shape (3, n), tile by tile."""
        return map(self._unpack, self.tiles)

    def _unpack(self, tile: Tile) -> tuple[Array, Array]:
        position, velocity = (aligned_zeros(tile.particles.place.shape) for _ in range(2))
        unpack(self.grid, tile.particles, self._shift, self._scratch.cells, position, velocity)
        return position[:, : tile.particles.size], velocity[:, : tile.particles.size]

    def totals(self) -> tuple[Array, float]:
        """The momentum of fluid and cell together, and the fluid's kinetic temperature."""
        momentum, twice_energy = np.zeros(3), 0.0
        if self.cell is not None:
            filaments = self.cell.filaments
            momentum += self.cell.body.momentum + filaments.bead_mass * filaments.velocity.sum(axis=1, dtype=float)
        for tile in self.tiles:
            velocity = self._unpack(tile)[1]
            momentum += velocity.sum(axis=1)
            twice_energy += float(np.square(velocity, out=velocity).sum())
        return momentum, twice_energy / (3 * max(self.particle_count, 1))

    def diagnostics(self) -> dict[str, float]:
        momentum, temperature = self.totals()
        return {"temperature_kT": temperature, "total_momentum": float(np.linalg.norm(momentum))}

    def tallies(self) -> dict[str, Array]:
        return {"moment": self._moment}

    def sample_flow(self, lattice: Lattice) -> Array:
        bins = make_bins(lattice, self.grid, self._closed)
        for tile in self.tiles:
            bin_particles(self.grid, tile.particles, self._shift, self._scratch.cells, bins)
        return bins.sums[:-1, :4].T / (FLUID_DENSITY * lattice.spacing**3)

    def state(self) -> dict[str, Array]:
        state = {
            "motion": self.grid.motion,
            "shift": np.array(self._shift),
            "shift_stream": np.array(json.dumps(self._shift_stream.bit_generator.state)),
            "guest_stream": self._guest_stream,
            "sort_countdown": self._sort_countdown,
        }
        for number, tile in enumerate(self.tiles):
            place, noise, count = tile.particles
            state |= {f"place{number}": place[:, :count], f"noise{number}": noise[:, :count]}
            state[f"stream{number}"] = tile.stream
        return state

    def restore(self, saved: Callable[[str], Array]) -> None:
        self.grid.motion[:] = saved("motion")
        self._shift = tuple(saved("shift").tolist())
        self._shift_stream.bit_generator.state = json.loads(saved("shift_stream").item())
        self._guest_stream[:] = saved("guest_stream")
        self._sort_countdown[:] = saved("sort_countdown")
        for number, tile in enumerate(self.tiles):
            tile.particles = pack(saved(f"place{number}"), saved(f"noise{number}"))
            tile.stream[:] = saved(f"stream{number}")

    def _sweep(self, tile: Tile, step: Step) -> None:
        near_body = self.cell is not None and self._may_touch(tile, step.body)
        sweep(self.grid, tile.particles, step, self.solids, near_body, tile.stream, tile.scratch)
        if tile.voxels.size:
            guests.enter_walls(self.grid, step, self.solids, tile.voxels, tile.stream, tile.scratch)

    def _may_touch(self, tile: Tile, body: MovingBody) -> bool:
        shape = body.shape
        for axis, cells in (1, tile.rows), (2, tile.layers):
            side = self.grid.size[axis]
            offset = (body.centre[axis] / ONE - (cells.start + cells.stop) / 2 + side / 2) % side - side / 2
            reach = shape.radius + abs(shape.axis[axis]) * (shape.spheres - 1) * shape.spacing / 2
            if abs(offset) > reach + (len(cells) + TILE_SIDE) / 2:
                return False
        return True

    def _moving_body(self) -> MovingBody:
        if self.cell is None:
            return _NO_BODY
        place = np.rint((self.cell.origin + self.cell.body.position - self.grid.corner) * ONE).astype(int)
        centre = (place + self._shift) % (np.array(self.grid.size) * ONE)
        shape, velocity, rotation = body_motion(self.cell.body)
        return MovingBody(shape, tuple(centre.tolist()), velocity, rotation)
