"""`startracker calibrate`, and its command `camera`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from ..camera.model import Camera
from ..formats.files.access import check_outputs
from ..formats.files.calibrations import write_calibration
from ..formats.footage.messages import ImageMessage
from ..formats.footage.opening import is_bag, open_clip
from ..formats.messages.read import pixels_of, stamp_ns
from ..formats.pictures.foreign import VIDEO_SUFFIXES
from ..formats.pictures.images import IMAGE_SUFFIXES, read_image
from ..solution import Solution
from ..stream.settings import StreamSettings
from ..support.arrays import Floats, Pixels
from ..support.errors import InputError, log
from ..tracker import StarTracker
from ..vision.calibration.lens import calibrate_lens
from .calibrate_imu import imu
from .options import all_but, files_in, parameter_options, settings_of
from .photos import OF_A_PHOTO

_MOST_FRAMES = 30  # of one recording, spread all through it
_LENS_STARS = 400


@click.group(commands=[imu])
def calibrate() -> None:
    """Calibrate the lens or the IMU from stars."""


@calibrate.command()
@click.argument("files", nargs=-1, required=True)
@click.option("-o", "--output", default="camera_info.yaml", show_default=True, metavar="YAML")
@click.option("--fov", type=float, metavar="DEG", help="A first guess of the horizontal field of view.")
@click.option("--name", default="star_camera", show_default=True, help="The file's camera_name.")
@click.option("--image-topic", metavar="TOPIC", help="If the bag has several.")
@parameter_options
def camera(
    files: tuple[str, ...],
    output: str,
    fov: float | None,
    name: str,
    image_topic: str | None,
    params_file: str | None,
    assignments: tuple[str, ...],
) -> int:
    """Fit a lens to photos, folders, a video or a bag of a still camera, and write a ROS camera_info file."""
    settings = settings_of(StreamSettings, "star_tracker", params_file, assignments, all_but(OF_A_PHOTO), fov=fov)
    settings = replace(settings, max_stars=settings.stated().get("max_stars", _LENS_STARS))
    names = list(files_in(files, IMAGE_SUFFIXES))
    check_outputs([output], [*names, *settings.files, params_file])
    if image_topic and not any(is_bag(Path(name)) for name in names):
        log.warning("without a bag, the run does not use --image-topic")
    lens, fit, readable = None, None, False
    for _ in range(3):  # a better lens finds more stars, in the corners most of all
        solutions: list[Solution] = []
        for label, pixels, date_ns in _frames(names, settings, image_topic, quiet=lens is not None):
            readable, size = True, (pixels.shape[1], pixels.shape[0])
            if lens and size != (lens.width, lens.height):
                continue
            guess = lens or (solutions[0].camera if solutions else None)
            if guess is None and settings.fov:
                guess = Camera.from_fov(settings.fov, *size)
            if guess and size != (guess.width, guess.height):
                raise InputError(
                    f"{label}: is {size[0]}x{size[1]}, not {guess.width}x{guess.height}; give one camera's photos"
                )
            solution = StarTracker(guess, settings).solve(pixels, date_ns)
            if solution.solved:
                solutions.append(solution)
            elif not lens:
                log.warning("%s: left out: %s", label, solution.reason)
        if not solutions:
            break
        _check_one_lens(solutions)
        fit = calibrate_lens(solutions)
        lens, frames = fit.camera, len(solutions)
    if not fit:
        click.echo("error: no frame was solved, so nothing was written; give clear photos of stars", err=True)
        return 1 if readable else 2
    write_calibration(output, fit.camera, name)
    click.echo(f"{len(fit.after_px)} stars in {frames} frames; field of view {fit.camera.fov_deg:.3f} degrees")
    click.echo(f"fitted: {', '.join(fit.terms)} ({fit.camera.distortion_model})")
    click.echo(f"residuals before: {_summary(fit.before_px)}")
    click.echo(f"residuals after: {_summary(fit.after_px)}")
    click.echo(f"residuals left out of the fit: {_summary(fit.held_out_px)}")
    click.echo(f"wrote {output}")
    return 0


def _summary(distances_px: Floats) -> str:
    return f"median {np.median(distances_px):.3f} px, RMS {np.sqrt(np.mean(distances_px**2)):.3f} px"


def _check_one_lens(solutions: list[Solution]) -> None:
    fovs = [solution.camera.fov_deg for solution in solutions if solution.camera]
    focals = [solution.camera.fx for solution in solutions if solution.camera]
    if max(focals) > 1.08 * min(focals) or len({solution.mirrored for solution in solutions}) > 1:
        raise InputError(
            f"the photos differ in mirroring or field of view ({min(fovs):.1f} to {max(fovs):.1f}); give one lens's"
        )


def _frames(
    names: list[str], settings: StreamSettings, topic: str | None, *, quiet: bool
) -> Iterator[tuple[str, Pixels, int | None]]:
    for name in names:
        try:
            if is_bag(Path(name)):
                yield from _bag_frames(name, settings, topic)
            elif Path(name).is_dir() or name.lower().endswith(VIDEO_SUFFIXES):
                yield from _clip_frames(name)
            else:
                photo = read_image(name)
                yield name, photo.pixels, photo.time_ns
        except InputError as error:
            if len(names) == 1:
                raise
            if not quiet:
                log.warning("%s", error)


def _clip_frames(name: str) -> Iterator[tuple[str, Pixels, int | None]]:
    """All are given the clip's date, as they need no times of their own."""
    clip = open_clip(Path(name))
    stride = max(math.ceil(clip.count / _MOST_FRAMES), 1)
    for number, frame in enumerate(clip.frames()):
        if number % stride == 0:
            try:
                yield f"{name}, frame {number}", pixels_of(ImageMessage(0, frame)), clip.date_ns
            except InputError as error:
                log.warning("%s, frame %d: left out: %s", name, number, error)


def _bag_frames(name: str, settings: StreamSettings, topic: str | None) -> Iterator[tuple[str, Pixels, int]]:
    from ..formats.bags.reader import open_bag
    from ..stream.replay.playback import find_topics

    with open_bag(name) as bag:
        topic = find_topics(bag, settings, {"image": topic}, roles=("image",))["image"]
        stride = math.ceil(sum(count for (known, _), count in bag.counts.items() if known == topic) / _MOST_FRAMES)
        for number, (_, kind, _, data) in enumerate(bag.records([topic])):
            if number % stride == 0:
                try:
                    message = bag.message(kind, data)
                    frame = pixels_of(message)
                except Exception as error:  # a malformed message raises whatever its parser does
                    log.warning("%s, frame %d: left out: %s", name, number, error)
                else:
                    yield f"{name}, frame {number}", frame, stamp_ns(message)
