"""Values as people type them into parameter files and rig files."""

import numpy as np
import pytest

from startracker_ros.formats.files.parameters import load_settings, read_parameters, write_parameters
from startracker_ros.sim.settings import SimSettings
from startracker_ros.stream.rig.file import read_rig
from startracker_ros.stream.settings import StreamSettings

TYPED = "{reference_frame: ITRS, fov: '20', site: ['52', '4.5', 0], use_gyro: 'False', max_stars: '50'}"
MEANT = {"reference_frame": "itrs", "fov": 20, "site": (52, 4.5, 0), "use_gyro": False, "max_stars": 50}


def test_a_parameter_file_may_quote_numbers_and_capitalise_choices(tmp_path):
    (tmp_path / "a.yaml").write_text(f"/**: {{ros__parameters: {TYPED}}}")
    assert load_settings(StreamSettings, "star_tracker", tmp_path / "a.yaml", {}).stated() == MEANT


def test_so_may_a_rig_file_whose_fusion_shares_the_heads_frame(tmp_path):
    heads = "[{name: a}, {name: b, mount: ['0', '1', '0', '0']}]"
    (tmp_path / "a.yaml").write_text(f"{{rig_version: '1', parameters: {TYPED}, heads: {heads}}}")
    rig = read_rig(tmp_path / "a.yaml")
    assert rig.heads[1].parameters == MEANT and np.allclose(rig.heads[1].mount, np.diag([-1, 1, -1]))
    assert rig.fusion == {"reference_frame": "itrs", "site": (52, 4.5, 0)}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("/**: {ros__parameters: {fov: 3, fov: 4}}", "fov is given twice"),
        ("/**: {ros__parameters: {exposure_tme: 3}}\nstar_tracker: {ros__parameters: {}}", "mean exposure_time?"),
        ("/**: {ros__parameters: {fov: 3}}\nfront: {ros__parameters: {fov: 4}}", "/front is not used"),
        (
            "/**: {ros__parameters: {frame_rate: 3}}\nstar_tracker: {ros__parameters: {<<: {fov: 1}, fov: 4}}",
            "",
        ),
    ],
)
def test_a_value_that_has_no_effect_is_named(tmp_path, caplog, text, said):
    (tmp_path / "a.yaml").write_text(text)
    load_settings(StreamSettings, "star_tracker", tmp_path / "a.yaml", {})
    assert [said in record.message for record in caplog.records] == [True] * bool(said)


def test_no_parameter_of_the_simulator_passes_for_a_misspelling(tmp_path, caplog):
    names = {name for name, _ in SimSettings.declarations()} - {name for name, _ in StreamSettings.declarations()}
    values = ", ".join(f"{name}: 0" for name in names)
    (tmp_path / "a.yaml").write_text(f"/**: {{ros__parameters: {{{values}}}}}\nstar_tracker: {{ros__parameters: {{}}}}")
    assert not load_settings(StreamSettings, "star_tracker", tmp_path / "a.yaml", {}).stated() and not caplog.text


def test_saving_over_a_shared_file_keeps_the_other_nodes_values(tmp_path):
    sections = {"/**": "{fov: 3}", "star_tracker": "{gamma: 2}", "camera": "{gain: 7}"}
    (path := tmp_path / "a.yaml").write_text("\n".join(f"{k}: {{ros__parameters: {v}}}" for k, v in sections.items()))
    write_parameters(path, "star_tracker", {"fov": 4.0}, "learned")
    assert [read_parameters(path, node)[0] for node in ("camera", "star_tracker")] == [
        {"fov": 3, "gain": 7},
        {"fov": 4},
    ]
