"""The trajectory's three formats, as stored at version 1 and as other programs read them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.time import Time
from scipy.spatial.transform import Rotation

from startracker_ros.formats.files.trajectory import Poses, Source, writing_trajectory
from startracker_ros.support.errors import InputError

from bagging import matrix_of, read_rows
from scenes import ARCSEC, DATE_NS

STORED = Path(__file__).parents[2] / "stored"
STAMPS_NS = DATE_NS + 123_456_789 + np.arange(8) * 250_000_000
TURNS = Rotation.from_euler("ZYX", [(150 + 12 * at, 20, -35) for at in range(8)], degrees=True)
SIGMAS_ARCSEC = (1.5, 2.5, 12)
SOURCE = Source("night flight = 2\nMETA_STOP", True, "2026-01-01T00:00:00Z", None)


def write(path, stamps_ns=STAMPS_NS, source=SOURCE):
    """With a hole after the fifth."""
    covariances = np.tile(np.diag(np.square(SIGMAS_ARCSEC)) * ARCSEC**2, (8, 1, 1))
    with writing_trajectory(path, source) as writer:
        for part in slice(0, 2), slice(2, 5), None, None, slice(5, 8):
            writer.add(part and Poses(stamps_ns[part], "base_link", "icrs", TURNS.as_matrix()[part], covariances[part]))
    return path


def segments_of(path):
    ndm_io = pytest.importorskip("ccsds_ndm.ndm_io", reason="needs the extra `readers`")
    return ndm_io.NdmIo().from_path(path).body.segment


@pytest.mark.parametrize("kind", ["csv", "tum", "aem"])
def test_version_1_is_still_written(tmp_path, kind):
    assert write(tmp_path / f"new.{kind}").read_text() == (STORED / f"trajectory-1.{kind}").read_text()


def test_the_csv_holds_the_attitudes_with_no_change_of_sign():
    rows = read_rows(STORED / "trajectory-1.csv")
    assert [int(row["stamp_ns"]) for row in rows] == STAMPS_NS.tolist()
    np.testing.assert_allclose([matrix_of(row) for row in rows], TURNS.as_matrix(), atol=1e-11)
    assert tuple(float(rows[0][f"sigma_{axis}_arcsec"]) for axis in "xyz") == SIGMAS_ARCSEC
    xyzw = np.array([[float(row[f"q{part}"]) for part in "xyzw"] for row in rows])
    assert (xyzw[1:] * xyzw[:-1]).sum(axis=1).min() > 0.99 and xyzw[:, 3].min() < 0 < xyzw[:, 3].max()


def test_evo_reads_the_bodys_pose_in_the_sky():
    files = pytest.importorskip("evo.tools.file_interface", reason="needs the extra `readers`")
    read = files.read_tum_trajectory_file(STORED / "trajectory-1.tum")
    assert read.check()[0]
    np.testing.assert_allclose(read.timestamps, STAMPS_NS * 1e-9, rtol=0, atol=1e-6)
    np.testing.assert_allclose(np.array(read.poses_se3)[:, :3, :3], TURNS.as_matrix(), atol=1e-11)


def test_ccsds_ndm_reads_the_turn_from_the_sky_to_the_body_in_utc():
    segments = segments_of(STORED / "trajectory-1.aem")
    states = [[one.quaternion_state for one in segment.data.attitude_state] for segment in segments]
    assert [len(some) for some in states] == [5, 3]
    for segment, some in zip(segments, states, strict=True):
        told = segment.metadata
        assert (told.ref_frame_a, told.ref_frame_b, told.time_system.value) == ("ICRF", "SC_BODY_1", "UTC")
        assert told.attitude_dir.value == "A2B"
        assert (told.start_time, told.stop_time) == (some[0].epoch, some[-1].epoch)
    for state, stamp_ns, turn in zip(states[0] + states[1], STAMPS_NS, TURNS, strict=True):
        assert Time(state.epoch, scale="utc").unix == pytest.approx(stamp_ns * 1e-9, rel=0, abs=1e-6)
        # CCSDS defines it by the axis and angle that turn frame A onto B; its matrix takes coordinates from A to B.
        q = state.quaternion
        vector = np.array([q.q1, q.q2, q.q3])
        cross = np.cross(np.eye(3), vector)
        a_to_b = (q.qc**2 - vector @ vector) * np.eye(3) + 2 * np.outer(vector, vector) - 2 * q.qc * cross
        np.testing.assert_allclose(a_to_b @ turn.apply((0, 0, 1)), (0, 0, 1), atol=1e-11)
        np.testing.assert_allclose(a_to_b @ turn.apply((1, 0, 0)), (1, 0, 0), atol=1e-11)


def test_an_ephemeris_dates_simulated_time_and_starts_a_segment_when_the_clock_goes_back(tmp_path):
    stamps_ns = np.array([50, 51, 20, 19.99, 21, 22, 23, 24]) * 10**9
    text = write(tmp_path / "out.aem", stamps_ns.astype(np.int64)).read_text()
    seconds = [line[-12:-10] for line in text.splitlines() if line.startswith(("START_TIME", "STOP_TIME"))]
    assert seconds == ["50", "51", "20", "21", "22", "24"] and text.count("\n2026-01-01T00:00:") == 7


def test_a_file_is_replaced_only_by_a_whole_trajectory(tmp_path):
    (path := tmp_path / "out.aem").write_text("earlier")
    with writing_trajectory(path, SOURCE) as writer:
        writer.add(None)
    with pytest.raises(InputError, match=r"\.csv, \.tum or \.aem"):
        write(tmp_path / "out.txt")
    assert [one.read_text() for one in tmp_path.iterdir()] == ["earlier"]
