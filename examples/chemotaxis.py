"""A cell that climbs a gradient. It cannot steer: it only puts off its next tumble while things get better."""

import math

import numpy as np

import tumblelab


class Chemotaxis:
    """It compares the attractant with its memory of it, and tumbles less often the more that has risen."""

    def __init__(self, uphill=(0.0, 1.0, 0.0), run_s=0.003, tumble_s=0.006, memory_s=0.005, gain_per_um=40.0):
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
    # A tiny, fast cell, which tumbles a dozen times while you wait.
    body = {"length": "0.8 um", "width": "0.6 um"}
    flagella = {"count": 2, "length": "1.6 um", "anchor_angle": "90 deg"}
    protocol = {"kind": "run", "duration": "3000 tau_b", "bundle_period": "10 tau0", "bundling_limit": "100 tau0"}
    overrides = {"body": body, "flagella": flagella, "protocol": protocol, "motor.torque": "400 kT"}
    settings = tumblelab.load_settings(None, "rear-anchors", overrides | {"output.frame_interval": "50 tau0"})
    result = tumblelab.run(settings, "chemotaxis", plugins=[Chemotaxis()])

    path = result.timeseries[["x_um", "y_um", "z_um"]]
    aside, uphill, up = path.iloc[-1] - path.iloc[0]
    print(f"In {len(result.events)} tumbles it climbed {uphill:.0f} µm, and strayed {np.hypot(aside, up):.0f} µm.")
