"""The nodes as separate processes, over DDS."""

import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from std_srvs.srv import Trigger

from startracker_ros.formats.files.parameters import load_settings
from startracker_ros.formats.messages.read import rotation_matrix, stamp_ns
from startracker_ros.nodes.interfaces import COMPOSE
from startracker_ros.sim.simulator import Shot
from startracker_ros.solution import ra_dec_roll_deg
from startracker_ros.stream.settings import StreamSettings

from bagging import records_of, write_bag
from scenes import PAPER, SMALL, Scene, boresight_rms, error_arcsec

CONFIG = Path(__file__).parents[2] / "config"
ATTITUDE = "geometry_msgs/QuaternionStamped"


def errors_against(attitudes, truths):
    known = {stamp_ns(truth): rotation_matrix(truth.quaternion) for truth in truths}
    return [
        error_arcsec(rotation_matrix(one.quaternion), known[stamp_ns(one)])
        for one in attitudes
        if stamp_ns(one) in known
    ]


def play(rig, scene, times=1):
    """At about the recorded pace. Each further time, the stamps jump back."""
    for event in scene.events * times:
        rig.send(scene.simulator, event)
        rig.spin(0.05 if isinstance(event, Shot) else 0.001)


def play_until(rig, scene, done):
    """Discovery takes a moment that no one can see the end of, so play until it shows."""
    rig.until(lambda: play(rig, scene) or done())


def test_two_namespaces_track_their_own_skies_and_exit_cleanly(rig):
    processes, heard = [], {}
    for seed, space in enumerate(("/a", "/b")):
        common = ("-r", f"__ns:={space}", "--params-file", CONFIG / "paper.yaml")
        processes += [
            rig.start("star_simulator", *common, "-p", f"star_simulator:seed:={seed}"),
            rig.start("star_tracker", *common),
        ]
        heard[space] = (
            rig.listen(f"{space}/star_tracker/attitude", ATTITUDE),
            rig.listen(f"{space}/star_simulator/truth", ATTITUDE),
        )
    rig.until(lambda: all(len(errors_against(*pair)) > 25 for pair in heard.values()))
    assert all(np.median(np.abs(errors_against(*pair)[10:]), axis=0)[:2].max() < 0.6 for pair in heard.values())
    assert rig.diagnosis(name="/b/star_tracker")["centroids"] == "gyro-aided"
    for process in processes:
        process.send_signal(signal.SIGINT)  # launch may send two
    assert [rig.stop(process) for process in processes] == [0] * 4
    assert not any("Traceback" in rig.log(process) for process in processes)


