"""Time tumblelab and its peers in one run, and print the ratios. Nothing else should be running.

python benchmarks/run.py [mpcd] [stokes] [plugins] [start] [workers]
"""

import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import tumblelab
from peers import ElasticaRods, LammpsSrd
from tumblelab.settings.solids import build_geometry
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell, new_mpcd
from tumblelab.validation.measurement import experiment_settings

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
SORT_CYCLE = 200  # steps: every timing covers one whole cycle of sorting the particles


def apart(function, *arguments, env=None):
    """In a process of its own, so that memory and compiler settings are its own too."""
    before = os.environ.copy()
    os.environ.update(env or {})
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()
    finally:
        os.environ.clear()
        os.environ.update(before)


def show(name, value, detail=""):
    print(f"{name:<62}{value:>9}   {detail}", flush=True)


def mpcd_rate(side, with_cell=True, threads=1, geometry="bulk"):
    """Particle-steps per second, and the peak memory in bytes."""
    overrides = {"fluid.kind": "mpcd", "geometry.kind": geometry, "flagella.initial_splay": "10 deg"}
    settings = experiment_settings(overrides, (side, side, side))
    solids = build_geometry(settings)
    cell = new_cell(settings, solids, RandomKey(0)) if with_cell else None
    fluid = new_mpcd(settings, cell, solids, RandomKey(0), threads)
    fluid.advance(2)
    start = time.perf_counter()
    assert fluid.advance(SORT_CYCLE) == (SORT_CYCLE, 0)
    rate = fluid.particle_count * SORT_CYCLE / (time.perf_counter() - start)
    return rate, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def lammps_rate(tuned):
    peer = LammpsSrd(tuned)
    return statistics.median(peer.rate() for _ in range(3))


def mpcd():
    plain, tuned = apart(lammps_rate, False), apart(lammps_rate, True)
    show("LAMMPS fix srd, 48³ (million particle-steps/s)", f"{plain / 1e6:.1f}", f"tuned: {tuned / 1e6:.1f}")

    def against_lammps(name, rate):
        show(f"MPCD {name} / LAMMPS", f"{rate / plain:.1f}×", f"tuned: {rate / tuned:.1f}×; {rate / 1e6:.0f} million/s")

    (middle, _), (large, memory) = apart(mpcd_rate, 100), apart(mpcd_rate, 150)
    against_lammps("100³ with the cell", middle)
    against_lammps("150³ with the cell", large)
    against_lammps("100³ with the cell, AVX2 only", apart(mpcd_rate, 100, env=AVX2)[0])
    show("MPCD 150³, peak memory", f"{memory / 1e9:.2f} GB")
    show("MPCD 150³, two threads / one", f"{apart(mpcd_rate, 150, True, 2)[0] / large:.2f}×")
    show(
        "MPCD cost per particle, fluid alone, 150³ / 48³",
        f"{apart(mpcd_rate, 48, False)[0] / apart(mpcd_rate, 150, False)[0]:.2f}×",
    )
    show("MPCD cost per particle at 100³, slit / bulk", f"{middle / apart(mpcd_rate, 100, True, 1, 'slit')[0]:.2f}×")


def stokes_rate(overrides, plugins=()):
    """Simulated tau0 per second of the main loop of `run`, frames and checkpoints included."""
    with tempfile.TemporaryDirectory() as folder:
        settings = tumblelab.load_settings(None, "rear-anchors", overrides | {"output.report": False})
        timing = tumblelab.run(settings, folder, plugins=plugins).summary["timing"]
    return timing["simulated_tau0"] / timing["seconds"]


def elastica_rate():
    peer = ElasticaRods()
    return statistics.median(peer.rate() for _ in range(3))


def stokes():
    peer, run = apart(elastica_rate), {"protocol.kind": "run", "protocol.duration": "2000 tau0"}
    show("PyElastica, four bare rods (tau0/s)", f"{peer:.0f}")
    rates = {
        "a tumble": apart(stokes_rate, {}),
        "a run": apart(stokes_rate, run),
        "a run, AVX2 only": apart(stokes_rate, run, env=AVX2),
        "a run, short steps": apart(stokes_rate, run | {"stokes.long_steps": False}),
    }
    for name, rate in rates.items():
        show(f"Stokes, {name} / PyElastica", f"{rate / peer:.1f}×", f"{rate:.0f} tau0/s")
    show(
        "Stokes cost of a run, wall / bulk",
        f"{rates['a run'] / apart(stokes_rate, run | {'geometry.kind': 'wall'}):.2f}×",
    )


class Idle:
    def act(self, cell):
        pass


class Trap:
    def act(self, cell):
        cell.body_force_pN[:] = -0.5 * cell.body_position_um


def plugins():
    run = {"protocol.kind": "run", "protocol.duration": "1000 tau0"}
    rounds = [[stokes_rate(run, each) for each in ([], [Idle()], [Trap()])] for _ in range(7)]
    for number, name in enumerate(["an idle plug-in", "a trap"], 1):
        show(
            f"Stokes cost of a run, with {name} / without",
            f"{statistics.median(r[0] / r[number] for r in rounds):.2f}×",
        )


def start():
    command = [sys.executable, "-m", "tumblelab"]
    began = time.perf_counter()
    subprocess.run([*command, "--help"], capture_output=True, check=True)
    show("--help", f"{time.perf_counter() - began:.2f} s")
    apart(stokes_rate, {})
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with subprocess.Popen(
            [*command, "run", "--preset", "rear-anchors", "--out", folder],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ):
            # The first checkpoint is written some steps into the simulation.
            while not Path(folder, "checkpoint.npz").exists() and not Path(folder, "report.html").exists():
                time.sleep(0.01)
            show("a warm run, to its first checkpoint", f"{time.perf_counter() - began:.1f} s")
        show("a warm run, with its report", f"{time.perf_counter() - began:.1f} s")


def ensemble_seconds(count, events):
    with tempfile.TemporaryDirectory() as folder:
        settings = tumblelab.load_settings(None, "rear-anchors", {"output.report": False})
        return tumblelab.run_ensemble(settings, folder, events, workers=count).summary["timing"]["seconds"]


def workers():
    events = 80
    one, two = (apart(ensemble_seconds, count, events) for count in (1, 2))
    show(f"ensemble of {events}, two workers / one", f"{one / two:.2f}×", f"{one / events:.2f} s per event on one")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (mpcd, stokes, plugins, start, workers)}
    for name in sys.argv[1:] or parts:
        parts[name]()
