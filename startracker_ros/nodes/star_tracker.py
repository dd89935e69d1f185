"""The `star_tracker` node: a lifecycle node around `stream.Stream`."""

from __future__ import annotations

import logging
import os
import re
import sys
from collections import deque
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from time import monotonic
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_srvs.srv import Trigger

from ..estimation.rig.results import Forecast
from ..formats.files.access import one_line
from ..formats.messages import cdr
from ..formats.messages.read import ImuReading
from ..sim.settings import SimSettings
from ..stream import outputs
from ..stream.coaster import Coaster
from ..stream.processor import FrameResult
from ..stream.rig import wire
from ..stream.saving import save_calibration
from ..stream.status import ERROR, OK, WARN, status
from ..stream.stream import Stream
from ..support.errors import InputError
from .inputs import Input, quiet_publisher
from .interfaces import COMPOSE, diagnostics_message
from .log import forward_log
from .parameters import change_settings, declare_settings
from .process import run
from .settings import NodeSettings
from .sky_frame import sky_prefix

_TICK_S = 0.1
_TICKS_PER_REPORT = 10
_COPY_EVERY_S = 0.015  # at most; over so short a time, the gyro alone is as good as another frame
# While DDS repairs a lost fragment, later images queue behind it. A short queue would lose them.
_IMAGE_DEPTH = 20
_STARTING_S = 5.0  # for which silence is no fault, as drivers start too
_RESULTS, _FORECASTS = f"~/{wire.RESULT_TOPIC}", f"~/{wire.FORECAST_TOPIC}"  # to and from a star_fusion
_THINNED = "~/imu was thinned so that frames keep up; set max_imu_rate"
_SEVERITIES = {OK: logging.INFO, WARN: logging.WARNING, ERROR: logging.ERROR}
log = logging.getLogger("startracker_ros")
_CHANGE_STATE: Any = getattr(LifecycleNode, "_LifecycleNodeMixin__on_change_state", None)


