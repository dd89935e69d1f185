"""One camera's estimator: the filter, the trust in its gyro, and the search that aligns them. It hands out values.

For each frame: `begin` gives the gyro's plan, `correction` weighs the stars against it, and `end` acts on that.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.geometry import matrix_of_rotvec
from ..support.arrays import Floats
from . import state as x
from .alignment import Aligner
from .alignment_search import Sighting
from .buffer import GyroBuffer
from .camera_filter import CameraFilter, Correction, Plan
from .diagnosis import likely_cause
from .findings import Calibration
from .measurement import Measurement
from .noise import Noise
from .output import LastFix, OutputPredictor
from .path import GyroPath, reach_s
from .propagation import Coast, Estimate
from .rig import head
from .rig.results import Forecast, HeadResult
from .settings import InertialSettings, to_middle_s
from .trust import GyroTrust, MissedRate, Trust

_DELAY_NS = 3 * 10**9  # how late a frame may come
_LONGEST_PAUSE_NS = 600 * 10**9  # between frames; a longer one may be a step of the clock
_TRANSFER_S, _TRANSFER_SIGMA_S = 0.01, 0.03  # the usual wait from the end of an exposure to its image
_SETTLED_EXPOSURE_SIGMA = 0.05  # of the log
_OPEN_JITTER_SIGMA = 0.3
_LENGTH_ERROR = 0.01  # a streak that is drawn to within this share of its length bears its path out
_DIAGNOSED_FRAMES = 8
_PINNED = "the calibration is pinned; switch pin_calibration off to see which value is wrong"


class GyroStatus(NamedTuple):
    trust: Trust
    note: str  # why centroids are plain, or an empty text if the gyro aids them
    newest_ns: int | None  # the stamp of its newest sample
    offset_ns: int  # the IMU's stamp minus the camera's
    exposure_s: float
    outliers: int
    bridged: int
    missed_a_turn: bool  # lately, although it is still used


class Learned(NamedTuple):
    """What a second pass over a recording may start from."""

    state: x.CameraState
    noise: Noise
    trust: GyroTrust
    automatic_exposure: bool


class Estimator:
    def __init__(self, settings: InertialSettings) -> None:
        self._settings, self._filter, self._outliers = settings, CameraFilter(settings, GyroBuffer()), 0
        self._start()

    def _start(self) -> None:
        self.trust, self._missed, self._aligner = GyroTrust(), MissedRate(), Aligner()
        self.lasting_rad2: Floats = 0 * x.EYE  # the part of the frames' error that more frames do not average out
        self._path_rad2: Floats = np.zeros((3, 3))  # what a false path may have done to the last aided frame
        self._fix: LastFix | None = None
        self._predictor: OutputPredictor | None = None
        self._gap = self._stalled = False
        self._cause = ""

    def reset(self, gyro: GyroBuffer | None = None) -> None:
        self._filter.reset(gyro or GyroBuffer())
        self._start()

    def configure(self, settings: InertialSettings) -> bool:
        """What was learned survives a change of exposure, but not one in how the gyro is read. Returns if it did."""
        before, self._settings, self._predictor = self._settings, settings, None
        changed = {
            name for name, _ in InertialSettings.declarations() if getattr(settings, name) != getattr(before, name)
        }
        if changed - {"exposure_time", "max_coast_sigma"}:
            self._filter = CameraFilter(settings, self._gyro)
            self._start()
            return False
        self._filter.prior.settings = settings
        if "exposure_time" in changed:
            self.state_exposure(settings.exposure_time)
        return True

    def learned(self) -> Learned | None:
        """None unless the gyro is trusted. Smooth motion never proves its path, so that is not asked."""
        kalman, trust = self._filter, self.trust
        if not self.has_gyro or trust.state is not Trust.TRUSTED or trust.doubts_path:
            return None
        return Learned(kalman.state, copy.copy(kalman.propagator.noise), copy.deepcopy(trust), kalman.prior.automatic)

    def resume(self, learned: Learned, earlier_stamps_ns: Iterable[int] = ()) -> None:
        """Before a frame: forget the attitude, and take this calibration."""
        self._start()
        self._filter.resume(learned.state, earlier_stamps_ns)
        self._filter.propagator.noise, self.trust = copy.copy(learned.noise), copy.deepcopy(learned.trust)
        self._filter.prior.automatic = learned.automatic_exposure

    def state_exposure(self, exposure_s: float) -> bool:
        """From the next frame on. Returns whether that is a change."""
        kalman = self._filter
        if changed := exposure_s != kalman.prior.exposure_s:
            kalman.set_state(kalman.prior.with_exposure(kalman.state, exposure_s))
        return changed

    def add_gyro(self, stamp_ns: int, rate_rad_s: ArrayLike, variance_rad2_s2: float) -> bool:
        """Store a sample. Returns whether it is the newest."""
        gyro = self._filter.propagator.gyro
        newest = gyro.add(stamp_ns, rate_rad_s, variance_rad2_s2)
        if not gyro.count & 255:  # through an outage, before the buffer drops the samples since the last frame
            self._filter.keep_up(gyro.newest_ns - _DELAY_NS - round(2e9 * self.model.exposure_s))
        return newest

    def image_arrived(self, stamp_ns: int) -> None:
        """The gyro's newest stamp at that moment is the first guess of the offset between their clocks."""
        lead_ns = self._aligner.arrived(stamp_ns, self._gyro, self.model.offset_ns) if self.has_gyro else None
        if lead_ns is not None and "time_offset" not in self._filter.prior.pinned:
            latency_s = reach_s(self.model, self._settings.stamp_at)[1] + _TRANSFER_S
            self._filter.restart_at_offset(lead_ns - round(latency_s * 1e9), _TRANSFER_SIGMA_S)
            self.trust = GyroTrust()

    def shortfall(self, stamp_ns: int) -> tuple[int, bool] | None:
        """By how many nanoseconds the samples fall short of a frame, and whether a late one may yet fill a hole."""
        gyro, needed_s, imu_ns = self._gyro, self._filter.needed_s, stamp_ns + self.model.offset_ns
        if not (gyro.count and self._settings.use_gyro):
            return None
        start_s, end_s = reach_s(self.model, self._settings.stamp_at)
        margin_s = 0.75 * (needed_s - end_s)
        has_holes = gyro.shuffled and gyro.misses_samples(imu_ns, start_s - margin_s, end_s + margin_s)
        return imu_ns + round(needed_s * 1e9) - gyro.monitor.heard_ns, has_holes

    def begin(self, stamp_ns: int) -> Plan | None:
        """The next frame's path. None if the gyro cannot give one; `status` says why."""
        kalman = self._filter
        self._stalled = kalman.clock.stamp_ns is not None and stamp_ns <= kalman.clock.stamp_ns
        if self._stalled or not self.has_gyro:
            return None
        if kalman.clock.stamp_ns is not None and stamp_ns - kalman.clock.stamp_ns > _LONGEST_PAUSE_NS:
            self.reset(self._gyro)
        self.image_arrived(stamp_ns)
        kalman.advance(stamp_ns, verified=self.trust.is_verified)
        rejected, doubted = self.trust.is_rejected, bool(kalman.shake_rad2) or self.trust.doubts_path
        no_samples = self._gap and not self._gyro.monitor.fault
        if found := self._aligner.search(kalman, rejected=rejected, no_samples=no_samples, doubted=doubted):
            kalman.restart_aligned(kalman.rolled_back(shutter=not rejected), found)
            self.trust = GyroTrust()
        plan = kalman.plan(self.model)
        self._gap = plan is None
        return plan

    def replan(self, model: x.CameraState) -> Plan | None:
        return self._filter.plan(model)

    def correction(self, plan: Plan, measurement: Measurement, log_flux_step: float | None = None) -> Correction:
        """Nothing changes. A rejected gyro must not teach anything of the camera."""
        return self._filter.correction(plan, measurement, log_flux_step, keep_shutter=self.trust.is_rejected)

    def end(self, correction: Correction | None = None, mean: tuple[Floats, Floats] | None = None) -> None:
        """Learn from the frame. `mean` is its mean attitude over the exposure with the covariance, if it has one."""
        if self._stalled or not self.has_gyro:
            return
        if correction:
            self._apply(correction)
            self._fix = LastFix.after(self._fix, self._filter.tick.stamp_ns, correction)
        elif self._fix:
            self._fix = self._fix._replace(is_latest=False)
        if mean:
            self._sight(*mean)

    def end_with_stack(
        self, plan: Plan, matrix: Floats, covariance_rad2: Floats, rate: Floats, rate_covariance: Floats
    ) -> bool:
        """End the frame with the attitude that many frames gave, and the steady rate that the gyro missed in them."""
        self._filter.restart_at_bias(plan.model.bias_rad_s - rate, rate_covariance)
        if again := self.replan(self.model):
            mean = matrix @ matrix_of_rotvec(again.path.mean_rotvec)
            self.end(self.correction(again, Measurement.of_mean(again.model, again.path, mean, covariance_rad2)))
        return again is not None

    def turn_attitude(self, turn_icrs: Floats) -> None:
        self._filter.turn_attitude(turn_icrs, verified=self.trust.is_verified)

    def observe(self, at: int, value: float, sigma: float, least_sigma: float) -> None:
        self._filter.observe(at, value, sigma, least_sigma)

    def _apply(self, correction: Correction) -> None:
        kalman, trust, was_rejected = self._filter, self.trust, self.trust.is_rejected
        kalman.motion.remember(correction.plan.path)
        if (innovation := correction.innovation) and self._fix:
            interval_s = (kalman.tick.stamp_ns - self._fix.stamp_ns) * 1e-9
            hold = correction.is_outlier and trust.is_verified
            self._missed.add(correction.plan.imu_ns, innovation, interval_s, kalman.propagator.noise.rad2_s, hold=hold)
        if not correction.is_outlier:
            kalman.accept(correction)
            rejects = trust.passed(correction.wiggles, predicted=correction.innovation is not None)
        elif rejects := trust.failed():
            kalman.propagator.noise.suspect()
        else:
            kalman.hedge(correction)
        self._outliers += correction.is_outlier
        if rejects:
            kalman.set_state(kalman.rolled_back(shutter=not was_rejected))
        elif trust.is_proven:
            kalman.checkpoint = kalman.state, kalman.tick.stamp_ns

    def _sight(self, matrix: Floats, covariance_rad2: Floats) -> None:
        model, state, tick, aligner = self.model, self._filter.state, self._filter.tick, self._aligner
        # Until the stars have told, stamps that scatter about a steady beat are taken to be at fault.
        false = 1.0 if state.sigma(x.JITTER) > _OPEN_JITTER_SIGMA or self.trust.is_rejected else state.mean[x.JITTER]
        late_s = to_middle_s(self._settings.stamp_at, model.exposure_s, model.readout_s) - false * tick.scatter_s
        aligner.add(Sighting(tick.stamp_ns + round(late_s * 1e9), matrix, covariance_rad2.diagonal()))
        due = not self._cause or aligner.sighted < _DIAGNOSED_FRAMES or aligner.sighted % _DIAGNOSED_FRAMES == 0
        if self.trust.is_rejected and due:
            self._cause = likely_cause(list(aligner.sightings)[-_DIAGNOSED_FRAMES:], self._gyro, model)

    @property
    def _gyro(self) -> GyroBuffer:
        return self._filter.propagator.gyro

    @property
    def has_gyro(self) -> bool:
        return self._gyro.count > 1 and self._settings.use_gyro

    @property
    def model(self) -> x.CameraState:
        """The values in use."""
        return self._filter.model

    @property
    def open_exposure_sigma(self) -> float:
        """Of the logarithm of an exposure that nobody has stated, and else zero."""
        return 0.0 if self._filter.prior.exposure_s else self._filter.state.sigma(x.LOG_EXPOSURE)

    def is_settled(self, path: GyroPath) -> bool:
        """The gyro has a good record, and neither the exposure nor the frames' times change from frame to frame."""
        kalman, trust = self._filter, self.trust
        steady = not (kalman.prior.automatic or kalman.tick.jitter_s or trust.needs_shapes)
        known = kalman.state.sigma(x.LOG_EXPOSURE) < _SETTLED_EXPOSURE_SIGMA
        # A smooth path never proves the gyro, but neither has it anything for more stars to test.
        return steady and known and (kalman.checkpoint[1] is not None or (trust.has_record and path.is_smooth))

    def turn(self, model: x.CameraState, from_imu_ns: int, to_imu_ns: int) -> Floats | None:
        step = self._filter.propagator.step(model, from_imu_ns, to_imu_ns)
        return step.turn.matrix if step else None

    def predicted(self, plan: Plan | None) -> tuple[Floats, Floats] | None:
        """A frame's attitude and its covariance."""
        if not (plan and plan.propagation) or self.trust.is_rejected:
            return None
        jacobian = plan.propagation.jacobian()
        jacobian[:, x.GYRO.size :] = plan.path.jacobian[-3:, x.GYRO.size :]
        return plan.propagation.attitude(plan.model, jacobian, 0.0, plan.path.stamp_rotvec)

    def carried(self, forecast: Forecast, stamp_ns: int) -> tuple[Floats, Floats] | None:
        """The same from a rig's forecast, carried to the frame by this head's own gyro samples."""
        imu_ns = stamp_ns + self.model.offset_ns
        if not self.has_gyro:
            return (forecast.matrix_camera_to_icrs, forecast.covariance_rad2) if imu_ns == forecast.imu_ns else None
        return None if self.trust.is_rejected else head.carried(self._filter, forecast, imu_ns)

    def own_attitude(self, correction: Correction, focal_px: float) -> tuple[Floats, Floats]:
        """A frame's own attitude under the model after it. The covariance allows for a path that may be false."""
        motion, path, state = self._filter.motion, correction.plan.path, correction.state
        matrix, covariance = correction.measurement.own_attitude(correction.model)
        nonsense = self.trust.nonsense_chance(outlier=correction.is_outlier)
        doubt_rad2 = np.zeros(3)
        if false := max(nonsense, self.trust.false_path_chance):
            # A false path errs by its own wiggles and by the true ones, of which only the typical size is known.
            doubt_rad2 = false * (path.wiggle_rad2 + (motion.wiggle_rad2 if motion.frames else path.wiggle_rad2))
        if nonsense:  # such a path is as wrong as it is large, and the true one shows only as a stretch of the stars
            stretch, noise = state.mean[x.STRETCH], state.covariance[x.STRETCH, x.STRETCH]
            stretch_rad2 = 2 * max(stretch @ stretch - 4 * noise.trace(), 0) ** 0.5 / focal_px**2
            stretch_rad2 = max(stretch_rad2 - _LENGTH_ERROR * path.extent_rad**2 / 6, 0)
            doubt_rad2 += nonsense * (np.square(path.mean_rotvec) + stretch_rad2)
        self._path_rad2 = np.zeros((3, 3))
        self._path_rad2.flat[::4] = doubt_rad2
        return matrix, covariance + self._path_rad2 + x.EYE * self._filter.shake_rad2

    def predictor(self) -> OutputPredictor | None:
        """None while the filter has no attitude to give."""
        kalman, fix, last = self._filter, self._fix, self._predictor
        if not (fix and self.has_gyro) or self.trust.is_rejected or self.model.matrix_to_icrs is None:
            return None
        if last and last.coast.state is self.model and last.fix is fix:
            return last
        coast = Coast(x.CAMERA, kalman.propagator, self.model)
        most_rad2 = math.radians(self._settings.max_coast_sigma) ** 2
        predictor = OutputPredictor(
            coast,
            fix,
            kalman.tick,
            kalman.imu_ns(self.model),
            kalman.shake_rad2,
            self.lasting_rad2 + self._path_rad2 + self._missed.lag_rad2,
            self._missed.rad2_s2,
            self.trust.is_verified,
            most_rad2,
        )
        self._predictor = predictor if self.trust.is_proven or not fix.is_latest else predictor.checked()
        return self._predictor

    def estimate(self, stamp_ns: int) -> Estimate | None:
        """The filtered attitude at a time on the camera's clock."""
        return predictor.estimate(stamp_ns) if (predictor := self.predictor()) else None

    def head_result(self, stamp_ns: int, frame: str, own: tuple[Floats, Floats] | None, *, aided: bool) -> HeadResult:
        """For a rig, of the frame that has just ended. `own` is that frame's own attitude and covariance."""
        has_gyro, verified = self.has_gyro, self.trust.is_verified
        return head.result_of(self._filter, stamp_ns, frame, own, aided=aided, has_gyro=has_gyro, verified=verified)

    def calibration(self) -> Calibration:
        return Calibration.of(self._filter, with_gyro=self.has_gyro, rejected=self.trust.is_rejected)

    def status(self) -> GyroStatus:
        gyro, model = self._gyro, self.model
        newest_ns = gyro.newest_ns if gyro.count else None
        return GyroStatus(
            self.trust.state,
            self._note(),
            newest_ns,
            model.offset_ns,
            model.exposure_s,
            self._outliers,
            gyro.bridged,
            self._missed.is_held(gyro.newest_ns),
        )

    def _note(self) -> str:
        if not self._settings.use_gyro:
            return "use_gyro is off"
        if self._gyro.rejected and (self._gap or not self.has_gyro):
            return "the gyro sends NaN or absurd rates; check its driver"
        if not self.has_gyro:
            return "no gyro data"
        if fault := self._gyro.monitor.fault:
            return fault
        if self._stalled:
            return "the image's stamp has not advanced; have its driver stamp each frame"
        if self.trust.is_rejected:
            return f"the gyro contradicts the stars: {_PINNED if self._settings.pin_calibration else self._cause}"
        return "the gyro has a gap at the exposure; check for dropped messages" if self._gap else ""
