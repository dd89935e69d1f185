"""Refraction from gravity, with no site stated."""

from functools import cache

import numpy as np
import pytest
import yaml

from startracker_ros.formats.messages.read import rotation_matrix, stamp_ns

from bagging import matrix_of, read_bag, read_rows
from scenes import ARCSEC, MEMS, Scene, error_arcsec
from voyages import streamed, times_force

LOW = MEMS | {
    "width": 384, "height": 288, "fov": 36, "star_electrons": 8e6, "magnitude_limit": 6.5, "exposure_time": 0.03,
    "frame_rate": 4, "imu_rate": 100, "site": (52, 4, 0), "pointing": (120, 20, 0), "rocking": (3, 3, 3),
    "accelerometer_offset": 0.03, "accelerometer_noise": 0.02,
}  # fmt: skip
CIRCLING = {"vehicle": "drone", "speed": 18, "straight_time": 0, "turn_time": 40, "pointing": (0, 30, 0)}


@cache
def scene_of(frames=12, **settings):
    return Scene(frames, **LOW | settings)


def judged(scene, **told):
    """The stream and the last error about the boresight's axes, if every frame and filtered output is honest."""
    for shot, (stream, result) in zip(scene.shots, streamed(scene, **told), strict=True):
        filtered = stream.processor.filtered(result.stamp_ns)
        for attitude in (*(filtered or ())[:1], result.attitude):
            error = error_arcsec(attitude.matrix_to_reference, shot.matrix_camera_to_icrs)
            assert (np.abs(error) * ARCSEC < 4.5 * np.sqrt(attitude.covariance_rad2.diagonal())).all()
    return stream, np.hypot(*error[:2])


@pytest.mark.parametrize(
    ("settings", "strength"),
    [
        ({}, 1.0),
        ({"site": (20, -155, 4200), "calibrated": False}, 0.6),
        ({"readout_time": 0.02}, 1.0),
        (CIRCLING | {"frames": 24}, 1.0),
    ],
    ids=["sea level", "mountain", "rolling shutter", "banked"],
)
def test_the_air_is_learned_and_passes_for_no_fault_of_the_gyro_or_the_lens(settings, strength):
    stream, error = judged(scene_of(**settings))
    processor = stream.processor
    assert error < 15 and processor.surroundings.refraction.strength == pytest.approx(strength, abs=0.12)
    assert not processor.gyro_status().outliers and not processor.engine.solver.note
    assert processor.engine.solver.camera.fx == pytest.approx(processor.engine.solver.camera.fy, rel=1e-4)


def test_up_waits_for_the_mounting():
    scene = scene_of(30, imu_mounting=(0.5, 0.1, -0.7, 0.5))
    assert "mounting is unknown" in next(streamed(scene))[0].processor.notes()["refraction"]
    assert judged(scene)[1] < 15


@pytest.mark.parametrize(
    ("settings", "told", "said"),
    [
        ({"pressure": 0}, {}, "the stars show no refraction"),
        ({"pressure": 0}, {"pressure": 0}, "pressure is 0"),
        ({"site": (), "free_fall": True}, {}, "free fall"),
    ],
)
def test_no_air(settings, told, said):
    stream, error = judged(scene_of(**settings), **told)
    assert error < 5 and said in stream.processor.notes()["refraction"]


@pytest.mark.parametrize(("factor", "said"), [(-1, "under the ground"), (1 / 9.81, "reads 1.0"), (3.28, "reads 32")])
def test_a_wrong_accelerometer_leaves_the_sky_as_it_appears(factor, said):
    stream, error = judged(scene_of(3, rocking=(0, 0, 0)), edit=times_force(factor))
    note = stream.processor.notes()["refraction"]
    assert error > 100 and said in note and "as it appears" in note


def test_gravity_overrules_a_wrong_site():
    stream, error = judged(scene_of(), site=(52, 64, 0))
    assert error < 15 and any("check site" in caution for caution in stream.cautions())


def test_a_rig_keeps_what_its_heads_do_not_know_of_the_air(cli, tmp_path):
    """High up and through narrow lenses, the stars cannot tell that the air is thin, however many frames there are."""
    sky = {"site": [0, 0, 1500], "pointing": [0, 45, 0], "fov": 10, "magnitude_limit": 8, "star_electrons": 3e7}
    shared = yaml.safe_load(yaml.safe_dump(LOW | sky | {"gyro_walk": 0.01}))
    heads = [{"name": "fore"}, {"name": "port", "true_mount": [0, 0.2588, 0, 0.9659]}]
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump({"rig_version": 1, "simulator": shared, "heads": heads}))
    assert cli("simulate", "bag", "--duration", "3", "-p", "rig_file=rig.yaml").status == 0
    topics = [word for head in heads for word in ("--image-topic", f"/{head['name']}/camera/image_raw")]
    assert cli("replay", "bag", *topics, "-p", "exposure_time=0.03", "-o", "out.csv").status == 0
    true = {stamp_ns(one): one.quaternion for one in read_bag(tmp_path / "bag")["/star_simulator/truth"]}
    for row in read_rows("out.csv")[-8:]:
        error = error_arcsec(matrix_of(row, "filtered_"), rotation_matrix(true[int(row["stamp_ns"])]))
        assert 3 < abs(error[0]) < 3 * float(row["filtered_sigma_x_arcsec"])