def test_every_output_live_parameters_reset_and_silence(rig):
    scene = Scene(10, **PAPER)
    rig.start("star_tracker", publish_tf=True)
    waiting = rig.diagnosis()
    assert (
        waiting["level"] == 2
        and "no messages on /camera/image_raw, /camera/camera_info, /imu/data" in waiting["message"]
    )
    kinds = {
        "attitude": ATTITUDE,
        "pose": "geometry_msgs/PoseWithCovarianceStamped",
        "imu": "sensor_msgs/Imu",
        "stars": "sensor_msgs/PointCloud2",
        "image_annotated": "sensor_msgs/Image",
    }
    heard = {name: rig.listen(f"/star_tracker/{name}", kind) for name, kind in kinds.items()}
    if find_spec("tf2_msgs"):
        heard["tf"] = rig.listen("/tf", "tf2_msgs/TFMessage")
    rig.offer_sensors()
    play_until(rig, scene, lambda: all(heard.values()))
    play_until(rig, scene, lambda: rig.diagnosed(lambda _, values: "model/exposure_s" in values))

    assert rig.set("/star_tracker", "exposure_time", 0.025).successful
    for name, value in (
        ("exposure_time", -1.0),
        ("exposure_time", "long"),
        ("catalog", "other.csv"),
        ("method", "two_star"),
    ):
        assert not rig.set("/star_tracker", name, value).successful
    described = rig.call(
        DescribeParameters, "/star_tracker/describe_parameters", DescribeParameters.Request(names=["exposure_time"])
    ).descriptors[0]
    assert described.description and described.floating_point_range[0].to_value == 60
    assert rig.call(Trigger, "/star_tracker/reset", Trigger.Request()).success
    for messages in heard.values():
        messages.clear()

    def heard_the_end():
        return (
            all(heard.values())
            and len(heard["imu"]) > 50
            and stamp_ns(heard["attitude"][-1]) == stamp_ns(heard["stars"][-1]) == scene.shots[-1].stamp_ns
        )

    play(rig, scene)
    rig.until(heard_the_end)
    assert (
        np.hypot(
            *error_arcsec(rotation_matrix(heard["attitude"][-1].quaternion), scene.shots[-1].matrix_camera_to_icrs)[:2]
        )
        < 1.5
    )
    truths = scene.simulator.motion.camera_to_icrs(
        np.array([stamp_ns(one) - scene.simulator.start_ns for one in heard["imu"]]) * 1e-9
    ).as_matrix()
    assert (
        boresight_rms(
            [
                error_arcsec(rotation_matrix(one.orientation), truth)
                for one, truth in zip(heard["imu"], truths, strict=True)
            ][-50:]
        )
        < 2
    )
    points = np.frombuffer(heard["stars"][-1].data, np.float32).reshape(heard["stars"][-1].width, -1)
    np.testing.assert_allclose(scene.camera.project(points[:, :3]), points[:, 3:5], atol=0.01)
    assert (heard["image_annotated"][-1].encoding, heard["pose"][-1].header.frame_id) == ("bgr8", "icrs")
    assert "/camera/image_raw" in rig.diagnosis(lambda message, _: "no messages" in message)["silent_topics"]


def test_a_drivers_exposure_is_heard_and_what_was_learned_is_saved(rig, tmp_path):
    scene, kept = (
        Scene(15, **SMALL, rocking=(6, 6, 6), readout_time=0.02, publish_exposure=True),
        tmp_path / "kept.yaml",
    )
    rig.start("star_tracker", calibration_output=kept)
    assert not rig.call(Trigger, "/star_tracker/save_calibration", Trigger.Request()).success and not kept.exists()
    rig.offer_sensors()
    rig.diagnosis()
    play_until(rig, scene, lambda: rig.diagnosed(lambda _, values: "readout_time" in values.get("overruled", "")))
    assert rig.call(Trigger, "/star_tracker/save_calibration", Trigger.Request()).success
    assert load_settings(StreamSettings, "star_tracker", kept, {}).readout_time == pytest.approx(0.02, abs=0.002)
    values = rig.diagnosis(lambda _, values: "model/exposure_s" in values)
    assert float(values["model/exposure_s"].split()[0]) == scene.settings.exposure_time


def test_a_best_effort_driver_with_no_calibration_no_imu_and_bad_messages(rig):
    scene = Scene(3, **SMALL, imu_rate=0, calibrated=False)
    attitudes, tracker = rig.listen("/star_tracker/attitude", ATTITUDE), rig.start("star_tracker")
    rig.offer_sensors(qos_profile_sensor_data)
    play_until(rig, scene, lambda: len(attitudes) > 3)
    values = rig.diagnosis(lambda _, values: "fov_deg" in values)
    assert (
        float(values["fov_deg"]) == pytest.approx(20, abs=0.01)
        and values["centroids"] == "plain: no gyro data"
        and values["level"] == 0
    )

    broken = COMPOSE.image(1, "camera", np.zeros((4, 4), np.uint8))
    broken.width = 99
    for _ in range(20):
        rig.publishers["camera/image_raw"].publish(broken)
        rig.publishers["imu/data"].publish(COMPOSE.imu(1, "imu", np.full(3, np.nan), np.eye(3)))
        rig.spin(0.01)
    assert rig.diagnosis(lambda _, values: int(values["malformed"]) > 20)
    attitudes.clear()
    play_until(rig, scene, lambda: attitudes)
    assert rig.log(tracker).count("malformed image message") == 1 and rig.stop(tracker) == 0


