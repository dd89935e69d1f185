"""A frame without the gyro's path: carry its attitude to the stamp, and own up to the shake that cannot be undone.

Plain centroids give each row's mean attitude. The turn from frame to frame gives the rate, which undoes a rolling
shutter's shear and carries the attitude from the middle of the exposure to the stamp. What the camera did within the
exposure is unknown, but it widens the stars, and it makes the turns from frame to frame uneven.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..estimation.settings import STAMP_SHARES, to_middle_s
from ..estimation.state import EYE, LOG_EXPOSURE, READOUT, CameraState
from ..kernels.algebra import solved
from ..kernels.evidence import excess_variances_px2, path_evidence
from ..kernels.evidence_values import Extra, Knots
from ..kernels.frame import Frame
from ..kernels.geometry import inverse_of_covariance, matrix_of_rotvec, rotvec_of_matrix
from ..support.arrays import Floats
from ..vision.centroid.detect import trail_blur
from ..vision.fit.fit import Fit

_STALE_NS = 5 * 10**9
_JUMP_RAD = 0.35  # frames further apart say nothing of the rate
_LEADERS = 7
_MEMORY = 0.2  # the newest frame's share in each running mean
_REMEMBERED = 20  # frames, after which those means keep a hundredth of an earlier one
_FIRST_RATE_ERROR = 0.3  # of the rate, until a second turn shows how even they are
_LIKELY_HIDDEN, _MOST_HIDDEN = 6.0, 30.0  # an exposure's mean keeps one part in this many of a shake's variance
_NEGLIGIBLE_PX = 0.01
_ROWS = Knots(2, np.zeros((2, 3)), 0.0, 1.0)  # the first row and the last
_MIDDLE_AND_SHEAR = np.block([[EYE, -EYE / 2], [EYE, EYE / 2]])
_ROUND_PX2 = 0.15  # how far from round the optics themselves may be
_SHAKE_PER_STRETCH = 0.65  # for random vibration of a few cycles an exposure
_CLEAR_TURN = 4.0  # the square of a rate over its variance
_CLEAR_STRETCH = 2.5  # times its noise
_WIDTH_ERROR = 0.08  # the share of the stars' variance that shake could add without showing
_T = TypeVar("_T", float, Floats)


class Look(NamedTuple):
    """A rough measurement of one quantity of the sensor model."""

    place: int
    value: float
    sigma: float
    least_sigma: float  # where repeating it stops helping


@dataclass(frozen=True)
class _Shape:
    """Of the stars, in square pixels."""

    stretch: float = 0.0  # the variance along less that across, as far as it is clear of the noise
    measured: float = 0.0  # the same, clear or not
    most_stretch: float = math.inf
    across: float = math.nan
    across_noise: float = 0.0


class Unaided:
    def __init__(self) -> None:
        self._waiting: deque[tuple[int, Floats]] = deque(maxlen=_REMEMBERED)  # frames not yet looked at
        self._stamp_ns = 0
        self._matrix: Floats | None = None
        self._interval_s = self._largest_turn_rad = 0.0  # the second fades from frame to frame
        self._rate_rad_s: Floats | None = None
        self._uneven_rad2_s2: Floats | None = None  # the running square of the change of rate from frame to frame
        self._rates_rad_s: list[Floats] = []  # the rate, its change, and the change of that
        self._scatter_rad2 = 0.0  # the variance of the attitudes about a smooth motion
        self._speed2 = 0.0  # the running square of the boresight's rate
        self._stretch_px2 = math.nan  # the running stretch that the turn does not explain
        self._before_px2 = math.nan, math.nan  # the stars' width and stretch in the previous frame
        self._changes_px4 = [0.0, 0.0]  # and the running variances of those

    def predict(self, stamp_ns: int) -> tuple[Floats, float] | None:
        """The attitude if the camera goes on turning as it did, and a rough bound on its error in radians."""
        self._catch_up()
        if self._matrix is None or not 0 <= stamp_ns - self._stamp_ns < _STALE_NS:
            return None
        if self._rate_rad_s is None:
            return self._matrix, 0.0
        turn = self._rate_rad_s * ((stamp_ns - self._stamp_ns) * 1e-9)
        return self._matrix @ matrix_of_rotvec(turn), 0.2 * math.hypot(*turn)

    def turn_rad(self, stamp_ns: int, least_rad_s: float) -> float:
        """The largest recent turn from one frame to the next, or that of this rate."""
        self._catch_up()
        interval_s = self._interval_s or min(abs(stamp_ns - self._stamp_ns), _STALE_NS) * 1e-9
        return max(self._largest_turn_rad, least_rad_s * interval_s)

    def add(self, stamp_ns: int, matrix: Floats) -> None:
        """Every solved frame's mean attitude, aided or not. It costs nothing for as long as the gyro serves."""
        self._waiting.append((stamp_ns, matrix))

    def _catch_up(self) -> None:
        if len(self._waiting) == _REMEMBERED:  # those before them may have been dropped
            self._matrix, self._largest_turn_rad = None, 0.0
        while self._waiting:
            self._learn(*self._waiting.popleft())

    def _learn(self, stamp_ns: int, matrix: Floats) -> None:
        rate, interval_ns = None, stamp_ns - self._stamp_ns
        if self._matrix is not None and 0 < interval_ns < _STALE_NS:
            turn, self._interval_s = rotvec_of_matrix(self._matrix.T @ matrix), interval_ns * 1e-9
            self._largest_turn_rad = max(math.hypot(*turn), (1 - _MEMORY) * self._largest_turn_rad)
            rate = turn / self._interval_s if math.hypot(*turn) < _JUMP_RAD else None
        # The first, second and third differences of the attitude, as far as there are frames for them.
        differences = [] if rate is None else [rate * self._interval_s]
        for earlier in self._rates_rad_s[:2] if differences else ():
            differences.append(differences[-1] - earlier * self._interval_s)
        self._rates_rad_s = [one / self._interval_s for one in differences]
        now = np.square(self._rates_rad_s[1]) if len(differences) > 1 else None
        before = self._uneven_rad2_s2
        self._uneven_rad2_s2 = now if now is None or before is None else _running(before, now)
        # Higher differences leave less of a smooth motion, but also of a tone that the frames alias to a slow one.
        variances = [(x * x + y * y) / 2 / math.comb(2 * k, k) for k, (x, y, _) in enumerate(differences, 1)]
        scatter = math.sqrt(variances[1] * variances[2]) if len(variances) > 2 else variances[-1] if variances else 0.0
        self._scatter_rad2 = _running(self._scatter_rad2, scatter) if len(differences) > 2 else scatter
        if self._matrix is None or not 0 < interval_ns < _STALE_NS:  # nothing yet speaks against shake
            self._scatter_rad2 = math.inf
        speed2 = 0.0 if rate is None else float(rate[:2] @ rate[:2])
        self._speed2 = _running(self._speed2, speed2) if len(differences) > 1 else speed2
        self._stamp_ns, self._matrix, self._rate_rad_s = stamp_ns, matrix, rate

    def complete(
        self, stamp_ns: int, frame: Frame, fit: Fit, model: CameraState, stamp_at: str, reported_rad2: float
    ) -> tuple[tuple[Floats, Floats], list[Look]]:
        """Add a frame, and move its solution and covariance to the stamp.

        Returns the mean attitude over the middle row's exposure with its covariance, and what it shows of the shutter.
        `reported_rad2` is the shake that a gyro reports, whose size holds even if its axes or its clock are wrong.
        """
        solution, focal_px = fit.solution, fit.pose.lens.fy
        matrix, covariance = solution.matrix_camera_to_icrs, solution.covariance_rad2
        assert matrix is not None and covariance is not None
        self.add(stamp_ns, matrix)
        self._catch_up()
        shape, exposure_s, readout_s = _shape(frame, fit), model.exposure_s, model.readout_s
        log_sigma, readout_sigma_s = model.sigma(LOG_EXPOSURE), model.sigma(READOUT)
        uneven = self._uneven_rad2_s2
        if (rate := self._rate_rad_s) is None:  # only the stars' length tells of it, and not which way
            rate, doubt = (
                np.zeros(3),
                np.full(3, 6 * shape.stretch / (focal_px * exposure_s) ** 2 * math.exp(2 * log_sigma)),
            )
        else:
            doubt = np.full(3, _FIRST_RATE_ERROR**2 * (rate @ rate) / 3) if uneven is None else 0.4 * uneven
        speed2, speed_doubt = float(rate[:2] @ rate[:2]), float(doubt[0] + doubt[1])
        looks, clear = [], speed2 > _CLEAR_TURN * speed_doubt and uneven is not None
        if clear and shape.stretch > 2 * _ROUND_PX2:
            sigma = math.sqrt(0.08**2 + speed_doubt / speed2 + (_ROUND_PX2 / 2 / shape.stretch) ** 2)
            looks.append(Look(LOG_EXPOSURE, math.log(12 * shape.stretch / speed2 / focal_px**2) / 2, sigma, 0.06))

        along = rate[:, None] * rate
        shear_rad2 = EYE * ((readout_s**2 + readout_sigma_s**2) * doubt) + along * readout_sigma_s**2
        if (shear_rad2.trace() + readout_s**2 * (rate @ rate)) * focal_px**2 > _NEGLIGIBLE_PX**2:
            rows = _Rows(frame, fit)
            matrix, covariance = rows.middle(readout_s * rate, shear_rad2)
            if clear:
                found_s, variance_s2 = rows.readout_s(rate)
                variance_s2 += (found_s**2 + readout_sigma_s**2) * speed_doubt / speed2
                looks.append(Look(READOUT, found_s, math.sqrt(variance_s2), 3e-4))

        middle_s, (of_exposure, of_readout) = to_middle_s(stamp_at, exposure_s, readout_s), STAMP_SHARES[stamp_at]
        middle_s2 = (of_exposure * exposure_s * log_sigma) ** 2 + (of_readout * readout_sigma_s) ** 2
        steady_px2 = 0.0  # how long the turn alone may make the stars; an uneven one is itself shake
        if self._speed2 > _CLEAR_TURN * speed_doubt:
            steady_px2 = (math.sqrt(speed2) + 2 * math.sqrt(speed_doubt)) ** 2 * (exposure_s * focal_px) ** 2 / 12
            steady_px2 *= math.exp(4 * log_sigma)
        shake_rad2 = self._shake_px2(shape, steady_px2, fit, exposure_s, reported_rad2) / focal_px**2
        solution.matrix_camera_to_icrs = matrix @ matrix_of_rotvec(-middle_s * rate) if middle_s else matrix
        solution.covariance_rad2 = covariance + EYE * (
            (middle_s**2 + middle_s2) * doubt + shake_rad2 * (1 + 2 * bool(middle_s))
        )
        if middle_s2:
            solution.covariance_rad2 += along * middle_s2
        # A round star or a straight trail, fitted to a shaken one, misses its centre of light by part of the shake.
        return (matrix, covariance + EYE * (0.05 * shake_rad2)), looks

    def _shake_px2(self, shape: _Shape, steady_px2: float, fit: Fit, exposure_s: float, reported_rad2: float) -> float:
        """The variance of the attitude at an instant about the exposure's mean: about that of the stars' paths."""
        focal_px2, covariance = fit.pose.lens.fy**2, fit.pose.covariance_rad2
        scatter_px2 = max(self._scatter_rad2 - 0.75 * (covariance[0, 0] + covariance[1, 1]), 0) * focal_px2
        # Shake too slight for the shapes to show cannot be ruled out while the frames scatter.
        hidden_px2 = min(shape.most_stretch, _WIDTH_ERROR * shape.across + 2 * shape.across_noise)
        unseen_px2 = (
            min(max(_LIKELY_HIDDEN * scatter_px2, reported_rad2 * focal_px2), hidden_px2)
            if math.isfinite(hidden_px2)
            else 0.0
        )
        if (uneven := self._uneven_rad2_s2) is None:
            # A long, even trail is a steady turn, which leaves no error.
            self._stretch_px2, self._before_px2 = math.nan, (shape.across, shape.measured)
            self._changes_px4, wide_px2 = [0.0, 0.0], min(shape.stretch, fit.spots.psf_sigma_px**2 / 2)
            return max(wide_px2 + (shape.stretch - wide_px2) * min(max(fit.unexplained, 0.01), 0.25), unseen_px2)
        stretch_px2 = max(shape.measured - steady_px2, 0)
        self._stretch_px2 = stretch_px2 if math.isnan(self._stretch_px2) else _running(self._stretch_px2, stretch_px2)
        # The optics draw the same star in every frame, and shake does not.
        for k, now in enumerate((shape.across, shape.measured)):
            change = 0.0 if math.isnan(now - self._before_px2[k]) else now - self._before_px2[k]
            self._changes_px4[k] = _running(self._changes_px4[k], change**2 / 2 - (2 + 2 * k) * shape.across_noise**2)
        self._before_px2 = shape.across, shape.measured
        breathing_px2, flicker_px2 = (math.sqrt(max(one, 0)) for one in self._changes_px4)
        seen_px2 = max(_SHAKE_PER_STRETCH * (self._stretch_px2 + stretch_px2) / 2, 1.5 * breathing_px2)
        most_px2 = max(_MOST_HIDDEN * scatter_px2, 2 * flicker_px2 * bool(scatter_px2))
        # Slow rocking bends the path, by an amount that the change of rate gives.
        bend_px2 = float(uneven[0] + uneven[1]) * focal_px2 * (exposure_s**2 / 24 / self._interval_s) ** 2
        return max(min(seen_px2, most_px2), unseen_px2, min(bend_px2, shape.most_stretch))


