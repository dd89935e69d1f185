"""The settings of the node and of replay: the tracker's, and those of the messages around it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..camera.model import COEFFICIENTS, Camera
from ..estimation.navigation.settings import PositionSettings
from ..estimation.settings import check_quaternion
from ..formats.files.calibrations import file_and_camera
from ..sky.earth import FRAMES
from ..support.declare import setting
from ..support.errors import InputError
from ..tracking.settings import Settings


@dataclass(frozen=True, kw_only=True)
class StreamSettings(PositionSettings, Settings):
    fov: float = setting(
        0.0,
        "Horizontal field of view, used when CameraInfo is absent or uncalibrated. 0 finds it from the stars.",
        unit="deg",
        low=0,
        high=220,
        live=True,
    )
    camera_info_file: str = setting(
        "",
        "A camera_info, OpenCV, Open3D or Kalibr calibration to use in place of the topic. Kalibr's also gives "
        "`imu_to_camera` and `time_offset`, where those are not set.",
    )
    lens: tuple[float, ...] = setting(
        (),
        "A lens that the tracker has saved: width, height, fx, fy, cx and cy. It comes first for images of its size.",
        unit="px",
        lengths=(0, 6),
    )
    lens_model: str = setting("plumb_bob", "Its distortion model.", choices=tuple(COEFFICIENTS))
    lens_distortion: tuple[float, ...] = setting((), "Its distortion, as CameraInfo's D.")
    lens_tilt: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "The rotation vector from the camera's frame to that lens's.", unit="rad", lengths=(3,)
    )
    image_is: str = setting(
        "auto",
        "Whether the images are rectified. `auto` says so if the topic's name holds `image_rect`.",
        choices=("auto", "raw", "rectified"),
        live=True,
    )
    gyro_wait: float = setting(
        0.5, "The longest that a frame waits for its gyro samples.", unit="s", low=0, high=10, live=True
    )
    imu_reliable: bool = setting(
        False,
        "Subscribe reliably if the IMU's publisher offers it, for a lossy link or batches of several hundred samples. "
        "A lost sample then holds back those behind it, so raise `gyro_wait` too.",
    )
    max_imu_rate: float = setting(
        0.0, "The highest rate of `~/imu`. 0 gives a message for each sample.", unit="Hz", low=0, high=1e5, live=True
    )
    reference_frame: str = setting("icrs", "The frame that attitudes are given in.", choices=FRAMES, live=True)
    camera_frame: str = setting(
        "",
        "The camera's optical frame (z ahead, x right, y down), in place of the images' `frame_id`.",
        live=True,
    )
    body_frame: str = setting("", "Give the attitude of this frame. Empty gives the camera's optical frame.", live=True)
    camera_to_body: tuple[float, ...] = setting(
        (),
        "Quaternion (x, y, z, w) from the camera's optical frame to `body_frame`. Empty takes it from `/tf_static`.",
        lengths=(0, 4),
        live=True,
    )
    orbital_velocity: tuple[float, ...] = setting(
        (),
        "Velocity relative to the Earth's centre, in ICRS axes, for aberration. The topic overrides it.",
        unit="m/s",
        low=-1e6,
        high=1e6,
        lengths=(0, 3),
        live=True,
    )
    publish_tf: bool = setting(False, "Publish the reference frame on `/tf`, as a child of the body or the camera.")
    tf_child_frame: str = setting(
        "",
        "The reference frame's name on `/tf`. Empty is `reference_frame`, after the node's name if another tracker "
        "has taken that.",
        live=True,
    )
    calibration_output: str = setting(
        "",
        "The file that `~/save_calibration` writes. Empty is `NODE_calibration.yaml` in `$ROS_HOME`, or in `~/.ros`.",
        live=True,
    )
    format_version: int = setting(1, "The version of a parameter file's format.", low=1, high=1)

    @property
    def files(self) -> list[str]:
        """Those that a tracker with these settings reads."""
        return [*filter(None, [self.catalog, self.dark_frame, self.mask, file_and_camera(self.camera_info_file)[0]])]

    def idle(self) -> dict[str, str]:
        needs = (
            ("lens", self.lens, "lens_model lens_distortion lens_tilt"),
            ("method two_star", self.method == "two_star", "area area_roll area_roll_tolerance"),
            ("publish_tf", self.publish_tf, "tf_child_frame"),
            ("use_gyro", self.use_gyro, "gyro_scale gyro_skew gyro_response gyro_noise gyro_bias gyro_bias_walk"),
        )
        return {name: need for need, met, names in needs if not met for name in names.split()}

    def date_caution(self, assumed: str, *, has_site: bool, has_fix: bool) -> str:
        """Names the outputs that rest on a date of which `assumed` says what was assumed. Empty if none does."""
        resting = [f"the frame {self.reference_frame}"] * (self.reference_frame != "icrs")
        resting += ["the position"] * has_fix + ["the site's refraction"] * (has_site and self.pressure != 0)
        return f"an assumed date may spoil {' and '.join(resting)}: {assumed}" if assumed and resting else ""

    @cached_property
    def saved_lens(self) -> Camera | None:
        if not self.lens:
            return None
        width, height, fx, fy, cx, cy = self.lens
        x, y, z = self.lens_tilt
        try:
            return Camera(round(width), round(height), fx, fy, cx, cy, self.lens_distortion, self.lens_model, (x, y, z))
        except InputError as error:
            raise InputError(f"lens: {error}") from None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_quaternion("camera_to_body", self.camera_to_body)
        _ = self.saved_lens
        if 0 < self.fov < 0.5:
            raise InputError(f"fov is {self.fov}; give it in degrees, 0.5 or more")
