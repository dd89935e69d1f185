"""The state of a rig and of each head, as `/diagnostics` and the report tell it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...kernels.geometry import quaternion_of_matrix
from ...solution import ARCSEC_RAD
from ...support.clock import unset_clock
from ..status import ERROR, OK, WARN, Status
from .outputs import RigOutputs

_FAULTS = {
    "silent": "is silent; check its tracker and the link",
    "blind": "sees no stars",
    "late": "is later than result_wait, or has not found the IMU's clock",
    "early": "is ahead of the IMU's samples",
    "starting": "has not matched the gyro to its stars yet",
    "outvoted": "is outvoted by the others",
    "recalibrating": "was outvoted, and its mount is being calibrated anew",
}


def head_values(rig: RigOutputs, head: int, *, silent: bool = False) -> dict[str, str]:
    health, state, note = rig.fusion.estimator.health[head], rig.fusion.estimator.state, rig.notes[head]
    conditions = {
        "silent": silent,
        "blind": note == "no stars",
        "late": note == "late",
        "early": note == "early",
        "starting": health.seen_ns is None,
        "recalibrating": health.probation,
        "outvoted": health.strikes,
    }
    values = {"state": next((name for name, holds in conditions.items() if holds), "fused")}
    values |= {"outvoted": str(health.outvoted), "recalibrated": str(health.recalibrated)}
    if health.recalibrated:
        values["moved_deg"] = f"{math.degrees(health.moved_rad):.4f}"
    if health.seen_ns is not None and (mount := state.mount(head)) is not None:
        values["mount"] = "[" + ", ".join(f"{part:.8f}" for part in quaternion_of_matrix(mount)) + "]"
        values["mount_sigma_arcsec"] = _sigmas(state.covariance.diagonal()[state.layout.heads[head].mount])
        values["time_offset_s"] = f"{(state.offset_ns(head) or 0) * 1e-9:.5f}"
    return values


def faults(rig: RigOutputs, heads: Sequence[dict[str, str]]) -> list[str]:
    """A sentence on each head that is not fused, given their `head_values`."""
    states = zip(rig.heads, (values["state"] for values in heads), strict=True)
    return [f"{head.name} {_FAULTS[state]}" for head, state in states if state in _FAULTS]


def status(rig: RigOutputs, silent: Sequence[bool], silent_imu: str) -> Status:
    """`silent_imu` is the IMU's topic if nothing arrives on it."""
    fusion, heads = rig.fusion, [head_values(rig, head, silent=one) for head, one in enumerate(silent)]
    found = None if silent_imu else rig.at(fusion.gyro.newest_ns)
    state = "stopped" if not found else "coasting" if found[1].coasting else "running"
    values = {"filter": state, "heads_fused": str(sum(one["state"] == "fused" for one in heads))}
    values |= {name: str(fusion.counts[name]) for name in ("malformed", "resets")}
    values["gyro_faults"] = str(fusion.estimator.gyro_faults)
    if found:
        values["sigma_arcsec"] = _sigmas(found[0].covariance_rad2.diagonal())
        values["gyro_bias_deg_h"] = " ".join(f"{math.degrees(part) * 3600:.1f}" for part in found[1].bias_rad_s)
    for head, own in zip(rig.heads, heads, strict=True):
        values |= {f"{head.name}/{key}": value for key, value in own.items()}
    no_imu = silent_imu and f"no messages on {silent_imu}; a rig needs its IMU"
    said = [*filter(None, [no_imu, fusion.gyro.monitor.fault, rig.reason, _date_caution(rig)]), *faults(rig, heads)]
    return Status(ERROR if not found else WARN if said or state != "running" else OK, "; ".join([state, *said]), values)


def _date_caution(rig: RigOutputs) -> str:
    settings, offset_ns = rig.fusion.settings, rig.fusion.estimator.state.offset_ns(0)
    if offset_ns is None or settings.reference_frame == "icrs":
        return ""
    assumed = unset_clock(rig.fusion.gyro.newest_ns - offset_ns, settings.epoch)
    return assumed and f"an assumed date may spoil the frame {settings.reference_frame}: {assumed}"


def _sigmas(variances_rad2: np.ndarray) -> str:
    return " ".join(f"{math.sqrt(max(variance, 0)) / ARCSEC_RAD:.2f}" for variance in variances_rad2)
