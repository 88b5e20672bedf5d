import csv
import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import track_exports as exports
from track_exports import FRAMES, LAYOUTS, PIXELS, TABLES, save_workbook, straight
from tumblelab import InputError, read_tracks
from tumblelab.tracks.io import workbook

SPOTS = straight()


def assert_are(tracks, spots=SPOTS):
    assert_allclose(tracks.positions, spots[["x", "y"]])
    assert list(pd.factorize(tracks.spots["track"])[0]) == list(pd.factorize(spots["track"])[0])
    assert_allclose(tracks.speeds(), np.full(len(spots) - spots["track"].nunique(), 20), rtol=1e-5)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_tracker_is_read(read, layout):
    assert_are(read(layout(SPOTS), **LAYOUTS[layout]))


@given(
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.booleans(),
    st.integers(1, 12),
    st.integers(2, 12),
)
def test_each_tracker_is_read_however_it_was_saved(read, layout, encoding, newline, is_german, tracks, frames):
    text = layout(spots := straight(tracks, frames)).replace("\n", newline)
    if is_german and layout in TABLES:
        text = f"Montag{newline}" + text.replace(",", ";").replace(".", ",").upper().replace("Μ", "µ")
    assert_are(read(text, encoding, **LAYOUTS[layout]), spots)


@pytest.mark.parametrize("layout", [exports.plain, exports.trackmate, exports.imaris, exports.icy_sheet])
def test_a_workbook_is_read_from_its_sheet_with_spots(tmp_path, layout):
    path = save_workbook(tmp_path / "book.xlsx", Notes="Monday,strain,37", Spots=layout(SPOTS) + ",,,,,,,,,,,a remark")
    tracks = read_tracks(path, **LAYOUTS[layout])
    assert_are(tracks)
    assert '"Spots"' in tracks.notes[0]


def test_an_empty_chart_sheet_is_passed_over(tmp_path):
    book = openpyxl.load_workbook(path := save_workbook(tmp_path / "book.xlsx", Spots=exports.plain(SPOTS)))
    book.create_chartsheet("Chart", 0)
    book.save(path)
    assert_are(read_tracks(path))
    book.remove(book["Spots"])
    book.save(path)
    with pytest.raises(InputError, match="no sheet with cells"):
        read_tracks(path)


def test_a_workbook_in_strict_open_xml_is_read(tmp_path):
    with zipfile.ZipFile(path := save_workbook(tmp_path / "book.xlsx", Spots=exports.plain(SPOTS))) as usual:
        parts = {name: usual.read(name).decode() for name in usual.namelist()}
    for kind in "spreadsheetml", "officeDocument", "drawingml":
        old, new = f"schemas.openxmlformats.org/{kind}/2006", f"purl.oclc.org/ooxml/{kind}"
        parts = {name: xml.replace(old, new) for name, xml in parts.items()}
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace("<workbook ", '<workbook conformance="strict" ')
    path.write_bytes(archive(parts))
    assert_are(read_tracks(path))


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
@pytest.mark.parametrize("names", ["{}", "spot {}"])
def test_rs_row_names_have_no_field_in_the_header(read, separator, quoting, names):
    table = SPOTS.set_axis([names.format(2 * n + 1) for n in SPOTS.index]).rename(columns={"x": "x (um)", "t": "t..s."})
    tracks = read(table.to_csv(sep=separator, quoting=quoting, index_label=False))
    assert_are(tracks)
    assert "row name" in tracks.notes[0]


def test_a_last_column_without_a_name_is_no_sign_of_row_names(read):
    with pytest.raises(InputError, match="more fields"):
        read("track,frame,t,x,y\n" + SPOTS.assign(size=3).to_csv(index=False, header=False))


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = save_workbook(tmp_path / "book.xlsx", A=exports.plain(straight(2)), B=exports.plain(SPOTS))
    with pytest.raises(InputError, match=r'"A", "B".*`sheet`'):
        read_tracks(path)
    with pytest.raises(InputError, match='no sheet "C"'):
        read_tracks(path, sheet="C")
    assert_are(read_tracks(path, sheet="b"))


def test_a_data_frame_is_read_and_left_as_it_was():
    linked = pd.read_csv(io.StringIO(exports.trackpy_calibrated(SPOTS))).drop(columns=["x_um", "y_um"])
    after_drift = linked.set_index(["frame", "particle"], drop=False)
    before = after_drift.copy()
    for frame in linked, after_drift, linked.set_index("frame"):
        assert_are(read_tracks(frame, **PIXELS))
    pd.testing.assert_frame_equal(after_drift, before)
    for header in 0, [0, 1, 2, 3]:
        assert_are(read_tracks(pd.read_csv(io.StringIO(exports.trackmate(SPOTS)), header=header)))
    assert_are(read_tracks(SPOTS.assign(t=pd.to_timedelta(SPOTS["frame"] * 50, unit="ms")).drop(columns="frame")))
    assert_are(read_tracks(read_tracks(SPOTS).spots, **FRAMES))
    with pytest.raises(InputError, match="data frame, row 5: a number is infinite"):
        read_tracks(SPOTS.assign(x=SPOTS["x"].mask(SPOTS.index == 5, np.inf)))


def test_a_session_leaves_out_loose_spots_and_hidden_tracks(read):
    tracks = read(exports.trackmate_session(straight(5)[:-7], hidden=[4]))
    assert_are(tracks)
    assert "filters hide" in tracks.notes[0] and "1 rows without a track" in tracks.notes[1]


