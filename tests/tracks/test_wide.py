import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from track_exports import FRAMES, PIXELS, save_workbook, straight
from tumblelab import InputError, read_tracks

SPOTS = straight(3, 30)
TIMES = SPOTS["t"][:30].to_numpy()
CELLS = [each[["x", "y"]].to_numpy() for _, each in SPOTS.groupby("track")]
AXIS = np.array([1.0, 0.5])  # from a body's centre to its head


def text(header, *columns, separator=",", gap="NaN"):
    rows = pd.DataFrame(np.column_stack(columns)).to_csv(index=False, header=False, na_rep=gap)
    return f"{header}\n{rows}".replace(",", separator)


def assert_cells(tracks, cells=CELLS):
    assert_allclose(tracks.positions, np.vstack(cells))
    assert tracks.spots["track"].nunique() == len(cells) and tracks.frame_interval_s == pytest.approx(0.05)


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize(
    "header",
    [
        "time,x1,y1,x2,y2,x3,y3",
        "t (s),X_0 [um],Y_0 [um],X_1 [um],Y_1 [um],X_2 [um],Y_2 [um]",
        "time,cell 1 x,cell 1 y,cell 2 x,cell 2 y,cell 3 x,cell 3 y",
        "t,a.x,a.y,b.x,b.y,c.x,c.y",
        "t,x,y,x,y,x,y",
        "t,x (um),y (um),x (um).1,y (um).1,x (um).2,y (um).2",
        "Monday\n,Cell A,,Cell B,,Cell C,\nt,x,y,x,y,x,y",
        "Time,Cell A,,Cell B,,Cell C,\n,x,y,x,y,x,y\ns,um,um,um,um,um,um",
    ],
)
def test_each_pair_of_columns_is_a_cell(read, header, separator):
    tracks = read(text(header, TIMES, *CELLS, separator=separator))
    assert_cells(tracks)
    assert "3 cell(s)" in tracks.notes[0]


def test_cells_may_have_their_own_times(read):
    columns = [column for n, cell in enumerate(CELLS) for column in (TIMES + n, cell)]
    for header in "t1,x1,y1,t2,x2,y2,t3,x3,y3", "A,,,B,,,C,,\nt,x,y,t,x,y,t,x,y":
        assert_cells(tracks := read(text(header, *columns)))
        assert list(tracks.spots["frame"][::30]) == [0, 20, 40]


@given(st.sets(st.integers(0, 89), max_size=20), st.sampled_from(["", "NaN", "nan", "NA"]), st.booleans())
def test_missing_positions_are_gaps_in_three_dimensions(read, lost, gap, has_times):
    positions = SPOTS[["x", "y"]].assign(z=0.5 * SPOTS["frame"])
    cells = np.split(positions.mask(positions.index.to_series().isin(lost), axis=0).to_numpy(), 3)
    header = "time," * has_times + "x1,y1,z1,x2,y2,z2,x3,y3,z3"
    tracks = read(text(header, *[TIMES] * has_times, *cells, gap=gap), **FRAMES)
    assert_allclose(tracks.positions, positions.drop(list(lost)))
    assert_allclose(tracks.speeds(), np.hypot(20, 10), rtol=1e-5)


def test_a_workbook_and_a_pivoted_data_frame_are_read(read, tmp_path):
    sheet = text(",A,,B,,C,\nt,x,y,x,y,x,y", TIMES, *CELLS)
    assert_cells(read_tracks(save_workbook(tmp_path / "book.xlsx", Cells=sheet)))
    pivoted = SPOTS.pivot(index="t", columns="track", values=["x", "y"])
    assert_cells(read_tracks(pivoted))
    assert_cells(read(pivoted.to_csv()))


def test_idtracker_has_pixels_and_a_row_for_each_frame(read):
    columns = [column for cell in CELLS for column in (2 * cell, TIMES * np.nan)]
    table = text("X1,Y1,ProbId1,X2,Y2,ProbId2,X3,Y3,ProbId3,", *columns, separator="\t")
    assert_cells(read(table, **PIXELS))
    for options, words in (FRAMES, "in pixels"), ({"pixel_size": "0.5 um"}, "frame_interval"):
        with pytest.raises(InputError, match=words):
            read(table, **options)


