"""A single filament on a clamped body, loaded and left to relax in the Stokes fluid."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import integrate, optimize, special
from scipy.spatial.transform import Rotation

from tumblelab.cell.barrier import coordinate_of
from tumblelab.cell.construction import helix, lay_flagellum
from tumblelab.cell.integrator import FAILURES, OK, refresh_cell
from tumblelab.cell.state import flagellum_slots
from tumblelab.errors import SimulationError
from tumblelab.geometry import Bulk
from tumblelab.physics.polymorphs import NORMAL
from tumblelab.settings.loading import BASE_PRESET
from tumblelab.simd.memory import Array
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell, new_stokes
from tumblelab.validation.measurement import Check, Curve, Estimate, block_mean, experiment_settings, paper_polymorphs

_STRAIGHT = (0.0, 0.0, 0.0)
_COILED = 1


class Rod:
    """It starts along −x. A straight one is clamped at its anchor, and a helix is pinned there."""

    def __init__(
        self,
        segments: int,
        form: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        preset: str = BASE_PRESET,
    ) -> None:
        """`form` is a place in the preset's table of forms. Without one the rod is straight."""
        flagella = experiment_settings(overrides or {}, preset=preset).flagella
        spacing = flagella.bead_spacing
        # The hook stands for half a segment of the rod, so a clamp is twice as stiff as a joint.
        hook = 2 * flagella.bending_rigidity / spacing if form is None else 0
        self.settings = experiment_settings(
            {
                "flagella.count": 1,
                "flagella.length": f"{segments * spacing + 1} a0",
                "flagella.domain_wall_width": "0 a0",
                "flagella.anchors": "ring",
                "flagella.anchor_angle": "20 deg",
                "hook.bending_rigidity": f"{hook} kT*a0",
                "body.length": "5 a0",
                "body.width": "5 a0",
                "motor.torque": "0 kT",
                "motor.tilt": "0 deg",
                "fluid.noise": False,
                **(overrides or {}),
            },
            preset=preset,
        )
        key = RandomKey(3, self.settings.seed)
        cell = new_cell(self.settings, Bulk(), key)
        self.cell = cell._replace(body=cell.body._replace(mass=1e15, transverse_inertia=1e17, axial_inertia=1e17))
        cell.contacts.touches_body[:] = 0
        (self.slots,) = flagellum_slots(cell)
        self.tip = self.slots.stop - 1
        if form is None:
            cell.elasticity.polymorphs[:] = 0
        else:
            cell.barrier.coordinate[:] = coordinate_of(cell.barrier.path, form)
        turn = tuple(spacing * part for part in (_STRAIGHT if form is None else flagella.polymorph_strains[form]))
        self.lay(*helix(turn, segments + 1, Rotation.identity(), spacing))
        self.fluid = new_stokes(self.settings, self.cell, Bulk(), key)

    def lay(self, beads: Array, frames: Rotation) -> None:
        turn = Rotation.align_vectors([[-1.0, 0, 0]], [beads[-1]])[0]
        anchor = self.cell.filaments.position[:, self.slots.start]
        lay_flagellum(self.cell, 0, turn.apply(beads) + anchor, turn * frames)
        refresh_cell(self.cell, Bulk())

    @property
    def beads(self) -> Array:
        """From the anchor, shape (n, 3)."""
        points = self.cell.filaments.position[:, self.slots].T.astype(float)
        return points - points[0]

    def relax(self, time: float, tip_force: tuple[float, float, float] | None = None) -> Array:
        """Returns where the tip is then."""
        if tip_force is not None:
            self.cell.applied.force[:, self.tip] = tip_force
        _, status = self.fluid.advance(round(time / self.fluid.time_step))
        if status != OK:
            raise SimulationError(FAILURES[status])
        return self.beads[-1]


def _converging(name: str, source: str, expected: float, measure: Callable[[int], float]) -> list[Check]:
    segments = np.array([10, 14, 20])
    values = np.array([measure(int(count)) for count in segments])
    errors = abs(values / expected - 1)
    order = -np.polyfit(np.log(segments), np.log(errors), 1)[0]
    curve = Curve("segments", "relative error", segments, errors, errors[0] * (segments[0] / segments) ** 2.0)
    return [
        Check(name, Estimate(float(values[-1])), expected, 0.005 * expected, source),
        Check(f"{name}, order of convergence", Estimate(float(order)), 2, 0.3, "a centred scheme", curve),
    ]


