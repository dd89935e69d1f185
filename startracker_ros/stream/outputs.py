"""The tracker's output topics, for the node and for a bag alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..camera.model import flipped_if
from ..estimation.output import OutputPredictor
from ..estimation.propagation import Estimate
from ..estimation.state import EYE
from ..formats.messages.compose import Composer
from ..formats.messages.read import ImuReading
from ..solution import Solution
from .frames import Attitude
from .mounts import tf_name
from .processor import FrameResult, Processor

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


def frame_messages(
    compose: Composer, result: FrameResult, wanted: Callable[[str], bool], sky_frame: str = ""
) -> Iterator[tuple[str, Any]]:
    """Only the `wanted` ones are built. `sky_frame` renames the reference frame in TF."""
    stamp_ns, attitude = result.stamp_ns, result.attitude
    if attitude:
        yield from attitude_messages(compose, attitude, wanted, sky_frame)
    if result.fix and wanted("~/fix"):
        fix, frame = result.fix, attitude.frame if attitude else result.camera_frame
        yield "~/fix", compose.fix(stamp_ns, frame, fix.latitude_deg, fix.longitude_deg, fix.covariance_m2, *fix.height)
    if result.solution.solved and wanted("~/stars"):
        yield "~/stars", compose.cloud(stamp_ns, result.camera_frame, _points(result.solution))
    if wanted("~/image_annotated") and (picture := result.picture()) is not None:
        from ..formats.pictures.annotate import annotated

        yield "~/image_annotated", compose.image(stamp_ns, result.camera_frame, annotated(picture, result.solution))


def attitude_messages(
    compose: Composer, attitude: Attitude, wanted: Callable[[str], bool], sky_frame: str
) -> Iterator[tuple[str, Any]]:
    stamp_ns, matrix = attitude.stamp_ns, attitude.matrix_to_reference
    if wanted("~/attitude"):
        yield "~/attitude", compose.attitude(stamp_ns, attitude.reference, matrix)
    if wanted("~/pose"):
        yield "~/pose", compose.pose(stamp_ns, attitude.reference, matrix, attitude.covariance_rad2)
    if wanted("/tf"):  # the body already has a parent, so the sky is its child
        yield "/tf", compose.transforms(stamp_ns, attitude.frame, tf_name(sky_frame) or attitude.reference, matrix.T)


def imu_message(
    build: Callable[..., Any], processor: Processor, reading: ImuReading, predictor: OutputPredictor | None = None
) -> Any:
    """The filtered attitude at a sample, stamped on the camera's clock. None while the filter has none."""
    predictor = predictor or processor.predictor()
    return predictor and filtered_imu(
        build, reading, processor.filtered(reading.stamp_ns - predictor.offset_ns, predictor)
    )


def filtered_imu(build: Callable[..., Any], reading: ImuReading, filtered: tuple[Attitude, Estimate] | None) -> Any:
    if reading.rate_rad_s is None or filtered is None:
        return None
    attitude, (rate, covariance) = filtered[0], filtered[1].rate(reading.rate_rad_s)
    if (to_frame := attitude.camera_to_frame) is not EYE:
        rate, covariance = to_frame @ rate, to_frame @ covariance @ to_frame.T
    matrix, attitude_rad2 = attitude.matrix_to_reference, attitude.covariance_rad2
    return build(attitude.stamp_ns, attitude.frame, rate, covariance, matrix=matrix, covariance_rad2=attitude_rad2)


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