def test_compressed_images_and_a_field_of_view_parameter(rig):
    shot, attitudes = Scene(**SMALL).shots[0], rig.listen("/star_tracker/attitude", ATTITUDE)
    rig.start("star_tracker", fov=20)
    publisher = rig.offer("camera/image_raw/compressed", "sensor_msgs/CompressedImage")
    message = COMPOSE.make(
        "sensor_msgs/CompressedImage",
        header=COMPOSE.header(shot.stamp_ns, "camera"),
        data=cv2.imencode(".png", shot.image)[1].ravel(),
    )
    rig.until(lambda: publisher.publish(message) or rig.spin(0.1) or attitudes)
    assert np.hypot(*error_arcsec(rotation_matrix(attitudes[0].quaternion), shot.matrix_camera_to_icrs)[:2]) < 3


def test_the_lifecycle_and_each_method(rig):
    scene, attitudes = Scene(3, **PAPER), rig.listen("/star_tracker/attitude", ATTITUDE)
    ra_deg, dec_deg, _ = ra_dec_roll_deg(scene.shots[0].matrix_camera_to_icrs)
    tracker = rig.start(
        "star_tracker",
        autostart=False,
        tracking=False,
        exposure_time=0.025,
        area=[ra_deg, dec_deg, 5.0, 5.0],
        catalog="missing.csv",
    )

    def change(transition):
        return rig.call(
            ChangeState, "/star_tracker/change_state", ChangeState.Request(transition=Transition(id=transition))
        ).success

    assert not change(Transition.TRANSITION_ACTIVATE) and not change(Transition.TRANSITION_CONFIGURE)
    assert "no such file" in rig.diagnosis(lambda message, _: "missing.csv" in message)["message"]
    assert rig.set("/star_tracker", "catalog", "").successful
    assert change(Transition.TRANSITION_CONFIGURE) and change(Transition.TRANSITION_ACTIVATE)
    rig.offer_sensors()
    for method in ("feature_matrix", "bit_string", "two_star"):
        assert rig.set("/star_tracker", "method", method).successful
        attitudes.clear()
        play_until(rig, scene, lambda: len(attitudes) > 2)
        truth = next(shot for shot in scene.shots if shot.stamp_ns == stamp_ns(attitudes[-1])).matrix_camera_to_icrs
        assert np.hypot(*error_arcsec(rotation_matrix(attitudes[-1].quaternion), truth)[:2]) < 60
    assert change(Transition.TRANSITION_DEACTIVATE)
    rig.spin(0.3)
    attitudes.clear()
    play(rig, scene)
    assert (
        not attitudes
        and change(Transition.TRANSITION_CLEANUP)
        and change(Transition.TRANSITION_CONFIGURE)
        and change(Transition.TRANSITION_ACTIVATE)
    )
    play_until(rig, scene, lambda: attitudes)
    assert rig.stop(tracker) == 0


@pytest.mark.parametrize("parameters", [{"exposure_time": -1.0}, {"catalog": "missing.csv"}])
def test_a_bad_parameter_stops_the_node_with_its_cause(rig, parameters):
    tracker = rig.start("star_tracker", **parameters)
    assert tracker.wait(60) == 2 and "error: " in rig.log(tracker) and "Traceback" not in rig.log(tracker)


