"""One camera's filtered attitude at any time since its last frame."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..kernels.geometry import inverse_of_covariance, rotvec_of_matrix
from ..support.arrays import Floats
from .camera_filter import Correction
from .frame_clock import Tick
from .kalman import GATE
from .propagation import Coast, Estimate
from .state import CAMERA, GYRO, JITTER, OFFSET, PHASE, CameraState

_LEAST_SILENCE_NS = 500_000_000  # without stars for this long, and for three frames, the filter coasts


class LastFix(NamedTuple):
    """The last frame with stars."""

    stamp_ns: int
    correction: Correction
    interval_ns: int = 10**9  # from the one before
    # Between frames the gyro's low-pass filter is not undone, so what that adds within one counts as an error.
    wiggle_rad2: float = 0.0
    late_s: float = 0.0  # the running mean of the exposures less their stamps, which are right on average
    is_latest: bool = True  # no frame has failed since

    @classmethod
    def after(cls, last: LastFix | None, stamp_ns: int, correction: Correction) -> LastFix:
        last, path = last or cls(stamp_ns, correction, is_latest=False), correction.plan.path
        late_s = (correction.plan.imu_ns - stamp_ns - correction.plan.model.offset_ns) * 1e-9
        late_s = last.late_s + 0.5 * (late_s - last.late_s)
        wiggle_rad2 = last.wiggle_rad2 + 0.2 * (math.hypot(*path.stamp_rotvec.tolist()) ** 2 / 3 - last.wiggle_rad2)
        return cls(
            stamp_ns, correction, stamp_ns - last.stamp_ns if last.is_latest else last.interval_ns, wiggle_rad2, late_s
        )


@dataclass(frozen=True)
class OutputPredictor:
    """The filter as a frame left it, carried on by the gyro's samples."""

    coast: Coast[CameraState]
    fix: LastFix
    tick: Tick  # of the latest frame
    tick_imu_ns: int  # the instant that its stamp stands for
    shake_rad2: float
    lasting_rad2: Floats
    missed_rad2_s2: float  # the variance of a rate that the gyro may be missing
    is_verified: bool  # or else the gyro's axes may be any
    most_rad2: float  # beyond this variance there is no output

    @property
    def offset_ns(self) -> int:
        return self.coast.state.offset_ns

    def checked(self) -> OutputPredictor:
        """If the filter is not where its last frame's own stars are, the sigma reaches that far."""
        if estimate := self.estimate(self.fix.stamp_ns):
            own, covariance = self.fix.correction.measurement.own_attitude(self.fix.correction.model)
            apart = rotvec_of_matrix(estimate.matrix_camera_to_icrs.T @ own)
            if apart @ inverse_of_covariance(covariance) @ apart > GATE / 2:
                return replace(self, lasting_rad2=self.lasting_rad2 + np.outer(apart, apart) / 4)
        return self

    def detached(self) -> OutputPredictor:
        """A copy with samples of its own, for another thread."""
        model = self.coast.state
        return replace(self, coast=Coast(CAMERA, self.coast.propagator.copy(model.imu_ns), model))

    def add(self, stamp_ns: int, rate_rad_s: tuple[float, float, float], most_step_ns: int) -> bool:
        """Give a detached copy the next sample. Returns whether it was taken."""
        gyro = self.coast.propagator.gyro
        return 0 < stamp_ns - gyro.monitor.heard_ns <= most_step_ns and gyro.add(stamp_ns, rate_rad_s)

    def estimate(self, stamp_ns: int) -> Estimate | None:
        """At a time on the camera's clock."""
        model, propagator, fix = self.coast.state, self.coast.propagator, self.fix
        at_frame = stamp_ns == self.tick.stamp_ns
        if not (found := self.coast.to(self.tick_imu_ns if at_frame else stamp_ns + model.offset_ns)):
            return None
        (start, step), jacobian = found, found[1].jacobian()
        if stamp_ns == fix.stamp_ns:
            path = fix.correction.plan.path
            jacobian[:, GYRO.size :] = path.jacobian[-3:, GYRO.size :]
            matrix, covariance = step.attitude(start, jacobian, self.shake_rad2, path.stamp_rotvec)
            covariance += path.noise[-3:, -3:]
        else:
            jacobian[:, OFFSET] = step.end_rate_rad_s
            if at_frame:
                jacobian[:, PHASE], jacobian[:, JITTER] = np.outer((1, -self.tick.scatter_s), step.end_rate_rad_s)
            local_rad2 = propagator.noise.rad2_s * model.exposure_s / 12 + fix.wiggle_rad2
            if self.tick.jitter_s:  # stamps that were taken for late may be on a clock that has stepped
                step_s2 = max(self.tick.slip_s**2, fix.late_s**2 - self.tick.jitter_s**2)
                local_rad2 += float(step.end_rate_rad_s @ step.end_rate_rad_s) * step_s2 / 4
            missed_rad2_s2 = self.missed_rad2_s2
            if not self.is_verified:
                rate = step.end_rate_rad_s
                missed_rad2_s2 += max(fix.correction.plan.path.mean_square_rate, float(rate @ rate)) / 4
            local_rad2 += missed_rad2_s2 * ((stamp_ns - fix.stamp_ns) * 1e-9) ** 2
            matrix, covariance = step.attitude(start, jacobian, self.shake_rad2 + local_rad2)
        if max(covariance.diagonal().tolist()) > self.most_rad2:
            return None
        coasting = not fix.is_latest or stamp_ns - fix.stamp_ns > max(3 * fix.interval_ns, _LEAST_SILENCE_NS)
        return propagator.estimate(model, (matrix, covariance + self.lasting_rad2), coasting=coasting)
