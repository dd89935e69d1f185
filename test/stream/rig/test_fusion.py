"""The filter alone, on results that are drawn about a known motion with the covariance that they state."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros.estimation.rig.results import Clock, HeadResult
from startracker_ros.formats.messages.read import ImuReading
from startracker_ros.stream.rig.file import Head
from startracker_ros.stream.rig.outputs import RigOutputs
from startracker_ros.stream.rig.settings import FusionSettings
from startracker_ros.stream.rig.status import head_values, status

ARCSEC = np.pi / 180 / 3600
SIGMAS = np.array([2, 2, 20]) * ARCSEC
MOUNTS = [Rotation.from_rotvec(turn, degrees=True) for turn in ([0, 0, 0], [0, 90, 0], [-90, 0, 0])]
DRAWN = [mount * Rotation.from_rotvec([0.3, -0.3, 0.2], degrees=True) for mount in MOUNTS]
CLOCKS_NS = [0, -7 * 10**9, 3_000_000]  # the IMU's less each head's
WALK_RAD_RT_S, IMU_HZ, START_NS = 6 * ARCSEC, 100, 10**12
KNOCK = Rotation.from_rotvec([0.1, 0.05, 0], degrees=True)


def attitude(time_s):
    return Rotation.from_rotvec(0.02 * np.sin(np.multiply.outer(time_s, [1.1, 1.7, 2.3]) + np.array([0, 1, 2])))


class Flight:
    """`edit(head, time_s, attitude)` gives a head's own version of its attitude, or None if it is blind."""

    def __init__(self, seconds, *, seed=0, periods_s=(0.1, 0.13, 0.2), edit=None, gyro=None, drawn=True):
        rng, times_s = np.random.default_rng(seed), np.arange(0, seconds, 1 / IMU_HZ)
        rates = (attitude(times_s - 1e-4).inv() * attitude(times_s + 1e-4)).as_rotvec() / 2e-4
        rates = 1.005 * rates + 3e-4 + rng.normal(0, WALK_RAD_RT_S * IMU_HZ**0.5, rates.shape)
        rates += gyro(times_s) if gyro else 0
        self.events = [
            (at_s, None, ImuReading(START_NS + round(at_s * 1e9), "imu", tuple(rate), WALK_RAD_RT_S**2 * IMU_HZ, None))
            for at_s, rate in zip(times_s, rates, strict=True)
        ]
        for head, period_s in enumerate(periods_s):
            for at_s in np.arange(0.1, seconds - 0.6, period_s):
                seen = attitude(at_s) * MOUNTS[head] * Rotation.from_rotvec(rng.normal(0, SIGMAS))
                seen = edit(head, at_s, seen) if edit else seen
                result = HeadResult(
                    START_NS + round(at_s * 1e9) - CLOCKS_NS[head], f"frame{head}",
                    None if seen is None else seen.as_matrix(), np.diag(SIGMAS**2), 0.0, 0, 0.0,
                    Clock(CLOCKS_NS[head] + 200_000 * head, 2e-4, 0.0, 1e-6), MOUNTS[head].inv().as_matrix(),
                    np.zeros(3), True, True,
                )  # fmt: skip
                self.events.append((at_s + 0.05, head, result))
        heads = [Head(f"head{at}", "", DRAWN[at].as_matrix() if drawn else None) for at in range(len(periods_s))]
        self.rig, self.states = RigOutputs(FusionSettings(), heads), set()

    def fly(self):
        """Time, errors and sigmas in arcseconds, after each result."""
        rows, fusion = [], self.rig.fusion
        for at_s, head, message in sorted(self.events, key=lambda event: event[0]):
            if head is None:
                fusion.add_imu(message, at_s)
                continue
            self.rig.add(head, message)
            fusion.settle()
            self.states |= {(head, head_values(self.rig, head)["state"])}
            now_s = (fusion.estimator.state.imu_ns - START_NS) * 1e-9
            if estimate := fusion.estimate(fusion.estimator.state.imu_ns, None):
                error = (attitude(now_s).inv() * Rotation.from_matrix(estimate.matrix_camera_to_icrs)).as_rotvec()
                rows.append([now_s, *error / ARCSEC, *np.sqrt(estimate.covariance_rad2.diagonal()) / ARCSEC])
        rows = np.array(rows)
        return rows[:, 0], rows[:, 1:4], rows[:, 4:]

    def mount_error_arcsec(self, head, true):
        return (Rotation.from_matrix(self.rig.fusion.estimator.state.mount(head)).inv() * true).magnitude() / ARCSEC


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.mark.parametrize("drawn", [True, False])
def test_three_heads_know_the_roll_that_one_does_not(drawn):
    flights = [Flight(10, seed=seed, drawn=drawn) for seed in range(3)]
    times_s, errors, sigmas = (np.concatenate(part) for part in zip(*(one.fly() for one in flights), strict=True))
    assert 0.6 < rms((errors / sigmas).ravel()) < 1.3
    # The frame is the first head's, so its roll is known as the mean of that head's frames, and no better.
    assert SIGMAS[2] / ARCSEC / 95**0.5 < sigmas[-1, 2] < 4.5 and rms(errors[times_s > 5, 2]) < 5
    assert all(one.mount_error_arcsec(head, MOUNTS[head]) < 12 for one in flights for head in (1, 2))
    assert abs(flights[0].rig.fusion.estimator.state.offset_ns(2) - CLOCKS_NS[2]) < 250_000


