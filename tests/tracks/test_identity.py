import pandas as pd
import pytest
from numpy.testing import assert_allclose

import track_exports as exports
from track_exports import straight
from tumblelab import InputError, read_tracks

SPOTS = straight()
IN_TURN = SPOTS.assign(frame=SPOTS.index, t=SPOTS.index * 0.05)


@pytest.mark.parametrize("name", ["track_no", "Track #", "TID", "Trajectory ID", "cell number"])
def test_a_tracks_number_comes_before_a_spots_id(name):
    tracks = read_tracks(IN_TURN.assign(id=SPOTS.index).rename(columns={"track": name}))
    assert list(tracks.spots["track"]) == list(SPOTS["track"]) and f"track = {name}" in tracks.notes[0]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (SPOTS, "two spots at the same time"),
        (IN_TURN, "row 8: the track jumps"),
        (SPOTS.assign(frame=3 * SPOTS["frame"] + SPOTS["track"], t=lambda t: t["frame"] / 60), "the track jumps"),
        (SPOTS.assign(id=SPOTS.index), "no step"),
    ],
)
def test_an_unknown_track_column_is_asked_for(table, words):
    table = table.rename(columns={"track": "bug"})
    with pytest.raises(InputError, match=f"{words}.*columns=.*bug"):
        read_tracks(table)
    assert_allclose(read_tracks(table, columns={"track": "bug"}).speeds(), [20] * 21, rtol=1e-5)


def test_tracks_without_successive_frames_are_refused():
    with pytest.raises(InputError, match="no step"):
        read_tracks(SPOTS[SPOTS["frame"].isin([0, 2, 5])])


def test_many_skipped_frames_get_a_note():
    assert "75% of the links skip" in read_tracks(SPOTS[SPOTS["frame"].isin([0, 1, 3, 5, 7])]).notes[-1]


def test_a_wrong_link_becomes_a_gap():
    tracks = read_tracks(IN_TURN.assign(track=IN_TURN["track"].clip(upper=2)))
    assert_allclose(tracks.speeds(), [20] * 20, rtol=1e-5)
    assert "1 spot(s) end a jump" in tracks.notes[-1]


def test_a_fast_swimmer_does_not_jump():
    assert_allclose(read_tracks(SPOTS[:8].drop(columns="track"), pixel_size="10 um").speeds(), [200] * 7)


@pytest.mark.parametrize(("none", "encoding"), [("ø", "utf-8"), ("ø", "cp949"), ("Ã¸", "utf-8"), ("None", "utf-8")])
def test_trackmates_loose_spots_are_no_track(read, none, encoding):
    tracks = read(exports.trackmate(SPOTS.assign(track=SPOTS["track"].astype(str).replace("3", none))), encoding)
    assert list(tracks.spots["track"].unique()) == [1, 2] and "8 rows" in tracks.notes[-1]


def test_a_track_that_splits_is_cut_and_the_others_are_read(read):
    tracks = read(exports.trackmate(pd.concat([SPOTS, SPOTS[-2:].assign(y=3.0)])))
    assert list(tracks.spots["track"].value_counts(sort=False)) == [8, 8, 6] and "split" in tracks.notes[-1]
    with pytest.raises(InputError, match="two spots at the same time"):
        read(exports.trackmate(pd.concat([SPOTS, SPOTS.assign(y=3.0)])))


def test_a_thousands_separator_does_not_merge_tracks():
    tracks = read_tracks(SPOTS.assign(track=SPOTS["track"].map({1: "1", 2: "999", 3: "1,000"})))
    assert list(tracks.spots["track"].unique()) == [1, 999, 1000]


def test_a_spreadsheets_row_of_totals_is_no_track(read):
    tracks = read(exports.plain(SPOTS) + "Total,4.2,3800,2600\n")
    assert list(tracks.spots["track"].unique()) == [1, 2, 3] and "1 rows" in tracks.notes[-1]
