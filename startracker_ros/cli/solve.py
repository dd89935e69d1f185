"""`startracker solve`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import click

from ..camera.info import Calibration
from ..camera.model import Camera
from ..formats.files.access import check_outputs, read_start
from ..formats.files.calibrations import read_calibration
from ..formats.files.catalogs import load_catalog
from ..formats.files.star_lists import LIST_SUFFIXES, read_star_list
from ..formats.pictures.foreign import refuse_foreign
from ..formats.pictures.images import IMAGE_SUFFIXES, Photo, is_image, read_planes
from ..solution import Solution
from ..stream.settings import StreamSettings
from ..support.arrays import Pixels
from ..support.clock import Date, parse_time_ns
from ..support.errors import InputError
from ..tracker import StarTracker
from ..tracking.settings import Settings
from ..vision.settings import METHODS
from .options import files_in, parameter_options, parse_size, settings_of
from .workers import in_order

FORMAT_VERSION = 1
_MOST_PLANES = 16
_GLANCE = 0.05  # of the search's time, that each of several planes gets before any gets it all
_HEADER_RADIUS_DEG = 3.0  # how far a mount's pointing may be off


@dataclass
class _Answer:
    solution: Solution
    pixels: Pixels | None = None
    date_ns: int | None = None
    plane: str = ""


@dataclass
class _Solver:
    settings: StreamSettings
    calibration: Calibration | None
    size: tuple[int, int] | None
    date_ns: int | None
    plane: str

    def solve(self, file: str) -> _Answer:
        if Path(file).is_dir():
            raise InputError(f"{file}: the folder holds no images or star lists; name one that does")
        start = read_start(file, 16)
        refuse_foreign(file, start)
        if file.lower().endswith(IMAGE_SUFFIXES) or (is_image(start) and not file.lower().endswith(LIST_SUFFIXES)):
            return self._solve_planes(file)
        stars, raw = read_star_list(file), self.calibration and self.calibration.raw
        size = self.size or (raw and (raw.width, raw.height))
        if not size:
            raise InputError(f"{file}: a star list does not say how large its image is; give --size, like 1024x768")
        known: dict[str, Any] = {
            "flux": stars.flux,
            "magnitudes": stars.magnitudes,
            "size": size,
            "stamp_ns": self.date_ns,
        }
        with _named(file):
            return _Answer(
                _tracker(self._camera(size), self.settings).solve_stars(stars.xy, **known), None, self.date_ns
            )

    def _solve_planes(self, file: str) -> _Answer:
        """The first plane that solves, or else the first one's failure."""
        photos, timeout_s = list(islice(read_planes(file, self.plane), _MOST_PLANES)), self.settings.search_timeout
        for seconds in [max(_GLANCE * timeout_s, 0.01)] * (len(photos) > 1) + [timeout_s]:
            answers = []
            for photo in photos:
                with _named(file):
                    answers.append(self._solve_photo(photo, replace(self.settings, search_timeout=seconds)))
                if answers[-1].solution.solved:
                    return answers[-1]
        return answers[0]

    def _solve_photo(self, photo: Photo, settings: StreamSettings) -> _Answer:
        """What its header says is tried first, where the user has said nothing."""
        (height, width), header = photo.pixels.shape, photo.header
        date_ns, cameras = header.time_ns if self.date_ns is None else self.date_ns, [self._camera((width, height))]
        if header.fov_deg and cameras == [None]:
            cameras.insert(0, Camera.from_fov(header.fov_deg, width, height))
        if header.ra_dec_deg and not settings.near:
            settings = replace(settings, near=(*header.ra_dec_deg, _HEADER_RADIUS_DEG))
        solution = _tracker(cameras[0], settings).solve(photo.pixels, date_ns)
        if not solution.solved and len(cameras) > 1 and settings.method == "hash":
            blind = _tracker(None, settings).solve(photo.pixels, date_ns)
            solution = blind if blind.solved else solution
        return _Answer(solution, photo.pixels, date_ns, photo.plane)

    def _camera(self, size: tuple[int, int]) -> Camera | None:
        if not (self.calibration and self.calibration.raw):
            return Camera.from_fov(self.settings.fov, *size) if self.settings.fov else None
        rectified, raw = self.settings.image_is == "rectified", self.calibration.raw
        if camera := self.calibration.camera(size, rectified) or self.calibration.scaled(size, rectified):
            return camera
        raise InputError(f"it is {size[0]}x{size[1]}, but the calibration is of {raw.width}x{raw.height}; give its own")


