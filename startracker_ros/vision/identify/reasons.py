"""Why a frame has no attitude, and what to do about it."""

from __future__ import annotations

import numpy as np

from ...sky.deep import NARROW_DEG, deep_is_installed
from ...support.arrays import Pixels
from .field import Field

_LEAST_STARS = 6


def reason(fields: list[Field], method: str, image: Pixels | None = None) -> str:
    if image is not None:
        sample = image[:: 1 + image.shape[0] // 64, :: 1 + image.shape[1] // 64]
        sample = sample[np.isfinite(sample)]
        if not sample.size or not sample.any():
            return "blank image: remove the lens cap, or raise the exposure or the gain"
        if sample.max() >= 255 and np.mean(sample == sample.max()) > 0.3:
            return "saturated: shorten the exposure, lower the gain or point away from the light"
    # The deeper looks always find some noise, so only the first says how many stars there plainly are.
    count = len(fields[0].spots.xy) if fields else 0
    if method == "two_star" and count >= 2:
        return "no match: no single pair of stars in the area fits; check the area, or narrow the roll"
    if count and fields[0].camera.fov_deg < NARROW_DEG and not deep_is_installed():
        return f"no match: a field under {NARROW_DEG:g} degrees needs fainter stars; install the extra `deep`"
    if count < _LEAST_STARS:
        advice = "a star list needs more rows" if image is None else "lengthen the exposure, focus or find clear sky"
        return f"too few stars: {count} found, about {_LEAST_STARS} needed; {advice}"
    if fields[-1].is_last:
        return f"no match: the search of {count} spots timed out; give the field of view, or raise search_timeout"
    advice = "mask scenery, or give a dark frame" if method == "hash" else "check the field of view, or try method hash"
    if fields[0].focal_range_px and not deep_is_installed():
        advice += f"; a field under {NARROW_DEG:g} degrees needs the extra `deep`"
    return f"no match: {count} spots fit no part of the sky; make sure that they are stars, {advice}"
