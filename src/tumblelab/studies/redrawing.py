"""Figures and tables from whatever studies a folder holds. Nothing is simulated."""

from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from tumblelab.report.render.movie import render
from tumblelab.results.io import folder as files
from tumblelab.studies.e_coli.overlooked import missed_shares
from tumblelab.studies.e_coli.scorecard import experiments_table, scorecard
from tumblelab.studies.estimates import Row
from tumblelab.studies.paper import fluids, readings, real_cells
from tumblelab.studies.paper.comparison import comparison_table, other_cells_table
from tumblelab.studies.paper.figures import FIGURES
from tumblelab.studies.stored import Stored
from tumblelab.studies.surfaces import corrugated
from tumblelab.studies.surfaces.escape import escape_table


def _of_table(name: str, digest: Callable[[pd.DataFrame], pd.DataFrame]) -> Callable[[Stored], pd.DataFrame]:
    return lambda stored: pd.DataFrame() if (rows := stored.table(name)) is None else digest(rows)


_OURS, _OTHERS = "The paper's values beside ours", "The same for other cells"
_REAL = "Scorecard"
_TABLES = {
    _OURS: comparison_table,
    _OTHERS: other_cells_table,
    _REAL: scorecard,
    "Experiments on the real cell": experiments_table,
    "Fits": readings.fits_table,
    "MPCD": fluids.mpcd_table,
    "Along a wall": fluids.along_a_wall_table,
    "Other ensembles": readings.ensembles_table,
    "Tumbles that a tracker misses": _of_table("overlooked-tumbles", missed_shares),
    "Escape": escape_table,
    "Corrugated floors": corrugated.floors_table,
    "Critical curvatures": corrugated.critical_table,
    "Number of flagella": real_cells.flagella_table,
    "Wild type": real_cells.wild_type_table,
    "Onset of curly-I": real_cells.onset_table,
}


def markdown(table: pd.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"

    return "\n".join([line(table), "|---" * table.shape[1] + "|", *map(line, table.itertuples(index=False))])


def all_tables(stored: Stored) -> dict[str, pd.DataFrame]:
    """By title. One whose studies have not been run is empty."""
    return {title: tabulate(stored) for title, tabulate in _TABLES.items()}


def redraw(folder: str | Path) -> pd.DataFrame:
    """Write the figures and comparison.md into the folder. Returns the published values beside ours."""
    stored = Stored(Path(folder))
    tables = all_tables(stored)
    with files.claimed(stored.folder):
        if tumble := stored.result("tumble"):
            render(tumble, stored.folder / "figure-2.png", width=1200, overwrite=True)
        for name, draw in FIGURES.items():
            if figure := draw(stored):
                with files.replacing(stored.folder / f"{name}.png") as scratch:
                    figure.savefig(scratch, format="png", dpi=110)
        sections = [f"## {title}\n\n{markdown(table)}\n" for title, table in tables.items() if len(table)]
        files.write_text(stored.folder / "comparison.md", "\n".join(sections))
    # The scorecard has the same columns, with real cells in the place of the paper.
    columns = Row._fields if len(tables[_OURS]) or len(tables[_OTHERS]) else tables[_REAL].columns
    found = [tables[title].set_axis(columns, axis=1) for title in (_OURS, _OTHERS, _REAL) if len(tables[title])]
    return pd.concat(found, ignore_index=True) if found else tables[_OURS]