@contextmanager
def _named(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


@lru_cache(maxsize=2)
def _tracker(camera: Camera | None, settings: Settings) -> StarTracker:
    return StarTracker(camera, settings)


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--fov", type=float, metavar="DEG", help="Horizontal field of view. Without it, the stars tell.")
@click.option("--camera-info", metavar="YAML", help="A ROS camera calibration.")
@click.option("--near", metavar="RA,DEC,RADIUS", help="A rough pointing in degrees, which is searched first.")
@click.option("--plane", metavar="NAME", help="The plane of FITS files to solve. Without it, each is tried.")
@click.option("--size", metavar="WxH", help="The image size of star lists.")
@click.option("--catalog", metavar="FILE", help="A catalog file or star table, in place of Hipparcos-2.")
@click.option("--method", type=click.Choice(METHODS), help="How stars are identified.  [default: hash]")
@click.option("--time", "time_text", metavar="ISO", help="When it was taken (UTC), in place of FITS's or EXIF's time.")
@click.option("--dark", metavar="FILE", help="A dark frame to subtract.")
@click.option("--mask", metavar="FILE", help="An image that is black where the frames must be ignored.")
@click.option(
    "--annotate", metavar="PATH", help="Write a picture with the stars' names and a grid. A folder, for several files."
)
@click.option("--wcs", metavar="PATH", help="Write a FITS header with the solution. A folder, for several files.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON line for each file.")
@click.option(
    "-j", "--jobs", type=click.IntRange(min=1), help="Files to solve at once.  [default: one for each core, up to 8]"
)
@parameter_options
def solve(
    files: tuple[str, ...],
    fov: float | None,
    camera_info: str | None,
    near: str | None,
    plane: str | None,
    size: str | None,
    catalog: str | None,
    method: str | None,
    time_text: str | None,
    dark: str | None,
    mask: str | None,
    annotate: str | None,
    wcs: str | None,
    as_json: bool,
    jobs: int | None,
    params_file: str | None,
    assignments: tuple[str, ...],
) -> int:
    """Find the attitude of images (PNG, TIFF, JPEG, BMP, HEIC, FITS), star lists (CSV, TSV) or folders of them."""
    if fov is not None:
        Camera.from_fov(fov, 1, 1)
    options = {
        "fov": fov,
        "camera_info_file": camera_info,
        "catalog": catalog,
        "method": method,
        "dark_frame": dark,
        "mask": mask,
        "near": _parse_near(near) if near else None,
    }
    settings = settings_of(StreamSettings, "star_tracker", params_file, assignments, **options)
    load_catalog(settings.catalog)
    calibration = read_calibration(settings.camera_info_file) if settings.camera_info_file else None
    date_ns = Date(parse_time_ns(time_text)) if time_text else None
    solver = _Solver(settings, calibration, parse_size(size) if size else None, date_ns, plane or "")
    names = list(files_in(files, IMAGE_SUFFIXES + LIST_SUFFIXES[:2]))
    pictures, headers = _outputs(names, annotate, "annotated.png"), _outputs(names, wcs, "wcs.fits")
    check_outputs([*pictures, *headers], [*names, *settings.files, params_file])

    status, tasks = 0, list(zip(names, pictures, headers, strict=True))
    for report in in_order(partial(_report, solver, as_json), tasks, jobs):
        if report.error:
            click.echo(f"error: {report.error}", err=True)
        if report.line:
            click.echo(report.line)
        status = max(status, report.status)
    return status


class _Report(NamedTuple):
    status: int
    error: str
    line: str


def _report(solver: _Solver, as_json: bool, task: tuple[str, Path | None, Path | None]) -> _Report:
    """Solve one file, and write its picture and its header."""
    (name, picture, header), answer, fault = task, None, ""
    try:
        answer = solver.solve(name)
        _write(answer, picture, header)
    except InputError as error:
        fault = str(error)
        answer = answer or _Answer(Solution("lost", fault.removeprefix(f"{name}: ")))
    solved = answer.solution.solved
    line = json.dumps(_record(name, answer)) if as_json else _line(name, answer) if solved or not fault else ""
    return _Report(2 if fault else int(not solved), fault, line)


def _parse_near(text: str) -> tuple[float, float, float]:
    try:
        ra_deg, dec_deg, radius_deg = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"--near {text} is no pointing; write RA, Dec and a radius in degrees, like 83.8,-5.4,2"
        ) from None
    return ra_deg, dec_deg, radius_deg


