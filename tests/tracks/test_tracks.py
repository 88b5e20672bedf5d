import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tumblelab import InputError, Tracks, compare, detect_tumbles, observe, read_tracks
from tumblelab.tracks.io import table
from tumblelab.tracks.wording import comparison_headline
from walks import walks

OPTIONS = {"pixel_size": "0.5 um", "frame_interval": "50 ms"}

# Two tracks at 20 and 40 µm/s. The first lacks frame 3, and jumps across that gap.
SPOTS = [(0, frame, 1000.25 + 2 * frame + 50 * (frame > 3), 7.5) for frame in (0, 1, 2, 4, 5)]
SPOTS += [(1, frame, 3.5, 4.0 * frame + 0.125) for frame in range(3)]


def lines(layout):
    if layout == "trackpy":
        return [
            ["", "y", "x", "mass", "frame", "particle"],
            *([n, y, x, 9.5, frame, track] for n, (track, frame, x, y) in enumerate(SPOTS)),
        ]
    if layout == "plain":
        return [
            ["track", "t (s)", "x [px]", "y_px"],
            *([track, round(0.05 * frame, 2), x, y] for track, frame, x, y in SPOTS),
        ]
    header = [["LABEL", "ID", "TRACK_ID", "POSITION_X", "POSITION_Y", "POSITION_Z", "POSITION_T", "FRAME"]]
    if layout == "new TrackMate":
        header += [["Label", "Spot ID", "Track ID", "X", "Y", "Z", "T", "Frame"]] * 2
        header += [["", "", "", "(pixel)", "(pixel)", "(pixel)", "(sec)", ""]]
    return header + [
        [f"Zelle ä{n}", n, track, x, y, 0.0, float(frame), frame] for n, (track, frame, x, y) in enumerate(SPOTS)
    ]


def save(path, rows, separator=",", decimal=".", encoding="utf-8", newline="\n", title=False, case=str):
    def cell(value):
        text = str(value).replace(".", decimal) if isinstance(value, float) else case(str(value))
        return f'"{text}"' if separator in text else text

    text = [separator.join(map(cell, row)) for row in rows]
    if title:
        text = ["Tracks of Monday", "", *text[:5], separator * 3, *text[5:], "", ""]
    path.write_bytes(newline.join(text).encode(encoding))
    return path


@given(
    st.sampled_from(["new TrackMate", "old TrackMate", "trackpy", "plain"]),
    st.fixed_dictionaries(
        {
            "separator": st.sampled_from(",;\t"),
            "decimal": st.sampled_from(".,"),
            "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
            "newline": st.sampled_from(["\n", "\r\n"]),
            "title": st.booleans(),
            "case": st.sampled_from([str, str.lower, str.upper]),
        }
    ),
    st.permutations(range(len(SPOTS))),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, layout, style, order):
    rows = lines(layout)
    header, spots = rows[: -len(SPOTS)], rows[-len(SPOTS) :]
    tracks = read_tracks(save(tmp_path / "spots.csv", header + [spots[n] for n in order], **style), **OPTIONS)
    assert_allclose(tracks.spots.to_numpy(float), np.array(SPOTS) * [1, 1, 0.5, 0.5])
    assert_allclose(tracks.speeds(), [20, 20, 20, 40, 40])


def test_the_command_prints_json(cli, tmp_path):
    path = save(tmp_path / "spots.csv", lines("new TrackMate"))
    status, output, _ = cli("tracks", path, "--pixel-size", "0.5 µm", "--frame-interval", "0.05 s", "--json")
    assert status == 0
    assert json.loads(output).items() >= {"tracks": 2, "spots": 8, "median_speed_um_per_s": 20, "tumbles": 0}.items()


