"""What a search may cost, and what it finds when the camera is not as it was thought to be."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.formats.files.wcs import write_wcs
from startracker_ros.sky.places import ra_dec_deg
from startracker_ros.tracking.solver import Solver
from startracker_ros.vision.identify.hashing import Hashing

from scenes import SMALL, Scene


def normalised(scene, solutions):
    return np.abs(scene.errors(solutions) / [one.sigma_arcsec if one.solved else [1] * 3 for one in solutions])


def test_a_search_that_is_cut_short_goes_on_at_later_frames(monkeypatch):
    """Only a late step of the search finds this sky, and not on the first two frames."""
    scene, identify, steps = Scene(1, **SMALL, imu_rate=0, false_stars=25), Hashing.identify, []
    tracker, shot = scene.tracker(stacking=False), scene.shots[0]

    def only_the_greatest_effort(self, field):
        field.verifier.work_s, steps[-1] = 0.04, steps[-1] + 1
        return identify(self, replace(field, effort=0)) if len(steps) > 2 and field.effort == 2 else None

    monkeypatch.setattr(Hashing, "identify", only_the_greatest_effort)
    for number in range(200):
        steps.append(0)
        if tracker.track(shot.image, shot.stamp_ns + number * 10**8).solved:
            break
    assert len(steps) < 200 and steps[0] > 6 and max(steps[2:]) == 2


def test_a_caption_full_of_false_patterns_costs_only_the_allowed_work(monkeypatch):
    rng, works_s = np.random.default_rng(0), []
    image = np.clip(rng.normal(40, 2, (480, 640)), 0, 255).astype(np.uint8)
    letters = np.pad(rng.random((4, 5, 19, 3)) < 0.6, [(0, 0), (0, 4), (0, 0), (0, 1)])
    image[9:117, 5:233][np.kron(letters.reshape(36, 76), np.ones((3, 3), bool))] = 200
    monkeypatch.setattr(Solver, "finish", lambda _, fit, job, start: works_s.append([one.work_s for one in job.tried]))
    for _ in range(2):
        StarTracker(None, Settings(search_timeout=0.06)).solve(cv2.GaussianBlur(image, (0, 0), 0.7))
    assert works_s[0] == works_s[1] and 0.06 <= sum(works_s[0]) < 0.1


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize(("aspect", "fov"), [(0.75, 15), (0.91, 50), (1.03, 20), (1.09, 30), (1.25, 10), (1.5, 70)])
def test_oblong_pixels_are_found_and_written_to_the_wcs(aspect, fov, stated, tmp_path):
    scene = Scene(width=512, height=384, fov=fov, pixel_aspect=aspect, star_electrons=3e9 / fov**2, seed=fov)
    shot, camera = scene.shots[0], Camera.from_fov(fov, 512, 384) if stated else None
    solution = StarTracker(camera).solve(shot.image, shot.stamp_ns)
    assert solution.camera.fy / solution.camera.fx == pytest.approx(aspect, rel=1e-3)
    assert solution.camera.fov_deg == pytest.approx(fov, rel=2e-3) and normalised(scene, [solution]).max() < 4
    write_wcs(tmp_path / "sky.wcs", solution, None)
    xy = np.array([(30, 30), (480, 30), (30, 350), (480, 350)], float)
    places = np.column_stack(ra_dec_deg(scene.camera.unproject(xy) @ shot.matrix_camera_to_icrs.T))
    assert np.abs(WCS(fits.getheader(tmp_path / "sky.wcs")).all_world2pix(places, 0) - xy).max() < 0.5


@pytest.mark.parametrize("declared", [1.0, 1.33, 0.9])
def test_a_sequence_keeps_its_aspect_whatever_was_declared(declared):
    scene = Scene(4, **SMALL, pixel_aspect=1.33, slew=(1, 0.5, 0))
    tracker = StarTracker(None, Settings(pixel_aspect=declared, exposure_time=scene.settings.exposure_time))
    solutions = scene.track(tracker)
    camera = tracker._engine.solver.camera
    assert solutions[-1].status == "tracking" and normalised(scene, solutions).max() < 4
    assert camera.fy / camera.fx == pytest.approx(1.33, rel=1e-3)


@pytest.mark.parametrize("fovs", [[20, 20, 15, 15, 15, 15], [20, 20, 50, 50, 50, 50], 20 * 0.985 ** np.arange(8)])
def test_a_lens_that_is_zoomed_solves_again_and_says_so(fovs):
    scenes = {fov: Scene(1, **SMALL, fov=fov, imu_rate=0) for fov in set(fovs)}
    tracker, notes = scenes[20].tracker(), []
    for number, fov in enumerate(fovs):
        shot = scenes[fov].shots[0]
        noisy = shot.image + np.random.default_rng(number).integers(0, 2, shot.image.shape, np.uint16)
        solution = tracker.track(noisy, shot.stamp_ns + number * 10**8)
        assert not normalised(scenes[fov], [solution]).max() > 5
        notes.append(tracker._engine.solver.note)
    assert solution.status == "tracking" and solution.camera.fov_deg == pytest.approx(fovs[-1], rel=1e-3)
    assert not notes[0] and "zoomed" in notes[-1]
