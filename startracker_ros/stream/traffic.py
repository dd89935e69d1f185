"""How fast messages arrive, and how many images never do.

An image is known to be lost from a gap in its publisher's sequence numbers, or from a CameraInfo whose image never
came: small messages get through where large ones do not. A gap in the stamps alone proves nothing, as a camera may be
triggered or change its rate.
"""

from __future__ import annotations

from collections import defaultdict, deque

LARGE_IMAGE_FIX = (
    "for large images, set FASTRTPS_DEFAULT_PROFILES_FILE to this package's config/fastdds_large_images.xml"
)
_WINDOW_S = 10.0
_KEPT = 500  # messages of each topic; enough to see through batches
_FEWEST_LOST, _LEAST_SHARE = 3, 0.1  # a frame or two goes missing whenever a subscription starts


class Traffic:
    def __init__(self) -> None:
        self.images = self.lost = 0
        self._arrivals_s: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._losses: deque[tuple[float, int]] = deque(maxlen=_KEPT)  # each image's arrival, and those lost before it
        self._info_stamps_ns: deque[int] = deque(maxlen=_KEPT)
        self._image_ns: int | None = None

    def heard(self, role: str, now_s: float) -> None:
        self._arrivals_s[role].append(now_s)

    def add_info(self, stamp_ns: int) -> None:
        self._info_stamps_ns.append(stamp_ns)

    def add_image(self, stamp_ns: int, now_s: float, skipped: int) -> None:
        """`skipped` is the gap before it in the sequence numbers."""
        before_ns, stamps = self._image_ns, self._info_stamps_ns
        # Only a driver that stamps the two alike publishes one CameraInfo for each image.
        if before_ns is not None and before_ns in stamps:
            skipped = max(skipped, len({info_ns for info_ns in stamps if before_ns < info_ns < stamp_ns}))
        self._image_ns = stamp_ns if before_ns is None else max(before_ns, stamp_ns)
        while stamps and stamps[0] < self._image_ns:
            stamps.popleft()
        self.images, self.lost = self.images + 1, self.lost + skipped
        self._losses.append((now_s, skipped))

    def restart_clock(self) -> None:
        self._image_ns = None
        self._info_stamps_ns.clear()

    def rate_hz(self, role: str, now_s: float) -> float:
        recent = [arrival_s for arrival_s in self._arrivals_s[role] if now_s - arrival_s < _WINDOW_S]
        return (len(recent) - 1) / (recent[-1] - recent[0]) if recent and recent[-1] > recent[0] else 0.0

    def recent_loss(self, now_s: float) -> str:
        """A caution, or an empty text."""
        recent = [lost for arrival_s, lost in self._losses if now_s - arrival_s < _WINDOW_S]
        return _caution(sum(recent), len(recent), "the driver's")

    def total_loss(self) -> str:
        """The same for a whole recording."""
        return _caution(self.lost, self.images, "the driver's and the recorder's")


def _caution(lost: int, arrived: int, whose: str) -> str:
    if lost < max(_FEWEST_LOST, _LEAST_SHARE * (lost + arrived)):
        return ""
    return f"images are lost on the way: {lost} of {lost + arrived}; {LARGE_IMAGE_FIX} in {whose} environment"
