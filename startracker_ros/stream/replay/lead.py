"""Where in its log a clip lies, from the turns that the stars show.

1. Solve about ten frames a second from the start, and take the turn from each to the next.
2. For every shift of the log, fit the gyro's turns to those by a rotation, a scale and a bias.
3. Believe the best shift if it fits well, and far better than any other. The tracker then refines it.
"""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np
from scipy.spatial.transform import Rotation

from ...camera.model import Camera
from ...estimation.settings import to_middle_s
from ...formats.footage.footage import Footage
from ...formats.footage.imu_log import ImuLog
from ...formats.footage.messages import ImageMessage
from ...formats.messages.read import pixels_of
from ...support.arrays import Floats
from ...support.errors import InputError, log
from ...tracker import StarTracker
from ...tracking.settings import Settings

REACH_S = 300.0  # each side of the first guess
_GRID_S = 0.02
_APART_NS, _AFTER_A_MISS_NS = 90_000_000, 10**9
_FIT_AT_COUNTS = (50, 100, 200)  # solved frames; most clips need only the first
_MOST_MISSES = 8  # each may be a whole search of the sky
_LEAST_TURNS = 12  # the fit has seven free values
_MOST_UNEXPLAINED = 0.05  # of the variance of the stars' turns
_SAME_S, _RUNNER_UP_FACTOR = 0.3, 3.0  # a shift further than that from the best must leave this much more unexplained
_GYRO_FAULTS = 1e-4  # the share that a 1% error in one axis's scale leaves, within which no fit is the better
_TRACKERS_OWN_S = 0.1  # it finds less than this by itself, and a saved time_offset then keeps its meaning
_SHIFTS_AT_ONCE = 500
CameraOf = Callable[[tuple[int, int]], Camera | None]
Progress = Callable[[int, int], None]


def place_log(footage: Footage, settings: Settings, camera_of: CameraOf, progress: Progress) -> None:
    """Move the log to where the stars put it, if they tell."""
    assert footage.imu
    guess_ns = footage.log_start_ns + footage.offset_ns
    middle_s = to_middle_s(settings.stamp_at, settings.exposure_time, settings.readout_time)
    shift_s = None
    for times_s, attitudes in _solved_frames(footage, settings, camera_of, progress):
        grid_s = np.arange(-REACH_S, times_s[-1] + REACH_S, _GRID_S)
        angles = summed_rates(footage.imu, guess_ns, grid_s)
        if (shift_s := best_shift_s(times_s + middle_s, attitudes, grid_s, angles)) is not None:
            break
    footage.placed |= shift_s is not None
    if shift_s is not None and abs(shift_s) > _TRACKERS_OWN_S:
        footage.log_start_ns += round(shift_s * 1e9)
        log.info("the stars place the log at --imu-lead %.2f", (footage.log_start_ns - footage.imu.span_ns[0]) / 1e9)
    elif shift_s is None and not footage.placed:
        log.info("the log is taken to start with the clip, as the stars do not tell; if it does not, give --imu-lead")


def summed_rates(imu: ImuLog, zero_ns: int, grid_s: Floats) -> Floats:
    """The integral of the rates at each time. NaN outside the log."""
    angles = np.full((len(grid_s), 3), np.nan)
    last: Floats = np.empty((0, 4))  # the time and rates that the block before ended with
    angle = np.zeros(3)
    for block in imu.samples():
        rows = np.vstack([last, np.column_stack([(block.stamps_ns - zero_ns) / 1e9, block.rates])])
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        times_s, last = rows[:, 0], rows[-1:]
        steps = np.diff(times_s)[:, None] * (rows[1:, 1:] + rows[:-1, 1:]) / 2
        sums = np.cumsum(np.vstack([angle, steps]), axis=0)
        inside, angle = slice(*np.searchsorted(grid_s, times_s[[0, -1]])), sums[-1]
        angles[inside] = _interpolated(grid_s[inside], times_s, sums)
        if times_s[-1] > grid_s[-1]:
            break
    return angles


