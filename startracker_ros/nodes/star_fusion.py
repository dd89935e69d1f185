"""The `star_fusion` node: the heads' results and the IMU in, one attitude out, and a prediction back to each head."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from time import monotonic
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from ..formats.files.access import one_line
from ..formats.messages import cdr
from ..sim.settings import SimSettings
from ..stream.outputs import TOPICS
from ..stream.rig import wire
from ..stream.rig.file import read_rig
from ..stream.rig.outputs import RigOutputs
from ..stream.rig.settings import FusionSettings
from ..stream.rig.status import status
from ..stream.status import OK
from ..support.errors import InputError, log
from .inputs import Input, quiet_publisher
from .interfaces import COMPOSE, diagnostics_message
from .log import forward_log
from .parameters import change_settings, declare_settings
from .process import run
from .settings import NodeSettings

_TICK_S, _TICKS_PER_REPORT = 0.2, 5  # the tick also bounds the wait before Ctrl-C is noticed
# Results that come within this time are fused together. One by one, each could undo all the others' work.
_GATHER_S = 0.015
_SILENT_S, _LOG_EVERY_S, _STARTING_S = 2.0, 5.0, 5.0


class StarFusionNode(Node):
    def __init__(self) -> None:
        super().__init__("star_fusion")
        forward_log(self)
        given = self._parameter_overrides.get("rig_file")
        if not (given and isinstance(given.value, str) and given.value):
            raise InputError("rig_file is not set; give a file like config/rig.yaml, or use rig.launch.py")
        rig = read_rig(given.value)
        settings = declare_settings(self, FusionSettings, [NodeSettings, SimSettings], rig.fusion)
        self._rig = outputs = RigOutputs(settings, rig.heads)
        self.add_on_set_parameters_callback(
            lambda changed: change_settings(self, outputs.fusion.settings, changed, outputs.configure, running=True)
        )
        topics = ["~/attitude", "~/pose", "~/imu"]
        if settings.publish_tf and find_spec("tf2_msgs"):
            topics.append("/tf")
        elif settings.publish_tf:
            log.warning("publish_tf needs the package tf2_msgs; running without TF")
        self._outputs = {topic: quiet_publisher(self, TOPICS[topic], topic, 200) for topic in topics}
        self._diagnostics = quiet_publisher(self, "diagnostic_msgs/DiagnosticArray", "/diagnostics", 10)

        def listen(topic: str, kind: str, handler: Callable[[Any], None], depth: int, **how: Any) -> Input:
            return Input(self, topic, {kind: partial(self._guarded, topic, handler)}, depth, **how)

        self._inputs = [
            listen(rig.imu_topic, "sensor_msgs/Imu", self._on_imu, 4000, reliable=settings.imu_reliable),
            listen("gps/fix", "sensor_msgs/NavSatFix", outputs.add_site, 1, eager=False, latched=True),
        ]
        if find_spec("tf2_msgs"):
            self._inputs.append(
                listen("/tf_static", "tf2_msgs/TFMessage", outputs.tf.add, 100, eager=False, latched=True)
            )
        self._forecasts = []
        for at, head in enumerate(rig.heads):
            # Best-effort both ways: the repair of a lost message would hold back newer ones, which are worth more.
            node, on_result = f"{head.name}/star_tracker", partial(self._on_result, at)
            self._inputs.append(listen(f"{node}/{wire.RESULT_TOPIC}", wire.RESULT_TYPE, on_result, 50, reliable=False))
            self._forecasts.append(quiet_publisher(self, wire.FORECAST_TYPE, f"{node}/{wire.FORECAST_TOPIC}", 1))
        self._started_s, self._ticks, self._logged_status = monotonic(), 0, ""
        self._heard_s, self._periods_s = [-math.inf] * len(rig.heads), [0.0] * len(rig.heads)
        self._imu_heard_s = self._logged_s = -math.inf
        self._gathered_s = math.inf  # when the oldest result came that has not been answered
        self._unanswered: set[int] = set()
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_timer(_TICK_S, self._on_tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _guarded(self, topic: str, handler: Callable[[Any], None], message: Any) -> None:
        try:
            handler(message)
        except Exception as error:  # no message may stop the node
            self._rig.fusion.counts["malformed"] += 1
            if monotonic() - self._logged_s > _LOG_EVERY_S:
                self._logged_s = monotonic()
                log.warning("skipped a malformed message on %s: %s", topic, one_line(error))

    def _on_result(self, head: int, message: Any) -> None:
        now_s = monotonic()
        self._rig.add(head, wire.read_result(message))
        self._periods_s[head] = now_s - self._heard_s[head] if self._heard_s[head] > -math.inf else 0.0
        self._heard_s[head], self._gathered_s = now_s, min(self._gathered_s, now_s)
        self._unanswered.add(head)

    def _on_imu(self, data: bytes) -> None:
        reading, fusion, now_s = cdr.imu_reading(data), self._rig.fusion, monotonic()
        self._imu_heard_s = now_s
        if not fusion.add_imu(reading, now_s):
            return
        if now_s - self._gathered_s > _GATHER_S or len(self._unanswered) == len(self._forecasts):
            self._answer(now_s)
        wanted = self._outputs["~/imu"].get_subscription_count()
        if wanted and (message := self._rig.imu_message(cdr.orientation_imu, reading)):
            self._outputs["~/imu"].publish(message)

    def _answer(self, now_s: float) -> None:
        fusion, heads = self._rig.fusion, self._unanswered
        self._gathered_s, self._unanswered = math.inf, set()
        fusion.settle()
        if fusion.waiting:  # for gyro samples
            self._gathered_s = now_s
        for topic, message in self._rig.fix_messages(COMPOSE).items():
            if topic in self._outputs:
                self._outputs[topic].publish(message)
        for head in heads:
            if forecast := fusion.forecast(head, fusion.gyro.newest_ns):
                self._forecasts[head].publish(wire.forecast_message(COMPOSE, forecast))

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._rig.fusion.reset()
        response.success, response.message = True, "the attitude, the gyro's errors and the mounts are forgotten"
        return response

    def _on_tick(self) -> None:
        self._ticks += 1
        if self._ticks % _TICKS_PER_REPORT:
            return
        for subscription in self._inputs:
            subscription.match()
        now_s = monotonic()
        silent = [
            now_s - at_s > _SILENT_S + step_s for at_s, step_s in zip(self._heard_s, self._periods_s, strict=True)
        ]
        silent_imu_topic = self._inputs[0].name if now_s - self._imu_heard_s > _SILENT_S else ""
        report = status(self._rig, silent, silent_imu_topic)
        if report.message != self._logged_status and (report.level == OK or now_s - self._started_s > _STARTING_S):
            self._logged_status = report.message
            log.log(logging.INFO if report.level == OK else logging.WARNING, "%s", report.message)
        hardware = self._rig.frames[0]
        self._diagnostics.publish(diagnostics_message(self, report.level, report.message, hardware, report.values))


def main() -> int:
    return run(StarFusionNode)


if __name__ == "__main__":
    sys.exit(main())
