"""Messages and service replies over DDS, and the domain that they travel in."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")

from rcl_interfaces.msg import ParameterDescriptor
from rcl_interfaces.srv import DescribeParameters
from std_msgs.msg import Int32
from std_srvs.srv import Trigger

from startracker_ros.nodes.client import call
from startracker_ros.nodes.executor import ArrivalExecutor, Numbered, stepper


class Listener:
    """A node under the executor, which runs only when told to."""

    def __init__(self, rig):
        self.node, self.heard, self.ticks = rclpy.create_node("listener", context=rig.context), [], []
        self.node.create_timer(0.001, lambda: self.ticks.append(len(self.heard)))
        self.subscriptions = [
            self.node.create_subscription(Int32, topic, lambda one: self.heard.append(one.data), 500)
            for topic in ("/busy", "/rare")
        ]
        self.publishers = [rig.offer(topic, "std_msgs/Int32") for topic in ("/busy", "/rare")]
        rig.until(lambda: all(publisher.get_subscription_count() for publisher in self.publishers))
        self.executor = ArrivalExecutor(self.node)
        for publisher in self.publishers:  # the listener's side may match a moment later
            publisher.publish(Int32())
        self.until(lambda: len(self.heard) == 2)
        self.heard.clear()

    def until(self, done):
        deadline = time.monotonic() + 60
        while not done():
            assert time.monotonic() < deadline, "timed out"
            self.executor.step()

    def queue(self, topics):
        for number, topic in enumerate(topics):
            self.publishers[topic].publish(Int32(data=number))
            assert self.publishers[topic].wait_for_all_acked(rclpy.duration.Duration(seconds=30))


@pytest.fixture
def listener(rig):
    made = Listener(rig)
    yield made
    made.executor.shutdown()
    made.node.destroy_node()


@pytest.mark.parametrize("seed", range(3))
def test_a_backlog_comes_in_its_order_of_arrival(listener, seed):
    listener.queue((np.random.default_rng(seed).random(100) < 0.1).tolist())
    listener.until(lambda: len(listener.heard) == 100)
    assert listener.heard == list(range(100))


def test_an_rclpy_without_the_wait_set_gets_its_own_executor(rig, monkeypatch):
    monkeypatch.setattr("startracker_ros.nodes.executor.rclpy_implementation", object())
    node, ticks = rclpy.create_node("plain", context=rig.context), []
    node.create_timer(0.001, lambda: ticks.append(1))
    stepper(node)()
    node.destroy_node()
    assert ticks


def test_the_early_look_does_not_wait_for_a_slow_callback(listener):
    early, delivered, all_seen = [], [], threading.Event()

    def look(message):
        early.append(message.data)
        if len(early) == 20:
            all_seen.set()
        return message

    def work(message):
        listener.queue([0] * 20)
        delivered.append(all_seen.wait(60))

    busy, rare = listener.subscriptions
    busy.callback, rare.callback = Numbered(lambda message, _: delivered.append(message.data), look), work
    listener.executor._follow(list(listener.node.subscriptions))
    listener.queue([1])
    listener.until(lambda: len(delivered) == 21)
    assert early == list(range(20)) and delivered == [True, *range(20)]


def test_a_timer_runs_through_a_backlog(listener):
    listener.queue([0] * 50)
    listener.ticks.clear()
    time.sleep(0.01)  # now it is due
    listener.until(lambda: listener.ticks)
    assert listener.ticks[0] < 50


def test_a_closed_subscription_gets_nothing_more(listener):
    listener.queue([0, 1, 0])
    listener.until(lambda: listener.heard)
    listener.node.destroy_subscription(listener.subscriptions[1])
    listener.until(lambda: len(listener.heard) == 2)
    assert listener.heard == [0, 2]


@pytest.mark.parametrize("lost", [0, 1, 3])
def test_a_request_is_answered_and_carried_out_once_though_the_first_replies_are_lost(rig, lost):
    requests = []

    def serve(request, response):
        requests.append(request.names)
        response.descriptors = [ParameterDescriptor(name=name) for name in request.names]
        return response

    service = rig.node.create_service(DescribeParameters, "/lossy", serve)
    send = service.send_response
    service.send_response = lambda *reply: len(requests) > lost and send(*reply)
    reply = rig.call(DescribeParameters, "/lossy", DescribeParameters.Request(names=["real"]))
    assert reply.descriptors[0].name == "real" and requests.count(["real"]) == 1


def test_a_call_to_no_server_gives_up(rig):
    assert call(rig.executor, rig.node.create_client(Trigger, "/absent"), Trigger.Request(), 0.2) is None


def test_runs_that_would_pick_the_same_domain_each_get_their_own(tmp_path):
    program = (
        "import os; os.getpid = lambda: 0; from startracker_ros.support.loopback import enter_own_domain\n"
        "enter_own_domain(); print(os.environ['ROS_DOMAIN_ID'], flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    runs = [subprocess.Popen([sys.executable, "-c", program], **pipes) for _ in range(4)]
    domains = {int(run.stdout.readline()) for run in runs}
    for run in runs:
        run.communicate("\n")
    assert len(domains | {int(os.environ["ROS_DOMAIN_ID"])}) == 5
