"""What each seed of the campaign stands for: a rig, its motion, its sky, and one or two faults."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros.sim.faults import KINDS
from startracker_ros.sim.settings import SimSettings
from startracker_ros.stream.rig.file import Head, Rig
from startracker_ros.stream.settings import StreamSettings

SECONDS = 10.0
# Sizes are drawn evenly in their logarithm. A wrap by a few pixels is left out, as no frame tells it from a knock.
SIZES = {
    "imu_knocked": (0.1, 30), "imu_lagging": (0.003, 0.5), "imu_lost": (0.2, 3), "imu_late": (0.03, 2),
    "imu_bursts": (0.015, 0.3), "gyro_clipped": (0.3, 5), "gyro_wrapped": (0.5, 5), "gyro_scaled": (0.25, 4),
    "gyro_bias": (0.005, 3), "gyro_warming": (0.3, 10), "gyro_spikes": (1, 250), "gyro_noisy": (0.1, 10),
    "accelerometer_bias": (0.05, 5), "image_torn": (0.1, 0.9), "image_ghosts": (0.15, 0.9),
    "image_truncated": (0.2, 0.95), "image_wrapped": (0.15, 0.5), "image_stale": (0.05, 1), "image_lost": (0.3, 2),
    "exposure_scaled": (0.1, 2), "lens_zoomed": (0.7, 1.5), "lens_defocused": (0.5, 4), "lens_covered": (0.7, 2),
    "camera_knocked": (0.02, 20), "camera_panning": (0.05, 8), "clock_step": (0.002, 1000),
    "camera_clock_step": (0.002, 1000), "imu_clock_step": (0.002, 1000),
}  # fmt: skip
ON_THE_IMU = ("imu_", "gyro_", "accelerometer_")
# These change something once, and do not flicker.
_LASTING = (
    "imu_knocked", "imu_lagging", "gyro_warming", "image_stale", "image_mirrored", "lens_zoomed", "camera_knocked",
    "clock_unset", "clock_step", "camera_clock_step", "imu_clock_step",
)  # fmt: skip
_MOTIONS = ("rocking", "rocking", "rocking and vibration", "slew", "rocking and slew", "at rest")


@dataclass(frozen=True)
class Case:
    simulator: SimSettings
    tracker: StreamSettings
    rig: Rig | None
    kinds: tuple[str, ...]  # of its faults
    traits: tuple[str, ...]  # the rest of what sets it apart

    @property
    def faults(self) -> str:
        heads = self.rig.heads if self.rig else ()
        own = (f"{head.name}: {head.simulator['faults']}" for head in heads if head.simulator.get("faults"))
        return "; ".join(filter(None, [self.simulator.faults, *own]))


def case(seed: int, *, sound: bool = False) -> Case:
    """`sound` leaves out the faults, and changes nothing else."""
    rng = np.random.default_rng([seed, 21])
    # The first fault goes by the seed, so that any run of seeds has every kind about as often.
    kinds = [list(KINDS)[seed % len(KINDS)], *([str(rng.choice(list(KINDS)))] if rng.random() < 0.4 else [])]
    needs_imu = any(kind.startswith(ON_THE_IMU) for kind in kinds)
    heads = int(rng.choice([1, 2, 3], p=[0.85, 0.11, 0.04]))
    motion, told = str(rng.choice(_MOTIONS)), rng.random() < 0.6
    true = _hardware(rng, told=told, outdoors="accelerometer_bias" in kinds or rng.random() < 0.1)
    true |= {
        "seed": seed,
        "rocking": rng.uniform(1, 7, 3) * ("rocking" in motion),
        "slew": rng.normal(0, 1.5, 3) * ("slew" in motion),
        "vibration_peak": rng.uniform(0.5, 2) * ("vibration" in motion),
    }
    # Outdoors and without an IMU, the attitude is by definition to the sky as it appears.
    if heads == 1 and not needs_imu and rng.random() < 0.15 and "site" not in true:
        true["imu_rate"] = 0
    if heads > 1:
        true["frame_rate"] = 5
    stated = {"exposure_time": true["exposure_time"], "readout_time": true["readout_time"]} if told else {}
    stated |= {"imu_to_camera": true["imu_mounting"]} if told else {}
    faults = [_fault(kind, rng) for kind in kinds]
    # The stars cannot help with what breaks while they are hidden.
    if hidden := rng.random() < 0.3:
        true["outage"] = rng.uniform(2, 6), rng.uniform(0.5, 3)
    places = [-1 if kind.startswith((*ON_THE_IMU, "clock_")) or heads == 1 else rng.integers(heads) for kind in kinds]

    def faults_of(head: int) -> str:
        return "" if sound else "; ".join(one for one, place in zip(faults, places, strict=True) if place == head)

    traits = {
        motion: True, "rig": heads > 1, "told nothing": not told, "no IMU": not true["imu_rate"],
        "stars hidden": hidden, "outdoors": "site" in true,
    }  # fmt: skip
    return Case(
        SimSettings(**true, faults=faults_of(-1)),
        StreamSettings(**stated),
        Rig(tuple(_head(at, rng, faults_of(at)) for at in range(heads))) if heads > 1 else None,
        () if sound else tuple(dict.fromkeys(kinds)),
        tuple(name for name, holds in traits.items() if holds),
    )


def _hardware(rng: np.random.Generator, *, told: bool, outdoors: bool) -> dict[str, Any]:
    def maybe(value: Any, chance: float, otherwise: Any = 0) -> Any:
        return value if rng.random() < chance else otherwise

    exposure_s = rng.uniform(0.015, 0.045)
    true = {
        "width": 320, "height": 240, "fov": rng.uniform(18, 32), "psf_sigma": rng.uniform(0.6, 1.1),
        "star_electrons": rng.uniform(1e5, 3e5) / exposure_s, "magnitude_limit": 7, "exposure_time": exposure_s,
        "frame_rate": float(rng.choice([5, 8, 10])), "readout_time": maybe(rng.uniform(0.005, 0.025), 0.3),
        "imu_rate": float(rng.choice([100, 100, 200])), "vibration_band": (4, 15), "gyro_drift": rng.uniform(10, 300),
        "gyro_walk": 10 ** rng.uniform(-1.3, -0.5), "gyro_step": maybe(0.061, 0.2),
        "imu_mounting": maybe(Rotation.from_quat(rng.standard_normal(4)).as_quat(), 0.5, ()),
        "hot_pixels": maybe(30, 0.2), "false_stars": maybe(2, 0.15), "glare": maybe(2e4, 0.15),
        "cloud": maybe(rng.uniform(0.1, 0.4), 0.15), "occlusion": maybe(0.25, 0.1),
    }  # fmt: skip
    if not told:
        true |= {
            "imu_delay": maybe(rng.uniform(0, 0.01), 0.5), "imu_uptime": maybe(rng.uniform(2e3, 1e5), 0.3),
            "stamp_jitter": maybe(rng.uniform(0.0003, 0.002), 0.2), "gyro_noise_stated": rng.random() < 0.5,
            "gyro_gain": rng.normal(1, maybe(0.005, 0.5), 3),
        }  # fmt: skip
    if outdoors:
        true |= {
            "site": (rng.uniform(-60, 60), rng.uniform(-180, 180), 0), "extinction": 0.2, "twinkle": 0.05,
            "accelerometer_offset": 0.02, "accelerometer_noise": 0.02,
        }  # fmt: skip
    return true


def _head(at: int, rng: np.random.Generator, faults: str) -> Head:
    """Heads look up to 50 degrees apart, so that on the ground they all see some sky."""
    head = Head(f"head{at}", f"head{at}/camera/image_raw", np.eye(3), {}, np.eye(3), {"faults": faults})
    if not at:
        return head
    drawn = Rotation.from_euler("ZXZ", rng.uniform((0, 25, 0), (360, 50, 360)), degrees=True)
    true = drawn * Rotation.from_rotvec(rng.normal(0, np.radians(0.2), 3))
    return replace(head, mount=drawn.as_matrix(), true_mount=true.as_matrix())


def _fault(kind: str, rng: np.random.Generator) -> str:
    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    start_s, length_s = rng.uniform(0, 7), spread(0.1, 5)
    if kind == "clock_unset":
        return f"{kind} for={1 + start_s:.3f}"
    words = [kind, f"at={start_s:.3f}", f"axis={rng.choice(list('xyz'))}"]
    if size := KINDS[kind]:
        assert size.low is not None and size.high is not None
        sign = rng.choice([-1, 1]) if size.low < 0 and kind != "gyro_scaled" else 1
        words.append(f"size={sign * min(spread(*SIZES[kind]), size.high):.4g}")
    timing = rng.random()
    if timing < 0.3 and kind not in _LASTING:
        period_s = spread(0.3, 2)
        words.append(f"every={period_s:.3f} lasting={period_s * rng.uniform(0.08, 0.5):.3f}")
    elif timing > (0.7 if kind in _LASTING else 0.5):
        words.append(f"for={length_s:.3f}")
    return " ".join(words)