@pytest.mark.parametrize("stuck", ["node.create_timer(0.01, block)", "node.destroy_node = block"])
def test_ctrl_c_ends_a_node_that_is_stuck(rig, stuck):
    program = f"""
import sys, threading
from rclpy.node import Node
from startracker_ros.nodes.process import run
def block(): threading.Event().wait()
def make():
    node = Node("stuck")
    node.create_timer(0.1, lambda: None)
    {stuck}
    print("ready", flush=True)
    return node
sys.exit(run(make))
"""
    process = rig.run([sys.executable, "-c", program])
    rig.until(lambda: "ready" in rig.log(process))
    assert rig.stop(process) == 0 and "did not shut down in time" in rig.log(process)


@pytest.mark.parametrize("imu_reliable", [False, True])
def test_images_are_taken_reliably_and_the_imu_only_on_request(rig, imu_reliable):
    """A reliable IMU stalls behind each sample that a large image makes DDS lose."""
    rig.start("star_tracker", imu_reliable=imu_reliable)
    rig.offer_sensors()

    def taken_reliably(topic):
        found = rig.node.get_subscriptions_info_by_topic(topic)
        return [one.qos_profile.reliability == ReliabilityPolicy.RELIABLE for one in found]

    rig.until(lambda: taken_reliably("/camera/image_raw") == [True] and taken_reliably("/imu/data") == [imu_reliable])


def test_heading_and_position_on_the_earth_by_the_simulators_own_clock(rig):
    clocks, fixes, imus = (
        rig.listen("/clock", "rosgraph_msgs/Clock"),
        rig.listen("/star_tracker/fix", "sensor_msgs/NavSatFix"),
        rig.listen("/star_tracker/imu", "sensor_msgs/Imu"),
    )
    rig.start(
        "star_simulator",
        **SMALL,
        site=[52.2, 4.4, 0.0],
        pointing=[45.0, 60.0, 0.0],
        publish_clock=True,
        real_time_factor=2,
    )
    rig.start("star_tracker", exposure_time=0.05, reference_frame="enu", use_sim_time=True, position_fix=False)
    assert rig.diagnosis(lambda message, _: "site is unknown" in message)["level"] == 1
    assert rig.set("/star_tracker", "position_fix", True).successful
    gnss = rig.offer("gps/fix", "sensor_msgs/NavSatFix")
    rig.until(
        lambda: gnss.publish(COMPOSE.fix(0, "gnss", 52.2, 4.4, 1.0)) or rig.spin(0.2) or (fixes and len(imus) > 300)
    )
    assert np.hypot((fixes[-1].latitude - 52.2) * 111e3, (fixes[-1].longitude - 4.4) * 68e3) < 300  # ten arcseconds
    east, north, up = np.median([rotation_matrix(one.orientation)[:, 2] for one in imus], axis=0)
    assert np.degrees([np.arctan2(east, north), np.arcsin(up)]) == pytest.approx([45, 60], abs=10 / 3600)
    assert rig.set("/star_simulator", "real_time_factor", 0.0).successful
    clocks.clear()
    rig.until(lambda: len(clocks) > 20 and clocks[-20].clock == clocks[-1].clock)  # paused
    assert clocks[-1].clock.sec < 1000


def test_a_looping_bag_plays_on_simulated_time(rig, tmp_path):
    scene = Scene(15, **PAPER)
    attitudes, clocks = rig.listen("/star_tracker/attitude", ATTITUDE), rig.listen("/clock", "rosgraph_msgs/Clock")
    rig.start("star_tracker", exposure_time=0.025, use_sim_time=True)
    player = rig.start("bag_player", bag=write_bag(tmp_path / "old.bag", records_of(scene)), loop=True)
    rig.until(lambda: len(attitudes) > 35 and clocks)
    truths = [COMPOSE.attitude(shot.stamp_ns, "icrs", shot.matrix_camera_to_icrs) for shot in scene.shots]
    assert np.median(np.abs(errors_against(attitudes, truths)), axis=0)[:2].max() < 0.6
    assert (
        int(rig.diagnosis()["resets"]) >= 2
        and abs(clocks[-1].clock.sec - scene.shots[0].stamp_ns / 1e9) < 3
        and rig.stop(player) == 0
    )
