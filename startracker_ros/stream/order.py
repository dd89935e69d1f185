"""Tell a stray stamp from a clock that has jumped.

A message whose stamp does not continue the sequence is held until those after it show which of the two it was.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")
IMU_SLACK_NS = 10**9  # a sample may come this much out of order
_CONFIRMING = 3  # messages in a row on an earlier clock; one or two may be stragglers
LEAP_NS = 10**9  # a step forward is in doubt beyond this, and beyond several of the steps before it
_LEAP_STEPS = 5
_LEAST_PATIENCE_S = 1.0  # for the message that would settle the doubt


class Order(Generic[T]):
    """Each message added goes to `accept` or to `stray`, in its order of arrival.

    `jumped` is told that the clock went back, and must call `restart`. Stamps up to `slack_ns` old are in order.
    """

    def __init__(
        self, slack_ns: int, accept: Callable[[T], None], stray: Callable[[T], None], jumped: Callable[[], None]
    ) -> None:
        self._slack_ns, self._accept, self._stray, self._jumped = slack_ns, accept, stray, jumped
        self.held: list[tuple[int, float, T]] = []  # stamp, arrival, message
        self.newest_ns: int | None = None
        self.repeats = 0  # of the newest stamp
        self._step_ns = 0

    def add(self, stamp_ns: int, now_s: float, message: T) -> None:
        newest_ns = self.newest_ns
        if newest_ns is None:
            self._take(stamp_ns, message)
        elif self.held:
            self._judge(stamp_ns, now_s, message, newest_ns)
        elif -self._slack_ns <= stamp_ns - newest_ns <= max(LEAP_NS, _LEAP_STEPS * self._step_ns):
            self._take(stamp_ns, message)
        else:
            self.held.append((stamp_ns, now_s, message))

    def expire(self, now_s: float) -> None:
        """Believe the held stamps if nothing has come to contradict them."""
        while self.held and now_s - self.held[-1][1] > max(_LEAST_PATIENCE_S, 2e-9 * self._step_ns):
            self._believe()

    def restart(self) -> None:
        """Begin a new sequence, with the messages that were held."""
        held, self.held, self.newest_ns, self.repeats = self.held, [], None, 0
        for entry in held:
            self.add(*entry)

    def _judge(self, stamp_ns: int, now_s: float, message: T, newest_ns: int) -> None:
        doubted_ns = self.held[0][0]
        continues = stamp_ns > newest_ns - self._slack_ns
        if doubted_ns > newest_ns and not (continues and stamp_ns < doubted_ns - self._slack_ns):
            self._believe()
        elif continues:
            held, self.held = self.held, []
            for *_, stray in held:
                self._stray(stray)
        else:
            self.held.append((stamp_ns, now_s, message))
            if len(self.held) >= _CONFIRMING:
                self._believe()
            return
        self.add(stamp_ns, now_s, message)

    def _believe(self) -> None:
        if self.newest_ns is not None and self.held[0][0] < self.newest_ns:
            self._jumped()
        else:
            stamp_ns, _, message = self.held.pop()
            self._take(stamp_ns, message)

    def _take(self, stamp_ns: int, message: T) -> None:
        if self.newest_ns is None:
            self.newest_ns = stamp_ns
        elif stamp_ns > self.newest_ns:
            self.newest_ns, self._step_ns, self.repeats = stamp_ns, stamp_ns - self.newest_ns, 0
        elif stamp_ns == self.newest_ns:
            self.repeats += 1
        self._accept(message)
