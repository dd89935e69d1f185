"""Camera calibration files: ROS's camera_info, OpenCV's, Open3D's and Kalibr's."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...camera.info import Calibration
from ...camera.model import Camera
from ...kernels.geometry import quaternion_of_matrix
from ...support.errors import InputError, log
from .access import FilePath, read_start, read_whole, replacing
from .tables import plain_name
from .text import decode
from .yamls import read_yaml

_KALIBR_MODELS = {"radtan": "plumb_bob", "equidistant": "equidistant", "none": "plumb_bob"}
# ROS's names, then those of OpenCV's samples and tutorials.
_NAMES = {
    "camera_matrix": ("cameramatrix", "k", "mtx", "intrinsicmatrix"),
    "distortion_coefficients": ("distortioncoefficients", "distcoeffs", "distcoeff", "distortioncoeffs", "dist", "d"),
    "image_size": ("imagesize", "cameraresolution", "resolution"),
    "image_width": ("imagewidth", "width"),
    "image_height": ("imageheight", "height"),
}
_MOST_NUMBERS = 16  # a transform has the most
_MOST_SHIFT_S = 5.0  # the range of `time_offset`
_ROTATION_TOLERANCE = 0.01  # a matrix typed with three decimals passes


@dataclass(frozen=True)
class CameraEntry:
    """One camera of a file. Only Kalibr's say more than the lens."""

    calibration: Calibration
    name: str = ""
    image_topic: str = ""
    imu_to_camera: tuple[float, ...] = ()
    time_offset_s: float = 0.0  # the IMU's stamp minus the camera's


def read_calibration(path: FilePath) -> Calibration:
    return choose_camera(read_cameras(path), path).calibration


def file_and_camera(path: FilePath) -> tuple[str, str]:
    """The parts of FILE:cam1. The second is empty for a plain name."""
    parts = None if os.path.exists(path) else re.fullmatch(r"(.+):(cam\d+)", str(path))
    return (parts[1], parts[2]) if parts else (str(path), "")


def read_cameras(path: FilePath) -> list[CameraEntry]:
    """All the cameras of a file, or for FILE:cam1 that one."""
    file, chosen = file_and_camera(path)
    content = _content(file)
    try:
        if not isinstance(content, dict):
            raise TypeError("it has no named values")
        names = [name for name in content if re.fullmatch(r"cam\d+", str(name))]
        if chosen and chosen not in names:
            raise InputError(f"has no {chosen}; name one of its cameras ({', '.join(names) or 'none'})")
        entries = [_kalibr(name, content[name]) for name in ([chosen] if chosen else names)] or [_single(content)]
        if not entries[0].calibration.raw:
            log.warning("%s: its focal length is 0, so it holds no calibration; calibrate, or leave it out", path)
        return entries
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        fault = f"it has no {error.args[0]}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: is no camera_info, OpenCV or Kalibr calibration ({fault}); "
            "`startracker calibrate camera` writes one"
        ) from None


def choose_camera(entries: Sequence[CameraEntry], path: FilePath, image_topic: str = "") -> CameraEntry:
    """The camera that was calibrated on this topic, or else the first."""
    topic = image_topic.removesuffix("/compressed").strip("/")
    for entry in entries:
        if len(entries) == 1 or (topic and entry.image_topic.strip("/") == topic):
            return entry
    log.warning("%s: using %s of its cameras; to choose, give %s:%s", path, entries[0].name, path, entries[-1].name)
    return entries[0]


def _content(path: FilePath) -> Any:
    """OpenCV also writes JSON, which is YAML, and XML."""
    if not decode(read_start(path, 400)).lstrip().startswith("<"):
        return read_yaml(path)
    from xml.etree import ElementTree

    text = re.sub(r"<\?xml.*?\?>", "", decode(read_whole(path, 1)))  # it is decoded, whatever it declares
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: is not valid XML ({error}); correct it") from None
    content: dict[str, Any] = {}
    for element in root:
        words = (element.findtext("data") or element.text or "").split()
        if len(element):  # a matrix
            content[element.tag] = {"dt": "", "data": words}
        else:
            content[element.tag] = words[0] if len(words) == 1 else words
    return content


def _numbers(matrix: Any, name: str = "", count: int = 0) -> list[float]:
    """Flatten a list, a list of rows, or a mapping with `data`."""
    rows = (matrix["data"] if isinstance(matrix, dict) else matrix) or ()
    if isinstance(rows, str) or len(rows) > _MOST_NUMBERS:
        raise ValueError(f"{str(rows[:3])[:30]!r} starts no list of a few numbers")
    values = [float(value) for row in rows for value in (row[:_MOST_NUMBERS] if isinstance(row, list) else [row])]
    if count and values and len(values) != count:
        raise ValueError(f"{name} needs {count} numbers")
    return values


