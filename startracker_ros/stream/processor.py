"""One frame, or one gyro sample, through the tracker and into the frames that the user asked for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..camera.model import Camera, lens_of
from ..estimation.air.refraction import mean_star_icrs
from ..estimation.estimator import GyroStatus
from ..estimation.findings import Calibration, Finding
from ..estimation.navigation.position import Fix, known_height
from ..estimation.navigation.strapdown import Sighting
from ..estimation.output import OutputPredictor
from ..estimation.propagation import Estimate
from ..estimation.rig.results import Forecast, HeadResult
from ..estimation.state import READOUT
from ..formats.files.calibrations import CameraEntry
from ..formats.messages.read import ImuReading
from ..kernels.geometry import matrix_of_rotvec, quaternion_of_matrix
from ..sky.earth import orientation_is_known
from ..solution import Solution
from ..support.arrays import Floats, Pixels
from ..support.clock import unix_ns, unset_clock
from ..tracker import read_resources
from ..tracking.engine import Engine
from .cameras import time_offset_s
from .frames import Attitude, expressed
from .mounts import Mounts, tf_name
from .navigation import Navigation
from .settings import StreamSettings
from .surroundings import Imu, Surroundings

_KNOWN_MOUNT_RAD = math.radians(1)
_DRAWN_MOUNT_RAD = 0.002  # by which an accelerometer in another housing misses its stated axes, or its gyro's
_MOUNT_LIFE_NS = 2 * 10**9  # for so long, the mounting is not worked out again
_OTHER_AIR = 0.12  # of the standard atmosphere: after such a change, the learned lens holds refraction
_FALSE_READOUT_S = 0.002  # so much of a learned readout may be refraction that was not yet known
_UNNAMED_CAMERA = "camera_optical_frame"  # TF refuses an empty frame


@dataclass(frozen=True)
class FrameResult:
    stamp_ns: int
    camera_frame: str
    pixels: Pixels | None  # None if the message was malformed
    solution: Solution
    attitude: Attitude | None
    reason: str  # why there is no attitude
    fix: Fix | None = None
    stack: Callable[[], Pixels | None] | None = None  # draws it, if this is still the latest frame

    def picture(self) -> Pixels | None:
        """What to annotate: the stack if the stars are too faint for one frame."""
        stack = self.stack() if self.stack else None
        return self.pixels if stack is None else stack


class Processor:
    def __init__(self, settings: StreamSettings) -> None:
        self.settings, self.engine = settings, Engine(None, settings, read_resources(settings))
        self.mounts, self.surroundings = Mounts(), Surroundings(settings)
        self.navigation, self._estimator = Navigation(self.mounts), self.engine.estimator
        # A rig's, near a time on the IMU's clock.
        self.forecast: Callable[[int], Forecast | None] = lambda _imu_ns: None
        self.wants_fix, self._camera_frame, self._imu_frame = True, "", ""
        self._mount: Floats | None = None  # from /tf_static
        self._filed: CameraEntry | None = None
        self._gyro_has_fitted = False
        self._lens_air: float | None = None  # the refraction's strength under which the lens has been learned
        self._unnamed = False  # the images have no frame_id
        self._imu: tuple[int, Floats | None, float] = 0, None, 0.0  # its mounting and sigma, as of a stamp

    def configure(self, settings: StreamSettings) -> None:
        """What the user has set comes first, then the calibration file, then `/tf_static`."""
        mount = self._stated_mount(settings) or (() if self._mount is None else quaternion_of_matrix(self._mount))
        self.engine.configure(replace(settings, imu_to_camera=mount, time_offset=time_offset_s(settings, self._filed)))
        self.surroundings.configure(settings)
        self.settings, self._imu = settings, (0, None, 0.0)

    def use_file(self, filed: CameraEntry | None) -> None:
        self._filed = filed
        self.configure(self.settings)

    def frame_of(self, frame_id: str) -> str:
        """The optical frame of an image with this label."""
        return tf_name(self.settings.camera_frame) or tf_name(frame_id) or _UNNAMED_CAMERA

    def reset(self) -> None:
        self.engine.reset()
        self.surroundings.reset()
        self.navigation.reset()

    def add_imu(self, reading: ImuReading) -> bool:
        """Returns whether its rate is the newest so far."""
        stamp_ns, frame_id, rate, variance, _ = reading
        self._imu_frame = tf_name(frame_id)
        self.surroundings.add_imu(reading)
        return rate is not None and self._estimator.add_gyro(stamp_ns, rate, variance)

    def add(self, role: str, message: Any) -> None:
        if role == "odometry":
            self.navigation.add_odometry(message, self.settings, self._camera_frame, self._imu_frame, self._imu[1])
        elif role == "site":
            if self.surroundings.add_site(message):
                self.navigation.add_gnss(message)
        else:
            {"tf_static": self.mounts.add, "velocity": self.surroundings.add_velocity}[role](message)

    def process(self, stamp_ns: int, frame_id: str, pixels: Pixels, camera: Camera | None) -> FrameResult:
        frame, self._unnamed = self.frame_of(frame_id), not tf_name(frame_id)
        self._camera_frame = frame
        mount = self.mounts.rotation(self._imu_frame, frame) if self._imu_frame != frame else None
        if mount is not self._mount:
            self._mount = mount
            self.configure(self.settings)
        self.engine.use_camera(camera)
        forecast = self.forecast(stamp_ns + self._estimator.model.offset_ns)
        solution = self.engine.track(pixels, stamp_ns, self.surroundings.observer(stamp_ns), forecast)
        if solution.matrix_camera_to_icrs is None or solution.covariance_rad2 is None:
            return FrameResult(stamp_ns, frame, pixels, solution, None, solution.reason)
        own_rad2 = solution.covariance_rad2
        self._allow_for_the_air(stamp_ns, solution)
        fix = self._located(stamp_ns, solution, own_rad2)
        attitude, solution.covariance_rad2 = self._expressed(
            stamp_ns, solution.matrix_camera_to_icrs, solution.covariance_rad2
        )
        if isinstance(attitude, str):
            return FrameResult(stamp_ns, frame, pixels, solution, None, attitude, fix)
        stack = partial(self.engine.stack_picture, solution) if solution.status == "faint" else None
        return FrameResult(stamp_ns, frame, pixels, solution, attitude, "", fix, stack)

    def filtered(self, stamp_ns: int, predictor: OutputPredictor | None = None) -> tuple[Attitude, Estimate] | None:
        """The filter's attitude at a time on the camera's clock, or that of a copy of the filter."""
        if not (estimate := (predictor or self._estimator).estimate(stamp_ns)):
            return None
        matrix, covariance = estimate.matrix_camera_to_icrs, estimate.covariance_rad2
        air_rad2 = self._air_rad2(matrix)
        attitude, whole = self._expressed(stamp_ns, matrix, covariance if air_rad2 is None else covariance + air_rad2)
        if isinstance(attitude, str):
            return None
        return attitude, estimate if whole is covariance else estimate._replace(covariance_rad2=whole)

    def predictor(self) -> OutputPredictor | None:
        return self._estimator.predictor()

    def gyro_status(self) -> GyroStatus:
        return self._estimator.status()

    def calibration(self) -> Calibration:
        return self._estimator.calibration()

    def findings(self) -> list[Finding]:
        return self.calibration().findings

    def head_result(self, result: FrameResult) -> HeadResult:
        """What a rig is told of the latest frame."""
        last, solution = self.engine.last, result.solution
        own = last.own if last and last.solution is solution else None
        lasting_rad2 = self._estimator.lasting_rad2
        if own and (air_rad2 := self._air_rad2(own[0])) is not None:
            lasting_rad2 = lasting_rad2 + air_rad2
        told = self._estimator.head_result(result.stamp_ns, result.camera_frame, own, aided=solution.aided)
        return replace(told, lasting_rad2=lasting_rad2.diagonal())

    def notes(self) -> dict[str, str]:
        """For the diagnostics."""
        return {"refraction": self.surroundings.air_note, "position_fix": self.navigation.note}

    def image_arrived(self, stamp_ns: int) -> None:
        self._estimator.image_arrived(stamp_ns)

    def gyro_shortfall(self, stamp_ns: int) -> tuple[int, bool] | None:
        return self._estimator.shortfall(stamp_ns)

    def cautions(self, stamp_ns: int) -> list[str]:
        """What the user should know of the outputs."""
        if not self._camera_frame:  # no image has got this far
            return []
        settings, calibration, found = self.settings, self.calibration(), []
        assumed = unset_clock(stamp_ns, settings.epoch)
        if date_caution := settings.date_caution(
            assumed, has_site=bool(self.surroundings.site), has_fix=bool(self.navigation.fix)
        ):
            found.append(date_caution)
        if frame_caution := self._frame_caution():
            found.append(frame_caution)
        found += filter(None, [self.surroundings.air_caution, self.navigation.dispute, self.navigation.log_caution])
        if self._mount_is_unstated and settings.use_gyro and calibration.mounting_sigma_rad > _KNOWN_MOUNT_RAD:
            found.append(
                f"no rotation from the IMU's frame {self._imu_frame} to {self._camera_frame} is known yet; "
                "rock the camera about two axes, or set imu_to_camera"
            )
        found += [one.dispute for one in calibration.findings if one.dispute]
        if settings.reference_frame in ("itrs", "enu") and not orientation_is_known(unix_ns(stamp_ns, settings.epoch)):
            found.append(
                'the date is beyond the Earth-orientation table, which costs up to 14"; upgrade astropy-iers-data'
            )
        return found

    def _stated_mount(self, settings: StreamSettings) -> tuple[float, ...]:
        return settings.imu_to_camera or (self._filed.imu_to_camera if self._filed else ())

    @property
    def _mount_is_unstated(self) -> bool:
        apart = self._imu_frame not in ("", self._camera_frame)
        return apart and self._mount is None and not self._stated_mount(self.settings)

    def _frame_caution(self) -> str:
        """Drivers often label images with the camera's link, whose axes are 120 degrees from the optical ones."""
        settings, frame = self.settings, self._camera_frame
        on_tf = not settings.camera_to_body and (settings.body_frame or settings.publish_tf)
        imu_by_tf = self._mount is not None and not self._stated_mount(settings)
        if settings.camera_frame or not frame or not (on_tf or imu_by_tf):
            return ""
        if self._unnamed:
            return f"the images have no frame_id, so {frame} stands in; set camera_frame"
        if self.mounts.looks_optical(frame):
            return ""
        return (
            f"the images' frame {frame} does not look optical (z ahead, x right, y down), so rotations to it may be "
            f"120 degrees off; set camera_frame to {self.mounts.optical_child(frame) or 'the optical frame'}"
        )

    def _allow_for_the_air(self, stamp_ns: int, solution: Solution) -> None:
        """Let the frame teach the refraction, bring it and the filter up to date with that, and widen its sigma."""
        engine, refraction, matrix = self.engine, self.surroundings.refraction, solution.matrix_camera_to_icrs
        assert engine.last and matrix is not None and solution.covariance_rad2 is not None
        if self.surroundings.is_due(stamp_ns, matrix):
            last, stated = engine.last, engine.solver.stated_camera
            self._lens_air = refraction.strength if self._lens_air is None else self._lens_air
            pose, imu = last.fit.pose if last.fit else None, self._imu_at(stamp_ns, aided=solution.aided)
            rotvec = self.surroundings.weigh_air(stamp_ns, solution, pose, lens_of(stated) if stated else None, imu)
            if rotvec.any():
                turn = matrix_of_rotvec(matrix @ rotvec)
                solution.matrix_camera_to_icrs = turn @ matrix
                engine.last = last._replace(own=last.own and (turn @ last.own[0], last.own[1]))
                self._estimator.turn_attitude(turn)
            if abs(refraction.strength - self._lens_air) > _OTHER_AIR:
                self._lens_air = refraction.strength
                if pose and pose.lens_terms:
                    engine.solver.forget_lens()
        if (air_rad2 := self._air_rad2(matrix)) is not None:
            solution.covariance_rad2 = solution.covariance_rad2 + air_rad2

    def _located(self, stamp_ns: int, solution: Solution, own_rad2: Floats) -> Fix | None:
        """About once a second. `own_rad2` is the frame's covariance without the air's part."""
        settings, around, navigation = self.settings, self.surroundings, self.navigation
        if not (self.wants_fix and settings.position_fix and around.samples and navigation.is_due(stamp_ns)):
            return None
        if (imu := self._imu_at(stamp_ns, aided=solution.aided)).to_camera is None:
            navigation.note = "the IMU's mounting is unknown, or in doubt"
            return None
        matrix, model, believed = (
            solution.matrix_camera_to_icrs,
            self._estimator.model,
            not self._estimator.trust.is_rejected,
        )
        assert matrix is not None and solution.covariance_rad2 is not None
        lasting_rad2 = solution.covariance_rad2 - own_rad2 + self._estimator.lasting_rad2
        sighting = Sighting(
            stamp_ns, unix_ns(stamp_ns, settings.epoch), imu.offset_ns, matrix, mean_star_icrs(solution),
            float(own_rad2.trace()) / 3, float(lasting_rad2.trace()), imu.to_camera, imu.sigma_rad,
            model.imu_to_camera * believed, model.bias_rad_s * believed,
        )  # fmt: skip
        return navigation.add(settings, known_height(settings, around.received_height), around.samples, sighting)

    def _air_rad2(self, matrix: Floats) -> Floats | None:
        """What the refraction's doubt adds to an attitude's covariance, about the camera's axes."""
        doubt_rad2 = self.surroundings.refraction.doubt_icrs_rad2
        return None if doubt_rad2 is None else matrix.T.dot(doubt_rad2).dot(matrix)

    def _imu_at(self, stamp_ns: int, *, aided: bool) -> Imu:
        """A stated mounting is taken at its word until the stars overrule it."""
        model, trust, (known_ns, rotation, sigma_rad) = self._estimator.model, self._estimator.trust, self._imu
        if trust.is_rejected:  # if the gyro has never fitted, the mounting may be why
            rotation = rotation if self._gyro_has_fitted else None
        elif self.surroundings.samples and (rotation is None or abs(stamp_ns - known_ns) > _MOUNT_LIFE_NS):
            found, known_ns = self.calibration(), stamp_ns
            is_learned = self._mount_is_unstated or "imu_to_camera" in found.overruled
            sigma_rad = found.mounting_sigma_rad * is_learned
            sigma_rad = math.hypot(sigma_rad, _DRAWN_MOUNT_RAD * (self._imu_frame != self._camera_frame))
            is_open = self._mount_is_unstated and not (
                trust.is_verified and 0 < found.mounting_sigma_rad < _KNOWN_MOUNT_RAD
            )
            rotation = None if is_open else found.mounting.rotation
        self._imu = known_ns, rotation, sigma_rad
        self._gyro_has_fitted = rotation is not None and (self._gyro_has_fitted or trust.is_proven)
        learned_s = min(abs(model.readout_s - self.settings.readout_time), _FALSE_READOUT_S)
        shear_s = math.hypot(model.sigma(READOUT), learned_s if aided else model.readout_s)
        return Imu(model.offset_ns, rotation, sigma_rad, shear_s)

    def _expressed(self, stamp_ns: int, matrix: Floats, covariance_rad2: Floats) -> tuple[Attitude | str, Floats]:
        """With it comes the camera's covariance, which grows if the reference frame rests on our own fix."""
        settings, site = self.settings, self.surroundings.site
        needs_site = settings.reference_frame == "enu" and not settings.site
        if needs_site and (own := self.navigation.own_site(site, stamp_ns, unix_ns(stamp_ns, settings.epoch))):
            site, covariance_rad2 = own[0], covariance_rad2 + matrix.T @ own[1] @ matrix
        found = expressed(settings, self.mounts, site, self._camera_frame, stamp_ns, matrix, covariance_rad2)
        return found, covariance_rad2
