"""Steer a cell that carries a magnet along its body, as a magnetotactic bacterium does.

Run this file, or use it as a plug-in: tumblelab run --plugin examples/magnetic_torque.py --out steered
"""

import numpy as np

import tumblelab


class Magnet:
    """The torque m × B. A moment of 1e-15 A m² in a field of 1 mT gives up to 1 pN µm."""

    def __init__(self, moment_A_m2=1e-15, field_mT=(0.0, 20.0, 0.0)):
        self.moment, self.field = moment_A_m2, np.array(field_mT)

    def act(self, cell):
        cell.body_torque_pN_um[:] = np.cross(self.moment * 1e15 * cell.body_axis, self.field)

    def measure(self, cell):
        return {"along_field": cell.orientation @ self.field / np.linalg.norm(self.field)}


if __name__ == "__main__":
    settings = tumblelab.load_settings(overrides={"protocol.kind": "run", "protocol.duration": "80 tau_b"})
    result = tumblelab.run(settings, "magnetic-torque", plugins=[Magnet()])

    first, last = np.degrees(np.arccos(result.timeseries["uy"].iloc[[0, -1]]))
    print(f"The cell starts at {first:.0f}° to the field, and ends at {last:.0f}°.")