def deeplabcut(points, likelihood=0.99):
    levels = ["individuals", "bodyparts"][-len(next(iter(points))) :]
    columns = {
        ("DLC_resnet50", *name, coordinate): values
        for name, xy in points.items()
        for coordinate, values in {"x": 2 * xy[:, 0], "y": 2 * xy[:, 1], "likelihood": likelihood}.items()
    }
    return pd.DataFrame(columns).rename_axis(columns=["scorer", *levels, "coords"])


def bodies(name):
    ends = {"head": AXIS, "tail": -AXIS}
    return {name(n, part): cell + offset for n, cell in enumerate(CELLS) for part, offset in ends.items()}


def test_deeplabcuts_individuals_are_at_the_mean_of_their_parts(read):
    table = deeplabcut(bodies(lambda n, part: (f"bug{n}", part)) | {("single", "corner"): 0 * CELLS[0] + 5})
    assert_cells(read_tracks(table, **PIXELS))
    assert_cells(read(table.to_csv(index=False), **PIXELS))
    assert_cells(tracks := read(table.to_csv(), **PIXELS))
    assert 'mean of its head, tail. columns={"x": "head.x", "y": "head.y"}' in tracks.notes[1]
    assert_cells(read(table.to_csv(), **PIXELS, columns={"x": "head.x", "y": "head.y"}), [c + AXIS for c in CELLS])
    with pytest.raises(InputError, match="in pixels"):
        read(table.to_csv(), **FRAMES)


def test_points_are_parts_of_one_cell_if_they_move_together(read):
    one = {("bodypart1",): CELLS[0] + AXIS, ("bodypart2",): CELLS[0] - AXIS}
    assert_cells(read(deeplabcut(one).to_csv(), **PIXELS), CELLS[:1])
    assert_cells(read(deeplabcut({(f"bodypart{n}",): cell for n, cell in enumerate(CELLS)}).to_csv(), **PIXELS))
    with pytest.raises(InputError, match="unclear which are cells"):
        read(deeplabcut(bodies(lambda n, part: (f"{part}{n}",))).to_csv(), **PIXELS)


def test_unlikely_positions_and_placeholders_are_gaps(read):
    is_lost = np.isin(np.arange(30), [7, 8])
    unlikely = deeplabcut({("cell",): CELLS[0]}, np.where(is_lost, 0.01, 0.9)).to_csv()
    for table, words in (unlikely, "likelihood"), (text("x1,y1", 2 * CELLS[0] * ~is_lost[:, None]), "(0, 0)"):
        assert_cells(tracks := read(table, **PIXELS), [CELLS[0][~is_lost]])
        assert len(tracks.speeds()) == 26 and any(words in note for note in tracks.notes)


def test_sleap_has_a_row_for_each_cell_and_a_pair_for_each_part(read):
    xy, score = 2 * SPOTS[["x", "y"]].to_numpy(), np.full(90, 0.4)
    header = "track,frame_idx,instance.score,head.x,head.y,head.score,tail.x,tail.y,tail.score"
    table = pd.read_csv(io.StringIO(text(header, SPOTS[["track", "frame"]], score, xy + AXIS, score, xy - AXIS, score)))
    table = table.assign(track="track_" + table["track"].astype(str))
    assert_cells(read(table.to_csv(index=False), **PIXELS))
    assert_cells(read_tracks(table, **PIXELS))
    with pytest.raises(InputError, match="in pixels"):
        read_tracks(table, **FRAMES, columns={"x": "head.x", "y": "head.y"})


def test_further_pairs_beside_a_plain_one_are_no_cells(read):
    assert_cells(read(text("t,x,y,x_raw,y_raw,x0,y0", TIMES, *CELLS)), CELLS[:1])


def test_an_empty_or_incomplete_pair_gets_a_note(read):
    tracks = read(text("t,x1,y1,x2,y2,x3", TIMES, CELLS[0], CELLS[1] * np.nan, CELLS[2][:, 0]))
    assert_cells(tracks, CELLS[:1])
    assert '"x3" is half a pair' in tracks.notes[0] and "no position for 2" in tracks.notes[1]


def test_cells_in_different_units_are_refused(read):
    with pytest.raises(InputError, match="in um and in nm"):
        read(text("t,x1 (um),y1 (um),x2 (nm),y2 (nm)", TIMES, *CELLS[:2]))
