"""Each arrow of the diagram in docs/estimator.md."""

import pytest

from startracker_ros.estimation.measurement import Wiggles
from startracker_ros.estimation.trust import GyroTrust, Trust


@pytest.mark.parametrize(
    ("frames", "state"),
    [
        ("p", Trust.UNVERIFIED), ("pp", Trust.TRUSTED), ("po", Trust.REJECTED), ("ppo", Trust.SUSPECT),
        ("ppopp", Trust.TRUSTED), ("ppoo", Trust.REJECTED), ("ppopo", Trust.REJECTED), ("o" + 7 * "p", Trust.REJECTED),
        ("o" + 8 * "p", Trust.TRUSTED), ("ppfff", Trust.REJECTED), ("ppfff" + 20 * "p", Trust.REJECTED),
        ("ppfff" + 150 * "p", Trust.TRUSTED),
    ],
)  # fmt: skip
def test_transitions(frames, state):
    """A frame passes, is an outlier, or passes with wiggles that are not in the stars."""
    trust = GyroTrust()
    for frame in frames:
        if frame == "o":
            trust.failed()
        else:
            trust.passed(Wiggles(0.8, 1e3) if frame == "f" and not trust.is_rejected else Wiggles(), predicted=True)
    assert trust.state is state