def _single(content: dict[Any, Any]) -> CameraEntry:
    """ROS's file is OpenCV's with more keys."""
    given = {plain_name(str(name)): value for name, value in content.items()}
    found: dict[str, Any] = {
        key: next((given[name] for name in names if name in given), None) for key, names in _NAMES.items()
    }
    if not (k := _numbers(found["camera_matrix"], "camera_matrix", 9)):
        raise KeyError("camera_matrix")
    if not (k[2] or k[5]):  # Open3D and MATLAB store it by columns
        k = np.reshape(k, (3, 3)).T.ravel().tolist()
    size: Any = _numbers(found["image_size"], "image_size", 2) or [found["image_width"], found["image_height"]]
    if None in size:
        raise InputError("does not say how large the images are; add image_width and image_height")
    d, model = _numbers(found["distortion_coefficients"]), str(given.get("distortionmodel") or "").strip().lower()
    if not model and "fisheyemodel" in given and int(given["fisheyemodel"]):
        model = "equidistant"
    elif not model and any(d[5:]):
        model = "rational_polynomial"
    elif not model and len(d) == 4 and any(d) and "fisheyemodel" not in given and "dt" in found["camera_matrix"]:
        raise InputError("OpenCV has two models of four coefficients; add distortion_model: equidistant, or plumb_bob")
    if any(d[8:]):
        raise InputError("has OpenCV's thin-prism or tilt terms, which ROS lacks; calibrate without them")
    echoed = given if "roi" in given else {}  # from the topic; in OpenCV's files, R is between a pair of cameras
    r = _numbers(given.get("rectificationmatrix") or echoed.get("r"), "rectification_matrix", 9)
    p = _numbers(given.get("projectionmatrix") or echoed.get("p"), "projection_matrix", 12)
    return CameraEntry(replace(_calibration(size, k, d, model, r, p), **_readout(given)))


def _readout(given: dict[str, Any]) -> dict[str, Any]:
    """The binning and the region. A bare list under `roi` is OpenCV's, of the pixels that undistorting keeps."""
    stated = given["roi"] if isinstance(given.get("roi"), dict) else {}
    region = {plain_name(key): value for key, value in stated.items()}
    roi = [float(region.get(name) or 0) for name in ("xoffset", "yoffset", "width", "height")]
    binning = [float(given.get(name) or 0) or 1.0 for name in ("binningx", "binningy")]
    if not all(value >= 0 and value.is_integer() for value in roi + binning):
        raise InputError("its roi or its binning is not in whole pixels; correct it")
    return {"roi": tuple(map(int, roi)), "binning": tuple(map(int, binning))}


def _kalibr(name: str, camera: Any) -> CameraEntry:
    projection, model = plain_name(camera.get("camera_model") or "pinhole"), plain_name(camera["distortion_model"])
    if projection != "pinhole" or model not in _KALIBR_MODELS:
        raise InputError(
            f"{name} has the model {projection}-{model}, which ROS lacks; calibrate as pinhole-radtan or pinhole-equi"
        )
    fx, fy, cx, cy = _numbers(camera["intrinsics"], "intrinsics", 4)
    d = _numbers(camera["distortion_coeffs"]) if model != "none" else []
    calibration = _calibration(
        _numbers(camera["resolution"], "resolution", 2), [fx, 0, cx, 0, fy, cy, 0, 0, 1], d, _KALIBR_MODELS[model]
    )
    # T_cam_imu takes the IMU's coordinates to the camera's, and t_imu = t_cam + timeshift_cam_imu: both are as ours.
    mount: tuple[float, ...] = ()
    if key := next((key for key in ("T_cam_imu", "T_imu_cam") if key in camera), None):  # OpenVINS has the inverse
        rotation = np.reshape(_numbers(camera[key]), (-1, 4))[:3, :3]
        rotation = np.ascontiguousarray(rotation if key == "T_cam_imu" else rotation.T)
        orthogonal = np.allclose(rotation @ rotation.T, np.eye(3), atol=_ROTATION_TOLERANCE)
        if not (orthogonal and np.linalg.det(rotation) > 0):
            raise InputError(f"{key} of {name} holds no rotation; copy it again from Kalibr's result")
        mount = tuple(quaternion_of_matrix(rotation))
    shift_s = float(camera.get("timeshift_cam_imu", 0))
    if not abs(shift_s) <= _MOST_SHIFT_S:
        raise InputError(f"timeshift_cam_imu of {name} is {shift_s}; give seconds, up to {_MOST_SHIFT_S:g}")
    return CameraEntry(calibration, name, str(camera.get("rostopic", "")), mount, shift_s)


def _calibration(
    size: Any, k: Sequence[float], d: Sequence[float], model: str, r: Sequence[float] = (), p: Sequence[float] = ()
) -> Calibration:
    """Through a CameraInfo's fields, so that a file and a message mean the same."""
    width, height = (int(float(side)) for side in size)
    whole = SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)
    info = SimpleNamespace(width=width, height=height, binning_x=0, binning_y=0, roi=whole, distortion_model=model)
    info.k, info.d, info.r, info.p = k, d, r or np.eye(3).ravel().tolist(), p or [0.0] * 12
    return Calibration.of_message(info)


def write_calibration(path: FilePath, camera: Camera, name: str) -> None:
    import yaml

    fx, fy, cx, cy = map(float, (camera.fx, camera.fy, camera.cx, camera.cy))

    def matrix(rows: int, *data: float) -> dict[str, Any]:
        return {"rows": rows, "cols": len(data) // rows, "data": [float(value) for value in data]}

    content = {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_name": name,
        "camera_matrix": matrix(3, fx, 0, cx, 0, fy, cy, 0, 0, 1),
        "distortion_model": camera.distortion_model,
        "distortion_coefficients": matrix(1, *camera.distortion),
        "rectification_matrix": matrix(3, 1, 0, 0, 0, 1, 0, 0, 0, 1),
        "projection_matrix": matrix(3, fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0),
    }
    with replacing(path) as draft:
        draft.write_text(yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=200), encoding="utf-8")
