"""What Fast DDS needs for large images."""

from __future__ import annotations

import contextlib
import os

from ..formats.files.parameters import config_folder
from ..support.errors import InputError

_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


def allow_large_images() -> None:
    """Give a publisher of images Fast DDS's large segment, unless the user has a profile of their own."""
    if not any(os.environ.get(name) for name in _PROFILE_VARIABLES):
        with contextlib.suppress(InputError):
            os.environ[_PROFILE_VARIABLES[0]] = str(config_folder() / "fastdds_large_images.xml")