def _outputs(names: list[str], target: str | None, ending: str) -> list[Path | None]:
    if not target:
        return [None] * len(names)
    folder = Path(target)
    if len(names) == 1 and not folder.is_dir() and not target.endswith("/"):
        return [folder]
    folder.mkdir(parents=True, exist_ok=True)
    stems = [Path(name).stem for name in names]
    return [
        folder / (f"{stem}.{ending}" if stems.count(stem) == 1 else f"{stem}.{k}.{ending}")
        for k, stem in enumerate(stems, 1)
    ]


def _write(answer: _Answer, picture: Path | None, header: Path | None) -> None:
    solution = answer.solution
    if picture and (answer.pixels is not None or solution.camera):
        from ..formats.pictures.annotate import annotated, blank, write_picture

        write_picture(picture, annotated(blank(solution) if answer.pixels is None else answer.pixels, solution))
    if header and solution.solved:
        from ..formats.files.wcs import write_wcs

        write_wcs(header, solution, answer.date_ns)


def _record(name: str, answer: _Answer) -> dict[str, Any]:
    solution = answer.solution
    stars, sigmas = solution.stars, solution.sigma_arcsec
    ra_deg, dec_deg, roll_deg = solution.ra_dec_roll_deg or (None, None, None)
    matches = sorted(zip(stars.index.tolist(), stars.ids.tolist(), stars.xy.tolist(), strict=True))
    return {
        "file": name,
        "solved": solution.solved,
        "reason": solution.reason or None,
        "quaternion_xyzw": solution.quaternion_xyzw,
        "ra_deg": ra_deg,
        "dec_deg": dec_deg,
        "roll_deg": roll_deg,
        "fov_deg": solution.camera and solution.camera.fov_deg,
        "mirrored": solution.mirrored,
        "time_ms": round(solution.time_ms, 3),
        "matches": [{"index": index, "id": star, "x": x, "y": y} for index, star, (x, y) in matches],
        "status": solution.status,
        "sigma_arcsec": None if sigmas is None else sigmas.tolist(),
        "distortion": solution.camera and solution.camera.distortion,
        "distortion_model": solution.camera and solution.camera.distortion_model,
        "plane": answer.plane or None,
        "format_version": FORMAT_VERSION,
    }


def _line(name: str, answer: _Answer) -> str:
    solution = answer.solution
    if not (solution.ra_dec_roll_deg and solution.camera):
        return f"{name}: not solved: {solution.reason}"
    notes = ", mirrored" * solution.mirrored + ", from two stars" * (solution.status == "two_star")
    notes += f", plane {answer.plane}" * bool(answer.plane)
    ra_deg, dec_deg, roll_deg = solution.ra_dec_roll_deg
    pointing = f"RA {round(ra_deg, 5) % 360:.5f}  Dec {dec_deg:+.5f}  roll {round(roll_deg, 3) % 360:.3f}"
    details = f"{len(solution.stars)} stars, {solution.time_ms:.1f} ms{notes}"
    return f"{name}: {pointing}  fov {solution.camera.fov_deg:.3f}  ({details})"
