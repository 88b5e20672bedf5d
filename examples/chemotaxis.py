"""The wild type and three mutants meet a step up in attractant, and then the step back down.

So that it takes half a minute, the cells adapt in 1 s. With --measured they take the real 9.9 s, and ten times as long.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tumblelab

ADAPTATION_S = 9.9 if "--measured" in sys.argv else 1.0
FRAME_S = 0.01
UP_S, DOWN_S, END_S = 2 * ADAPTATION_S, 6.5 * ADAPTATION_S, 10 * ADAPTATION_S
MUTANTS = {"smooth swimmer": "smooth-swimmer.toml", "tumbly": "tumbly.toml", "cannot adapt": "no-adaptation.toml"}
# The start and the end of each, in adaptation times.
PERIODS = {"before": (0, 2), "after the step up": (2.05, 3), "recovered": (4.5, 6.5), "after the step down": (6.5, 7.5)}
PERIODS["at the end"] = (8.5, 10)

tumblelab.register_attractant("up-and-down", lambda x, y, z, t: np.where((t > UP_S) & (t < DOWN_S), 115, 100))


def swim(name, file):
    overrides = {
        "attractant.kind": "up-and-down",
        "signalling": {"pathway": "on", "adaptation_time": f"{ADAPTATION_S} s", "noise": 0},
        "protocol.duration": f"{END_S} s",
        "output": {"frame_interval": f"{FRAME_S} s", "report": False},
    }
    return tumblelab.run(tumblelab.load_settings(file, "e-coli", overrides), f"chemotaxis/{name.replace(' ', '-')}")


def describe(result):
    time, is_reversed = result.timeseries["time_s"] / ADAPTATION_S, (result.motor_torques < 0).any(axis=1)
    begins = np.append(is_reversed[1:] & ~is_reversed[:-1], False)
    for period, ends in PERIODS.items():
        frames = time.between(*ends)
        rate = begins[frames].sum() / max((~is_reversed[frames]).sum(), 1) / FRAME_S
        print(f"  {period}: runs end at {rate:.1f} /s, and a motor is reversed for {is_reversed[frames].mean():.0%}")


def draw(results):
    figure = Figure((8, 6.5), layout="constrained")
    top, *rows = figure.subplots(1 + len(results), sharex=True, height_ratios=[1.3] + [2] * len(results))
    top.plot("time_s", "attractant_uM", "k", data=results["wild type"].timeseries)
    top.set(ylabel="attractant\n(µM)", xlim=(0, END_S))
    for axes, (name, result) in zip(rows, results.items(), strict=True):
        time, fraction = result.timeseries["time_s"], (result.motor_torques < 0).mean(axis=1)
        axes.vlines(time, 0, fraction, color="#e69f00", linewidth=0.6, label="fraction of the motors reversed")
        axes.plot(time, result.timeseries["activity"], "k", label="activity")
        axes.set(ylabel=name, ylim=(-0.03, 1.03))
    rows[1].legend(ncols=2, frameon=False)
    rows[-1].set_xlabel("time (s)")
    figure.savefig("chemotaxis.png", dpi=100)


if __name__ == "__main__":
    files = {"wild type": None} | {name: Path(__file__).with_name(file) for name, file in MUTANTS.items()}
    results = {name: swim(name, file) for name, file in files.items()}
    for name, result in results.items():
        print(f"{name}: {len(result.events)} tumbles")
        describe(result)
    draw(results)
