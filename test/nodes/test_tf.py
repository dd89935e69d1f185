"""Trackers on a live `/tf` and `/tf_static`."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")
pytest.importorskip("tf2_msgs", reason="needs ROS 2's tf2_msgs, which is not on PyPI")

from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation

from startracker_ros.formats.messages.read import rotation_matrix
from startracker_ros.nodes.interfaces import COMPOSE

from scenes import SMALL, Scene, error_arcsec

TF = "tf2_msgs/TFMessage"


def test_two_trackers_share_a_tree_with_latched_and_volatile_mounts(rig):
    shot, heard = Scene(**SMALL).shots[0], rig.listen("/tf", TF)
    mounts = dict(zip(("aft", "fore"), Rotation.random(2, random_state=3).as_matrix(), strict=True))
    links = {name: COMPOSE.transforms(0, f"{name}_link", f"{name}_optical", mount) for name, mount in mounts.items()}
    rig.offer("/tf_static", TF, QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)).publish(links["aft"])
    volatile, cameras = rig.offer("/tf_static", TF), {}
    for name in mounts:
        cameras[name] = rig.offer(f"/{name}/camera/image_raw", "sensor_msgs/Image")
        rig.start("star_tracker", "-r", f"__ns:=/{name}", fov=20, publish_tf=True, body_frame=f"{name}_link")

    def latest():
        volatile.publish(links["fore"])
        for name, camera in cameras.items():
            camera.publish(COMPOSE.image(shot.stamp_ns, f"{name}_optical", shot.image))
        rig.spin(0.2)
        found = {one.transforms[0].header.frame_id: one.transforms[0] for one in heard}
        return len({link.child_frame_id for link in found.values()}) == 2 and found

    found = rig.until(latest)
    assert [found[f"{name}_link"].child_frame_id for name in mounts] == ["icrs", "fore/star_tracker/icrs"]
    for name, mount in mounts.items():
        camera_to_icrs = rotation_matrix(found[f"{name}_link"].transform.rotation).T @ mount
        assert np.linalg.norm(error_arcsec(camera_to_icrs, shot.matrix_camera_to_icrs)) < 60
