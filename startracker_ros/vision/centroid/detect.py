"""The spots of a frame, from the cheapest look to the deepest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...kernels.blur import Blur
from ...kernels.frame import Frame
from ...kernels.maps import without_hot_pixels
from ...kernels.spots import brightest_spots
from ...kernels.values import Blobs, BlurPath, Lens
from ...support.arrays import Floats, Pixels

FIRST_SPOTS = 40
_STREAK_PX = 4.0  # longer blur is searched along its path
_DISC_FRAME_PX = 800  # binned to this size, a disc of 3% of the frame still stands out from its background
_TRAIL_PX = 3.0  # stars stretched by more, with no gyro to say why, are taken as straight trails


@dataclass
class Spots:
    """What may be stars, brightest first."""

    xy: Floats  # (n, 2), at the stamp
    flux: Floats  # NaN if unknown
    sigma_px: float  # of the positions
    psf_sigma_px: float = 1.0  # a first guess
    trail_px: tuple[float, float] | None = None  # as the spots' own shapes show it
    in_counts: bool = False  # the fluxes are sums of pixels, not a filter's response
    stretch_px2: float = 0.0  # how much greater the spots' variance is along than across

    @classmethod
    def measured(cls, blobs: Blobs, frame: Frame, *, aided: bool) -> Spots:
        length_px = math.hypot(*blobs.trail_px)
        trail = blobs.trail_px if not aided and length_px > max(_TRAIL_PX, 3 * blobs.width_px) else None
        sigma_px = position_sigma_px(frame, length_px if trail else 0)
        return cls(blobs.xy, blobs.flux, sigma_px, blobs.width_px, trail, in_counts=True, stretch_px2=length_px**2 / 12)


def position_sigma_px(frame: Frame, blur_px: float = 0.0) -> float:
    """Noise, and the part of a lens's distortion that two coefficients miss."""
    return max(0.5, max(frame.width, frame.height) / 2500) + min(blur_px / 60, 2.0)


def trail_blur(trail: tuple[float, float], lens: Lens) -> Blur:
    """The steady turn that draws this trail. Its sense does not matter: the stamp is taken as its middle."""
    half = np.array([trail[1] / lens.fy, -trail[0] / lens.signed_fx, 0]) / 2
    return Blur(BlurPath(np.array([-half, half]), -0.5, 1.0, 0.0, 1.0, 0.0))


def first_spots(frame: Frame, blur: Blur | None, lens: Lens, most: int = FIRST_SPOTS) -> Spots:
    """The brightest of the whole frame, in a single pass."""
    spots = Spots.measured(brightest_spots(frame, most), frame, aided=blur is not None)
    spots.sigma_px = max(spots.sigma_px, position_sigma_px(frame, 0.0 if blur is None else blur.sweep_rad * lens.fy))
    return _at_stamp(blur, lens, spots)


def _at_stamp(blur: Blur | None, lens: Lens, spots: Spots) -> Spots:
    if blur is not None:
        spots.xy -= blur.offsets(lens, spots.xy, math.inf).mean(axis=1)
    return spots


def spot_lists(
    frame: Frame, blur: Blur | None, lens: Lens, *, thorough: bool = True, any_size: bool = False
) -> Iterator[Spots]:
    """Ever more thorough lists. Most frames need only the first, which costs a single pass.

    Unless `thorough`, a frame that looks empty at first gets no more. `any_size` adds a look for large discs.
    """
    blur_px = 0.0 if blur is None else blur.sweep_rad * lens.fy
    first, at_stamp = first_spots(frame, blur, lens), partial(_at_stamp, blur, lens)
    if blur_px < 3 * _STREAK_PX:
        yield first
    if min(frame.width, frame.height) < 16 or not (thorough or len(first.xy) >= 5):
        return
    # OpenCV takes a tenth of a second to import, and easy frames never need it.
    from .discs import discs
    from .faint import round_spots
    from .maps import binned, flattened
    from .streaks import streak_spots

    def round_looks(looks: list[tuple[Pixels, int]], shrunk: int = 1) -> Iterator[Spots]:
        for image, factor in looks:
            if min(image.shape) >= 16 * factor:
                found = round_spots(image, factor)
                sigma_px = max(position_sigma_px(frame, blur_px), 0.35 * factor * shrunk)
                yield at_stamp(Spots((found.xy + 0.5) * shrunk - 0.5, found.flux, sigma_px, float(factor * shrunk)))

    if any_size and blur_px <= _STREAK_PX and not (first.trail_px and len(first.xy) >= 5):
        factor = math.ceil(max(frame.width, frame.height) / _DISC_FRAME_PX)
        if min(frame.width, frame.height) >= 16 * factor:
            blobs = discs(flattened(Frame(binned(frame.floats(0, 0, frame.width, frame.height), factor))))
            sigma_px = max(first.sigma_px, 0.4 * factor)
            yield at_stamp(Spots((blobs.xy + 0.5) * factor - 0.5, blobs.flux, sigma_px, blobs.sigma_px * factor))
    if (shrunk := max(frame.width, frame.height) // 1500) > 1 and blur_px <= _STREAK_PX:
        # Stars on so many pixels are usually soft, and a binned copy is far quicker to search.
        small = flattened(Frame(binned(frame.floats(0, 0, frame.width, frame.height), shrunk)))
        yield from round_looks([(small, 1), (small, 2)], shrunk)
    flat = flattened(frame)
    cleaned = without_hot_pixels(flat)
    if blur is not None and blur_px > _STREAK_PX:
        yield at_stamp(Spots(*streak_spots(cleaned, blur, lens), first.sigma_px))
        return
    if first.trail_px:
        found = streak_spots(cleaned, trail_blur(first.trail_px, lens), lens)
        yield Spots(found.xy, found.flux, first.sigma_px, first.psf_sigma_px, first.trail_px)
    # Sharp stars, soft ones, then stars so sharp that they pass for hot pixels.
    yield from round_looks([(cleaned, 1), (cleaned, 2), (flat, 1)])
