"""Frames of real meteor cameras, which are not shipped."""

import numpy as np
import pytest

from startracker_ros import StarTracker
from startracker_ros.formats.pictures.images import read_image


def solved(shared, clip):
    return [StarTracker().solve(read_image(file).pixels) for file in sorted((shared / "clips" / clip).iterdir())[:3]]


def test_pal_frames_have_the_standards_aspect_and_a_fixed_cameras_declination(shared):
    solutions = solved(shared, "pal")
    assert [one.camera.fy / one.camera.fx for one in solutions] == pytest.approx([59 / 54] * 3, rel=0.005)
    assert np.ptp([one.ra_dec_roll_deg[1] for one in solutions]) < 0.02


def test_thresholded_frames_keep_their_stars(shared):
    assert min(len(one.stars) for one in solved(shared, "thresholded")) > 50
