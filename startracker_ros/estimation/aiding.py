"""The gyro's side of one camera: its samples, the estimator, and the search that starts the estimator from nothing."""

from __future__ import annotations

import math
from collections import deque

from numpy.typing import ArrayLike

from ..kernels.geometry import matrix_of_rotvec
from ..support.arrays import Floats
from . import variables as v
from .buffer import GyroBuffer
from .causes import cause
from .estimator import Estimator, Plan, Verdict
from .kalman import Measurement
from .navigator import Estimate, Navigator
from .path import reach_s
from .search import LEAST_STEPS, Guess, Sighting, search
from .settings import InertialSettings, to_middle_s
from .variables import Belief

_DELAY_NS = 3 * 10**9  # how late a frame may come
_SIGHTINGS, _LEAST_APART_NS = 50, 45_000_000
_STATED_REACH_NS = 200_000_000  # the search looks this far each side of the stated offset
_LATENCIES_NS = (-150_000_000, 450_000_000)  # and for images that arrive this much later than the gyro's samples
_TRANSFER_S, _TRANSFER_SIGMA_S = 0.01, 0.03  # the usual wait from the end of an exposure to its image
_OTHER_CLOCK_NS, _SURELY_OTHER_NS = 10**9, 60 * 10**9
_PATIENCE_NS = 2 * 10**9  # for a gyro that is only catching up
_OPEN_EXPOSURE_SIGMA = 0.1  # of the log
_BETTER_LEAD = 1.5  # for each step: the search's fit leaves half the variance about two axes
_PINNED = "the calibration is pinned; switch pin_calibration off to see which value is wrong"


