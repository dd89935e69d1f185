"""What was learned, kept for the next start; and a driver that tells its exposure."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from startracker_ros.formats.files.parameters import load_settings
from startracker_ros.sim.settings import SimSettings

from bagging import read_rows, records_of, row_errors, write_bag
from scenes import PAPER, SMALL, Scene, boresight_rms

ROOT = Path(__file__).parents[3]


def test_a_saved_calibration_makes_the_next_start_settled_at_once(cli):
    preset = load_settings(SimSettings, "star_simulator", ROOT / "config/untold.yaml", {"magnitude_limit": 7.5})
    scene = Scene(50, **vars(preset) | SMALL)
    write_bag(Path("bag"), records_of(scene))
    assert cli("replay", "bag", "-o", "first.csv", "--save-calibration", "kept.yaml", "-p", "max_stars=60").status == 0
    assert cli("replay", "bag", "-o", "second.csv", "--params-file", "kept.yaml").errors == []
    kept = yaml.safe_load(Path("kept.yaml").read_text())["/**/star_tracker"]["ros__parameters"]
    assert (kept["max_stars"], kept["exposure_time"], kept["steady_frames"]) == (60, 0, True)
    assert kept["lens"][2] == pytest.approx(scene.camera.fx, rel=1e-3)
    first, second = (row_errors(read_rows(name), scene.shots) for name in ("first.csv", "second.csv"))
    assert boresight_rms(second[3:9]) < 4 < boresight_rms(first[3:9]) / 3 and boresight_rms(first[35:]) < 3


def test_nothing_is_saved_from_a_bag_without_stars(cli):
    Path("kept.yaml").write_text("earlier")
    bag = write_bag(Path("bag"), records_of(Scene(**SMALL, outage=(0, 9))))
    done = cli("replay", bag, "--save-calibration", "kept.yaml")
    assert done.status == 1 and "was not written" in done.errors[-1] and Path("kept.yaml").read_text() == "earlier"


@pytest.mark.parametrize("late_ns", [0, 10**7])
def test_a_published_exposure_is_used_from_its_own_frame(replay, late_ns):
    scene = Scene(16, **PAPER, exposure_swing=0.5, publish_exposure=True)
    records = records_of(scene)
    for record in records:
        record[0] += late_ns * (record[1] == "/camera/exposure") * (record[0] > scene.shots[3].ready_ns)
    rows, exposures_s = replay(records), [shot.exposure_s for shot in scene.shots]
    np.testing.assert_allclose([float(row["exposure_s"]) for row in rows], exposures_s, rtol=1e-4)
    assert boresight_rms(row_errors(rows, scene.shots)) < 0.6 and not replay.done.errors
