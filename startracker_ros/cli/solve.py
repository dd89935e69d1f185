"""`startracker solve`."""

from __future__ import annotations

import json
import math
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from ..camera.model import Camera
from ..formats.files.access import check_outputs
from ..formats.files.catalogs import load_catalog
from ..formats.files.star_lists import LIST_SUFFIXES
from ..formats.pictures.images import IMAGE_SUFFIXES
from ..kernels.geometry import quaternion_of_matrix
from ..solution import Solution
from ..stream.settings import StreamSettings
from ..support.clock import Date, parse_time_ns
from ..support.errors import InputError, log
from ..vision.settings import METHODS
from .options import all_but, files_in, parameter_options, parse_size, settings_of
from .photos import OF_A_PHOTO, OF_THE_CAMERA, OF_THE_PLACE, Answer, PhotoSolver
from .workers import in_order

FORMAT_VERSION = 1


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--fov", type=float, metavar="DEG", help="Horizontal field of view. Without it, the stars tell.")
@click.option("--camera-info", "camera_info_file", metavar="YAML", help="A ROS camera calibration.")
@click.option("--near", metavar="RA,DEC,RADIUS", help="A rough pointing in degrees, which is searched first.")
@click.option("--plane", metavar="NAME", help="The plane of FITS files to solve. Without it, each is tried.")
@click.option("--size", metavar="WxH", help="The image size of star lists.")
@click.option("--catalog", metavar="FILE", help="A catalog file or star table, in place of Hipparcos-2.")
@click.option("--method", type=click.Choice(METHODS), help="How stars are identified.  [default: hash]")
@click.option("--time", "time_text", metavar="ISO", help="When it was taken (UTC), in place of FITS's or EXIF's time.")
@click.option("--dark", "dark_frame", metavar="FILE", help="A dark frame to subtract.")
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
    near: str | None,
    plane: str | None,
    size: str | None,
    time_text: str | None,
    annotate: str | None,
    wcs: str | None,
    as_json: bool,
    jobs: int | None,
    params_file: str | None,
    assignments: tuple[str, ...],
    **options: Any,  # those that stand for a parameter of the same name
) -> int:
    """Find the attitude of images (PNG, TIFF, JPEG, BMP, HEIC, FITS), star lists (CSV, TSV) or folders of them."""
    if options["fov"] is not None:
        Camera.from_fov(options["fov"], 1, 1)  # this refuses 0, which the parameter takes for "unknown"
    options["near"] = _parse_near(near) if near else None
    unused = all_but(OF_A_PHOTO | OF_THE_CAMERA | OF_THE_PLACE)
    settings = settings_of(StreamSettings, "star_tracker", params_file, assignments, unused, **options)
    load_catalog(settings.catalog)
    date_ns = Date(parse_time_ns(time_text)) if time_text else None
    solver = PhotoSolver(settings, parse_size(size) if size else None, date_ns, plane or "", maps=bool(annotate or wcs))
    names = list(files_in(files, IMAGE_SUFFIXES + LIST_SUFFIXES[:2]))
    pictures, headers = _outputs(names, annotate, "annotated.png"), _outputs(names, wcs, "wcs.fits")
    check_outputs([*pictures, *headers], [*names, *settings.files, params_file])

    status, tasks = 0, list(zip(names, pictures, headers, strict=True))
    for report in in_order(partial(_report, solver, settings.reference_frame, as_json), tasks, jobs):
        for warning in report.warnings:
            log.warning("%s", warning)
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
    warnings: list[str]


def _report(solver: PhotoSolver, frame: str, as_json: bool, task: tuple[str, Path | None, Path | None]) -> _Report:
    """Solve one file, and write its picture and its header."""
    name, picture, header = task
    answer, fault = None, ""
    try:
        answer = solver.solve(name)
        _write(answer, picture, header)
    except InputError as error:
        fault = str(error)
        answer = answer or Answer(Solution("lost", fault.removeprefix(f"{name}: ")))
    solved = answer.solution.solved
    line = ""
    if as_json:
        line = json.dumps(_record(name, answer, frame))
    elif solved or not fault:
        line = _line(name, answer, frame)
    return _Report(2 if fault else int(not solved), fault, line, [f"{name}: {one}" for one in answer.warnings])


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


def _write(answer: Answer, picture: Path | None, header: Path | None) -> None:
    solution = answer.as_seen or answer.solution
    if picture and (answer.pixels is not None or solution.camera):
        from ..formats.pictures.annotate import annotated, blank, write_picture

        write_picture(picture, annotated(blank(solution) if answer.pixels is None else answer.pixels, solution))
    if header and solution.solved:
        from ..formats.files.wcs import write_wcs

        write_wcs(header, solution, answer.date_ns)


def _record(name: str, answer: Answer, frame: str) -> dict[str, Any]:
    solution = answer.solution
    stars, sigmas, matrix = solution.stars, solution.sigma_arcsec, answer.matrix_to_reference
    ra_deg, dec_deg, roll_deg = solution.ra_dec_roll_deg or (None, None, None)
    matches = sorted(zip(stars.index.tolist(), stars.ids.tolist(), stars.xy.tolist(), strict=True))
    return {
        "file": name,
        "solved": solution.solved,
        "reason": solution.reason or None,
        "quaternion_xyzw": None if matrix is None else quaternion_of_matrix(matrix),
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
        "reference_frame": frame,
        "pixel_aspect": solution.camera and solution.camera.fy / solution.camera.fx,
    }


def _line(name: str, answer: Answer, frame: str) -> str:
    solution = answer.solution
    if not (solution.ra_dec_roll_deg and solution.camera):
        return f"{name}: not solved: {solution.reason}"
    notes = ", mirrored" * solution.mirrored + ", from two stars" * (solution.status == "two_star")
    notes += f", plane {answer.plane}" * bool(answer.plane)
    ra_deg, dec_deg, roll_deg = solution.ra_dec_roll_deg
    pointing = f"RA {round(ra_deg, 5) % 360:.5f}  Dec {dec_deg:+.5f}  roll {round(roll_deg, 3) % 360:.3f}"
    if frame != "icrs" and (matrix := answer.matrix_to_reference) is not None:
        pointing += f"  {frame} [{', '.join(f'{part:.8f}' for part in quaternion_of_matrix(matrix))}]"
        if frame == "enu":
            east, north, up = matrix[:, 2]
            pointing += f"  azimuth {math.degrees(math.atan2(east, north)) % 360:.5f}"
            pointing += f"  altitude {math.degrees(math.atan2(up, math.hypot(east, north))):+.5f}"
    details = f"{len(solution.stars)} stars, {solution.time_ms:.1f} ms{notes}"
    return f"{name}: {pointing}  fov {solution.camera.fov_deg:.3f}  ({details})"
