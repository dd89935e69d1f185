"""Replay one case of the campaign, and measure every attitude that comes out in its own sigmas."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros.formats.messages.compose import Composer
from startracker_ros.formats.messages.read import ImuReading
from startracker_ros.sim.events import Shot
from startracker_ros.sim.faults import Fault
from startracker_ros.sim.rig import RigSimulator
from startracker_ros.sim.topics import TOPICS
from startracker_ros.stream.processor import FrameResult
from startracker_ros.stream.replay.rig import RigFrame
from startracker_ros.stream.replay.runs import CameraRun, RigRun
from startracker_ros.support.arrays import Floats
from startracker_ros.support.clock import DEFAULT_EPOCH, parse_time_ns

from .campaign_cases import ON_THE_IMU, SECONDS, Case

MOST_SIGMAS = 6.0
# A clock that is unset counts from the tracker's `epoch`, so the date is right on either side of its step.
START_NS = parse_time_ns(DEFAULT_EPOCH)
# After one of these begins or ends, the IMU's stream is just what a sound one could send of another motion.
_LIKE_MOTION = ("camera_knocked", "camera_panning", "imu_knocked", "imu_lagging", "gyro_bias", "gyro_scaled")
_HIDE_THE_SKY = (
    "image_frozen", "image_torn", "image_truncated", "image_wrapped", "image_garbage", "image_mirrored",
    "lens_covered", "lens_zoomed", "lens_defocused",
)  # fmt: skip
_FRESH_S = 0.25  # for how long an attitude counts as the present one
_COMPOSE = Composer(lambda kind, **fields: SimpleNamespace(**fields))


@dataclass
class Output:
    name: str  # "frame", "filtered" or "~/imu"
    head: int
    sent_s: float
    quaternion: tuple[float, ...]
    sigmas_rad: Floats
    times_s: tuple[float, ...]  # that its stamp may stand for
    unobservable: bool  # no sensor can have shown the latest change yet
    note: str = ""
    error_rad: float = math.nan
    sigmas_off: float = math.nan


@dataclass
class Verdict:
    outputs: list[Output] = field(default_factory=list)
    crash: str = ""
    warnings: list[str] = field(default_factory=list)
    lost: list[tuple[float, int, str]] = field(default_factory=list)  # when, whose and why

    def worst(self, *, unobservable: bool = False) -> Output | None:
        judged = (one for one in self.outputs if one.unobservable == unobservable)
        return max(judged, key=lambda one: one.sigmas_off, default=None)

    @property
    def failed(self) -> bool:
        worst = self.worst()
        return bool(self.crash or (worst and worst.sigmas_off > MOST_SIGMAS))

    @property
    def availability(self) -> float:
        """The share of the time at which an attitude had just come out."""
        times_s = np.unique([*(min(one.sent_s, SECONDS) for one in self.outputs), SECONDS])
        return float(np.minimum(np.diff(times_s), _FRESH_S).sum() / SECONDS)


class SimulatedBag:
    """A `Recording` in memory, which knows what it has handed out so far."""

    path, damaged = "simulation", False

    def __init__(self, simulator: RigSimulator) -> None:
        self.files: list[Any] = []
        self.now_s = 0.0
        self.shots: list[list[Shot]] = [[] for _ in simulator.simulators]
        self._records = [
            (head, event, "/" + topic, message)
            for head, event in simulator.advance(SECONDS)
            for topic, message in simulator.messages(_COMPOSE, head, event)
            if not topic.endswith("truth")
        ]
        self._kinds = {topic.rpartition("/")[2]: kind.replace("/", "/msg/") for topic, kind in TOPICS.items()}
        self.counts = Counter((topic, self._kinds[topic.rpartition("/")[2]]) for _, _, topic, _ in self._records)

    def records(self, topics: Collection[str]) -> Iterator[tuple[str, str, int, Any]]:
        for head, event, topic, message in self._records:
            self.now_s = (event.ready_ns - START_NS) * 1e-9
            if topic.endswith("image_raw"):
                self.shots[head].append(event)
            if topic in topics:
                yield topic, self._kinds[topic.rpartition("/")[2]], event.ready_ns, message

    def message(self, kind: str, data: Any) -> Any:
        return data


class Judge:
    def __init__(self, case: Case) -> None:
        self._simulator = simulator = RigSimulator(case.simulator, START_NS, case.rig)
        self._bag, self._verdict = SimulatedBag(simulator), Verdict()
        self._run = (
            RigRun(self._bag, case.rig, case.tracker, {}, timed=False)
            if case.rig
            else CameraRun(self._bag, case.tracker, {}, timed=False)
        )
        faults = [fault for fault in simulator.simulators[0].camera_faults.faults if fault.kind in _LIKE_MOTION]
        self._changes_s = sorted(time_s for fault in faults for time_s in _changes_s(fault))
        self._any_head_tells = all(fault.kind.startswith(ON_THE_IMU) for fault in faults)
        self._seen_s = [-math.inf] * 2  # when the newest two exposures that showed the sky began
        self._solved_clock_ns = 0  # the error of the first head's clock at its newest solved frame

    def verdict(self) -> Verdict:
        try:
            for event in self._run.play(lambda done, total: None):
                if isinstance(event, ImuReading):
                    self._add_imu(event)
                elif isinstance(event, RigFrame):
                    self._add_frame(event.head, event.frame, self._run.row(event) or {})
                elif isinstance(event, FrameResult):
                    self._add_frame(0, event, self._run.row(event) or {})
            self._verdict.warnings = self._run.warnings()
        except Exception as error:
            self._verdict.crash = f"{type(error).__name__}: {error}"
        for head in range(len(self._simulator.simulators)):
            self._measure([one for one in self._verdict.outputs if one.head == head], head)
        return self._verdict

    def _add_frame(self, head: int, frame: FrameResult, row: dict[str, Any]) -> None:
        shot = next(one for one in reversed(self._bag.shots[head]) if one.stamp_ns == frame.stamp_ns)
        now_s, outputs = self._bag.now_s, self._verdict.outputs
        if frame.pixels is not None and self._shows_the_sky(head, shot) and (self._any_head_tells or not head):
            began_s = shot.time_s - (shot.exposure_s + self._simulator.simulators[head].settings.readout_time) / 2
            if began_s > self._seen_s[1] + shot.exposure_s:
                self._seen_s = [self._seen_s[1], began_s]
        note = f"{row['status']}, {row['stars']} stars, {row['gyro']}"
        if row.get("qx"):
            outputs.append(Output("frame", head, now_s, *_attitude(row, ""), (shot.time_s,), False, note))
        else:
            self._verdict.lost.append((now_s, head, frame.reason))
        if frame.reason.startswith("malformed"):  # the simulator's frames are well formed, so the tracker has raised
            self._verdict.crash = frame.reason
        if row.get("qx") and not head:
            self._solved_clock_ns = shot.clock_error_ns
        if row.get("filtered_qx"):
            times_s = (shot.time_s, *self._times_s(frame.stamp_ns))
            found = _attitude(row, "filtered_")
            outputs.append(Output("filtered", 0, now_s, *found, times_s, self._is_unobservable(), row["filter"]))

    def _add_imu(self, reading: ImuReading) -> None:
        for _, message, _ in self._run.messages(_COMPOSE, reading):
            turn, stamp = message.orientation, message.header.stamp
            found = (turn.x, turn.y, turn.z, turn.w), np.sqrt(message.orientation_covariance[::4])
            times_s = self._times_s(stamp.sec * 10**9 + stamp.nanosec)
            self._verdict.outputs.append(Output("~/imu", 0, self._bag.now_s, *found, times_s, self._is_unobservable()))

    def _times_s(self, stamp_ns: int) -> tuple[float, ...]:
        """A stamp is read by the camera's clock: as it is now, or as it was when the stars last showed it."""
        clocks_ns = (
            self._solved_clock_ns,
            *(shots[-1].clock_error_ns if shots else 0 for shots in self._bag.shots),  # a rig may outvote the first
            self._simulator.simulators[0].camera_clock_error_ns(self._bag.now_s),
        )
        return tuple((stamp_ns - START_NS - clock_ns) * 1e-9 for clock_ns in set(clocks_ns))

    def _is_unobservable(self) -> bool:
        """A changed rate shows only in the turn between two frames that both come after the change."""
        return bisect_right(self._changes_s, self._bag.now_s) > bisect_right(self._changes_s, self._seen_s[0])

    def _shows_the_sky(self, head: int, shot: Shot) -> bool:
        simulator = self._simulator.simulators[head]
        start_s, length_s = simulator.settings.outage or (0, 0)
        spoiled = any(simulator.camera_faults.sizes(kind, shot.time_s) for kind in _HIDE_THE_SKY)
        return not (spoiled or 0 <= shot.time_s - start_s < length_s)

    def _measure(self, outputs: list[Output], head: int) -> None:
        if not outputs:
            return
        which = np.repeat(np.arange(len(outputs)), [len(one.times_s) for one in outputs])
        times_s = np.clip([time_s for one in outputs for time_s in one.times_s], -SECONDS, 2 * SECONDS)
        truths = self._simulator.simulators[head].camera_faults.motion.camera_to_icrs(times_s)
        quaternions = np.array([one.quaternion for one in outputs])[which]
        broken = ~np.isfinite(quaternions).all(axis=1)
        quaternions[broken] = 0, 0, 0, 1
        errors = np.abs((truths.inv() * Rotation.from_quat(quaternions)).as_rotvec())
        ratios = (errors / np.array([one.sigmas_rad for one in outputs])[which]).max(axis=1)
        ratios[broken | np.isnan(ratios)] = math.inf
        for at, error_rad, ratio in zip(which, np.linalg.norm(errors, axis=1), ratios, strict=True):
            if not outputs[at].sigmas_off <= ratio:
                outputs[at].error_rad, outputs[at].sigmas_off = float(error_rad), float(ratio)


def _attitude(row: dict[str, Any], prefix: str) -> tuple[tuple[float, ...], Floats]:
    sigmas_arcsec = np.array([float(row[f"{prefix}sigma_{axis}_arcsec"]) for axis in "xyz"])
    return tuple(float(row[f"{prefix}q{part}"]) for part in "xyzw"), np.radians(sigmas_arcsec / 3600)


def _changes_s(fault: Fault) -> list[float]:
    """When it comes on and goes off. A fault that flickers has shown itself after the first time."""
    flickers = fault.lasting_s < fault.period_s
    return [fault.start_s, fault.start_s + (fault.lasting_s if flickers else fault.length_s)]
