"""Frames that arrive while the disk is busy."""

import errno
import threading
from unittest.mock import Mock

import pytest

from cells import SMALL, make_cell
from tumblelab.results.io.trajectory import TrajectoryWriter, count_frames, read_trajectory


@pytest.fixture
def writer(tmp_path):
    return TrajectoryWriter(tmp_path / "trajectory.gsd", *make_cell(SMALL))


def test_frames_that_arrive_during_a_flush_are_kept_as_they_were(writer, tmp_path):
    writer._flusher.submit((disk := threading.Event()).wait, 60)
    for frame in range(4):
        writer._cell.origin[:], writer._cell.loads.polymorph[:] = 10 * frame, frame
        writer.append(frame / 2, frame, {})
    disk.set()
    writer.close()
    frames = read_trajectory(tmp_path / "trajectory.gsd", range(4))
    assert list(frames.time_tau0) == [0, 0.5, 1, 1.5] and list(frames.polymorph[:, 0]) == [0, 1, 2, 3]
    assert frames.body_position[:, 0] - frames.body_position[0, 0] == pytest.approx([0, 1, 2, 3], abs=1e-5)


def test_a_frame_reaches_the_disk_unasked(writer, tmp_path):
    writer.append(0.0, 0, {})
    writer._flushing.result()
    assert count_frames(tmp_path / "trajectory.gsd") == 1
    writer.close()


def test_a_flush_that_fails_on_its_thread_is_not_overlooked(writer):
    writer._flushing = writer._flusher.submit(Mock(side_effect=OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(OSError, match="No space"):
        writer.close()
