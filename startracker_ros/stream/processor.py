"""One frame, or one gyro sample, through the tracker and into the frames that the user asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Pixels
from ..camera.model import Camera
from ..clock import unix_ns
from ..engine.engine import Engine
from ..inertial.navigator import Estimate
from ..kernels.geometry import matrix_of_quaternion, quaternion_of_matrix
from ..messages.read import ImuReading
from ..navigation.position import Fix, Locator
from ..sky.earth import Site, icrs_to_frame, orientation_is_known
from ..sky.observer import Observer
from ..solution import Solution
from .mounts import Mounts
from .settings import StreamSettings

_IDENTITY = np.eye(3)


@dataclass(frozen=True)
class Attitude:
    """Of the body, or of the camera if no body is named."""

    stamp_ns: int
    frame: str
    reference: str
    matrix_to_reference: Floats
    covariance_rad2: Floats  # about the axes of `frame`
    camera_to_frame: Floats


@dataclass(frozen=True)
class FrameResult:
    stamp_ns: int
    camera_frame: str
    pixels: Pixels | None  # None if the message was malformed
    solution: Solution
    attitude: Attitude | None
    reason: str  # why there is no attitude
    fix: Fix | None = None


class Processor:
    def __init__(self, settings: StreamSettings) -> None:
        self.settings, self.engine = settings, Engine(None, settings)
        self.mounts, self.locator = Mounts(), Locator()
        self.wants_fix = True
        self._camera_frame = self._imu_frame = ""
        self._mount: Floats | None = None  # from /tf_static
        self._site: Site | None = settings.site_at(*settings.site) if settings.site else None
        self._received_site: tuple[float, float, float] | None = None
        self._velocity_m_s: tuple[float, ...] = ()

    def configure(self, settings: StreamSettings) -> None:
        mount = settings.imu_to_camera or (() if self._mount is None else quaternion_of_matrix(self._mount))
        self.engine.configure(replace(settings, imu_to_camera=mount))
        place = settings.site or self._received_site
        self.settings, self._site = settings, settings.site_at(*place) if place else None

    def reset(self) -> None:
        self.engine.reset()
        self.locator = Locator()

    def add_imu(self, reading: ImuReading) -> bool:
        """Returns whether its rate is the newest so far."""
        stamp_ns, self._imu_frame, rate, variance, acceleration = reading
        if acceleration and any(acceleration):
            self.locator.samples.append((stamp_ns, acceleration))
        return rate is not None and self.engine.aiding.add(stamp_ns, rate, variance)

    def add_site(self, fix: Any) -> None:
        if fix.status.status >= 0 and abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360:
            self._received_site = fix.latitude, fix.longitude, fix.altitude if -1e3 < fix.altitude < 1e5 else 0.0
            self._site = self.settings.site_at(*(self.settings.site or self._received_site))

    def add_velocity(self, twist: Any) -> None:
        velocity = twist.twist.linear.x, twist.twist.linear.y, twist.twist.linear.z
        if not math.hypot(*velocity) < 2e6:
            raise ValueError("the orbital velocity is not finite, or absurd; publish m/s")
        self._velocity_m_s = velocity

    def process(self, stamp_ns: int, frame: str, pixels: Pixels, camera: Camera | None) -> FrameResult:
        self._camera_frame, date_ns = frame, unix_ns(stamp_ns, self.settings.epoch)
        mount = self.mounts.rotation(self._imu_frame, frame) if self._imu_frame != frame else None
        if mount is not self._mount:
            self._mount = mount
            self.configure(self.settings)
        self.engine.solver.use_camera(camera)
        solution = self.engine.track(pixels, stamp_ns, self._observer(date_ns))
        if solution.matrix_camera_to_icrs is None or solution.covariance_rad2 is None:
            return FrameResult(stamp_ns, frame, pixels, solution, None, solution.reason)
        attitude = self._expressed(stamp_ns, solution.matrix_camera_to_icrs, solution.covariance_rad2)
        fix = None
        if self.locator.samples and self.wants_fix and self.settings.position_fix and solution.status != "two_star":
            rates = self.engine.aiding.rates
            fix = self.locator.locate(
                self.settings,
                stamp_ns + round(rates.offset_s * 1e9),
                date_ns,
                solution.matrix_camera_to_icrs @ rates.mounting,
                lambda observer: self.engine.refit(stamp_ns, observer),
                rates.mounting,
            )
        if isinstance(attitude, str):
            return FrameResult(stamp_ns, frame, pixels, solution, None, attitude, fix)
        return FrameResult(stamp_ns, frame, pixels, solution, attitude, "", fix)

    def filtered(self, stamp_ns: int) -> tuple[Attitude, Estimate] | None:
        """The filter's attitude at a time on the camera's clock."""
        if not (estimate := self.engine.aiding.estimate(stamp_ns)):
            return None
        attitude = self._expressed(stamp_ns, estimate.matrix_camera_to_icrs, estimate.covariance_rad2)
        return None if isinstance(attitude, str) else (attitude, estimate)

    def cautions(self, stamp_ns: int) -> list[str]:
        """What the user should know of the outputs."""
        settings, found = self.settings, []
        if self._imu_frame not in ("", self._camera_frame) and self._mount is None and not settings.imu_to_camera:
            found.append(
                f"no rotation from {self._imu_frame} to {self._camera_frame} is known, so they are taken as aligned"
            )
        if settings.reference_frame in ("itrs", "enu") and not orientation_is_known(unix_ns(stamp_ns, settings.epoch)):
            found.append(
                'the date is beyond the Earth-orientation table, which costs up to 14"; upgrade astropy-iers-data'
            )
        return found

    def _observer(self, date_ns: int) -> Observer | None:
        observer = self._site.observer(date_ns) if self._site else None
        if velocity := self._velocity_m_s or self.settings.orbital_velocity:
            x, y, z = (part / 1e3 for part in velocity)
            return replace(observer or Observer(), velocity_km_s=(x, y, z))
        return observer

    def _expressed(self, stamp_ns: int, camera_to_icrs: Floats, covariance_rad2: Floats) -> Attitude | str:
        """The attitude as asked for, or what is missing for that."""
        settings, frame = self.settings, self._camera_frame
        to_reference = icrs_to_frame(settings.reference_frame, unix_ns(stamp_ns, settings.epoch), self._site)
        if to_reference is None:
            return "the site is unknown, and reference_frame enu needs it; set site, or publish NavSatFix on gps/fix"
        matrix, to_body = to_reference @ camera_to_icrs, _IDENTITY
        if settings.camera_to_body or settings.body_frame:
            frame = settings.body_frame or "base_link"
            known = (
                matrix_of_quaternion(settings.camera_to_body)
                if settings.camera_to_body
                else self.mounts.rotation(self._camera_frame, frame)
            )
            if known is None:
                advice = "publish it on /tf_static, or set camera_to_body"
                return f"no rotation from {self._camera_frame} to {frame} is known; {advice}"
            matrix, to_body, covariance_rad2 = matrix @ known.T, known, known @ covariance_rad2 @ known.T
        return Attitude(stamp_ns, frame, settings.reference_frame, matrix, covariance_rad2, to_body)
