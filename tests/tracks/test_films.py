import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import track_exports as exports
from track_exports import straight
from tumblelab import InputError, read_tracks


def film(number, start=0, tracks=4, frames=12):
    spots = straight(tracks, frames)
    frame = spots["frame"] + start
    return spots.assign(frame=frame, t=(frame * 0.05).round(6), x=spots["x"] + 90 * number, y=spots["y"] - 70 * number)


def assert_whole(tracks, count, frames=12):
    assert tracks.spots["track"].nunique() == count
    assert_allclose(tracks.speeds(), np.full(count * (frames - 1), 20), rtol=1e-5)


@given(
    st.sampled_from(["File_name", "well", "Versuch", ""]),
    st.lists(st.integers(0, 40), min_size=2, max_size=4),
    st.booleans(),
    st.booleans(),
)
def test_labels_may_start_again_in_each_film(read, name, starts, is_trackmate, is_shuffled):
    table = pd.concat(film(n, start).assign(**{name: n}) for n, start in enumerate(starts))
    random = np.random.default_rng(0)
    table = table.assign(size=random.integers(3, size=len(table)), late=table["frame"] > 8, q=random.random(len(table)))
    if is_trackmate:
        table = table.rename(columns={"track": "TRACK_ID", "x": "POSITION_X (um)", "y": "POSITION_Y (um)"})
    tracks = read((table.sample(frac=1, random_state=0) if is_shuffled else table).to_csv(index=False))
    assert_whole(tracks, 4 * len(starts))
    assert any(f"each {name or 'column 6'}," in note for note in tracks.notes)


def test_a_film_may_be_told_by_two_columns():
    table = pd.concat(film(n).assign(strain="AB"[n // 2], repeat=n % 2) for n in range(4))
    tracks = read_tracks(table.assign(mean_x=table.groupby(["strain", "repeat", "track"])["x"].transform("mean")))
    assert_whole(tracks, 16)
    assert "strain + repeat" in tracks.notes[0] and tracks.spots["track"].iloc[-1] == "B/1/4"


def test_films_may_be_told_by_their_headers_their_keys_or_a_name_in_their_first_row(read):
    assert_whole(read(exports.trackmate(film(0)) + exports.trackmate(film(1, 5))), 8)
    assert_whole(read_tracks(pd.concat({"a": film(0), "b": film(1)})), 8)
    assert_whole(read_tracks(pd.concat(film(n).assign(well=pd.Series([f"A{n}"])) for n in range(2))), 8)


def test_films_may_start_at_one_position_or_have_times_that_alternate():
    first, second = (
        film(0),
        film(0).assign(x=lambda spots: 2 * spots.groupby("track")["x"].transform("first") - spots["x"]),
    )
    assert_whole(read_tracks(pd.concat({"a": first, "b": second})), 8)
    later = film(1).assign(t=lambda spots: spots["t"] + 0.013)
    assert_whole(read_tracks(pd.concat({"a": first, "b": later}).drop(columns="frame")), 8)


def test_films_that_nothing_tells_apart_are_not_taken_for_splits(read):
    with pytest.raises(InputError, match="joins several films"):
        read(exports.trackmate(pd.concat([film(0), film(1, 10)])))


def test_a_state_that_changes_at_a_wrong_link_is_no_film():
    spots = straight(4, 200)
    late = spots["frame"] >= 100
    tracks = read_tracks(spots.assign(late=late, x=spots["x"] + 150 * (late & (spots["track"] == 1))))
    assert tracks.spots["track"].nunique() == 4 and "end a jump" in tracks.notes[-1]
