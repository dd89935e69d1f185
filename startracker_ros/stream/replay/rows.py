"""The rows of replay's CSV. Columns are only ever added, at the end."""

from __future__ import annotations

import numpy as np

from ...estimation.navigation.position import Fix
from ...estimation.propagation import Estimate
from ...formats.files.text import spreadsheet_safe
from ...kernels.geometry import quaternion_of_matrix
from ...support.arrays import Floats
from ..frames import Attitude
from ..processor import FrameResult
from ..stream import Stream

FORMAT_VERSION = 1
_QUATERNION = ("qx", "qy", "qz", "qw")
_SIGMAS = tuple(f"sigma_{axis}_arcsec" for axis in "xyz")
_FILTERED = tuple(f"filtered_{name}" for name in _QUATERNION + _SIGMAS)
SMOOTHED = tuple(f"smoothed_{name}" for name in _QUATERNION + _SIGMAS)  # after all others, if asked for
_BIAS = tuple(f"bias_{axis}_rad_s" for axis in "xyz")
_FIX = ("latitude_deg", "longitude_deg", "position_sigma_m")
SMOOTHED_FIX = tuple(f"smoothed_{name}" for name in _FIX)
COLUMNS = (
    "stamp_ns", "status", *_QUATERNION, *_SIGMAS, "stars", "time_ms",
    "reason", "gyro", "filter", *_FILTERED, *_BIAS, "time_offset_s", *_FIX, "format_version",
    "exposure_s",
)  # fmt: skip


def row(result: FrameResult, stream: Stream, *, timed: bool) -> dict[str, object]:
    solution, processor, gyro = result.solution, stream.processor, stream.processor.gyro_status()
    cells: dict[str, object] = {
        "stamp_ns": result.stamp_ns,
        "status": solution.status if result.attitude else "lost",
        "stars": len(solution.stars),
        "time_ms": f"{solution.time_ms if timed else 0:.3f}",
        "reason": spreadsheet_safe(result.reason),
        "gyro": "aided" if solution.aided else stream.gyro_note,
        "format_version": FORMAT_VERSION,
    }
    if result.attitude:
        cells |= _cells(_QUATERNION, quaternion_of_matrix(result.attitude.matrix_to_reference), ".12f")
        cells |= _cells(_SIGMAS, solution.sigma_arcsec, ".5g")
    if result.pixels is not None and (filtered := processor.filtered(result.stamp_ns)):
        cells |= filtered_cells(*filtered)
    if gyro.newest_ns is not None:
        cells["time_offset_s"] = f"{gyro.offset_ns * 1e-9:.6f}"
    if solution.aided:
        cells["exposure_s"] = f"{gyro.exposure_s:.6g}"
    if result.fix:
        cells |= fix_cells(_FIX, result.fix)
    return cells


def fix_cells(names: tuple[str, ...], fix: Fix) -> dict[str, object]:
    return _cells(names, (fix.latitude_deg, fix.longitude_deg, fix.variance_m2**0.5), ".9g")


def filtered_cells(attitude: Attitude, estimate: Estimate) -> dict[str, object]:
    return {
        "filter": "coasting" if estimate.coasting else "running",
        **attitude_cells(_FILTERED, attitude, estimate.covariance_rad2),
        **_cells(_BIAS, estimate.bias_rad_s, ".6e"),
    }


def attitude_cells(names: tuple[str, ...], attitude: Attitude, covariance_rad2: Floats) -> dict[str, object]:
    """The covariance is about the camera's axes."""
    sigmas_arcsec = np.degrees(np.sqrt(covariance_rad2.diagonal())) * 3600
    return _cells(names[:4], quaternion_of_matrix(attitude.matrix_to_reference), ".12f") | _cells(
        names[4:], sigmas_arcsec, ".5g"
    )


def _cells(names: tuple[str, ...], values: object, spec: str) -> dict[str, object]:
    return dict(zip(names, (format(value, spec) for value in np.ravel(np.asarray(values))), strict=True))
