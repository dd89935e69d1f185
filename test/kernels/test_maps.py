"""The passes over whole maps, against OpenCV and numpy."""

import cv2
import numpy as np
import pytest

from startracker_ros.kernels.maps import remove_bands, sum_along, without_hot_pixels

SHAPES = [(2, 2), (2, 37), (33, 3), (64, 75)]


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_t(2, shape).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_bands_are_the_clipped_means_of_rows_and_columns(shape):
    image = noise(shape)
    clipped = np.clip(image / 2, -3, 3)
    expected = image / 2 - clipped.mean(axis=1, keepdims=True) - clipped.mean(axis=0)
    remove_bands(image, 2)
    assert image == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_pixel_far_above_its_neighbours_is_cut_down(shape):
    image = 3 * noise(shape)
    around = np.maximum(cv2.filter2D(image, -1, np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32)), 0)
    assert without_hot_pixels(image) == pytest.approx(np.where(image > 1.6 * around + 3, around / 4, image), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_sum_along_a_path_is_a_correlation_also_where_it_leaves_the_image(seed):
    rng, image, kernel = np.random.default_rng(seed), noise((40, 50), seed), np.zeros((121, 121), np.float32)
    offsets, weights = rng.integers(-60, 61, (30, 2)).astype(np.intc), rng.random(30).astype(np.float32)
    np.add.at(kernel, (offsets[:, 1] + 60, offsets[:, 0] + 60), weights)
    (top, left), found = rng.integers(0, 30, 2), np.zeros_like(image)
    sum_along(image, offsets, weights, found[top:, left:], left, top)
    expected = cv2.filter2D(image, -1, kernel, borderType=cv2.BORDER_CONSTANT)
    assert found[top:, left:] == pytest.approx(expected[top:, left:], abs=1e-3) and not found[:top].any()
