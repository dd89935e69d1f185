"""Random cameras, IMUs and motions, with the tracker told the truth, nothing, or something wrong."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Settings, StarTracker
from startracker_ros.kernels.render import add_stars
from startracker_ros.sim.simulator import Shot
from startracker_ros.support.arrays import Floats

from .pages import figure, publish, save
from scenes import ARCSEC, Scene, error_arcsec, rms

RIGS, SECONDS = 100, 10
MOTIONS = ("rocking and vibration", "rocking", "vibration", "one axis", "steady slew", "at rest")
TOLD = ("nothing", "the truth", "wrong values")
SETTLED = 2.0  # times the limit, over ten frames


@dataclass
class Run:
    motion: str
    told: str
    seconds: Floats
    errors: Floats  # (frames, 3), in arcseconds
    sigmas: Floats
    limit: float

    @property
    def honesty(self) -> float:
        ratios = self.errors / self.sigmas
        return rms(ratios[np.isfinite(ratios)])

    @property
    def ratios(self) -> Floats:
        """Of the boresight's error to the limit. A frame without an attitude counts as far off."""
        return np.nan_to_num(np.hypot(*self.errors[:, :2].T) / self.limit, nan=100)

    @property
    def final(self) -> float:
        return rms(self.ratios[self.seconds > 0.7 * SECONDS])

    @property
    def settling_s(self) -> float:
        good = np.convolve(self.ratios**2, np.full(10, 0.1), "valid") < SETTLED**2
        return float(self.seconds[good.argmax()]) if good.any() else np.inf