def test_a_plain_table_is_in_micrometres_and_seconds_and_says_so(tmp_path):
    (tmp_path / "one.txt").write_text("# t x y z\n0 0 0 0\n0.033 1 0 0\n0.067 1 0 1\n0.1 1 1 1\n0.2 9 9 9\n")
    tracks = read_tracks(tmp_path / "one.txt")
    assert_allclose(tracks.speeds(), [30, 30, 30])
    assert len(tracks.notes) == 2 and list(tracks.spots["frame"]) == [0, 1, 2, 3, 6]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("new TrackMate", {"frame_interval": "50 ms"}, "in pixels"),
        ("old TrackMate", {"frame_interval": "50 ms"}, "may be in pixels"),
        ("trackpy", {"frame_interval": "50 ms"}, "in pixels"),
        ("new TrackMate", {"pixel_size": "1 um"}, "holds frame numbers"),
        ("trackpy", {"pixel_size": "1 um"}, "no times"),
        ("plain", {"pixel_size": "0.5"}, "no unit"),
        ("plain", {"pixel_size": "-1 um"}, "out of range"),
        ("t,x (um),y (um)\n0,1,1\n0.1,2,2\n", {"pixel_size": "2 um"}, "not in pixels"),
        ("t,x,y\n0,1,1\n0.1,two,2\n", {}, 'line 3: x = "two"'),
        ("t,x,y\n0,1,1\n0.1,inf,2\n", {}, "line 3"),
        ("t,x,y\n0,1,1\n0,2,2\n", {}, "two spots at the same time"),
        ("t,x,y\n0,1,5,2,5\n0,1,2,5,3,5\n", {}, "more fields"),
        ("t\tx\ty\n1\t1,234\t1\n3\t1,235\t2\n", {}, "thousands separator"),
        ("t,x,y\n", {}, "no spot"),
        ("t,x,y,extra\nT,X,Y,\n", {}, "no spot"),
        ("t,x,y\n0,1,1\n#DIV/0!,2,2\n", {}, "line 3"),
        ("a,b,c\n1,2,3\n", {}, "no header"),
        ("", {}, "no header"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(tmp_path, content, options, words):
    path = tmp_path / "spots.csv"
    if content and "\n" not in content:
        save(path, lines(content))
    else:
        path.write_text(content)
    with pytest.raises(InputError, match=words):
        read_tracks(path, **options)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(table.FILE_LIMIT_IN_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_tracks(tmp_path / "huge.csv")


def zigzag(interval, dimensions, angles, slowing):
    """Runs of 1 s at 20 µm/s, with tumbles of 0.15 s between them. Returns the track and the tumbles' times."""
    random, heading, fine = np.random.default_rng(0), np.array([1.0, 0, 0]), 0.005
    velocities = []
    for angle in [*angles, 0]:
        axis = np.array([0, 0, random.choice([-1, 1])]) if dimensions == 2 else np.cross(heading, random.normal(size=3))
        turning = Rotation.from_rotvec(np.outer(np.linspace(0, np.radians(angle), 30), axis / np.linalg.norm(axis)))
        velocities += [np.tile(20 * heading, (200, 1)), 20 * slowing * turning.apply(heading)]
        heading = turning[-1].apply(heading)
    path = np.cumsum(np.vstack(velocities) * fine, axis=0)[:: round(interval / fine), :dimensions]
    spots = pd.DataFrame(path + random.normal(0, 0.03, path.shape), columns=["x_um", "y_um", "z_um"][:dimensions])
    return Tracks(spots.assign(track=0, frame=spots.index), interval), 1.075 + 1.15 * np.arange(len(angles))


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("interval", [0.01, 0.05, 0.08])
@pytest.mark.parametrize(("rule", "least_angle", "error"), [("berg-brown", 80, 8), ("speed-drop", 5, 4)])
def test_known_tumbles_are_found_with_their_angles(rule, least_angle, error, interval, dimensions):
    angles = np.random.default_rng(1).uniform(least_angle, 170, 100)
    tracks, times = zigzag(interval, dimensions, angles, slowing=0.2)
    found = detect_tumbles(tracks, rule).tumbles
    middle = (found["start_s"] + found["duration_s"] / 2).to_numpy()
    nearest = abs(middle[:, None] - times).argmin(axis=1)
    assert abs(middle - times[nearest]).max() < 0.15 and len(set(nearest)) == len(found)
    assert len(found) >= 95
    assert np.sqrt(np.mean((found["angle_deg"] - angles[nearest]) ** 2)) < error
    assert found["run_s"].median() + found["duration_s"].median() == pytest.approx(1.15, abs=0.1)


@pytest.mark.parametrize("rule", ["berg-brown", "speed-drop"])
def test_no_tumble_is_found_in_a_straight_run_across_a_gap_or_in_a_stuck_cell(rule):
    straight, _ = zigzag(0.05, 2, [0] * 20, slowing=1)
    turning, times = zigzag(0.05, 2, [90] * 20, slowing=0.2)
    gapped = turning.spots[abs(turning.spots["frame"].to_numpy()[:, None] * 0.05 - times).min(axis=1) > 0.2]
    stuck = pd.DataFrame(np.random.default_rng(0).normal(0, 0.03, (2000, 2)), columns=["x_um", "y_um"])
    for spots in straight.spots, gapped, stuck.assign(track=0, frame=stuck.index), straight.spots[:1]:
        assert detect_tumbles(Tracks(spots, 0.05), rule).summary()["tumbles"] == 0


def test_the_microscope_films_on_the_biological_clock_with_its_noise(paper_tumble):
    exact, noisy = (
        observe(paper_tumble, frame_interval="2 ms", noise=noise, dimensions=3) for noise in ("0 um", "50 nm")
    )
    series = paper_tumble.timeseries
    assert len(exact.spots) == int(series["time_tau_b"].iloc[-1] * 5) + 1
    assert exact.spots["x_um"][50] == pytest.approx(np.interp(10, series["time_tau_b"], series["x_um"]))
    assert (noisy.positions - exact.positions).std() == pytest.approx(0.05, rel=0.1)


def test_a_film_too_short_for_a_run_gives_no_verdict(paper_tumble):
    slow_film = Tracks(walks(30, 4).spots, 0.25)
    assert "of film show no run" in comparison_headline(compare(paper_tumble, slow_film))[0]


def test_a_run_compared_with_its_own_track_gives_the_same_figures(paper_tumble, cli, tmp_path):
    assert cli("microscope", paper_tumble.folder, "--frame-interval", "20 ms", "--out", tmp_path / "own.csv")[0] == 0
    assert cli("microscope", paper_tumble.folder, "--out", tmp_path / "own.csv")[0] == 2
    status, output, _ = cli("compare", paper_tumble.folder, tmp_path / "own.csv", "--noise", "30 nm", "--json")
    sides = json.loads(output)
    assert status == 0 and sides["experiment"]["spots"] > 20
    theirs = sides["experiment"]["defects"]
    theirs["noise_um"] = [max(each, 0.03) for each in theirs["noise_um"]]  # the simulation is known to have that much
    for name, value in sides["experiment"].items():
        assert sides["simulation"][name] == (pytest.approx(value, rel=1e-4) if isinstance(value, float) else value)
