"""Values as people type them into parameter files and rig files."""

import numpy as np

from startracker_ros.formats.files.parameters import load_settings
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
