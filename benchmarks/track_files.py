"""CPU time and peak memory of reading and analysing tracks in each format, for some rows and ten times as many.

python benchmarks/track_files.py [ROWS]
"""

import functools
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import pandas as pd

import tumblelab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import track_exports as exports

FRAMES_PER_TRACK = 200


def as_text(layout, spots, folder):
    (folder / "spots").write_text(layout(spots), encoding="utf-8")
    return folder / "spots"


def as_workbook(spots, folder):
    return exports.save_workbook(folder / "spots.xlsx", Spots=exports.plain(spots))


def as_data_frame(spots, folder):
    return pd.read_csv(as_text(exports.plain, spots, folder))


FORMATS = {
    **{layout.__name__: (functools.partial(as_text, layout), options) for layout, options in exports.LAYOUTS.items()},
    "workbook": (as_workbook, {}),
    "data_frame": (as_data_frame, {}),
}


def cost(save, options, rows):
    """Seconds and MB. Tracing slows Python down, so the memory has a pass of its own."""
    with tempfile.TemporaryDirectory() as folder:
        source = save(exports.straight(rows // FRAMES_PER_TRACK, FRAMES_PER_TRACK), Path(folder))
        start = time.process_time()
        tumblelab.detect_tumbles(tumblelab.read_tracks(source, **options))
        seconds = time.process_time() - start
        tracemalloc.start()
        tumblelab.detect_tumbles(tumblelab.read_tracks(source, **options))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    print(f"| Format | CPU s for {10 * rows:,} rows | times that for {rows:,} | MB | times |\n|---|---|---|---|---|")
    for name, (save, options) in FORMATS.items():
        cost(save, options, FRAMES_PER_TRACK)  # leaves the imports out
        few, many = cost(save, options, rows), cost(save, options, 10 * rows)
        print(
            f"| {name} | {many[0]:.2f} | {many[0] / few[0]:.1f} | {many[1]:.0f} | {many[1] / few[1]:.1f} |", flush=True
        )
