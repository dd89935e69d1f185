"""How fast messages arrive, and how many images never do.

An image is known to be lost from a gap in its publisher's sequence numbers. Where there are none, a CameraInfo whose
image never came tells, as small messages get through where large ones do not; but an even pattern of those is a
throttle's. A gap in the stamps alone proves nothing, as a camera may be triggered or change its rate.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque

LARGE_IMAGE_FIX = (
    "for large images, set FASTRTPS_DEFAULT_PROFILES_FILE to this package's config/fastdds_large_images.xml"
)
_WINDOW_S = 10.0
_KEPT = 500  # messages of each topic; enough to see through batches
_FEWEST_LOST, _LEAST_SHARE = 3, 0.1  # a frame or two goes missing whenever a subscription starts
_SEGMENT_BYTES = 512 * 1024  # Fast DDS's shared memory; best effort loses most images that are larger
_IMAGE_TIMEOUT_S = 2.0  # for a publisher's next image
_FEWEST_COMPARED = 3  # images, among which a gap or its evenness would show


class Traffic:
    def __init__(self) -> None:
        self.images = self._skipped = self._unpaired = 0
        self._arrivals_s: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_KEPT))
        # Each image's arrival, and how many before it are missing by the sequence numbers and by CameraInfo.
        self._losses: deque[tuple[float, int, int | None]] = deque(maxlen=_KEPT)
        self._info_stamps_ns: deque[int] = deque(maxlen=_KEPT)
        self._image_ns: int | None = None
        self._numbered, self._large, self._best_effort_since_s = False, True, math.inf

    @property
    def lost(self) -> int:
        return max(self._skipped, 0 if self._numbered or self._throttled else self._unpaired)

    def see_publisher(self, now_s: float, *, best_effort: bool, numbered: bool) -> None:
        """What a node knows of the images' publisher. `numbered` is whether its sequence numbers arrive."""
        self._numbered = numbered
        self._best_effort_since_s = min(self._best_effort_since_s, now_s) if best_effort else math.inf

    def heard(self, role: str, now_s: float) -> None:
        self._arrivals_s[role].append(now_s)

    def add_info(self, stamp_ns: int) -> None:
        self._info_stamps_ns.append(stamp_ns)

    def add_image(self, stamp_ns: int, now_s: float, skipped: int, size_bytes: int = 0) -> None:
        """`skipped` is the gap before it in the sequence numbers."""
        before_ns, stamps, unpaired = self._image_ns, self._info_stamps_ns, None
        # Only a driver that stamps the two alike publishes one CameraInfo for each image.
        if before_ns is not None and before_ns in stamps:
            unpaired = len({info_ns for info_ns in stamps if before_ns < info_ns < stamp_ns})
        self._image_ns = stamp_ns if before_ns is None else max(before_ns, stamp_ns)
        while stamps and stamps[0] < self._image_ns:
            stamps.popleft()
        self.images, self._large = self.images + 1, size_bytes > _SEGMENT_BYTES
        self._skipped, self._unpaired = self._skipped + skipped, self._unpaired + (unpaired or 0)
        self._losses.append((now_s, skipped, unpaired))

    def restart_clock(self) -> None:
        self._image_ns = None
        self._info_stamps_ns.clear()

    def rate_hz(self, role: str, now_s: float) -> float:
        recent = [arrival_s for arrival_s in self._arrivals_s[role] if now_s - arrival_s < _WINDOW_S]
        return (len(recent) - 1) / (recent[-1] - recent[0]) if recent and recent[-1] > recent[0] else 0.0

    def recent_loss(self, now_s: float) -> str:
        """A warning of the images that were lost lately, or an empty text."""
        recent = [losses for losses in self._losses if now_s - losses[0] < _WINDOW_S]
        by_info = not (self._numbered or self._throttled)
        lost = sum(max(skipped, (unpaired or 0) * by_info) for _, skipped, unpaired in recent)
        if warning := _loss_warning(lost, len(recent), "the driver's"):
            return warning
        # Losses show only between two images, and there may not be two.
        waited_s = min(now_s - self._best_effort_since_s, _WINDOW_S)
        counted = any((self._numbered and self.images > 1) or unpaired is not None for *_, unpaired in recent)
        if self._large and waited_s > _IMAGE_TIMEOUT_S and len(recent) < _FEWEST_COMPARED and not counted:
            return (
                f"images may be lost on the way: their publisher is best-effort, and {len(recent)} came in "
                f"{waited_s:.0f} s; make it reliable, or {LARGE_IMAGE_FIX} in the driver's environment"
            )
        return ""

    def total_loss(self) -> str:
        """The same for a whole recording."""
        return _loss_warning(self.lost, self.images, "the driver's and the recorder's")

    @property
    def _throttled(self) -> bool:
        """A throttle leaves out as many each time, give or take one, and losses come in bursts."""
        gaps = sorted(unpaired for *_, unpaired in self._losses if unpaired is not None)
        if len(gaps) < _FEWEST_COMPARED:
            return False
        odd = int(len(gaps) * _LEAST_SHARE / 2)  # at each end, as when the throttle's host stalls
        return gaps[-1 - odd] - gaps[odd] <= 1 and gaps[len(gaps) // 2] > 0


def _loss_warning(lost: int, arrived: int, whose: str) -> str:
    if lost < max(_FEWEST_LOST, _LEAST_SHARE * (lost + arrived)):
        return ""
    return f"images are lost on the way: {lost} of {lost + arrived}; {LARGE_IMAGE_FIX} in {whose} environment"
