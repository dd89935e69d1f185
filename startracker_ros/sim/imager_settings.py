"""Settings of the simulated optics, sky and sensor."""

from __future__ import annotations

from dataclasses import dataclass

from ..support.declare import Declared, setting


@dataclass(frozen=True, kw_only=True)
class ImagerSettings(Declared):
    fov: float = setting(20.0, "Horizontal field of view, before distortion.", unit="deg", low=0.5, high=220)
    width: int = setting(1024, "Image width.", unit="px", low=32, high=10_000)
    height: int = setting(1024, "Image height.", unit="px", low=32, high=10_000)
    pixel_aspect: float = setting(1.0, "A pixel's width over its height, which is `fy / fx`.", low=0.25, high=4)
    bend: float = setting(
        1.0,
        "The image's radius is tan(bend * angle) / bend: 1 is a pinhole and 0 a fisheye, as is any lens from 180 deg.",
        low=0,
        high=1,
    )
    axis_offset: tuple[float, ...] = setting(
        (), "From the image's centre to the lens's axis.", unit="px", lengths=(0, 2)
    )
    distortion: tuple[float, ...] = setting(
        (), "A pinhole's plumb_bob coefficients: k1, k2, p1, p2, k3.", lengths=(0, 5)
    )
    calibrated: bool = setting(True, "Off publishes an all-zero CameraInfo.")
    psf_sigma: float = setting(0.8, "Width of the Gaussian PSF.", unit="px", low=0.05, high=20)
    defocus: float = setting(0.0, "Radius of the blur circle.", unit="px", low=0, high=50)
    coma: float = setting(0.0, "Length of a star's comet in the frame's corners.", unit="px", low=0, high=50)
    magnitude_limit: float = setting(9.0, "The faintest stars drawn.", unit="mag", low=-2, high=15)
    star_electrons: float = setting(4e6, "From a star of magnitude 0.", unit="e/s", low=0, high=1e12)
    sky_electrons: float = setting(200.0, "From the sky, in each pixel.", unit="e/s", low=0, high=1e9)
    read_noise: float = setting(5.0, "Read noise.", unit="e", low=0, high=1e4)
    shot_noise: bool = setting(True, "Draw photons from a Poisson distribution.")
    electrons_per_count: float = setting(4.0, "Conversion gain.", unit="e", low=1e-3, high=1e4)
    black_level: float = setting(50.0, "Counts with no light. 0 clips the noise.", low=0, high=60_000)
    bits: int = setting(12, "Counts saturate at this depth. Up to 8 is `mono8`, more is `mono16`.", low=6, high=16)
    gamma: float = setting(1.0, "Light is the counts to this power.", low=0.5, high=4)
    hot_pixels: int = setting(0, "How many.", low=0, high=10**6)
    false_stars: int = setting(0, "Spots of magnitude 2 to 6, at new places in each frame.", low=0, high=10**4)
    glare: float = setting(0.0, "Peak of a Moon-like glow, in each pixel.", unit="e/s", low=0, high=1e9)
    occlusion: float = setting(0.0, "The share of the frame that scenery hides.", low=0, high=1)
    extinction: float = setting(0.0, "With a `site`: what the air takes at the zenith.", unit="mag", low=0, high=5)
    twinkle: float = setting(0.0, "With a `site`: RMS share by which a star at the zenith flickers.", low=0, high=1)
    cloud: float = setting(0.0, "The share of the sky that cloud covers.", low=0, high=1)
    cloud_drift: float = setting(1.0, "How fast it crosses the zenith.", unit="deg/s", low=0, high=90)
    cloud_glow: float = setting(0.0, "From thick cloud, in each pixel.", unit="e/s", low=0, high=1e9)
    hits: int = setting(0, "Protons that cross the sensor in each frame.", low=0, high=10**5)
    hit_electrons: float = setting(
        1000.0, "The likeliest charge of one that falls straight.", unit="e", low=0, high=1e7
    )
    hit_depth: float = setting(
        1.0, "Of the sensitive layer. A deeper one has longer tracks.", unit="px", low=0, high=20
    )
    hit_spread: float = setting(0.15, "Sigma by which a track's charge diffuses.", unit="px", low=0.01, high=2)
