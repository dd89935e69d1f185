"""Run nodes as separate processes on loopback, in a domain of their own, and talk to them over DDS."""

import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict

import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from startracker_ros.nodes.client import call
from startracker_ros.nodes.interfaces import COMPOSE, message_class
from startracker_ros.sim.topics import TOPICS, messages
from startracker_ros.support.loopback import enter_own_domain


class Rig:
    """A context manager. `heard[topic]` collects the messages of the topics that it listens to."""

    def __init__(self):
        enter_own_domain()
        self.context = rclpy.Context()
        rclpy.init(context=self.context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
        self.node = rclpy.create_node("rig", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.heard = defaultdict(list)
        self.publishers = {}
        self._logs = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process, log in self._logs.items():
            if process.poll() is None:
                self.stop(process)
            print(self.log(process), end="")
            log.close()
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)

    def start(self, name, *arguments, **parameters):
        values = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
        module = name if "." in name else f"startracker_ros.nodes.{name}"
        return self.run([sys.executable, "-m", module, "--ros-args", *map(str, arguments), *values])

    def run(self, command):
        log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        # Not in the checkout, whose unbuilt sources would shadow an installed package.
        process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT, cwd=tempfile.gettempdir())
        self._logs[process] = log
        return process

    def log(self, process):
        self._logs[process].seek(0)
        return self._logs[process].read()

    def stop(self, process):
        process.send_signal(signal.SIGINT)
        try:
            return process.wait(20)
        finally:
            process.kill()
            process.wait()

    def listen(self, topic, kind, depth=500):
        self.node.create_subscription(message_class(kind), topic, self.heard[topic].append, depth)
        return self.heard[topic]

    def offer(self, topic, kind, qos=500):
        self.publishers[topic] = self.node.create_publisher(message_class(kind), topic, qos)
        return self.publishers[topic]

    def offer_sensors(self, qos=500):
        """Publish a camera and an IMU, once something listens."""
        offered = [self.offer(topic, kind, qos) for topic, kind in TOPICS.items() if topic != "~/truth"]
        self.until(lambda: all(publisher.get_subscription_count() for publisher in offered))

    def send(self, simulator, event):
        for topic, message in messages(COMPOSE, simulator, event):
            if topic in self.publishers:
                self.publishers[topic].publish(message)

    def until(self, done, seconds=60):
        deadline = time.monotonic() + seconds
        while not (result := done()):
            assert time.monotonic() < deadline, "timed out"
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def call(self, kind, name, request):
        client = self.node.create_client(kind, name)
        reply = call(self.executor, client, request, 60)
        self.node.destroy_client(client)
        assert reply is not None, f"no reply from {name}"
        return reply

    def set(self, node, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def diagnosis(self, wanted=lambda message, values: True, name="/star_tracker"):
        """The values of the next diagnostics that suit, with `message` and `level` among them."""
        if "/diagnostics" not in self.heard:
            self.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
        self.heard["/diagnostics"].clear()
        return self.until(lambda: self.diagnosed(wanted, name))

    def diagnosed(self, wanted, name="/star_tracker"):
        """The same among those heard since the last `diagnosis` began, or None."""
        for entry in (entry for array in self.heard["/diagnostics"] for entry in array.status if entry.name == name):
            values = {pair.key: pair.value for pair in entry.values}
            if wanted(entry.message, values):
                return values | {"message": entry.message, "level": entry.level[0]}
        return None
