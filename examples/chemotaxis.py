"""A cell that climbs a gradient. It cannot steer: it only puts off its next tumble while things get better.

Run this file, or use it as a plug-in:
tumblelab run --plugin examples/chemotaxis.py --set protocol.kind=run --set "protocol.duration=400 tau_b" --out climb
"""

import math

import numpy as np

import tumblelab


class Chemotaxis:
    """It compares the attractant with its memory of it. Times are those of the paper's cell, which is a fast one."""

    def __init__(self, uphill=(0.0, 1.0, 0.0), run_s=0.01, tumble_s=0.03, memory_s=0.005, gain_per_um=30.0):
        self.uphill, self.gain = np.array(uphill), gain_per_um
        self.run_s, self.tumble_s, self.memory_s = run_s, tumble_s, memory_s
        self.remembered, self.last_s, self.reversed_until_s = None, 0.0, 0.0

    def act(self, cell):
        level, elapsed = cell.body_position_um @ self.uphill, cell.time_s - self.last_s
        if self.remembered is None:
            self.remembered = level
        self.remembered += (level - self.remembered) * elapsed / self.memory_s
        self.last_s = cell.time_s

        tumbles_per_s = math.exp(-self.gain * max(level - self.remembered, 0)) / self.run_s
        if not cell.tumbling and cell.random.random() < tumbles_per_s * elapsed:
            cell.motor_reversed[cell.random.integers(len(cell.motor_reversed))] = True
            self.reversed_until_s = cell.time_s + self.tumble_s
        elif cell.time_s >= self.reversed_until_s:
            cell.motor_reversed[:] = False

    def measure(self, cell):
        return {"heading_uphill": cell.orientation @ self.uphill}


if __name__ == "__main__":
    settings = tumblelab.load_settings(overrides={"protocol.kind": "run", "protocol.duration": "400 tau_b"})
    result = tumblelab.run(settings, "chemotaxis", plugins=[Chemotaxis()])

    print(result.events[["start_tau0", "gamma_deg", "heading_uphill"]])
    start, end = result.timeseries["y_um"].iloc[[0, -1]]
    print(f"After {len(result.events)} tumble(s) the cell has climbed {end - start:.1f} µm.")