class StarTrackerNode(LifecycleNode):
    def __init__(self) -> None:
        super().__init__("star_tracker")
        forward_log(self)
        self._settings = declare_settings(self, NodeSettings, [SimSettings])
        self.add_on_set_parameters_callback(
            lambda parameters: change_settings(
                self, self._settings, parameters, self._apply, running=self._stream is not None
            )
        )
        self._stream: Stream | None = None
        self._coaster: Coaster | None = None
        self._inputs: dict[str, Input] = {}
        self._outputs: dict[str, Any] = {}
        self._last: FrameResult | None = None
        self._latencies_s: deque[float] = deque(maxlen=200)  # from the message that freed a frame to its outputs
        self._forecast: Forecast | None = None
        self._resume_s = self._copied_s = 0.0
        self._thinned = 0
        self._fault, self._ticks, self._said = "", 0, (0, "")
        self._sky_prefix, self._activated_s = "", 0.0
        self._diagnostics = quiet_publisher(self, "diagnostic_msgs/DiagnosticArray", "/diagnostics", 10)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(Trigger, "~/save_calibration", self._on_save)
        # On the steady clock, so that it also runs while simulated time stands still.
        self.create_timer(_TICK_S, self._on_tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        if self._settings.autostart:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise InputError(self._fault)
            self.trigger_activate()

    def on_configure(self, state: Any) -> Any:
        try:
            self._stream, self._fault = Stream(self._settings, keep_every_frame=False), ""
        except Exception as error:  # rclpy would swallow it without a word
            self._fault = str(error)
            self.get_logger().error(self._fault)
            return TransitionCallbackReturn.FAILURE
        if self._settings.publish_tf and not find_spec("tf2_msgs"):
            self.get_logger().warning("publish_tf needs the package tf2_msgs; running without TF")
        for topic, kind in outputs.TOPICS.items():
            if topic != "/tf" or (self._settings.publish_tf and find_spec("tf2_msgs")):
                self._outputs[topic] = quiet_publisher(
                    self, kind, topic, 200 if topic == "~/imu" else 2 if "image" in topic else 10
                )
        self._outputs[_RESULTS] = quiet_publisher(self, wire.RESULT_TYPE, _RESULTS, 10)
        processor = self._stream.processor
        self._coaster = Coaster(processor)
        import_module("cv2")  # a hard frame needs it, and no thread would run while its libraries load
        processor.forecast = lambda _: self._forecast
        return super().on_configure(state)

    def on_activate(self, state: Any) -> Any:
        """Nothing is subscribed to, and so nothing published, but while the node is active."""

        def to(role: str) -> Any:
            return lambda message: self._on_message(role, message)

        images = {"sensor_msgs/Image": self._on_raw_image, "sensor_msgs/CompressedImage": self._on_image}
        speeds = ["nav_msgs/Odometry"] * bool(find_spec("nav_msgs")) + ["geometry_msgs/TwistWithCovarianceStamped"]
        self._inputs = {
            "image": Input(self, "camera/image_raw", images, _IMAGE_DEPTH),
            "camera_info": Input(
                self, "camera/camera_info", {"sensor_msgs/CameraInfo": to("camera_info")}, _IMAGE_DEPTH, latched=True
            ),
            "exposure": Input(
                self,
                "camera/exposure",
                {"sensor_msgs/TimeReference": to("exposure")},
                _IMAGE_DEPTH,
                eager=False,
                latched=True,
            ),
            # Large images make DDS lose a sample now and then. It is bridged, whereas its repair would hold
            # back the rest for about a second.
            "imu": Input(
                self,
                "imu/data",
                {"sensor_msgs/Imu": self._on_imu},
                4000,
                reliable=self._settings.imu_reliable,
                early=self._on_early_imu,
            ),
            "site": Input(self, "gps/fix", {"sensor_msgs/NavSatFix": to("site")}, 1, eager=False, latched=True),
            "odometry": Input(self, "odom", dict.fromkeys(speeds, to("odometry")), 100, eager=False),
            "velocity": Input(self, "orbital_velocity", {"geometry_msgs/TwistStamped": to("velocity")}, 1, eager=False),
            "forecast": Input(
                self, _FORECASTS, {wire.FORECAST_TYPE: self._on_forecast}, 1, eager=False, reliable=False
            ),
        }
        if find_spec("tf2_msgs"):
            handlers = {"tf2_msgs/TFMessage": to("tf_static")}
            self._inputs["tf_static"] = Input(self, "/tf_static", handlers, 100, eager=False, latched=True)
        if self._stream:
            self._stream.take_images_from(self._inputs["image"].name)
        self._activated_s, self._ticks = monotonic(), 0
        return super().on_activate(state)

    def on_deactivate(self, state: Any) -> Any:
        self._unsubscribe()
        return super().on_deactivate(state)

    def on_cleanup(self, state: Any) -> Any:
        self._release()
        return super().on_cleanup(state)

    def on_shutdown(self, state: Any) -> Any:
        self._release()
        return super().on_shutdown(state)

    def _LifecycleNodeMixin__on_change_state(self, request: Any, response: Any) -> Any:
        # Before Kilted, rclpy lets an invalid transition request raise out of the executor.
        try:
            return _CHANGE_STATE(self, request, response)
        except Exception as error:
            self.get_logger().warning(f"refused a lifecycle transition: {error}")
            response.success = False
            return response

    def _unsubscribe(self) -> None:
        for subscription in self._inputs.values():
            subscription.close()
        self._inputs, self._last = {}, None

    def _release(self) -> None:
        self._unsubscribe()
        for publisher in self._outputs.values():
            self.destroy_publisher(publisher)
        self._stream, self._coaster, self._outputs = None, None, {}

    def _apply(self, settings: NodeSettings) -> None:
        if self._stream:
            self._stream.processor.configure(settings)
            self._copy_filter()
        self._settings = settings

    def _on_reset(self, _: Any, response: Any) -> Any:
        if self._stream:
            self._stream.reset()
            self._copy_filter()
        response.success = self._stream is not None
        response.message = (
            "the attitude and the gyro's bias are forgotten" if self._stream else "the node is not configured"
        )
        return response

    def _on_save(self, _: Any, response: Any) -> Any:
        response.success, response.message = False, "no frame has been solved yet, so nothing is learned"
        if self._stream and self._stream.counts["solved"]:
            home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
            name = self.get_fully_qualified_name().strip("/").replace("/", "_")
            path = (
                Path(self._settings.calibration_output).expanduser()
                if self._settings.calibration_output
                else home / f"{name}_calibration.yaml"
            )
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                save_calibration(path, self.get_name(), self._stream.processor, self._settings)
                response.success, response.message = True, f"wrote {path.absolute()}; give it as params_file"
            except (InputError, OSError) as error:
                response.message = f"{path}: cannot be written ({one_line(error)}); set calibration_output"
        return response

    def _on_raw_image(self, data: bytes) -> None:
        assert self._stream
        try:
            image = cdr.image(data)
        except Exception as error:  # no message may stop the node
            self._stream.refuse("image", error, monotonic())
        else:
            self._on_image(image)

    def _on_image(self, image: Any) -> None:
        assert self._stream
        self._stream.add("image", image, monotonic(), self._inputs["image"].skipped)
        self._publish_results()

    def _on_message(self, role: str, message: Any) -> None:
        assert self._stream
        self._stream.add(role, message, monotonic())
        self._publish_results()

    def _on_forecast(self, message: Any) -> None:
        assert self._stream
        try:
            self._forecast = wire.read_forecast(message)
        except Exception as error:
            self._stream.refuse("prediction", error, monotonic())

    def _on_early_imu(self, data: bytes) -> tuple[ImuReading, float] | Exception:
        """On either thread. `_on_imu` later gets what this returns: the sample and when it came."""
        stream, coaster, publisher = self._stream, self._coaster, self._outputs.get("~/imu")
        try:
            reading = cdr.imu_reading(data)
        except Exception as error:
            return error
        try:
            build = cdr.orientation_imu if publisher and publisher.get_subscription_count() else None
            if coaster and publisher and (message := coaster.message(build, reading)):
                publisher.publish(message)
        except Exception as error:
            if stream:
                stream.refuse("imu", error, monotonic())
        return reading, monotonic()

    def _on_imu(self, sample: tuple[ImuReading, float] | Exception) -> None:
        stream, now_s = self._stream, monotonic()
        assert stream and self._coaster
        try:
            if isinstance(sample, Exception):
                raise sample
            self._coaster.lag_s, self._coaster.most_hz = now_s - sample[1], self._settings.max_imu_rate
            stream.add_imu(sample[0], now_s)
        except Exception as error:
            stream.refuse("imu", error, now_s)
        self._publish_results()

    def _copy_filter(self) -> None:
        if self._coaster:
            self._coaster.follow()
            self._copied_s = monotonic()

    def _wanted(self, topic: str) -> bool:
        return topic in self._outputs and self._outputs[topic].get_subscription_count() > 0

    @property
    def _sky_frame(self) -> str:
        return self._settings.tf_child_frame or self._sky_prefix + self._settings.reference_frame

    def _publish_results(self) -> None:
        stream, start_s = self._stream, monotonic()
        if not (stream and stream.waiting and self._inputs) or start_s < self._resume_s:
            return
        for result in stream.results(start_s):
            before, self._last = self._last, result
            try:
                if self._wanted(_RESULTS):
                    told = stream.processor.head_result(result)
                    self._outputs[_RESULTS].publish(wire.result_message(COMPOSE, told))
                for topic, message in outputs.frame_messages(COMPOSE, result, self._wanted, self._sky_frame):
                    self._outputs[topic].publish(message)
            except Exception as error:
                stream.refuse("frame", error, monotonic())
            self._latencies_s.append(monotonic() - start_s)
            if monotonic() - self._copied_s > _COPY_EVERY_S and self._wanted("~/imu"):
                self._copy_filter()
            if before is None or bool(before.attitude) != bool(result.attitude):
                self._ticks = 0  # report the change at the next tick
        # After slow work, first take in what has queued up, so that the stream can drop the stale frames.
        if (busy_s := monotonic() - start_s) > 0.01:
            self._resume_s = monotonic() + min(busy_s / 3, 0.1)

    def _on_tick(self) -> None:
        self._publish_results()
        self._copy_filter()
        if self._ticks % (1 if self._last is None else _TICKS_PER_REPORT) == 0:
            for subscription in self._inputs.values():
                subscription.match()
            self._share_tf()
        if self._ticks % _TICKS_PER_REPORT == 0:
            self._report()
        self._ticks += 1

    def _share_tf(self) -> None:
        if "/tf" not in self._outputs or self._settings.tf_child_frame or self._sky_prefix:
            return
        if prefix := sky_prefix(self):
            self._sky_prefix = prefix
            log.warning("another tracker is on /tf, so the sky is %s there; tf_child_frame names it", self._sky_frame)

    def _log_change(self, level: int, message: str) -> None:
        expected = not self._inputs or (self._last is None and monotonic() - self._activated_s < _STARTING_S)
        severity = logging.INFO if expected else _SEVERITIES[level]
        gist = re.sub(r":[^;]*|[\d.]+", "", message).replace("acquired", "tracking")  # without the changing details
        if (severity, gist) != self._said:
            self._said = severity, gist
            log.log(severity, "%s", message)

    def _report(self) -> None:
        level, message, values = WARN, self._fault or "not active", {"state": "inactive"}
        if self._stream and self._inputs:
            topics = {role: self._inputs[role].name for role in ("image", "camera_info", "imu")}
            images = self._inputs["image"]
            self._stream.traffic.see_publisher(monotonic(), best_effort=images.best_effort, numbered=images.numbered)
            report = status(self._stream, self._last, monotonic(), topics)
            level, message, values = report.level, report.message, report.values
            thinned = self._coaster.thinned if self._coaster else 0
            if thinned > self._thinned:
                level, message = max(level, WARN), f"{message}; {_THINNED}"
            self._thinned, values["imu_thinned"] = thinned, str(thinned)
            if latencies_s := sorted(self._latencies_s):
                values["latency_p95_ms"] = f"{latencies_s[len(latencies_s) * 95 // 100] * 1e3:.2f}"
        self._log_change(level, message)
        hardware = self._last.camera_frame if self._last else ""
        self._diagnostics.publish(diagnostics_message(self, level, message, hardware, values))


def main() -> int:
    return run(StarTrackerNode)


if __name__ == "__main__":
    sys.exit(main())
