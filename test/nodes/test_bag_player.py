"""The player and the tracker, as `replay.launch.py` starts them."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")

from rectified import check_as_replayed, write_rectified_bag


def test_rectified_images_give_what_replay_gives(rig, tmp_path):
    bag, attitudes = (
        write_rectified_bag(tmp_path),
        rig.listen("/star_tracker/attitude", "geometry_msgs/QuaternionStamped"),
    )
    rig.start("star_tracker", "--params-file", tmp_path / "params.yaml", use_sim_time=True)
    player = rig.start("bag_player", bag=bag, loop=True, rate=1, lop=True)
    rig.until(lambda: len(attitudes) >= 12)
    assert rig.stop(player) == 0 and "did you mean loop?" in rig.log(player)
    check_as_replayed(attitudes, tmp_path)
