"""Heading and position on the Earth."""

from pathlib import Path

import numpy as np
import pytest

from startracker_ros.formats.bags.writer import COMPOSE

from bagging import matrix_of, read_bag, records_of
from scenes import SMALL, Scene

IMAGES, INFOS, IMU = "/camera/image_raw", "/camera/camera_info", "/imu/data"
EARTH = SMALL | {"site": (-33.9, 151.2, 0), "pointing": (120, 40, 10), "exposure_time": 0.025, "star_electrons": 3e7}


def on(records, topic):
    return [record for record in records if record[1] == topic]


def error_m(row):
    return np.hypot((float(row["latitude_deg"]) + 33.9) * 111e3, (float(row["longitude_deg"]) - 151.2) * 92e3)


@pytest.fixture(scope="module")
def standing():
    return Scene(25, **EARTH)


@pytest.mark.parametrize("source", ["parameter", "NavSatFix"])
def test_true_heading_on_the_earth(replay, standing, source):
    records, options = records_of(standing), ["-p", "reference_frame=enu"]
    assert "site is unknown" in replay(records[:60], *options)[0]["reason"]
    if source == "parameter":
        options += ["-p", "site=[-33.9,151.2,0]"]
    else:
        records.insert(0, [records[0][0], "/gnss", COMPOSE.fix(0, "gnss", -33.9, 151.2, 1.0)])
    east, north, up = np.mean([matrix_of(row)[:, 2] for row in replay(records, *options)], axis=0)
    assert np.degrees([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))]) == pytest.approx(
        [120, 40], abs=1 / 3600
    )


def test_position_from_stars_and_gravity(replay, standing):
    fixes = [row for row in replay(records_of(standing)) if row["latitude_deg"]]
    assert len(fixes) == 2
    for row in fixes:
        assert error_m(row) < 100 and float(row["position_sigma_m"]) == pytest.approx(0.02 / 9.8 * 6371e3, rel=0.01)


@pytest.mark.parametrize(
    ("options", "received", "height_m", "sigma_m"),
    [
        ((), (), 0, 1500),
        ((), (31.0, 16.0), 31, 4),
        ((), (31.0, 0.0), 31, 50),
        ((), (np.nan, 16.0), 0, 1500),
        (("-p", "site=[-33.9,151.2,20]"), (), 20, 50),
        (("-p", "site=[-33.9,151.2,20]", "-p", "height=[12,3]"), (), 12, 3),
    ],
)
def test_a_fix_has_the_best_known_height_with_its_variance(replay, standing, options, received, height_m, sigma_m):
    """robot_localization's navsat_transform discards a fix whose altitude is NaN."""
    records = [record for record in records_of(standing) if record[0] < standing.shots[13].stamp_ns]
    if received:
        records.insert(0, [records[0][0], "/gnss", COMPOSE.fix(0, "gnss", -33.9, 151.2, 1.0, *received)])
    replay(records, "--output-bag", "out", *options)
    (fix,) = read_bag(Path("out"))["/star_tracker/fix"]
    assert (fix.altitude, fix.position_covariance[8]) == (height_m, sigma_m**2)


@pytest.mark.parametrize(
    "push",
    [lambda time_s: 2.0, lambda time_s: 0.3 * np.sin(4 * time_s), lambda time_s: 0.4 * (time_s > 1.12)],
    ids=["hard", "swaying", "sudden"],
)
def test_a_push_gives_no_fix_or_an_honest_one(replay, standing, push):
    records = records_of(standing)
    for at_ns, _, message in on(records, IMU):
        message.linear_acceleration.x += push((at_ns - records[0][0]) * 1e-9)
    rows = replay(records)
    assert len(rows) == 25
    for row in rows:
        assert not row["latitude_deg"] or error_m(row) < 3 * float(row["position_sigma_m"])


def test_no_fix_from_a_mounting_that_is_unknown_or_from_reversed_gravity(replay, standing):
    unmounted, reversed_ = records_of(standing)[:350], records_of(standing)[:350]
    for (_, _, one), (_, _, other) in zip(on(unmounted, IMU), on(reversed_, IMU), strict=True):
        one.header.frame_id, push = "imu_link", other.linear_acceleration
        push.x, push.y, push.z = -push.x, -push.y, -push.z
    for records in unmounted, reversed_:
        rows = replay(records)
        assert len(rows) > 12 and not any(row["latitude_deg"] for row in rows)


def test_enu_rests_on_the_fix_where_there_is_no_site(replay, standing):
    row = replay(records_of(standing)[:350], "-p", "reference_frame=enu")[-1]
    east, north, up = matrix_of(row)[:, 2]
    assert np.degrees([np.arctan2(east, north), np.arcsin(up)]) == pytest.approx([120, 40], abs=0.01)
    assert float(row["filtered_sigma_x_arcsec"]) > 300  # 13 km