def _relaxation_time(segments: int) -> float:
    """Long enough for the slowest bending mode, and for the inertia of a short rod."""
    return 100 + 12 * segments**4 / 5000


def cantilever(effort: int) -> list[Check]:
    """The tip's deflection under the load F L²/A = 1, well beyond linear."""

    def measure(segments: int) -> float:
        rod = Rod(segments)
        load = rod.settings.flagella.bending_rigidity / segments**2
        return float(rod.relax(_relaxation_time(segments), (0, load, 0))[1] / segments)

    s = np.linspace(0, 1, 50)
    elastica = integrate.solve_bvp(
        lambda _, y: [y[1], -np.cos(y[0]), np.sin(y[0])],
        lambda a, b: [a[0], b[1], a[2]],
        s,
        np.zeros((3, 50)),
        tol=1e-8,
    )
    return _converging("cantilever deflection / length", "Euler's elastica", float(elastica.y[2, -1]), measure)


def buckling(effort: int) -> list[Check]:
    """Half again above Euler's load, the tip's deflection tells the critical load by the elastica."""

    def measure(segments: int) -> float:
        rod = Rod(segments)
        unit = rod.settings.flagella.bending_rigidity / segments**2
        load = 1.5 * math.pi**2 / 4 * unit
        rod.relax(50, (load, 0.3 * load, 0))
        deflection = rod.relax(2 * _relaxation_time(segments), (load, 0, 0))[1] / segments
        k = (
            optimize.brentq(lambda k: 2 * k / special.ellipk(k * k) - deflection, 0, 0.83)
            if 0 < deflection < 0.8
            else math.nan
        )
        return float(load / unit / (2 * special.ellipk(k * k) / math.pi) ** 2)

    return _converging("buckling load × L²/A", "Euler: π²/4", math.pi**2 / 4, measure)


def twist(effort: int) -> list[Check]:
    segments, torque = 20, 400.0
    rod = Rod(segments, overrides={"motor.torque": f"{torque} kT"})
    rod.cell.applied.twist_torque[rod.tip] = -torque
    rod.relax(1500)
    frames = Rotation.from_quat(rod.cell.filaments.frame[:, rod.slots].T[1:])
    angles = np.append(0, np.cumsum((frames[:-1].inv() * frames[1:]).magnitude()))
    expected = np.arange(segments) * torque / rod.settings.flagella.twist_rigidity
    curve = Curve("contour length (a0)", "twist (rad)", np.arange(segments), angles, expected)
    return [
        Check(
            "twist under a torque (rad)",
            Estimate(float(angles[-1])),
            expected[-1],
            0.001 * expected[-1],
            "T L / C",
            curve,
        )
    ]


def fluctuations(effort: int) -> list[Check]:
    """A straight filament in the fluctuating Stokes fluid."""
    rod, apart = Rod(31, overrides={"fluid.noise": True}), 5
    flagella, filaments = rod.settings.flagella, rod.cell.filaments
    segments, joints = slice(rod.slots.start + 1, rod.slots.stop), slice(rod.slots.start + 1, rod.tip)
    rod.relax(1000)
    bends, stretches, twists = [], [], []
    for _ in range(4000 * effort):
        rod.relax(5)
        tangent = filaments.tangent[:, segments].astype(float)
        bends.append(
            [((tangent[:, n:] - tangent[:, :-n]) ** 2).sum(axis=0).mean() / 2 for n in range(1, 2 * apart + 1)]
        )
        stretches.append(np.mean((filaments.length[segments] - 1.0) ** 2) * flagella.stretch_rigidity)
        twists.append(np.mean(rod.cell.loads.strain[2, joints] ** 2) * flagella.twist_rigidity)
    loss, distances = block_mean(np.array(bends)[:, apart - 1]), np.arange(1, 2 * apart + 1)
    persistence = Estimate(apart / loss.value, apart * loss.error / loss.value**2)
    curve = Curve(
        "distance (a0)", "1 − ⟨t·t⟩", distances, np.mean(bends, axis=0), distances / flagella.bending_rigidity
    )
    return [
        Check(
            "persistence length (a0)",
            persistence,
            flagella.bending_rigidity,
            0.05 * flagella.bending_rigidity,
            "A / kT",
            curve,
        ),
        Check("equipartition, stretching (kT)", block_mean(stretches), 1, 0.05, "kT/2 per mode"),
        Check("equipartition, twisting (kT)", block_mean(twists), 1, 0.05, "kT/2 per mode"),
    ]


