"""Write cells.csv and visits.csv beside this file: `python measure.py CELLS`. A cell takes about 15 s.

A visit lasts from the start of a stall until the body is 3 µm from there.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tumblelab

HERE = Path(__file__).parent
AWAY_UM, RECENT_S = 3.0, 0.5


def record(cell: int) -> np.ndarray:
    """At each sample: the time, the body's centre, the motors reversed, the time stalled, and the speed so far."""
    simulation = tumblelab.Simulation(tumblelab.load_settings(HERE / "funnels.toml", overrides={"event": cell}))
    scales, rows = simulation.settings.scales, []
    while not simulation.finished:
        simulation.advance()
        if (protocol := simulation.protocol) and simulation.time:
            motors, stalled = len(protocol.scheduler.schedule.reversed), protocol.stalls.state.stalled * scales.tau0_s
            speed = scales.um_per_s(simulation.run_averages.speed)
            rows.append([simulation.time * scales.tau0_s, *simulation.sample.centre / 10, motors, stalled, speed])
    return np.array(rows)


def visits(cell: int, series: np.ndarray) -> list[dict]:
    time, place, is_reversed, stalled = series[:, 0], series[:, 1:4], series[:, 4] > 0, series[:, 5]
    growth, steps = np.diff(stalled, prepend=0), np.diff(time, prepend=0)
    is_recent = time - np.maximum.accumulate(np.where(is_reversed, time, -np.inf)) < RECENT_S
    rows, end = [], 0
    while len(found := np.flatnonzero(growth[end + 1 :])):
        seen = end + 1 + found[0]
        start = max(np.searchsorted(time, time[seen] - growth[seen]), end)
        away = np.flatnonzero(np.linalg.norm(place[seen:] - place[seen], axis=1) > AWAY_UM)
        end = seen + away[0] if len(away) else len(time) - 1
        rows.append(
            {
                "cell": cell,
                "start_s": time[start],
                "duration_s": time[end] - time[start],
                **dict(zip(("x_um", "y_um", "z_um"), place[seen], strict=True)),
                "reversals": int((np.diff(is_reversed[start:end].astype(int)) > 0).sum()),
                "after_reversal_s": steps[start:end] @ is_recent[start:end],
                "left": bool(len(away)),
                "left_after_reversal": bool(len(away) and is_recent[end]),
            }
        )
    return rows


def write_tables(cells: list[np.ndarray]) -> None:
    ends = [(cell, each[-1, 5] / each[-1, 0], each[-1, 6]) for cell, each in enumerate(cells)]
    tables = {
        "cells": pd.DataFrame(ends, columns=["cell", "stalled_fraction", "speed_um_per_s"]),
        "visits": pd.DataFrame([row for cell, each in enumerate(cells) for row in visits(cell, each)]),
    }
    for name, table in tables.items():
        table.round(3).to_csv(HERE / f"{name}.csv", index=False)


if __name__ == "__main__":
    write_tables([record(cell) for cell in range(int(sys.argv[1]))])