def rig(seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The simulator's settings and the tracker's."""
    rng, motion, told = np.random.default_rng(seed), MOTIONS[seed % 6], TOLD[seed // 6 % 3]

    def maybe(value: Any, otherwise: Any = 0.0, chance: float = 0.5) -> Any:
        return value if rng.random() < chance else otherwise

    rate_hz, imu_hz = float(rng.choice([10, 10, 15, 20])), float(rng.choice([100, 200, 200, 400]))
    exposure_s, rocking = rng.uniform(0.2, 0.55) / rate_hz, rng.uniform(2, 8)
    axes = np.ones(3) if "rocking" in motion else np.eye(3)[seed // 18 % 3] * (motion == "one axis")
    true = {
        "seed": seed, "width": 512, "height": 384, "fov": rng.uniform(14, 30), "psf_sigma": rng.uniform(0.6, 1.1),
        "star_electrons": 3e5 / exposure_s, "magnitude_limit": 8, "frame_rate": rate_hz, "exposure_time": exposure_s,
        "readout_time": maybe(rng.uniform(0.005, 0.3 / rate_hz)), "imu_rate": imu_hz,
        "gyro_drift": rng.uniform(10, 500), "gyro_walk": 10 ** rng.uniform(-1.5, -0.5),
        "imu_mounting": maybe(Rotation.random(random_state=rng).as_quat(), ()),
        "gyro_gain": rng.normal(1, maybe(0.01), 3) * maybe(np.degrees(1), 1, 0.15),
        "rocking": rocking * axes, "slew": rng.normal(0, 3, 3) * (motion == "steady slew"),
        "vibration_peak": rng.uniform(1, 4) * ("vibration" in motion), "vibration_band": (5, min(imu_hz / 5, 40)),
        "imu_delay": maybe(rng.uniform(0, 0.02)), "frame_loss": maybe(0.05, chance=0.3),
    }  # fmt: skip
    stated = {
        "exposure_time": exposure_s, "readout_time": true["readout_time"], "imu_to_camera": true["imu_mounting"],
        "gyro_scale": 1 / true["gyro_gain"], "time_offset": true["imu_delay"],
    }  # fmt: skip
    if told == "the truth":
        return true, stated
    true |= {
        "exposure_swing": maybe(0.4, chance=0.3), "stamp_jitter": maybe(rng.uniform(0.0005, 0.003), chance=0.4),
        "gyro_cutoff": maybe(imu_hz * rng.uniform(0.22, 0.4), chance=0.4), "gyro_noise_stated": maybe(True, False),
        "imu_uptime": maybe(rng.uniform(1, 1e5), chance=0.4), "imu_clock_drift": rng.normal(0, 50),
        "imu_loss": maybe(0.01, chance=0.3),
    }  # fmt: skip
    wrong = {
        "exposure_time": exposure_s * rng.choice([0.55, 0.8, 1.3, 1.8]), "readout_time": rng.uniform(0, 0.03),
        "time_offset": rng.choice([-0.5, -0.03, 0.01, 0.5]),
        "imu_to_camera": Rotation.random(random_state=rng).as_quat(),
    }  # fmt: skip
    return true, {} if told == "nothing" else stated | {name: wrong[name] for name in wrong if rng.random() < 0.6}


def limit_arcsec(scene: Scene, shot: Shot, directions_icrs: Floats, electrons: Floats) -> float:
    """The Cramer-Rao bound on the boresight from these stars, with the gyro's noise during the exposure."""
    settings, camera, fisher = scene.settings, scene.camera, np.zeros((3, 3))
    within_s = ((np.arange(40) + 0.5) / 40 - 0.5) * shot.exposure_s
    matrices = scene.simulator.motion.camera_to_icrs((shot.stamp_ns - scene.simulator.start_ns) * 1e-9 + within_s)
    floor = settings.sky_electrons * shot.exposure_s + settings.read_noise**2 + settings.electrons_per_count**2 / 12
    for direction, flux in zip(directions_icrs, electrons, strict=True):
        seen = direction @ matrices.as_matrix()
        path, drawn = camera.project(seen), []
        corner, (width, height) = path.min(axis=0) // 1 - 6, np.ptp(path, axis=0).astype(int) + 14
        for nudge in ((0, 0), (0.01, 0), (0, 0.01)):
            drawn.append(np.zeros((height, width), np.float32))
            add_stars(
                drawn[-1],
                (path - corner + nudge)[None],
                np.array([flux]),
                settings.psf_sigma,
                np.full((40, height), 1 / 40),
            )
        slopes = np.array([(one - drawn[0]).ravel() / 0.01 for one in drawn[1:]])
        weights = (drawn[0].ravel() < 2**settings.bits * settings.electrons_per_count) / (drawn[0].ravel() + floor)
        turned = (camera.project(seen[20] - 1e-6 * np.cross(np.eye(3), seen[20])) - path[20]) / 1e-6
        fisher += turned @ (slopes * weights) @ slopes.T @ turned.T
    walk_rad2 = (np.radians(settings.gyro_walk) / 60) ** 2 * shot.exposure_s / 12
    return float(np.sqrt(np.linalg.inv(fisher)[:2, :2].trace() + 2 * walk_rad2) / ARCSEC)


def run(seed: int) -> Run:
    true, stated = rig(seed)
    scene = Scene(round(SECONDS * true["frame_rate"]), **true)
    played, limits = list(scene.play(StarTracker(scene.camera, Settings(**stated)))), []
    for shot, solution in [pair for pair in played if pair[1].solved][-30::6]:
        electrons = true["star_electrons"] * shot.exposure_s * 10 ** (-0.4 * solution.stars.magnitudes)
        limits.append(limit_arcsec(scene, shot, solution.stars.directions_icrs, electrons))
    return Run(
        MOTIONS[seed % 6],
        TOLD[seed // 6 % 3],
        np.array([shot.stamp_ns - played[0][0].stamp_ns for shot, _ in played]) * 1e-9,
        np.array([error_arcsec(one.matrix_camera_to_icrs, shot.matrix_camera_to_icrs) for shot, one in played]),
        np.array([one.sigma_arcsec if one.solved else np.full(3, np.nan) for _, one in played]),
        rms(limits),
    )


def main() -> None:
    runs = []
    for seed in range(RIGS):
        runs.append(one := run(seed))
        print(
            f"{seed}: {one.motion}, told {one.told}: {one.settling_s:.1f} s, {one.final:.2f}x, {one.honesty:.2f}",
            flush=True,
        )

    def row(name: str, some: list[Run]) -> tuple[object, ...]:
        settled = [one.settling_s for one in some if np.isfinite(one.settling_s)]
        finals, honesties = [one.final for one in some], [one.honesty for one in some]
        spreads = (
            f"{np.median(values):.{digits}f} ({max(values):.{digits}f})"
            for values, digits in ((settled, 1), (finals, 1), (honesties, 2))
        )
        return name, f"{len(settled)} of {len(some)}", *spreads

    rows = [row(motion.capitalize(), [one for one in runs if one.motion == motion]) for motion in MOTIONS]
    rows += [row(f"Told {told}", [one for one in runs if one.told == told]) for told in TOLD]
    publish(
        "rigs", ("Median (and worst)", "Settled", "Seconds to settle", "Error over the limit", "Error over sigma"), rows
    )
    drawn, grid_s = figure(2), np.arange(0, SECONDS - 0.5, 0.5)
    for told in TOLD:
        some = [one for one in runs if one.told == told]
        curves = [[rms(one.ratios[np.abs(one.seconds - at_s - 0.25) <= 0.25]) for at_s in grid_s] for one in some]
        drawn.axes[0].semilogy(grid_s + 0.25, np.median(curves, axis=0), label=f"told {told}")
        drawn.axes[1].semilogx([one.final for one in some], [one.honesty for one in some], ".")
    drawn.axes[0].set(xlabel="seconds", ylabel="median error over the limit")
    drawn.axes[1].set(xlabel="error over the limit, last 3 s", ylabel="error over sigma, all frames")
    drawn.axes[0].legend(fontsize=8)
    save("rigs", drawn)
