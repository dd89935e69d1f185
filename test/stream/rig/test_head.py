"""A real head with a prediction from elsewhere."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import StarTracker
from startracker_ros.estimation.rig.results import Forecast
from startracker_ros.sim.simulator import Shot
from startracker_ros.tracking.settings import Settings

from scenes import ARCSEC, DATE_NS, Scene


@pytest.mark.parametrize(("helped", "status"), [(False, "acquired"), (True, "tracking")])
def test_a_head_that_was_blind_and_cut_off_needs_no_search(helped, status):
    """Its gyro fell silent too, so its own filter has lost the attitude. The forecast is 0.15 s old."""
    scene = Scene(21, width=384, height=288, star_electrons=8e6, frame_rate=5, rocking=(6, 6, 0), outage=(1.5, 2.5))
    engine = StarTracker(scene.camera, Settings(exposure_time=0.05))._engine
    for event in sorted(scene.events, key=lambda event: event.ready_ns + isinstance(event, Shot) * 30_000_000):
        at_s = (event.stamp_ns - DATE_NS) * 1e-9
        if not isinstance(event, Shot):
            if not 1.6 < at_s < 3.5:
                engine.estimator.add_gyro(event.stamp_ns, event.rate_rad_s, event.rate_variance)
        elif not 1.5 < at_s < 4:
            earlier = scene.simulator.motion.camera_to_icrs(np.array([at_s - 0.15])).as_matrix()[0]
            forecast = Forecast(event.stamp_ns - 150_000_000, earlier, np.eye(3) * (5 * ARCSEC) ** 2)
            hint = engine.estimator.carried(forecast, event.stamp_ns) if helped and at_s > 4 else None
            solution = engine.track(event.image, event.stamp_ns, None, hint and forecast)
    assert solution.status == status
    if helped:
        assert (
            Rotation.from_matrix(hint[0].T @ scene.shots[-1].matrix_camera_to_icrs).magnitude()
            < 3 * hint[1].max() ** 0.5
            < 0.002
        )
        assert engine.estimator.carried(forecast, forecast.imu_ns + 3 * 10**9) is None
