"""The longest pause in the node's `~/imu`, while it is busy with something else."""

from __future__ import annotations

import os
import tempfile
import time
from typing import Any

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from startracker_ros.formats.files.parameters import config_folder, load_settings
from startracker_ros.formats.messages import cdr
from startracker_ros.sim.settings import SimSettings

from .node import SECONDS, SHAKEN, load, record, recording
from .pages import publish
from dds import Rig

_WITHHELD_S = 0.1


def longest_ms(camera: dict[str, Any], method: str = "", **told: object) -> tuple[str, ...]:
    """With an empty cache. Midway, the node is switched to `method`, whose index it must then build."""
    played, sent_s = recording(camera), []
    requests = [SetParameters.Request(parameters=[Parameter("method", value=method).to_parameter_msg()])] * bool(method)
    with Rig() as rig, tempfile.TemporaryDirectory() as cache:
        os.environ["STARTRACKER_CACHE"], samples = cache, record(rig, "imu", "sensor_msgs/Imu")
        client = rig.node.create_client(SetParameters, "/star_tracker/set_parameters")

        def sent(at_s: float) -> None:
            sent_s.append(time.monotonic())
            if requests and at_s > SECONDS / 2:
                client.call_async(requests.pop())

        load(rig, rig.start("star_tracker", "--log-level", "fatal", **told).pid, played, sent)
        heard = [(details["received_timestamp"], cdr.imu_reading(data).stamp_ns) for data, details in samples()]
    waits_s, steps_s = np.diff(heard, axis=0).T * 1e-9
    withheld = steps_s > _WITHHELD_S  # the node had no attitude for the samples between, as opposed to no time
    longest = (f"{one.max() * 1e3:.0f} ms" for one in (waits_s[~withheld], np.diff(sent_s)))
    return str(len(heard)), *longest, f"{steps_s[withheld].sum():.1f} s"


def main() -> None:
    before = dict(os.environ)
    os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(config_folder() / "fastdds_large_images.xml")
    untold = load_settings(SimSettings, "star_simulator", config_folder() / "untold.yaml", {})
    told = {"exposure_time": SHAKEN["exposure_time"]}
    rows = [
        ("Tracking", *longest_ms(SHAKEN, **told)),
        (
            "Searching: 20 stray lights under 8 s of cloud",
            *longest_ms(SHAKEN | {"false_stars": 20, "outage": (4, 8)}, **told),
        ),
        ("Building the index of `bit_string`", *longest_ms(SHAKEN, "bit_string", **told)),
        ("Calibrating itself on the preset `untold`", *longest_ms(vars(untold))),
    ]
    for name in "FASTRTPS_DEFAULT_PROFILES_FILE", "STARTRACKER_CACHE":
        os.environ.pop(name)
    os.environ.update(before)
    publish("pauses", ("While", "Messages", "Longest pause", "The publisher's own", "Without an attitude"), rows)