def spring(effort: int) -> list[Check]:
    """Two turns of the normal helix, pulled and pushed by its end beads."""
    segments, load, form = 51, 4.0, paper_polymorphs()[NORMAL]
    rod = Rod(segments, NORMAL)
    pulled, pushed = (np.linalg.norm(rod.relax(200, (force, 0, 0))) for force in (-load, load))
    flagella = rod.settings.flagella
    # The force acts along a line on the helix's surface, so its lever runs from 0 to 2R.
    twisting = 1.5 * (1 - form.rise**2)
    bending = (2 - twisting) / flagella.bending_rigidity
    compliance = segments * (
        form.radius**2 * (bending + twisting / flagella.twist_rigidity) + form.rise**2 / flagella.stretch_rigidity
    )
    measured = Estimate(float(2 * load / (pulled - pushed)))
    return [
        Check("helical spring constant (kT/a0²)", measured, 1 / compliance, 0.03 / compliance, "Castigliano's theorem")
    ]


def coexistence_force(rod: Rod) -> float:
    """The tension at which endless coiled and normal helices have the same Gibbs energy."""
    flagella = rod.settings.flagella
    stiffness = np.array([flagella.bending_rigidity, flagella.bending_rigidity, flagella.twist_rigidity])

    def gibbs(form: int, force: float) -> float:
        rest = np.array(paper_polymorphs()[form].strain)
        best = optimize.minimize(
            lambda s: stiffness @ (s - rest) ** 2 / 2 - force * abs(s[2]) / np.linalg.norm(s), rest
        )
        return float(best.fun + flagella.polymorph_energies[form])

    return float(optimize.brentq(lambda force: gibbs(_COILED, force) - gibbs(NORMAL, force), 1, 150))


def polymorphic_change(effort: int) -> list[Check]:
    """A coiled helix with a normal end is pulled out and let back, by a spring that moves slowly."""
    segments, stiffness = 99, 10.0
    energies = ["35 kT/a0", "0 kT/a0", "1e4 kT/a0", "1e4 kT/a0"]
    # The joints pin a narrow border between two forms. A wide one moves close to the force of coexistence.
    overrides = {"flagella.polymorph_energies": energies, "flagella.domain_wall_width": "5 a0", "numerics.substeps": 48}
    rod = Rod(segments, _COILED, overrides)
    coiled, coiled_frames = helix(paper_polymorphs()[_COILED].strain, segments - 33, Rotation.identity())
    normal_end, normal_frames = helix(paper_polymorphs()[NORMAL].strain, 36, coiled_frames[-1])
    rod.lay(np.vstack([coiled, coiled[-2] + normal_end[2:]]), Rotation.concatenate([coiled_frames, normal_frames[1:]]))
    joints = slice(rod.slots.start + 1, rod.tip)
    out = np.linspace(0.7 * segments, 0.88 * segments, 3000 * effort)
    force, record = 0.0, []
    for number, target in enumerate(np.append(out, out[::-1])):
        extension = -rod.relax(2, (-force, 0, 0))[0]
        force = stiffness * (target - extension)
        record.append((number < len(out), extension, force, np.mean(rod.cell.loads.polymorph[joints] == NORMAL)))
    outwards, extensions, forces, normal = np.array(record).T
    mixed = (normal > 0.45) & (normal < 0.6)
    upper, lower = (block_mean(forces[mixed & (outwards == way)]) for way in (1, 0))
    expected, shown = coexistence_force(rod), slice(len(out) // 25, None, len(out) // 50)
    curve = Curve(
        "extension (a0)", "force (kT/a0)", extensions[shown], forces[shown], np.full(len(forces[shown]), expected)
    )
    plateau = Estimate((upper.value + lower.value) / 2, math.hypot(upper.error, lower.error) / 2)
    within = Estimate((expected - lower.value) / (upper.value - lower.value) if upper.value > lower.value else math.nan)
    return [
        Check("polymorphic force plateau (kT/a0)", plateau, expected, 0.15 * expected, "Maxwell's construction", curve),
        Check("hysteresis: Maxwell force within the loop", within, 0.5, 0.5, "the second law: from 0 to 1"),
    ]