def _running(mean: _T, now: _T) -> _T:
    return mean + _MEMORY * (now - mean)


def _shape(frame: Frame, fit: Fit) -> _Shape:
    trail = fit.spots.trail_px
    x, y = trail or (0.0, 0.0)
    blur = trail_blur(trail, fit.pose.lens) if trail else None
    stars = excess_variances_px2(frame, blur, fit.pose, fit.psf, _LEADERS) if fit.psf else np.empty((0, 3))
    if len(stars) < 3:
        return _Shape(fit.spots.stretch_px2, fit.spots.stretch_px2)
    # Medians, since a star may be double, and the optics differ over the frame where shake does not.
    ordered = np.sort(stars, axis=0)
    width, plus, cross = ordered[len(stars) // 2].tolist()
    noise = float((ordered[len(stars) * 3 // 4, 1:] - ordered[len(stars) // 4, 1:]).sum()) / 2 / math.sqrt(len(stars))
    half = math.hypot(plus + (x * x - y * y) / 24, cross + x * y / 12)
    across = fit.solution.psf_sigma_px**2 + width + (x * x + y * y) / 24 - half
    return _Shape(2 * half if half > _CLEAR_STRETCH * noise else 0.0, 2 * half, 2 * (half + noise), across, 1.5 * noise)


class _Rows:
    """What the stars' positions say of the attitude at the middle row, and of the turn from the first to the last."""

    def __init__(self, frame: Frame, fit: Fit) -> None:
        evidence, kept = path_evidence(frame, None, fit.pose, None, _ROWS, 0), [*range(6), Extra.ZOOM]
        change = np.eye(7)
        change[:6, :6] = _MIDDLE_AND_SHEAR
        self._information = change.T @ evidence.information[np.ix_(kept, kept)] @ change
        self._pull, self._chi2, self._fit = change.T @ evidence.pull[kept], evidence.position_chi2, fit
        self._information[6, 6] += 0.005**-2  # the fit may have taken part of the shear for the focal length

    def middle(self, shear_rad: Floats, shear_rad2: Floats) -> tuple[Floats, Floats]:
        information, pull, pose = self._information.copy(), self._pull.copy(), self._fit.pose
        prior = inverse_of_covariance(shear_rad2 + EYE * (1e-6 * shear_rad2.trace() + 1e-18))
        information[3:6, 3:6] += prior
        pull[3:6] += prior @ shear_rad
        covariance = solved(information, np.eye(7))
        step = covariance @ pull
        before = self._fit.solution.covariance_rad2
        assert before is not None
        more = np.maximum((before - inverse_of_covariance(self._information[:3, :3])).diagonal(), 0)
        # The fit took the shear for noise, and so the stars for worse than they are.
        left = self._chi2 - 2 * step @ self._pull + step @ self._information @ step
        scale = min(max((left + 8) / (self._chi2 + 8), 0.1), 1)
        return pose.matrix_camera_to_icrs @ matrix_of_rotvec(step[:3]), scale * covariance[:3, :3] + np.diag(more)

    def readout_s(self, rate_rad_s: Floats) -> tuple[float, float]:
        """And its variance, if this was the rate."""
        change = np.zeros((7, 5))
        change[:3, :3], change[3:6, 3], change[6, 4] = EYE, rate_rad_s, 1
        row = solved(change.T @ self._information @ change + np.eye(5) * 1e-6, np.eye(5))[3]
        return float(row @ change.T @ self._pull), abs(float(row[3]))
