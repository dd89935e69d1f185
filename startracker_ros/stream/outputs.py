"""The tracker's output topics, for the node and for a bag alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..camera.model import flipped_if
from ..estimation.navigator import Navigator
from ..formats.messages.compose import Composer
from ..formats.messages.read import ImuReading
from ..solution import Solution
from .mounts import tf_name
from .processor import UNTURNED, FrameResult, Processor

TOPICS = {
    "~/attitude": "geometry_msgs/QuaternionStamped",
    "~/pose": "geometry_msgs/PoseWithCovarianceStamped",
    "~/imu": "sensor_msgs/Imu",
    "~/stars": "sensor_msgs/PointCloud2",
    "~/image_annotated": "sensor_msgs/Image",
    "~/fix": "sensor_msgs/NavSatFix",
    "/tf": "tf2_msgs/TFMessage",
}
_POINT = np.dtype(
    [*((name, "<f4") for name in ("x", "y", "z", "u", "v", "magnitude", "flux", "residual")), ("id", "<u4")]
)
_EYE = np.eye(3)


def frame_messages(
    compose: Composer, result: FrameResult, wanted: Callable[[str], bool], sky_frame: str = ""
) -> Iterator[tuple[str, Any]]:
    """Only the `wanted` ones are built. `sky_frame` renames the reference frame in TF."""
    stamp_ns, attitude = result.stamp_ns, result.attitude
    if attitude:
        matrix = attitude.matrix_to_reference
        if wanted("~/attitude"):
            yield "~/attitude", compose.attitude(stamp_ns, attitude.reference, matrix)
        if wanted("~/pose"):
            yield "~/pose", compose.pose(stamp_ns, attitude.reference, matrix, attitude.covariance_rad2)
        if wanted("/tf"):  # the body already has a parent, so the sky is its child
            yield (
                "/tf",
                compose.transforms(stamp_ns, attitude.frame, tf_name(sky_frame) or attitude.reference, matrix.T),
            )
    if result.fix and wanted("~/fix"):
        fix, frame = result.fix, attitude.frame if attitude else result.camera_frame
        yield "~/fix", compose.fix(stamp_ns, frame, fix.latitude_deg, fix.longitude_deg, fix.variance_m2, *fix.height)
    if result.solution.solved and wanted("~/stars"):
        yield "~/stars", compose.cloud(stamp_ns, result.camera_frame, _points(result.solution))
    if wanted("~/image_annotated") and (picture := result.picture()) is not None:
        from ..formats.pictures.annotate import annotated

        yield "~/image_annotated", compose.image(stamp_ns, result.camera_frame, annotated(picture, result.solution))


def imu_message(
    build: Callable[..., Any], processor: Processor, reading: ImuReading, navigator: Navigator | None = None
) -> Any:
    """The filtered attitude at a sample, stamped on the camera's clock. None while the filter has none."""
    estimator = (navigator or processor.engine.aiding).estimator
    model = estimator.model.belief
    stamp_ns = reading.stamp_ns - model.offset_ns
    if reading.rate_rad_s is None or not (filtered := processor.filtered(stamp_ns, navigator)):
        return None
    attitude, estimate = filtered
    to_frame = attitude.camera_to_frame
    rate = model.imu_to_camera.dot(reading.rate_rad_s) - estimate.bias_rad_s
    rate_covariance = estimate.bias_covariance + _EYE * (estimator.noise.rad2_s / estimator.period_s)
    if to_frame is not UNTURNED:
        rate, rate_covariance = to_frame @ rate, to_frame @ rate_covariance @ to_frame.T
    return build(
        stamp_ns,
        attitude.frame,
        rate,
        rate_covariance,
        matrix=attitude.matrix_to_reference,
        covariance_rad2=attitude.covariance_rad2,
    )


def _points(solution: Solution) -> Any:
    stars, points = solution.stars, np.zeros(len(solution.stars), _POINT)
    assert solution.camera is not None
    points["x"], points["y"], points["z"] = flipped_if(solution.mirrored, solution.camera.unproject(stars.xy)).T
    points["u"], points["v"] = stars.xy.T
    points["magnitude"], points["flux"], points["residual"] = (
        stars.magnitudes,
        stars.flux,
        np.hypot(*stars.residual_px.T),
    )
    if stars.ids.dtype.kind in "iu":
        points["id"] = np.where(stars.ids < 2**32, stars.ids, 0)
    return points
