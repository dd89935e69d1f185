"""Subscriptions beside publishers of every quality of service, and trackers beside each other."""

import time

import pytest

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")

from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from std_msgs.msg import Int32

from startracker_ros.nodes.executor import ArrivalExecutor
from startracker_ros.nodes.inputs import Input, PublisherEventCallbacks
from startracker_ros.nodes.sky_frame import sky_prefix

KIND = "std_msgs/Int32"


class Listener:
    def __init__(self, rig, depth=100, **options):
        self.node, self.heard, self.lost = rclpy.create_node("listener", context=rig.context), [], 0
        self.input = Input(self.node, "/numbers", {KIND: self.hear}, depth, **options)
        self.node.create_timer(0.01, self.input.match)
        self.executor = ArrivalExecutor(self.node)

    def hear(self, message):
        self.heard.append(message.data)
        self.lost += self.input.skipped

    def reliabilities(self):
        return [one.qos_profile.reliability.name for one in self.node.subscriptions]

    def until(self, done):
        deadline = time.monotonic() + 60
        while not done():
            assert time.monotonic() < deadline, "timed out"
            self.executor.step()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.executor.shutdown()
        self.node.destroy_node()


def test_a_volatile_publisher_does_not_hide_the_latched_ones(rig):
    """As on /tf_static."""
    for number in (1, 2):
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        rig.offer("/numbers", KIND, latched).publish(Int32(data=number))
    volatile = rig.offer("/numbers", KIND)
    with Listener(rig, eager=False, latched=True) as listener:
        listener.until(lambda: volatile.publish(Int32(data=3)) or set(listener.heard) == {1, 2, 3})


def test_a_best_effort_driver_is_not_warned_even_after_a_reliable_one(rig):
    complaints = []
    with Listener(rig) as listener:
        for number, qos in enumerate([qos_profile_sensor_data, 10, qos_profile_sensor_data]):
            listener.until(lambda: listener.reliabilities() == ["BEST_EFFORT"])
            events = PublisherEventCallbacks(incompatible_qos=complaints.append)
            driver = rig.node.create_publisher(Int32, "/numbers", qos, event_callbacks=events)
            listener.until(lambda: driver.publish(Int32(data=number)) or number in listener.heard)  # noqa: B023
            if qos == 10:
                listener.until(lambda: listener.reliabilities() == ["RELIABLE"])
            rig.spin(0.1)
            rig.node.destroy_publisher(driver)
    assert not complaints


def test_turning_reliable_loses_and_repeats_nothing(rig):
    with Listener(rig) as listener:
        listener.until(lambda: list(listener.node.subscriptions))
        driver, sent = rig.offer("/numbers", KIND), 0
        rig.until(driver.get_subscription_count)

        def send():
            nonlocal sent
            if len(listener.heard) >= sent - 2:
                driver.publish(Int32(data=sent))
                sent += 1
            return listener.reliabilities() == ["RELIABLE"]

        listener.until(send)
        listener.until(lambda: listener.heard[-1] == sent - 1)
        assert listener.heard == list(range(sent)) and not listener.lost


@pytest.mark.skipif(not hasattr(rclpy.subscription.Subscription, "CallbackType"), reason="Humble numbers no message")
def test_messages_that_never_arrive_are_counted(rig):
    driver = rig.offer("/numbers", KIND)
    with Listener(rig, depth=2) as listener:
        listener.until(lambda: driver.publish(Int32()) or listener.heard)
        driver.publish(Int32(data=1))
        listener.until(lambda: listener.heard[-1] == 1)
        listener.heard, listener.lost = [], 0
        for number in range(20):
            driver.publish(Int32(data=number))
        assert driver.wait_for_all_acked(rclpy.duration.Duration(seconds=30))
        listener.until(lambda: 19 in listener.heard)
        assert (listener.heard, listener.lost) == ([18, 19], 18)


def test_only_the_first_of_two_trackers_keeps_the_skys_plain_name(rig):
    """Any type serves, as only the graph is read."""
    nodes = [rclpy.create_node("star_tracker", namespace=space, context=rig.context) for space in ("/a", "/b", "/c")]
    other, first, second = nodes
    for node in nodes:
        node.create_publisher(Int32, "/tf", 1)
        node.create_publisher(Int32, "~/odometry" if node is other else "~/stars", 1)
    assert rig.until(lambda: sky_prefix(second)) == "c/star_tracker/"
    assert first.count_publishers("/tf") == 3 and sky_prefix(first) == ""
    for node in nodes:
        node.destroy_node()
