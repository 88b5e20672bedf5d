"""Hold a swimming cell in an optical trap, and read its thrust from how far it pulls.

Run this file, or use it as a plug-in: tumblelab run --plugin examples/optical_trap.py --out trapped
"""

import numpy as np

import tumblelab


class OpticalTrap:
    """A spring on the body's centre, which catches the cell where the recording begins."""

    def __init__(self, stiffness_pN_per_um=10.0):
        self.stiffness = stiffness_pN_per_um
        self.focus_um = None

    def act(self, cell):
        if self.focus_um is None:
            self.focus_um = cell.body_position_um
        cell.body_force_pN[:] = -self.stiffness * (cell.body_position_um - self.focus_um)

    def measure(self, cell):
        return {"from_focus_um": np.linalg.norm(cell.body_position_um - self.focus_um)}


if __name__ == "__main__":
    trap = OpticalTrap()
    settings = tumblelab.load_settings(overrides={"protocol.kind": "run", "protocol.duration": "30 tau_b"})
    result = tumblelab.run(settings, "optical-trap", plugins=[trap])

    second_half = result.timeseries.iloc[len(result.timeseries) // 2 :]
    offsets = second_half[["x_um", "y_um", "z_um"]].to_numpy() - trap.focus_um
    ahead = (offsets * second_half[["ux", "uy", "uz"]].to_numpy()).sum(axis=1).mean()
    print(f"The cell pulls {ahead:.2f} µm out of the focus, so its thrust is {trap.stiffness * ahead:.2f} pN.")
