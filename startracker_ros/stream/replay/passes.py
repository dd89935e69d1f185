"""The processors of a smoothed replay's two passes. The first only takes notes, and the second starts from them."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...camera.model import Camera
from ...estimation.air.vertical import with_the_earth
from ...estimation.rig.results import Forecast
from ...estimation.smoothing.calibration import Stretches
from ...estimation.smoothing.forward import Observation
from ...estimation.smoothing.gyro_log import GyroLog
from ...estimation.smoothing.history import History
from ...estimation.smoothing.smoother import Smoother
from ...estimation.smoothing.spool import Spool
from ...estimation.state import EYE, RESPONSE
from ...formats.messages.read import ImuReading
from ...kernels.geometry import matrix_of_rotvec, rotvec_of_matrix
from ...sky.earth import Site
from ...support.arrays import Floats, Pixels
from ...tracking.solver import Solver
from ..order import IMU_SLACK_NS
from ..processor import FrameResult, Processor
from ..settings import StreamSettings

_SETTLING_FRAMES, _LENS_FRAMES = 20, 300  # solved ones; a lens drifts, so later frames say no more of the first
_ZOOMED = 0.005  # of the field of view
_UNEVEN = 0.2  # the share of a turn by which a steady one may miss it
_MOST_UNAIDED_NS = 10 * 10**9


class Seen(NamedTuple):
    """A frame, as a pass left it."""

    epoch: int  # how often the IMU's clock had gone back
    observation: int  # its place in the spool
    solved: tuple[Floats, Floats] | None  # the camera's attitude in ICRS, and its covariance
    aided: bool
    site: Site | None


class Notes:
    """Of one pass, by all its heads."""

    def __init__(self, spool: Spool, heads: int, gyros: list[GyroLog]) -> None:
        self.spool, self.gyros, self.heads = spool, gyros, heads
        self._smoothers: dict[int, Smoother] = {}

    def gyro(self, epoch: int) -> GyroLog:
        self.gyros += [GyroLog(self.spool) for _ in range(len(self.gyros), epoch + 1)]
        return self.gyros[epoch]

    def smoother(self, epoch: int) -> Smoother:
        if epoch not in self._smoothers:
            self._smoothers[epoch] = Smoother(self.gyro(epoch), self.heads, self.spool)
        return self._smoothers[epoch]


class Pass(Processor):
    """One head. Both passes get the same frames in the same order, so a frame's number is the same in each."""

    def __init__(self, settings: StreamSettings, head: int, notes: Notes) -> None:
        super().__init__(settings)
        self._head, self._notes, self._epoch = head, notes, 0
        self._newest_ns: int | None = None
        self._places = array("q")  # of each frame's `Seen`; -1 if it could not be processed
        self.solved, self.stamps_ns = array("q"), array("q")  # the numbers of the solved frames; each frame's stamp

    def seen(self, frame: int) -> Seen | None:
        return self._notes.spool.get(self._places[frame]) if self._places[frame] >= 0 else None

    def add_imu(self, reading: ImuReading) -> bool:
        if self._newest_ns is None or reading.stamp_ns > self._newest_ns:
            self._newest_ns = reading.stamp_ns
        elif reading.stamp_ns < self._newest_ns - IMU_SLACK_NS:
            self._epoch, self._newest_ns = self._epoch + 1, reading.stamp_ns
        return super().add_imu(reading)

    def process(self, stamp_ns: int, frame_id: str, pixels: Pixels, camera: Camera | None) -> FrameResult:
        self._places.append(-1)
        self.stamps_ns.append(stamp_ns)
        estimator, outliers = self._estimator, self.gyro_status().outliers
        result = super().process(stamp_ns, frame_id, pixels, camera)
        solution, spool, is_outlier = result.solution, self._notes.spool, self.gyro_status().outliers > outliers
        response = estimator.model.mean[RESPONSE]
        told = self.head_result(result)
        if not solution.aided:  # its shake is then the frames' error, which the gyro can outweigh
            others_rad2 = EYE * told.shared_rad2 * (self._notes.heads - 1)
            told = replace(told, covariance_rad2=told.covariance_rad2 + others_rad2, shared_rad2=0.0)
        one = Observation(self._head, told, is_outlier, estimator.trust.is_rejected, response)
        matrix, covariance, place = solution.matrix_camera_to_icrs, solution.covariance_rad2, spool.put(one)
        solved = None if matrix is None or covariance is None else (matrix, covariance)
        site = self.surroundings.site if self.settings.reference_frame == "enu" else None
        self._places[-1] = spool.put(Seen(self._epoch, place, solved, solution.aided, site))
        self.solved.extend([len(self._places) - 1] * bool(solved))
        self._observed(one, place)
        return result

    def _observed(self, one: Observation, place: int) -> None:
        self._notes.smoother(self._epoch).add(one, place)


@dataclass
class _Lens:
    """What was learned of one lens, and the frames that were taken through it."""

    first_frame: int
    learned: Solver
    last_frame: int = 0
    solved: int = 0
    fov_deg: float = 0.0  # once it has settled
    # The air that it was learned through: a stamp, the zenith and the strength.
    air: tuple[int, Floats | None, float] = (0, None, 0.0)


