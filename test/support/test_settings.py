"""Settings, parameter files, the index cache and the pages that derive from them."""

import pytest

from startracker_ros import InputError, Settings


@pytest.mark.parametrize(
    "values",
    [
        {"exposure_time": -1},
        {"exposure_time": "fast"},
        {"exposure_time": float("nan")},
        {"exposure_time": True},
        {"max_stars": 5.5},
        {"method": "magic"},
        {"use_gyro": 1},
        {"gyro_scale": (1, 1)},
        {"gyro_scale": "111"},
        {"imu_to_camera": (0, 0, 0, 0)},
        {"area": (0, 100, 1, 1)},
    ],
)
def test_bad_values_name_the_setting_and_the_fix(values):
    with pytest.raises(InputError, match=f"^{next(iter(values))} .*; give"):
        Settings(**values)