class Aiding:
    def __init__(self, settings: InertialSettings, gyro: GyroBuffer | None = None) -> None:
        self._settings = settings
        self.estimator = Estimator(settings, gyro or GyroBuffer())
        self._start()

    def _start(self) -> None:
        self.navigator = Navigator(self.estimator)
        self._sightings: deque[Sighting] = deque(maxlen=_SIGHTINGS)
        self._leads_ns: deque[int] = deque(maxlen=16)  # of the gyro's newest stamp over an image's, as that arrived
        self._arrived_ns: int | None = None
        self._behind: tuple[int, int] | None = None  # since when the gyro has been far behind, and its stamp then
        self._sighted = self._searches = self._next_search = 0
        self._gap = self._stalled = False
        self._cause = ""

    def reset(self) -> None:
        self.estimator.reset(GyroBuffer())
        self._start()

    def reconfigured(self, settings: InertialSettings) -> Aiding:
        """What was learned survives a change of exposure, but not a change in how the gyro is read."""
        kept = {"exposure_time", "max_coast_sigma"}
        names = [name for name, _ in InertialSettings.declarations() if name not in kept]
        if any(getattr(settings, name) != getattr(self._settings, name) for name in names):
            return Aiding(settings, self.gyro)
        if settings.exposure_time != self._settings.exposure_time:
            self.state_exposure(settings.exposure_time)
        self._settings = self.estimator.settings = settings
        return self

    @property
    def gyro(self) -> GyroBuffer:
        return self.estimator.gyro

    @property
    def model(self) -> Belief:
        """The values in use."""
        return self.estimator.model.belief

    @property
    def present(self) -> bool:
        return self.gyro.count > 1 and self._settings.use_gyro

    def add(self, stamp_ns: int, rate_rad_s: ArrayLike, variance_rad2_s2: float) -> bool:
        """Store a sample. Returns whether it is the newest."""
        newest = self.gyro.add(stamp_ns, rate_rad_s, variance_rad2_s2)
        if not self.gyro.count & 255:  # through an outage, before the buffer drops the samples since the last frame
            self.estimator.keep_up(self.gyro.newest_ns - _DELAY_NS - round(2e9 * self.model.exposure_s))
        return newest

    def state_exposure(self, exposure_s: float) -> None:
        """From the next frame on."""
        estimator = self.estimator
        if exposure_s != estimator.prior.exposure_s:
            estimator.believe(estimator.prior.with_exposure(estimator.belief, exposure_s))

    def arrived(self, stamp_ns: int) -> None:
        """An image has come. The gyro's newest stamp then is the first guess of the offset between their clocks."""
        if not (self.present and stamp_ns) or (self._arrived_ns is not None and stamp_ns <= self._arrived_ns):
            return  # a stamp of zero is on no clock
        self._arrived_ns, gyro, imu_ns = stamp_ns, self.gyro, stamp_ns + self.model.offset_ns
        self._leads_ns.append(gyro.newest_ns - stamp_ns)
        behind_ns = imu_ns - gyro.newest_ns
        self._behind = self._behind or (stamp_ns, gyro.newest_ns) if behind_ns > _OTHER_CLOCK_NS else None
        keeps_pace = self._behind and min(stamp_ns - self._behind[0], gyro.newest_ns - self._behind[1]) > _PATIENCE_NS
        never_met = behind_ns > _SURELY_OTHER_NS and len(self._leads_ns) == 1
        if "time_offset" not in self.estimator.prior.pinned and (
            keeps_pace or never_met or gyro.oldest_ns - imu_ns > _OTHER_CLOCK_NS
        ):
            latency_s = reach_s(self.model, self._settings.stamp_at)[1] + _TRANSFER_S
            self.estimator.guess_offset(self._leads_ns[-1] - round(latency_s * 1e9), _TRANSFER_SIGMA_S)
            self._leads_ns, self._behind = deque([self._leads_ns[-1]], self._leads_ns.maxlen), None

    def needed_until_ns(self, stamp_ns: int) -> int:
        """The IMU stamp up to which a frame wants samples."""
        return stamp_ns + self.model.offset_ns + round(self.estimator.needed_s * 1e9)

    def has_holes(self, stamp_ns: int) -> bool:
        """Whether samples are missing around an exposure that, as they come out of order, may yet arrive."""
        if not self.gyro.shuffled:
            return False
        (start_s, end_s), needed_s = reach_s(self.model, self._settings.stamp_at), self.estimator.needed_s
        margin_s, imu_ns = 0.75 * (needed_s - end_s), stamp_ns + self.model.offset_ns
        return self.gyro.misses_samples(
            imu_ns + round((start_s - margin_s) * 1e9), imu_ns + round((end_s + margin_s) * 1e9)
        )

    def begin(self, stamp_ns: int) -> Plan | None:
        """The next frame's path. None if the gyro cannot give one; `note` says why."""
        estimator = self.estimator
        self._stalled = estimator.clock.stamp_ns is not None and stamp_ns <= estimator.clock.stamp_ns
        if self._stalled or not self.present:
            return None
        self.arrived(stamp_ns)
        estimator.advance(stamp_ns)
        self._search()
        plan = estimator.plan(self.model)
        self._gap = plan is None
        return plan

    def foretell(self, plan: Plan) -> tuple[Floats, Floats] | None:
        """The frame's attitude and its covariance."""
        if not plan.carry or self.estimator.aside:
            return None
        model, slopes = plan.carry.of(plan.model), plan.path.slopes[-3:]
        assert model.matrix_camera_to_icrs is not None
        matrix = model.matrix_camera_to_icrs @ matrix_of_rotvec(model.mean[v.ANGLE] + plan.path.stamp_rotvec)
        return matrix, slopes @ model.covariance @ slopes.T

    def predict(self, plan: Plan | None) -> tuple[Floats, float] | None:
        """The frame's attitude, and a bound on the shift of any star in radians."""
        if not (foretold := self.foretell(plan) if plan else None):
            return None
        x, y, z = foretold[1].diagonal().tolist()
        return foretold[0], 3 * (max(x, y, 0) + 0.1 * max(z, 0)) ** 0.5

    def start_at(
        self, plan: Plan, matrix: Floats, covariance_rad2: Floats, rate: Floats, rate_covariance: Floats
    ) -> bool:
        """End the frame with the attitude that many frames gave, and the steady rate that the gyro missed in them."""
        estimator = self.estimator
        estimator.guess_bias(plan.model.bias_rad_s - rate, rate_covariance)
        if not (again := estimator.plan(self.model)):
            return False
        mean = matrix @ matrix_of_rotvec(again.path.mean_rotvec)
        verdict = estimator.weigh(again, Measurement.of_mean(again.model, again.path, mean, covariance_rad2), None)
        self.end(verdict, None, None)
        return True

    def end(self, verdict: Verdict | None, mean_matrix: Floats | None, variance_rad2: Floats | None) -> None:
        """Learn from the frame, given its mean attitude over the exposure if it has one."""
        estimator, tick = self.estimator, self.estimator.tick
        if self._stalled or not self.present:
            return
        if verdict:
            estimator.commit(verdict)
            self.navigator.fixed(tick.stamp_ns, verdict.plan)
        else:
            self.navigator.miss()
        if mean_matrix is None or variance_rad2 is None:
            return
        # Until the stars have told, stamps that scatter about a steady beat are taken to be at fault.
        model, belief = self.model, estimator.belief
        false = 1.0 if belief.sigma(v.JITTER) > 0.3 or estimator.aside else belief.mean[v.JITTER]
        late_s = to_middle_s(self._settings.stamp_at, model.exposure_s, model.readout_s) - false * tick.scatter_s
        middle_ns = tick.stamp_ns + round(late_s * 1e9)
        if not self._sightings or middle_ns - self._sightings[-1].middle_ns > _LEAST_APART_NS:
            self._sightings.append(Sighting(middle_ns, mean_matrix, variance_rad2))
            self._sighted += 1
        if estimator.aside and (not self._cause or self._sighted < 8 or self._sighted % 8 == 0):
            self._cause = cause(list(self._sightings)[-8:], self.gyro, model)

    def estimate(self, stamp_ns: int) -> Estimate | None:
        """The filtered attitude at a time on the camera's clock."""
        return self.navigator.estimate(stamp_ns) if self.present else None

    @property
    def note(self) -> str:
        """Why centroids are plain, or an empty text if the gyro aids them."""
        if not self._settings.use_gyro:
            return "use_gyro is off"
        if self.gyro.rejected and (self._gap or not self.present):
            return "the gyro sends NaN or absurd rates; check its driver"
        if not self.present:
            return "no gyro data"
        if self._stalled:
            return "the image's stamp has not advanced; have its driver stamp each frame"
        if self.estimator.aside:
            return f"the gyro contradicts the stars: {_PINNED if self._settings.pin_calibration else self._cause}"
        return "the gyro has a gap at the exposure; check for dropped messages" if self._gap else ""

    def _search(self) -> None:
        """While the model is in doubt: often at first, and then ever less."""
        estimator, pinned = self.estimator, self.estimator.prior.pinned
        lost = estimator.aside or self._gap
        open_exposure = estimator.belief.sigma(v.LOG_EXPOSURE) > _OPEN_EXPOSURE_SIGMA and not estimator.prior.exposure_s
        doubted = lost or open_exposure or estimator.shake_rad2 or estimator.credence.chance > 0.5
        if not doubted or (pinned >= {"imu_to_camera", "time_offset"} and not open_exposure):
            self._next_search, self._searches = self._sighted, 0
            return
        if self._sighted < max(self._next_search, LEAST_STEPS + 1):
            return
        self._searches += 1
        self._next_search = self._sighted + min(1 + self._searches, _SIGHTINGS // 2)
        model, stated_ns, lead_ns = (
            self.model,
            estimator.prior.offset_ns(estimator.tick.stamp_ns),
            max(self._leads_ns, default=0),
        )
        windows_ns = [(stated_ns, stated_ns)]
        if "time_offset" not in pinned:
            near = [(at_ns - _STATED_REACH_NS, at_ns + _STATED_REACH_NS) for at_ns in (stated_ns, model.offset_ns)]
            windows_ns = _merged([*near, (lead_ns - _LATENCIES_NS[1], lead_ns - _LATENCIES_NS[0])])
        period_s = 0.0 if "exposure_time" in pinned else estimator.clock.period_s
        guess = Guess(
            model.imu_to_camera,
            stated_ns if self._gap else model.offset_ns,  # an offset that points at no samples has no claim
            model.exposure_s,
            windows_ns,
            period_s,
            "imu_to_camera" in pinned,
            estimator.noise.rad2_s,
        )
        sightings = [one for one in self._sightings if self._sightings[-1].middle_ns - one.middle_ns < 30 * 10**9]
        # A fault may be recent, so every other search takes only the latest frames.
        sightings = sightings[-2 * LEAST_STEPS :] if self._searches % 2 == 0 else sightings
        found = search(sightings, self.gyro, guess) if len(sightings) > LEAST_STEPS else None
        if found and found.lead > (-math.inf if self._gap else 0.0 if lost else _BETTER_LEAD):
            estimator.start_from(found)
            self._next_search += LEAST_STEPS


def _merged(windows: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for first, last in sorted(windows):
        if merged and first <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], last)
        else:
            merged.append((first, last))
    return merged
