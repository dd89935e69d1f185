"""Stars that outgrow their windows, such as defocused or saturated discs, are fitted on a binned frame."""

from __future__ import annotations

from ...kernels.frame import Frame
from ...kernels.values import FittedPose, Lens

SOFT_PX = 5.0  # the sigma from which a star is binned
_BINNED_PX = 2.0  # and to which


def binning_for(sigma_px: float, frame: Frame) -> int:
    return max(min(round(sigma_px / _BINNED_PX), min(frame.width, frame.height) // 32), 1)


def binned_frame(frame: Frame, factor: int) -> Frame:
    from ..centroid.maps import binned  # OpenCV is slow to import

    return Frame(binned(frame.floats(0, 0, frame.width, frame.height), factor))


def zoomed(lens: Lens, zoom: float) -> Lens:
    width, height, fx, fy = (value * zoom for value in (lens.width, lens.height, lens.fx, lens.fy))
    cx, cy = (lens.cx + 0.5) * zoom - 0.5, (lens.cy + 0.5) * zoom - 0.5
    return lens._replace(width=width, height=height, fx=fx, fy=fy, cx=cx, cy=cy)


def unbinned(pose: FittedPose, factor: int, given: Lens) -> FittedPose:
    stars = pose.stars
    stars = stars._replace(
        xy=(stars.xy + 0.5) * factor - 0.5,
        residual_px=stars.residual_px * factor,
        information_per_px2=stars.information_per_px2 / factor**2,
        flux=stars.flux * factor**2,
    )
    lens = zoomed(pose.lens, factor)._replace(width=given.width, height=given.height) if pose.lens_terms else given
    assert pose.misfit_rad2_per_px2 is not None
    return pose._replace(
        lens=lens,
        stars=stars,
        floor_px2=pose.floor_px2 * factor**2,
        misfit_px2=pose.misfit_px2 * factor**2,
        misfit_rad2_per_px2=pose.misfit_rad2_per_px2 / factor**2,
    )
