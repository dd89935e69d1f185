"""The exposures that a driver publishes, each from the frame of its stamp on."""

from __future__ import annotations

from collections import deque
from typing import Any

from ..formats.messages.read import stamp_ns
from ..support.errors import InputError

_LONGEST_S = 60.0
_PER_FRAME = 3  # a driver that has stamped this many frames in a row is expected to stamp the next


class Exposures:
    def __init__(self) -> None:
        self._received: deque[tuple[int, float]] = deque(maxlen=256)
        self._streak = 0

    def add(self, message: Any) -> None:
        """A TimeReference whose `time_ref` is the exposure."""
        exposure_s = message.time_ref.sec + message.time_ref.nanosec * 1e-9
        if not 0 < exposure_s <= _LONGEST_S:
            raise InputError(
                f"the exposure is {exposure_s:g} s; put it in time_ref, above 0 and up to {_LONGEST_S:g} s"
            )
        self._received.append((stamp_ns(message), exposure_s))

    def restart_clock(self) -> None:
        self._received, self._streak = (
            deque([(0, self._received[-1][1])] if self._received else [], self._received.maxlen),
            0,
        )

    def is_due(self, frame_ns: int) -> bool:
        """Whether this frame's own message has yet to come."""
        return self._streak >= _PER_FRAME and self._received[-1][0] < frame_ns

    def take(self, frame_ns: int) -> float | None:
        """The exposure of the next frame, if any has been published."""
        at_ns, exposure_s = max((one for one in self._received if one[0] <= frame_ns), default=(None, None))
        self._streak = self._streak + 1 if at_ns == frame_ns else 0
        return exposure_s
