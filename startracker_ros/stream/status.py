"""The state of a stream, as `/diagnostics` tells it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from .processor import FrameResult
from .stream import Stream
from .traffic import LARGE_IMAGE_FIX

OK, WARN, ERROR = 0, 1, 2
_COUNTS = ("frames", "solved", "aided", "dropped", "malformed", "out_of_order", "resets")
_MISSED_TURN = "it has missed a turn of the camera; mount the IMU rigidly with it, on the same side of any gimbal"


@dataclass(frozen=True)
class Status:
    level: int
    message: str
    values: dict[str, str]


def status(stream: Stream, last: FrameResult | None, now_s: float, topics: Mapping[str, str]) -> Status:
    """`topics` are the names of `image`, `camera_info` and `imu`."""
    processor, gyro = stream.processor, stream.processor.gyro_status()
    patience_s = 2 + 2 * gyro.exposure_s
    # A CameraInfo that came once still holds.
    silent = [role for role in topics if now_s - stream.heard_s[role] > (1e9 if role == "camera_info" else patience_s)]
    values = {name: str(stream.counts[name]) for name in _COUNTS}
    values["silent_topics"] = ", ".join(topics[role] for role in silent)
    values["lost"], loss = str(stream.traffic.lost), stream.traffic.recent_loss(now_s)
    values |= {f"{role}_rate_hz": f"{stream.traffic.rate_hz(role, now_s):.1f}" for role in ("image", "imu")}
    if last is None or "image" in silent:
        if "image" in silent and now_s - stream.heard_s["camera_info"] < patience_s:
            loss = loss or f"CameraInfo does arrive; {LARGE_IMAGE_FIX} in the driver's environment"
        waiting = (
            f"no messages on {values['silent_topics']}; check the driver and the topics' names"
            if silent
            else "starting"
        )
        return Status(
            ERROR if "image" in silent else WARN,
            "; ".join(filter(None, [waiting, loss])),
            {"state": "waiting", **values},
        )

    solution, cautions = last.solution, [*stream.cautions(), *filter(None, [loss])]
    predictor, calibration = processor.predictor(), processor.calibration()
    estimate = predictor.estimate(max((gyro.newest_ns or 0) - gyro.offset_ns, last.stamp_ns)) if predictor else None
    gyro_note = stream.gyro_note or ("centroiding is set to plain" if processor.settings.centroiding == "plain" else "")
    state = "coasting" if estimate and not solution.solved else solution.status
    values = {
        "state": state,
        "reason": last.reason,
        "centroids": "gyro-aided" if solution.aided else f"plain: {gyro_note}" if gyro_note else "plain",
        "gyro": stream.gyro_note or (_MISSED_TURN if gyro.missed_a_turn else "ok"),
        "gyro_trust": gyro.trust.value,
        "mode": processor.engine.mode.value,
        "filter": "stopped" if not estimate else "coasting" if estimate.coasting else "running",
        "stars": str(len(solution.stars)),
        "time_ms": f"{solution.time_ms:.2f}",
        "time_offset_s": f"{gyro.offset_ns * 1e-9:.5f}",
        "hit_tracks": str(processor.engine.solver.sensor.hits.tracks),
        "camera": processor.engine.monitor.fault or "ok",
        "lens": processor.engine.solver.note or "ok",
        "hot_pixels": str(processor.engine.solver.sensor.hot.pixels.size),
        "filter_outliers": str(gyro.outliers),
        "bridged_samples": str(gyro.bridged),
        **processor.notes(),
        **values,
    }
    learned = calibration.findings
    values |= {f"model/{one.name}": one.text for one in learned}
    values["overruled"] = ", ".join(calibration.overruled)
    values["to_calibrate"] = "; ".join(
        f"{remedy} ({', '.join(one.name for one in learned if one.remedy == remedy)})"
        for remedy in dict.fromkeys(one.remedy for one in learned if one.remedy)
    )
    if estimate:
        values["gyro_bias_deg_h"] = " ".join(f"{math.degrees(part) * 3600:.1f}" for part in estimate.bias_rad_s)
    if solution.camera and solution.sigma_arcsec is not None:
        values["sigma_arcsec"] = " ".join(f"{sigma:.2f}" for sigma in solution.sigma_arcsec)
        values |= {"fov_deg": f"{solution.camera.fov_deg:.3f}", "mirrored": str(solution.mirrored).lower()}
        values |= {"psf_sigma_px": f"{solution.psf_sigma_px:.2f}", "noise_counts": f"{solution.noise_counts:.3g}"}
    if solution.mirrored:
        cautions.append("the image is mirrored; the attitude is that of the image flipped left to right")
    # Having no IMU is a choice; having one that cannot be used is a fault.
    faulty = bool(gyro.note and stream.heard_s["imu"] > -math.inf and processor.settings.use_gyro)
    plain = f"plain centroids: {gyro_note}" if gyro_note and gyro_note not in cautions and not solution.aided else ""
    level = OK if last.attitude and state != "two_star" and not (cautions or faulty) else WARN
    said = [state, last.reason, plain or stream.gyro_note * faulty, *cautions]
    return Status(level, "; ".join(dict.fromkeys(filter(None, said))), values)
