"""Keep what was learned as a parameter file, so that the next start is settled at once."""

from __future__ import annotations

from typing import Any

from ..camera.model import Camera
from ..formats.files.access import FilePath, check_outputs
from ..formats.files.parameters import write_parameters
from .processor import Processor
from .settings import StreamSettings


def save_calibration(
    path: FilePath, node: str, processor: Processor, settings: StreamSettings, more: dict[str, Any] | None = None
) -> None:
    """Write the user's `settings`, with what the stars have corrected or added, and then `more`."""
    check_outputs([path], settings.files)
    calibration, solver = processor.calibration(), processor.engine.solver
    values = {"format_version": 1, **settings.stated(), **calibration.settings}
    if (camera := solver.camera_to_save()) and camera != solver.stated_camera:
        values |= _lens_values(camera)
    known = (f"{one.name}: {one.text}" for one in calibration.findings)
    write_parameters(path, node, values | (more or {}), "\n#   ".join(["Learned from the stars:", *known]))


def _lens_values(camera: Camera) -> dict[str, Any]:
    return {
        "lens": [float(value) for value in (camera.width, camera.height, camera.fx, camera.fy, camera.cx, camera.cy)],
        "lens_model": camera.distortion_model,
        "lens_distortion": list(camera.distortion),
        "lens_tilt": list(camera.tilt_rad),
    }
