"""Small algebra against numpy and scipy, and a frame's evidence against paths that are wrong by a known amount."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from startracker_ros import Settings, StarTracker
from startracker_ros.kernels.algebra import observe, solved
from startracker_ros.kernels.blur import Blur
from startracker_ros.kernels.evidence import path_evidence
from startracker_ros.kernels.evidence_values import Extra

from scenes import SMALL, Scene, slew


@pytest.mark.parametrize("size", [1, 3, 40])
def test_solving_agrees_with_numpy(size):
    rng = np.random.default_rng(size)
    matrix, right = rng.normal(size=(size, size)), rng.normal(size=(size, 5))
    np.testing.assert_allclose(solved(matrix, right), np.linalg.solve(matrix, right), atol=1e-9)
    with pytest.raises(ValueError, match="singular"):
        solved(0 * matrix, right)


def test_observing_is_the_closed_form_of_conditioning():
    rng = np.random.default_rng(0)
    root, mean, values, variances = rng.normal(size=(6, 9)), rng.normal(size=6), rng.normal(size=3), rng.random(3)
    covariance = root @ root.T
    expected = covariance[2:5, 2:5] + np.diag(variances)
    gain = covariance[:, 2:5] @ np.linalg.inv(expected)
    density = multivariate_normal(mean[2:5], expected).logpdf(values)
    after = mean + gain @ (values - mean[2:5]), covariance - gain @ covariance[2:5]
    assert -(sum(observe(mean, covariance, 2, values, variances)) + 3 * np.log(2 * np.pi)) / 2 == pytest.approx(density)
    np.testing.assert_allclose(mean, after[0])
    np.testing.assert_allclose(covariance, after[1], atol=1e-12)


@pytest.mark.parametrize(
    ("unknown", "told", "expected"),
    [
        (Extra.LOG_EXPOSURE, {"exposure_time": 0.048}, np.log(0.05 / 0.048)),
        (Extra.READOUT, {"readout_time": 0.019}, 0.001),
    ],
)
def test_the_evidence_measures_what_is_wrong_with_the_path(unknown, told, expected):
    scene = Scene(**SMALL, slew=slew(20), readout_time=0.02, gyro_walk=0)
    engine = StarTracker(
        scene.camera, Settings(**{"exposure_time": 0.05, "readout_time": 0.02, "fit_lens": False} | told)
    )._engine
    for sample in scene.samples:
        engine.estimator.add_gyro(*sample)
    shot = scene.shots[0]
    job, path = engine.solver.next_job(shot.image, shot.stamp_ns, None), engine.estimator.begin(shot.stamp_ns).path
    fit = engine.solver.pipeline.acquire(job, Blur(path.blur))
    evidence = path_evidence(job.frame, Blur(path.blur), fit.pose, fit.psf, path.knots, 10)
    free = np.column_stack([path.jacobian[:-3, :3], np.eye(len(evidence.pull))[:, [Extra.ZOOM, Extra.WIDTH, unknown]]])
    step = np.linalg.solve(free.T @ evidence.information @ free, free.T @ evidence.pull)
    assert step[-1] == pytest.approx(expected, rel=0.25)