def best_shift_s(times_s: Floats, attitudes: Rotation, grid_s: Floats, angles: Floats) -> float | None:
    """What to add to the frames' times for the log's. None if the motion is too plain, or repeats."""
    known_s = grid_s[np.isfinite(angles[:, 0])]
    if len(times_s) <= _LEAST_TURNS or not len(known_s):
        return None
    shifts_s = np.arange(-REACH_S, REACH_S, _GRID_S)
    shifts_s = shifts_s[(shifts_s > known_s[0] - times_s[-1]) & (shifts_s < known_s[-1] - times_s[0])]
    steps_s = np.diff(times_s)[:, None]
    star_rates = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / steps_s
    shares = np.ones(len(shifts_s))
    for at in range(0, len(shifts_s), _SHIFTS_AT_ONCE):
        part = slice(at, at + _SHIFTS_AT_ONCE)
        shifted = _interpolated(shifts_s[part, None] + times_s, grid_s, angles)
        shares[part] = _unexplained(star_rates, np.diff(shifted, axis=1) / steps_s)
    if not len(shares) or shares[best := int(shares.argmin())] > _MOST_UNEXPLAINED:
        return None
    others = shares[np.abs(shifts_s - shifts_s[best]) > _SAME_S]
    return float(shifts_s[best]) if (others > _RUNNER_UP_FACTOR * shares[best] + _GYRO_FAULTS).all() else None


def _interpolated(times_s: Floats, known_s: Floats, vectors: Floats) -> Floats:
    return np.stack([np.interp(times_s, known_s, part, np.nan, np.nan) for part in vectors.T], axis=-1)


def _unexplained(star_rates: Floats, gyro_rates: Floats) -> Floats:
    """For each shift's rates, the share of the stars' variance that they leave. The log may cover only half."""
    covered = np.isfinite(gyro_rates[..., :1])
    counts = covered.sum(axis=1, keepdims=True)

    def centred(rates: Floats) -> Floats:
        rates = np.where(covered, rates, 0)
        return np.asarray((rates - rates.sum(axis=1, keepdims=True) / np.maximum(counts, 1)) * covered)

    star_rates, gyro_rates = centred(star_rates), centred(gyro_rates)
    agreement = np.linalg.svd(star_rates.transpose(0, 2, 1) @ gyro_rates, compute_uv=False).sum(axis=1)
    power = np.square(star_rates).sum(axis=(1, 2)) * np.square(gyro_rates).sum(axis=(1, 2))
    enough = (counts.ravel() >= max(_LEAST_TURNS, star_rates.shape[1] / 2)) & (power > 0)
    return np.where(enough, 1 - agreement**2 / np.where(enough, power, 1), 1)


def _solved_frames(
    footage: Footage, settings: Settings, camera_of: CameraOf, progress: Progress
) -> Generator[tuple[Floats, Rotation], None, None]:
    """The solved frames so far, whenever there are enough for another fit, and at the end."""
    tracker, times_s, matrices, misses, next_ns = None, [], [], 0, 0
    for since_ns, frame in footage.frames():
        if since_ns < next_ns:
            continue
        try:
            pixels = pixels_of(ImageMessage(0, frame))
            tracker = tracker or StarTracker(camera_of((pixels.shape[1], pixels.shape[0])), settings)
            matrix = tracker.track(pixels, footage.start_ns + since_ns).matrix_camera_to_icrs
        except InputError:  # the replay will say what is wrong with it
            matrix = None
        next_ns = since_ns + (_AFTER_A_MISS_NS if matrix is None else _APART_NS)
        if matrix is None:
            misses += 1
        else:
            times_s.append(since_ns / 1e9)
            matrices.append(matrix)
        progress(len(times_s), next(count for count in _FIT_AT_COUNTS if count >= len(times_s)))
        if misses >= _MOST_MISSES or len(times_s) == _FIT_AT_COUNTS[-1]:
            break
        if matrix is not None and len(times_s) in _FIT_AT_COUNTS:
            yield np.array(times_s), Rotation.from_matrix(matrices)
    if len(times_s) > _LEAST_TURNS:
        yield np.array(times_s), Rotation.from_matrix(matrices)