def test_icys_virtual_detections_are_gaps(read):
    tracks = read(exports.icy_xml(SPOTS).replace('t="3" type="1"', 't="3" type="2"'), **PIXELS)
    assert len(tracks.speeds()) == 15 and "3 virtual" in tracks.notes[0]


def test_icys_groups_do_not_share_their_track_numbers(read):
    assert_are(read(exports.icy_sheet(SPOTS).replace("track #,3", "track #,1"), **PIXELS))


def test_mtrackjs_clusters_do_not_share_their_track_numbers(read):
    table = SPOTS.assign(CID=SPOTS["track"] // 2, TID=SPOTS["track"] % 2).drop(columns="track")
    assert_are(read(table.to_csv(index=False)))


@pytest.mark.parametrize("unit", ["µm", "μm", "Âµm", "Î¼m", "¬µm", "?m", "\ufffdm", "\\u00B5m"])
def test_a_garbled_micro_sign_is_recognised(read, unit):
    assert_are(read(exports.trackmate(SPOTS, unit)))


def test_files_may_be_joined_only_if_their_units_agree(read):
    assert_are(read(exports.trackmate(SPOTS[:8]) + exports.trackmate(SPOTS[8:])))
    with pytest.raises(InputError, match="line 16: the units differ"):
        read(exports.trackmate(SPOTS[:8]) + exports.trackmate(SPOTS[8:], "pixel"))


def test_the_user_names_columns_and_is_told_what_was_taken(cli, tmp_path):
    path = tmp_path / "own.csv"
    table = SPOTS.assign(film=SPOTS["track"] // 2, bug=SPOTS["track"] % 2, t=SPOTS["t"] * 1000, z=range(24))
    table.drop(columns=["track", "frame"]).rename(columns={"x": "left, right", "t": "When"}).to_csv(path, index=False)
    status, _, errors = cli("tracks", path)
    assert status == 2 and "--columns" in errors and "When" in errors
    status, output, errors = cli(
        "tracks", path, "--columns", "track=film+bug,x=left, right,t=when (ms)", "--columns", "z=", "--json"
    )
    expected = {"tracks": 3, "dimensions": 2, "median_speed_um_per_s": 20}
    assert status == 0 and {key: json.loads(output)[key] for key in expected} == pytest.approx(expected, rel=1e-5)
    assert "track = film + bug, t = When, x = left, right, y = y" in errors
    for wrong, words in ("bug", "Name each once"), ("speed=bug", "cannot name"), ("track=fly", 'lacks "fly"'):
        status, _, errors = cli("tracks", path, "--columns", wrong)
        assert status == 2 and words in errors


def matlab():
    scipy.io.savemat(file := io.BytesIO(), {"tracks": SPOTS[["t", "x", "y"]].to_numpy()})
    return file.getvalue()


def archive(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in parts.items():
            packed.writestr(name, content)
    return file.getvalue()


REFUSED = {
    "writetable": matlab(),
    "Unpack it first": gzip.compress(b"t,x,y", mtime=0),
    "no .xlsx workbook": archive({"content.xml": "<a/>"}),
    "cannot be read as a workbook": archive({"xl/workbook.xml": "<a/>"})[:-9],
    "Save it as a plain .xlsx": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "HDF5": b"\x89HDF\r\n\x1a\n",
    "Track the cells first": b"II*\0\x08",
    "Press Measure": b"MTrackJ 1.5.1 Data File\n",
    "JSON. Export": b'[{"x": 1}]',
    "not a text file.*Export": bytes(range(256)),
    "unknown kind": b'<?xml version="1.0"?><svg/>',
    "no tracks": b"<TrackMate><Model/></TrackMate>",
    "cut off": exports.icy_xml(SPOTS)[:-40].encode(),
    'line 3: x = "1,5"': b'<Tracks>\n<particle>\n<detection t="0" x="1,5" y="1"/></particle></Tracks>',
    "entities": b'<!DOCTYPE root [<!ENTITY a "b">]><root>&a;</root>',
    "limit of 32 levels": b"<root>" + b"<a>" * 100_000,
    "deeper than the limit": archive({"xl/workbook.xml": "<a>" * 100_000}),
    "that differ": b"t,x,y,x\n0,1,1,2\n0.1,2,2,3\n",
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_gets_advice(tmp_path, words):
    (tmp_path / "spots").write_bytes(REFUSED[words])
    with pytest.raises(InputError, match=words):
        read_tracks(tmp_path / "spots")


@pytest.mark.parametrize(
    ("limit", "value"), [("UNPACKED_LIMIT_IN_BYTES", 9000), ("PARTS_LIMIT", 3), ("CELL_LIMIT", 50)]
)
def test_a_workbook_past_a_limit_is_refused(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(workbook, limit, value)
    with pytest.raises(InputError, match="the limit of"):
        read_tracks(save_workbook(tmp_path / "book.xlsx", Spots=exports.plain(SPOTS)))


@given(st.sampled_from(list(LAYOUTS)), st.integers(0, 400), st.integers(0, 60), st.text(',;"\n<>0.e-x( ', max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, layout, start, length, filling):
    text = layout(SPOTS)
    try:
        tracks = read(text[:start] + filling + text[start + length :], **LAYOUTS[layout])
    except InputError as error:
        assert "spots" in str(error)
    else:
        assert np.isfinite(tracks.positions).all() and len(tracks.speeds())
