"""What the kernels take and give back. These are named tuples, which cost little to make for every frame."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..support.arrays import Floats, Ints

Vector = tuple[float, float, float]


class Lens(NamedTuple):
    """A camera's projection, with OpenCV's names for the terms."""

    width: float
    height: float
    fx: float
    fy: float
    cx: float
    cy: float
    k1: float = 0.0
    k2: float = 0.0
    p1: float = 0.0
    p2: float = 0.0
    k3: float = 0.0
    k4: float = 0.0
    k5: float = 0.0
    k6: float = 0.0
    fisheye: bool = False  # k1 to k4 act on the angle from the axis
    max_radius: float = math.inf  # before distortion; beyond it the polynomial may fold back into the frame
    mirrored: bool = False
    tilt: Vector = (0.0, 0.0, 0.0)  # the rotation vector from the camera's frame to the lens's

    @property
    def signed_fx(self) -> float:
        """Pixels to the right for each radian along the camera's x."""
        return -self.fx if self.mirrored else self.fx


# A fit frees the first so many of a lens's terms: log focal length, k1, k2; the axis's tilt about x and y, k3,
# a fisheye's k4; log aspect ratio, and a pinhole's p1 and p2.
FOCAL_TERMS, RADIAL_TERMS, ASPECT_TERMS, ALL_TERMS = 3, 7, 8, 10


class Trust(NamedTuple):
    """How well a lens is known. The default is a stated one, which stands unless the stars reject it."""

    terms: int = 0  # those that are uncertain
    covariance: Floats | None = None  # of them; None if they are only a guess
    most_terms: int = ALL_TERMS  # that the stars of one frame may demand


class Psf(NamedTuple):
    """How a star's light spreads, and how noisy it is."""

    sigma_px: float  # of the core
    halo: float = 0.0  # the share of the light in a wider Gaussian around it
    counts_per_electron: float = 0.0  # 0 if unknown
    # In place of core and halo, Gaussians of equal light: (RAYS, 3, 6). Each one's x and y offset and the log of its
    # width over `sigma_px` are polynomials in the place on the frame, with the terms 1, x, y, x^2, xy and y^2.
    rays: Floats | None = None
    reach_px: float = 0.0  # of the rays' light


class Viewpoint(NamedTuple):
    """What moves a star from its catalog place. Vectors are in ICRS axes."""

    year: float  # Julian
    beta: Vector  # the camera's velocity over that of light
    zenith: Vector
    refraction_rad: tuple[float, float]  # ERFA's A and B


class BlurPath(NamedTuple):
    """How the camera turned while a frame was exposed. Times are relative to the image's stamp.

    The attitude at `start_s + k * step_s` is the attitude at the stamp times exp(`rotvecs[k]`). The samples span
    every row's exposure, closely enough for linear interpolation. Row y of an image of height H is exposed for
    `exposure_s` around `middle_s + (y / (H - 1) - 0.5) * readout_s`.
    """

    rotvecs: Floats  # (n, 3), C-contiguous, in camera axes
    start_s: float
    step_s: float
    middle_s: float
    exposure_s: float
    readout_s: float
    noise_rad2: float = 0.0  # about each axis, that the gyro's noise leaves between the stamp and the exposure's mean


class Blobs(NamedTuple):
    """Patches of light, brightest first."""

    xy: Floats  # (n, 2)
    flux: Floats
    trail_px: tuple[float, float]  # the straight trail that the brightest share, from end to end
    width_px: float  # their sigma across it


class Match(NamedTuple):
    """An attitude, and the spots that it names."""

    matrix_camera_to_icrs: Floats
    lens: Lens  # as the stars corrected it
    spots: Ints  # rows of the field
    rows: Ints  # rows of the catalog
    log10_false_match: float  # of the number of matches this good that unrelated dots would yield
    two_star: bool = False  # rests on a prior and two stars, not on that bound
    trust: Trust = Trust()  # in the lens that the search was given
    deep: bool = False  # the rows are of the deep catalog


class FittedStars(NamedTuple):
    """The stars that kept their weight in a fit, one row each."""

    spots: Ints
    rows: Ints  # of the catalog
    xy: Floats
    residual_px: Floats  # (n, 2), measured minus predicted
    information_per_px2: Floats  # (n, 3): xx, xy and yy of the weight that the fit gave each position
    flux: Floats
    magnitudes: Floats
    directions_icrs: Floats  # (n, 3), as seen


class FittedPose(NamedTuple):
    matrix_camera_to_icrs: Floats
    lens: Lens
    covariance_rad2: Floats  # about the camera's axes
    stars: FittedStars
    lens_terms: int = 0  # how many were free
    floor_px2: float = 0.0  # the variance of the positions that photon noise does not explain
    misfit_px2: float = 0.0  # the variance of the error that neighbouring stars share, which the covariance includes
    misfit_rad2_per_px2: Floats | None = None  # (3, 3): what such an error can do to the attitude


class PixelFit(NamedTuple):
    pose: FittedPose
    psf: Psf
    psf_sigma_px: float  # of the one Gaussian that is as sharp
    noise_counts: float
    unexplained: float  # the share of the bright stars' light that the model misses
    stretch_snr: float  # how clearly they are all longer or shorter than the model, in one direction
    skew_px2: tuple[float, float]  # the square of the way from their fitted positions to their centres of light


class Turn(NamedTuple):
    """The attitude at the end of an interval relative to that at its start, and its integral over the interval."""

    matrix: Floats
    integral_s: Floats


class FeatureMatch(NamedTuple):
    shared: int  # features
    entry: int
    turn_rad: float


class Roll(NamedTuple):
    """A library's bit string, and by how many sectors it must turn forward to fit."""

    row: int
    sectors: int
