"""A picture of a frame with its identified stars and a coordinate grid."""

from __future__ import annotations

import cv2
import numpy as np

from ...camera.model import flipped_if
from ...sky.names import named_stars, names_of
from ...solution import Solution
from ...support.arrays import Floats, Pixels
from ...vision.centroid.frames import check_size
from ..files.access import FilePath, replacing
from .grid import grid_lines

_GREEN, _AMBER, _BLUE, _WHITE = (120, 230, 120), (80, 190, 255), (235, 170, 110), (255, 255, 255)
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_SCREEN_PX = 1200  # a larger picture is seen shrunk to about this size, so its marks grow with it
_PIXELS_PER_ID = 200**2  # at that size; more ids would hide the sky
Colour = tuple[int, int, int]


class _Canvas:
    """Text that keeps off other text, and on the picture."""

    def __init__(self, picture: Pixels) -> None:
        self.picture, self.scale = picture, max(max(picture.shape) / _SCREEN_PX, 0.8)
        self.pen_px = max(round(self.scale), 1)
        self._taken: list[tuple[int, int, int, int]] = []

    def write(self, text: str, x: float, y: float, size: float, colour: Colour) -> bool:
        """From the left end of its baseline. False if there is no room."""
        text = text.encode("ascii", "replace").decode()
        (width, height), _ = cv2.getTextSize(text, _FONT, size * self.scale, self.pen_px)
        left, bottom, gap = round(x), round(y), 2 * self.pen_px
        box = left - gap, bottom - height - gap, left + width + gap, bottom + gap
        outside = min(box[:2]) < 0 or box[2] > self.picture.shape[1] or box[3] > self.picture.shape[0]
        if outside or any(box[0] < c and a < box[2] and box[1] < d and b < box[3] for a, b, c, d in self._taken):
            return False
        self._taken.append(box)
        self.picture[box[1] : box[3], box[0] : box[2]] //= 3
        cv2.putText(self.picture, text, (left, bottom), _FONT, size * self.scale, colour, self.pen_px, cv2.LINE_AA)
        return True

    def width_px(self, text: str, size: float) -> int:
        return int(cv2.getTextSize(text, _FONT, size * self.scale, self.pen_px)[0][0])

    def trace(self, xy: Floats, colour: Colour) -> None:
        runs = [run[np.isfinite(run[:, 0])] for run in np.split(xy, np.flatnonzero(np.isnan(xy[:, 0])))]
        points = [np.rint(16 * run).astype(np.int32) for run in runs if len(run) > 1]
        cv2.polylines(self.picture, points, False, colour, self.pen_px, cv2.LINE_AA, shift=4)


def annotated(pixels: Pixels, solution: Solution) -> Pixels:
    """BGR, of the frame's size, stretched so that faint stars show."""
    image = np.nan_to_num(pixels.astype(np.float32), nan=0, posinf=0, neginf=0)
    low, middle, high = np.percentile(image[:: 1 + len(image) // 128, :: 1 + image.shape[1] // 128], [5, 50, 99])
    span = max(6 * (high - middle), 1.5 * (high - low)) or float(np.ptp(image)) or 1.0
    grey = (255 * np.clip((image - low) / span, 0, 1)).astype(np.uint8)
    canvas, lines = _Canvas(cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)), list(grid_lines(solution))
    for line in lines:
        canvas.trace(line.xy, (150, 100, 60))
    for x, y in solution.stars.xy:
        cv2.circle(canvas.picture, (round(x), round(y)), round(10 * canvas.scale), _GREEN, canvas.pen_px, cv2.LINE_AA)
    _write_title(canvas, solution)
    _label_stars(canvas, solution, grey)
    for label, xy in lines:
        for x, y in xy[np.isfinite(xy[:, 0])]:
            if canvas.write(label, x, y, 0.45, _BLUE):
                break
    return canvas.picture


def _write_title(canvas: _Canvas, solution: Solution) -> None:
    """In as many lines as it takes."""
    words = solution.reason.split(";")[0].split()
    if pointing := solution.ra_dec_roll_deg:
        words = "RA {:.4f} |Dec {:+.4f} |roll {:.3f} |{} stars".format(*pointing, len(solution.stars)).split("|")
    lines, room_px = words[:1], canvas.picture.shape[1] - 16 * canvas.scale
    for word in words[1:]:
        if canvas.width_px(f"{lines[-1]} {word}", 0.6) < room_px:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    for number, line in enumerate(lines):
        canvas.write(line, 8 * canvas.scale, (21 + 24 * number) * canvas.scale, 0.6, _AMBER)


def _label_stars(canvas: _Canvas, solution: Solution, grey: Pixels) -> None:
    """Every name that there is room for, then the ids of the brightest other stars."""
    stars, scale = solution.stars, canvas.scale
    names = names_of(stars.directions_icrs, stars.magnitudes)
    order = sorted(range(len(stars)), key=lambda star: (not names[star], stars.magnitudes[star]))
    labels = [(name, "", xy) for name, xy in _saturated(solution, grey) if name not in names]
    ids = max(grey.size / scale**2 // _PIXELS_PER_ID, 6)
    for name, number, (x, y) in labels + [(names[star], str(stars.ids[star]), stars.xy[star]) for star in order]:
        text, size, colour = (name, 0.55, _WHITE) if name else (number, 0.42, _GREEN)
        lefts = x + 13 * scale, x - 13 * scale - canvas.width_px(text, size)
        if (name or ids > 0) and any(canvas.write(text, left, y + 4 * scale, size, colour) for left in lefts):
            ids -= not name


def _saturated(solution: Solution, grey: Pixels) -> list[tuple[str, Floats]]:
    """The named stars that are white on the picture. The brightest are often too saturated to be measured."""
    if solution.camera is None or solution.matrix_camera_to_icrs is None:
        return []
    names, directions, _ = named_stars()
    places = solution.camera.project(flipped_if(solution.mirrored, directions @ solution.matrix_camera_to_icrs))
    inside = ((places >= 0) & (places <= np.subtract(grey.shape[::-1], 1))).all(axis=1)
    return [
        (names[k], places[k]) for k in np.flatnonzero(inside) if grey[round(places[k, 1]), round(places[k, 0])] == 255
    ]


def write_picture(path: FilePath, picture: Pixels) -> None:
    """JPEG, TIFF or BMP if the name says so, else PNG."""
    with replacing(path) as draft:
        suffix = draft.suffix.lower() if draft.suffix.lower() in (".jpg", ".jpeg", ".tif", ".tiff", ".bmp") else ".png"
        draft.write_bytes(cv2.imencode(suffix, picture)[1].tobytes())


def blank(solution: Solution) -> Pixels:
    """A frame for a star list, which has none: black, with a dot for each identified star."""
    assert solution.camera is not None
    check_size(solution.camera.width, solution.camera.height)
    frame = np.zeros((solution.camera.height, solution.camera.width), np.uint8)
    for x, y in solution.stars.xy:
        cv2.circle(frame, (round(x), round(y)), 2, (255,), -1)
    return frame
