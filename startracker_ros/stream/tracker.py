"""The tracker, with the controls that a stream of messages needs and the public class does not offer."""

from __future__ import annotations

from ..arrays import Pixels
from ..camera.model import Camera
from ..inertial.aiding import Aiding
from ..pipeline import Pipeline
from ..settings import Settings
from ..sky.observer import Observer
from ..solution import Solution
from ..tracker import StarTracker


class StreamTracker(StarTracker):
    def _prepare(self, camera: Camera | None) -> None:
        """The camera comes later, with the messages."""

    @property
    def aiding(self) -> Aiding:
        return self._aiding

    @property
    def hot_pixels(self) -> int:
        return len(self._sensor.hot.pixels)

    def configure(self, settings: Settings) -> None:
        """Take new settings. Nothing changes if they are refused."""
        pipeline = Pipeline(self._catalog, settings)
        if self._given:
            pipeline.search.method(self._given)
        self._settings, self._pipeline, self._aiding = settings, pipeline, self._aiding.reconfigured(settings)

    def use_camera(self, camera: Camera | None) -> None:
        """What the stars taught of the lens is kept for as long as the stated camera stays."""
        if camera != self._given:
            self._given = self._camera = camera
            self._last = None

    def track_from(self, image: Pixels, stamp_ns: int, observer: Observer | None) -> Solution:
        return self._track(image, stamp_ns, observer)

    def refit(self, stamp_ns: int, observer: Observer) -> Solution | None:
        """The frame just tracked, as another observer would solve it. No state changes."""
        if not self._latest:
            return None
        job, blur, fit = self._latest
        view = self._viewpoint(stamp_ns, observer)
        again = self._pipeline.fitter.to_pixels(
            job.frame, blur, fit.match, fit.spots, fit.given, view, fit.solution.status, fit
        )
        return again.solution if again else None
