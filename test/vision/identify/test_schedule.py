"""Which lists of spots a search spends its effort on."""

import numpy as np
import pytest

from startracker_ros import Camera
from startracker_ros.vision.centroid.detect import Spots
from startracker_ros.vision.identify.schedule import steps

CAMERA = Camera.from_fov(20, 512, 512)


def spots(xy):
    return Spots(xy, np.ones(len(xy)), 0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("shared", "searched_again"), [(1.0, False), (0.9, False), (0.5, True), (0.0, True)])
def test_the_same_spots_get_the_likeliest_search_again_but_no_deeper_one(seed, shared, searched_again):
    rng = np.random.default_rng(seed)
    first = rng.uniform(0, 511, (120, 2))
    kept = np.arange(120)[:, None] % 10 < 10 * shared
    lists = spots(first), spots(np.where(kept, first + rng.normal(0, 0.2, (120, 2)), rng.uniform(0, 511, (120, 2))))
    efforts = [[step.effort for step in steps(lists, CAMERA, False, False) if step.spots is one] for one in lists]
    assert efforts == [[0, 1, 2], [0, 1, 2] if searched_again else [0]]
