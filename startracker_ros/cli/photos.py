"""One photo or star list, solved with all that the user and its header say."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from ..camera.model import Camera
from ..formats.files.access import read_start
from ..formats.files.calibrations import read_calibration
from ..formats.files.star_lists import LIST_SUFFIXES, read_star_list
from ..formats.pictures.foreign import refuse_foreign
from ..formats.pictures.images import IMAGE_SUFFIXES, Photo, is_image, read_planes
from ..formats.pictures.times import PhotoTime
from ..kernels.values import Viewpoint
from ..sky.earth import icrs_to_frame, orientation_is_known
from ..sky.observer import Observer
from ..solution import Solution
from ..stream.settings import StreamSettings
from ..support.arrays import Floats, Pixels
from ..support.clock import Date, parse_time_ns, unset_clock
from ..support.errors import InputError
from ..tracker import read_resources
from ..tracking.solver import Solver
from ..vision.settings import VisionSettings

OF_A_PHOTO = {name for name, _ in VisionSettings.declarations()} - {"tracking", "stacking"} | {"fov", "format_version"}
OF_THE_CAMERA = {"camera_info_file", "image_is", "lens", "lens_model", "lens_distortion", "lens_tilt"}
OF_THE_PLACE = {"site", "pressure", "temperature", "orbital_velocity", "reference_frame"}
_MOST_PLANES = 16
_GLANCE = 0.05  # of the search's time, that each of several planes gets before any gets it all
_HEADER_RADIUS_DEG = 3.0  # how far a mount's pointing may be off


@dataclass
class Answer:
    solution: Solution
    pixels: Pixels | None = None
    date_ns: int | None = None
    plane: str = ""
    as_seen: Solution | None = None  # without refraction, as a map of the photo needs; None if there is none
    matrix_to_reference: Floats | None = None
    warnings: list[str] = field(default_factory=list)


class PhotoSolver:
    def __init__(
        self, settings: StreamSettings, size: tuple[int, int] | None, date_ns: Date | None, plane: str, *, maps: bool
    ) -> None:
        """`size` is that of star lists. `maps` asks for `as_seen` too."""
        self._settings, self._size, self._plane, self._maps = settings, size, plane, maps
        self._time = None if date_ns is None else PhotoTime(date_ns)
        self._site = settings.site_at(*settings.site) if settings.site else None
        calibration = read_calibration(settings.camera_info_file) if settings.camera_info_file else None
        self._calibration = calibration if calibration and calibration.raw else None
        if settings.reference_frame == "enu" and not self._site:
            raise InputError("reference_frame enu needs the site; give -p site=[LATITUDE,LONGITUDE,HEIGHT]")

    def solve(self, file: str) -> Answer:
        if Path(file).is_dir():
            raise InputError(f"{file}: the folder holds no images or star lists; name one that does")
        start = read_start(file, 16)
        refuse_foreign(file, start)
        if file.lower().endswith(IMAGE_SUFFIXES) or (is_image(start) and not file.lower().endswith(LIST_SUFFIXES)):
            return self._solve_planes(file)
        stars, lens = read_star_list(file), self._settings.saved_lens
        size = self._size or (lens and (lens.width, lens.height)) or (self._calibration and self._calibration.size)
        if not size:
            raise InputError(f"{file}: a star list does not say how large its image is; give --size, like 1024x768")
        with _named(file):
            return self._answer((stars.xy, stars.flux, stars.magnitudes, size), size, self._settings, None)

    def _solve_planes(self, file: str) -> Answer:
        """The first plane that solves, or else the first one's failure."""
        photos, timeout_s = list(islice(read_planes(file, self._plane), _MOST_PLANES)), self._settings.search_timeout
        for seconds in [max(_GLANCE * timeout_s, 0.01)] * (len(photos) > 1) + [timeout_s]:
            answers = []
            for photo in photos:
                with _named(file):
                    answers.append(self._solve_photo(photo, replace(self._settings, search_timeout=seconds)))
                if answers[-1].solution.solved:
                    return answers[-1]
        return answers[0]

    def _solve_photo(self, photo: Photo, settings: StreamSettings) -> Answer:
        """What its header says is tried first, where the user has said nothing."""
        (height, width), header = photo.pixels.shape, photo.header
        if header.ra_dec_deg and not settings.near:
            settings = replace(settings, near=(*header.ra_dec_deg, _HEADER_RADIUS_DEG))
        answer = self._answer(photo.pixels, (width, height), settings, header.time, header.fov_deg)
        if self._size not in (None, (width, height)):
            answer.warnings.append(f"it is {width}x{height}, and --size is only for star lists")
        return replace(answer, pixels=photo.pixels, plane=photo.plane)

    def _answer(
        self,
        seen: Pixels | tuple[Any, ...],
        size: tuple[int, int],
        settings: StreamSettings,
        own_time: PhotoTime | None,
        fov_deg: float | None = None,
    ) -> Answer:
        """`seen` is an image, or the arguments for a star list."""
        warnings: list[str] = []
        time, camera = self._time_of(own_time, warnings), self._camera(size, warnings)
        middle_ns = Date(time.date_ns + time.to_middle_ns) if time else None
        observer = self._site.observer(middle_ns) if self._site and middle_ns is not None else Observer()
        if settings.orbital_velocity:
            x, y, z = (part / 1e3 for part in settings.orbital_velocity)
            observer = replace(observer, velocity_km_s=(x, y, z))

        def solved(camera: Camera | None, observer: Observer) -> Solution:
            solver = _solver(camera, settings)
            solver.observer = observer
            if isinstance(seen, tuple):
                xy, flux, magnitudes, _ = seen
                return solver.solve_stars(xy, flux, magnitudes, size, middle_ns)
            return solver.solve(seen, middle_ns)

        guess = camera or (Camera.from_fov(fov_deg, *size) if fov_deg else None)
        solution = solved(guess, observer)
        if not solution.solved and guess is not camera and settings.method == "hash":
            blind = solved(guess := None, observer)
            solution = blind if blind.solved else solution
        answer = Answer(solution, date_ns=time and time.date_ns, warnings=warnings)
        if solution.matrix_camera_to_icrs is not None:
            to_reference = icrs_to_frame(settings.reference_frame, middle_ns or 0, self._site)
            assert to_reference is not None
            answer.matrix_to_reference = to_reference @ solution.matrix_camera_to_icrs
            if self._maps and any(observer.refraction_rad):
                answer.as_seen = solved(guess, replace(observer, refraction_rad=(0.0, 0.0)))
        return answer

    def _time_of(self, own: PhotoTime | None, warnings: list[str]) -> PhotoTime | None:
        settings, time = self._settings, self._time or own
        if not time and not unset_clock(0, settings.epoch) and (self._site or settings.reference_frame != "icrs"):
            time = PhotoTime(Date(parse_time_ns(settings.epoch)))
        if not time:
            if settings.reference_frame != "icrs":
                raise InputError(f"it has no time, which reference_frame {settings.reference_frame} needs; give --time")
            if unused := [name for name in ("site", "orbital_velocity") if getattr(settings, name)]:
                warnings.append(f"it has no time, so solve does not use {' or '.join(unused)}; give --time")
            return None
        if caution := settings.date_caution(time.assumed, has_site=bool(self._site), has_fix=False):
            warnings.append(f"{caution}; give --time")
        if settings.reference_frame in ("itrs", "enu") and not orientation_is_known(time.date_ns):
            warnings.append('its date is outside the Earth-orientation table, which costs up to 14"')
        return time

    def _camera(self, size: tuple[int, int], warnings: list[str]) -> Camera | None:
        settings, calibration = self._settings, self._calibration

        def misfit(what: str, own: tuple[int, int]) -> str:
            return f"it is {size[0]}x{size[1]}, but {what} is of {own[0]}x{own[1]}"

        if lens := settings.saved_lens:
            if size == (lens.width, lens.height):
                return lens
            warnings.append(misfit("`lens`", (lens.width, lens.height)) + ", and is not used")
        if not calibration:
            return Camera.from_fov(settings.fov, *size) if settings.fov else None
        if settings.fov:
            warnings.append("beside a calibration, solve does not use fov")
        rectified = settings.image_is == "rectified"
        if camera := calibration.camera(size, rectified):
            return camera
        if camera := calibration.scaled(size, rectified):
            warnings.append(misfit("the calibration", calibration.size) + "; both are taken to show the same field")
            return camera
        raise InputError(misfit("the calibration", calibration.size) + "; give its own")


@contextmanager
def _named(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


class _PlacedSolver(Solver):
    """Sees each photo from where its observer is."""

    observer: Observer | None = None

    def viewpoint(self, stamp_ns: int | None, observer: Observer | None = None) -> Viewpoint:
        return super().viewpoint(stamp_ns, observer or self.observer)


@lru_cache(maxsize=2)
def _solver(camera: Camera | None, settings: StreamSettings) -> _PlacedSolver:
    solver = _PlacedSolver(camera, settings, read_resources(settings))
    solver.prepare()
    return solver
