"""ROS's camera calibration file."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from ..camera.info import Calibration
from ..camera.model import Camera
from ..errors import InputError
from .access import FilePath, replacing
from .yamls import read_yaml


def read_calibration(path: FilePath) -> Calibration:
    content = read_yaml(path)
    try:
        k = [float(value) for value in content["camera_matrix"]["data"]]
        d = [float(value) for value in content.get("distortion_coefficients", {}).get("data", ())]
        p = [float(value) for value in content.get("projection_matrix", {}).get("data", (0,) * 12)]
        r = [float(value) for value in content.get("rectification_matrix", {}).get("data", (1, 0, 0, 0, 1, 0, 0, 0, 1))]
        width, height = int(content["image_width"]), int(content["image_height"])
        if len(k) != 9:
            raise ValueError("camera_matrix needs nine numbers")
        model = str(content.get("distortion_model") or "")
        whole = SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)
        return Calibration.of_message(
            SimpleNamespace(
                width=width,
                height=height,
                k=k,
                d=d,
                r=r,
                p=p,
                distortion_model=model,
                binning_x=0,
                binning_y=0,
                roi=whole,
            )
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        fault = f"it has no {error.args[0]}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: is no camera_info file ({fault}); `startracker calibrate camera` writes one"
        ) from None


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
