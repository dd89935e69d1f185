"""A picture of a frame with its identified stars."""

from __future__ import annotations

import cv2
import numpy as np

from ..arrays import Pixels
from ..centroid.frames import check_size
from ..files.access import FilePath, replacing
from ..solution import Solution

_GREEN, _AMBER = (120, 230, 120), (80, 190, 255)


def annotated(pixels: Pixels, solution: Solution) -> Pixels:
    """BGR, of the frame's size, stretched so that faint stars show."""
    image = np.nan_to_num(pixels.astype(np.float32), nan=0, posinf=0, neginf=0)
    low, middle, high = np.percentile(image[:: 1 + len(image) // 128, :: 1 + image.shape[1] // 128], [5, 50, 99])
    span = max(6 * (high - middle), 1.5 * (high - low)) or float(np.ptp(image)) or 1.0
    picture = cv2.cvtColor((255 * np.clip((image - low) / span, 0, 1)).astype(np.uint8), cv2.COLOR_GRAY2BGR)
    scale = max(image.shape[1] / 1200, 0.8)

    def write(text: str, x: float, y: float, size: float, colour: tuple[int, int, int]) -> None:
        text = text.encode("ascii", "replace").decode()
        cv2.putText(
            picture,
            text,
            (round(x), round(y)),
            cv2.FONT_HERSHEY_SIMPLEX,
            size * scale,
            colour,
            max(round(scale), 1),
            cv2.LINE_AA,
        )

    labelled: list[tuple[float, float]] = []
    for name, (x, y) in zip(solution.stars.ids, solution.stars.xy, strict=True):
        cv2.circle(picture, (round(x), round(y)), round(11 * scale), _GREEN, max(round(scale), 1), cv2.LINE_AA)
        if not any(abs(x - u) < 70 * scale and abs(y - v) < 13 * scale for u, v in labelled):
            write(str(name), x + 13 * scale, y + 4 * scale, 0.42, _GREEN)
            labelled.append((x, y))
    title = solution.reason.split(";")[0]
    if pointing := solution.ra_dec_roll_deg:
        title = "RA {:.4f}  Dec {:+.4f}  roll {:.3f}".format(*pointing) + f"  {len(solution.stars)} stars"
    picture[: round(30 * scale)] //= 3
    write(title, 8 * scale, 21 * scale, 0.6, _AMBER)
    return picture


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
