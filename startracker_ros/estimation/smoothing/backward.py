"""The backward sweep of a Rauch-Tung-Striebel smoother, along the forward sweep's chains."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..propagation import Propagator
from ..rig.filter import RigLayout, RigState
from ..settings import RigSettings
from ..state import ANGLE
from .forward import STEP_NS, Chain, Step
from .gyro_log import GyroLog
from .history import Margins, Node
from .spool import Spool


def smoothed_nodes(
    chains: Sequence[Chain], spool: Spool, gyro: GyroLog, settings: RigSettings, heads: int
) -> Iterator[tuple[Node, bool]]:
    """From the last to the first, each with whether the gyro leads from it to the one after."""
    layout, chains = RigLayout(heads, settings.mount_walk), [chain for chain in chains if chain.end]
    for at, chain in reversed(list(enumerate(chains))):
        for number, (state, margins) in enumerate(_smoothed(chain, spool, layout)):
            yield Node.of(state, margins), number > 0
        if not chain.follows_a_fault:
            until_ns = _last_ns(chains[at - 1], spool) + 1 if at else gyro.first_ns
            for earlier in _coasted_back(state, margins, until_ns, gyro, settings):
                yield Node.of(earlier, margins), True


def _smoothed(chain: Chain, spool: Spool, layout: RigLayout) -> Iterator[tuple[RigState, Margins]]:
    assert chain.end
    (count, covariance), correction = chain.end, np.zeros(layout.size)
    # A lasting error that was large only for a while is made up for by the frames around that time.
    usual_rad2 = np.median(np.reshape(chain.lasting_rad2 or np.zeros(3), (-1, 3)), axis=0)
    for at in reversed(chain.steps[:count]):
        step: Step = spool.get(at)
        values = step.fields | {"mean": step.fields["mean"] + correction}
        margins = step.margins._replace(lasting_rad2=np.minimum(step.margins.lasting_rad2, usual_rad2))
        yield RigState(**values, covariance=covariance, layout=layout), margins
        correction = step.shift + step.gain @ correction
        covariance = step.left + step.gain @ covariance @ step.gain.T


def _last_ns(chain: Chain, spool: Spool) -> int:
    assert chain.end
    return int(spool.get(chain.steps[chain.end[0] - 1]).fields["imu_ns"])


def _coasted_back(
    state: RigState, margins: Margins, until_ns: int, gyro: GyroLog, settings: RigSettings
) -> Iterator[RigState]:
    """Before the first stars, as the filter coasts after the last."""
    propagator = Propagator(settings, gyro.around(state.imu_ns))
    propagator.noise.rad2_s, most_rad2 = margins.walk_rad2_s, math.radians(settings.max_coast_sigma) ** 2
    while state.imu_ns > until_ns and state.covariance[ANGLE, ANGLE].diagonal().max() < most_rad2:
        to_ns, propagator.gyro = max(state.imu_ns - STEP_NS, until_ns), gyro.around(state.imu_ns)
        propagator.period_s = propagator.gyro.period_s
        if not (step := propagator.step(state, state.imu_ns, to_ns)):
            return
        state = state.advanced(step, to_ns)
        yield state