def test_the_order_of_arrival_changes_nothing():
    prompt, delayed, rng = Flight(3), Flight(3), np.random.default_rng(1)
    delayed.events = [(at_s + rng.uniform(0, 0.5) * (head is not None), head, one) for at_s, head, one in prompt.events]
    delayed.events += [(at_s + 0.01, head, one) for at_s, head, one in delayed.events if head == 1]  # and twice
    prompt.fly(), delayed.fly()
    first, second = prompt.rig.fusion, delayed.rig.fusion
    assert second.counts["updates"] > first.counts["updates"]
    np.testing.assert_allclose(second.estimator.state.matrix_to_icrs, first.estimator.state.matrix_to_icrs, atol=1e-9)
    np.testing.assert_allclose(*(one.estimator.state.covariance.diagonal() for one in (first, second)), rtol=1e-3)


@pytest.mark.parametrize("periods_s", [(0.1, 0.13, 0.2), (0.1, 0.1, 0.1), (0.1, 0.1)])
@pytest.mark.parametrize("knocked", [0, 1])
def test_a_knocked_head_is_outvoted_and_calibrated_anew(knocked, periods_s):
    flight = Flight(
        8, periods_s=periods_s, edit=lambda head, at_s, seen: seen * KNOCK if head == knocked and at_s > 4 else seen
    )
    times_s, errors, sigmas = flight.fly()
    assert np.abs(errors[times_s > 3]).max() < 20 and np.abs(errors / sigmas).max() < 4.5
    assert {head for head, state in flight.states if state in ("outvoted", "recalibrating")} == {knocked}
    values = head_values(flight.rig, knocked)
    assert (values["state"], values["recalibrated"]) == ("fused", "1")
    assert float(values["moved_deg"]) == pytest.approx(np.degrees(KNOCK.magnitude()), abs=0.01)
    assert flight.mount_error_arcsec(knocked, MOUNTS[knocked] * KNOCK) < 20


@pytest.mark.parametrize("lie", [lambda at_s: Rotation.random(random_state=int(at_s * 100)), lambda _: attitude(3.0)])
def test_a_liar_stays_outvoted_and_is_named(lie):
    flight = Flight(7, edit=lambda head, at_s, seen: lie(at_s) if head == 1 and at_s > 3 else seen)
    times_s, errors, sigmas = flight.fly()
    assert np.abs(errors[times_s > 3]).max() < 20 and np.abs(errors / sigmas).max() < 4.5
    assert np.median(sigmas[times_s > 4]) < 5
    assert "head1 was outvoted" in status(flight.rig, [False] * 3, "").message
    assert flight.rig.fusion.forecast(1, flight.rig.fusion.gyro.newest_ns) is None


def test_heads_that_agree_outvote_the_gyro():
    flight = Flight(7, gyro=lambda times_s: np.outer(np.clip(times_s - 4, 0, 0.1) * 10, [3e-3, 0, 2e-3]))
    times_s, errors, sigmas = flight.fly()
    assert np.abs(errors / sigmas).max() < 4.5 and np.abs(errors[times_s > 5]).max() < 20
    assert flight.rig.fusion.estimator.gyro_faults and not any(
        one.recalibrated for one in flight.rig.fusion.estimator.health
    )


def test_a_knock_that_no_head_can_judge_widens_the_sigma_until_one_can():
    def edit(head, at_s, seen):
        return (seen * KNOCK if at_s > 4.5 else seen) if head == 0 else None if 3 < at_s < 6 else seen

    times_s, errors, sigmas = Flight(9, edit=edit).fly()
    assert np.abs(errors / sigmas).max() < 4.5
    assert sigmas[(times_s > 5) & (times_s < 6), 0].min() > 100 and np.abs(errors[times_s > 7]).max() < 20


def test_without_the_first_head_the_sigma_is_the_drawings():
    times_s, errors, sigmas = Flight(5, edit=lambda head, at_s, seen: seen if head or at_s > 2 else None).fly()
    assert times_s[0] < 0.3 and np.abs(errors / sigmas).max() < 4.5
    assert sigmas[times_s < 2].min() > 1000 and sigmas[times_s > 3].max() < 12


def test_the_filter_starts_again_after_the_imu_was_cut_off_and_keeps_the_mounts():
    flight = Flight(9)
    flight.events = [event for event in flight.events if not 4 < event[0] < 7]
    times_s, errors, sigmas = flight.fly()
    assert np.abs(errors / sigmas).max() < 4.5 and sigmas[times_s > 7.8].max() < 8


@pytest.mark.parametrize(
    "fault",
    [{"imu_to_camera": np.full((3, 3), np.nan)}, {"late_sigma_s": 1e200}],
)
def test_an_absurd_result_does_not_stop_those_after_it(fault):
    flight = Flight(3)
    flight.events = [
        (at_s, head, replace(one, **fault) if head is not None and at_s < 0.2 else one)
        for at_s, head, one in flight.events
    ]
    times_s, errors, _ = flight.fly()
    assert times_s[-1] > 2 and np.abs(errors[times_s > 1.5]).max() < 40


def test_time_that_jumps_back_starts_the_filter_afresh():
    flight = Flight(3)
    flight.events += [(at_s + 3, head, one) for at_s, head, one in flight.events]
    times_s, errors, sigmas = flight.fly()
    assert flight.rig.fusion.counts["resets"] == 1 and (times_s < 1).sum() > 30 and np.abs(errors / sigmas).max() < 4.5


def test_the_attitude_is_of_the_body_and_on_the_first_heads_clock():
    flight, to_body = Flight(3), Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
    flight.rig.configure(replace(flight.rig.fusion.settings, camera_to_body=tuple(to_body.as_quat())))
    flight.fly()
    found, _ = flight.rig.at(START_NS + 2_400_000_000)
    true = attitude((found.stamp_ns - START_NS) * 1e-9) * to_body.inv()
    assert found.frame == "base_link"
    assert (true.inv() * Rotation.from_matrix(found.matrix_to_reference)).magnitude() < 1e-4