class FirstPass(Pass):
    def __init__(self, settings: StreamSettings, head: int, notes: Notes) -> None:
        super().__init__(settings, head, notes)
        self.stretches = Stretches()
        self.lenses: list[_Lens] = []
        self.answered = array("q")  # the numbers of the frames that gave a result

    def reset(self) -> None:
        super().reset()
        self.stretches.reset()

    def add_imu(self, reading: ImuReading) -> bool:
        newest = super().add_imu(reading)
        if not self._head and reading.rate_rad_s is not None and self.settings.use_gyro:
            self._notes.gyro(self._epoch).add(reading.stamp_ns, reading.rate_rad_s, reading.rate_variance)
        return newest

    def _observed(self, one: Observation, place: int) -> None:
        frame, solver = len(self._places) - 1, self.engine.solver
        solved = bool(self.solved) and self.solved[-1] == frame
        if one.result.gyro_fits:  # this pass's history is only a hint of where to look, so it coasts through doubts
            super()._observed(one, place)
        self.stretches.add(frame, one.result.stamp_ns, self._estimator.learned(), solved=solved)
        self.answered.append(frame)
        if not (solved and solver.camera):
            return
        lens, fov_deg = self.lenses[-1] if self.lenses else None, solver.camera.fov_deg
        zoomed = lens and lens.solved > _SETTLING_FRAMES and abs(fov_deg / lens.fov_deg - 1) > _ZOOMED
        if (
            not lens
            or zoomed
            or not _is_for(lens.learned, solver.stated_camera, solver.camera.width, solver.camera.height)
        ):
            self.lenses.append(lens := _Lens(lens.last_frame + 1 if lens else 0, solver))
        lens.last_frame, lens.solved = frame, lens.solved + 1
        lens.fov_deg = fov_deg if lens.solved <= _SETTLING_FRAMES else lens.fov_deg
        if lens.solved <= _LENS_FRAMES:
            air = self.surroundings.refraction
            lens.learned, lens.air = solver.learned(), (one.result.stamp_ns, air.zenith_icrs, air.strength)


class SecondPass(Pass):
    def __init__(self, first: FirstPass, notes: Notes, histories: list[History], settings: StreamSettings) -> None:
        super().__init__(settings, first._head, notes)
        self._first, self._histories, self._lenses = first, histories, list(first.lenses)
        self._stretches = {one.first_frame: one for one in first.stretches.found}
        self._frame = 0  # the one in hand, or else the next
        self.wants_fix = False

    def configure(self, settings: StreamSettings) -> None:
        super().configure(settings)
        self._resume_calibration()

    def reset(self) -> None:
        super().reset()
        self._resume_calibration()  # the frames to come wait for the gyro by its clock

    def process(self, stamp_ns: int, frame_id: str, pixels: Pixels, camera: Camera | None) -> FrameResult:
        self.forecast, lenses = self._forecast, self._lenses
        self.engine.use_camera(camera)
        while lenses and lenses[0].last_frame < self._frame:
            del lenses[0]
        if lenses and lenses[0].first_frame <= self._frame and _is_for(lenses[0].learned, camera, *pixels.shape[1::-1]):
            self._resume_lens(lenses.pop(0), stamp_ns)
        self._resume_calibration()
        try:
            return super().process(stamp_ns, frame_id, pixels, camera)
        finally:
            self._frame += 1

    def _resume_lens(self, lens: _Lens, stamp_ns: int) -> None:
        self.engine.solver.resume(lens.learned)
        (learned_ns, zenith, self._lens_air), refraction = lens.air, self.surroundings.refraction
        if zenith is not None and refraction.zenith_icrs is None:
            refraction.start(stamp_ns, with_the_earth(zenith, (stamp_ns - learned_ns) * 1e-9), self._lens_air)

    def _resume_calibration(self) -> None:
        if stretch := self._stretches.get(self._frame):
            self._estimator.resume(stretch.start(), stretch.earlier_stamps_ns())

    def _observed(self, one: Observation, place: int) -> None:
        """A frame that only the first pass could solve still counts."""
        lost = one.result.matrix_camera_to_icrs is None and not one.rejects_gyro
        if lost and (seen := self._first.seen(self._frame)) and seen.solved:
            earlier: Observation = self._notes.spool.get(seen.observation)
            one, place = (earlier, seen.observation) if earlier.result.gyro_fits else (one, place)
        super()._observed(one, place)

    def _forecast(self, imu_ns: int) -> Forecast | None:
        """Where the first pass found the stars, which spares a search, or else where they must have been."""
        if (seen := self._first.seen(self._frame)) and seen.solved:
            return Forecast(imu_ns, *seen.solved)
        if not self._estimator.has_gyro:
            return self._between_neighbours(bisect_left(self._first.solved, self._frame), imu_ns)
        return self._histories[self._epoch].forecast(self._head, imu_ns) if self._epoch < len(self._histories) else None

    def _between_neighbours(self, at: int, imu_ns: int) -> Forecast | None:
        """Without a gyro: on a steady turn through the solved frames on each side, or the nearest two."""
        first, start = self._first, max(min(at - 1, len(self._first.solved) - 2), 0)
        near = [
            (first.stamps_ns[frame], seen.solved)
            for frame in first.solved[start : start + 2]
            if (seen := first.seen(frame))
        ]
        if len(near) < 2:
            return None
        ((from_ns, before), (to_ns, after)), stamp_ns = near, first.stamps_ns[self._frame]
        apart_ns = min(abs(stamp_ns - from_ns), abs(stamp_ns - to_ns))
        if not (before and after and to_ns > from_ns and apart_ns < _MOST_UNAIDED_NS):
            return None
        rate = rotvec_of_matrix(before[0].T @ after[0]) / (to_ns - from_ns)
        covariance = before[1] + EYE * (_UNEVEN * apart_ns * np.linalg.norm(rate) / 3) ** 2
        return Forecast(imu_ns, before[0] @ matrix_of_rotvec(rate * (stamp_ns - from_ns)), covariance)


def _is_for(learned: Solver, stated: Camera | None, width: int, height: int) -> bool:
    camera = learned.camera
    return bool(camera and learned.stated_camera == stated and (camera.width, camera.height) == (width, height))
