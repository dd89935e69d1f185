"""A bag of rectified images whose K is not its P, on which a running tracker must agree with `startracker replay`."""

from dataclasses import replace

import numpy as np

from startracker_ros.cli.main import main
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages.read import rotation_matrix, stamp_ns

from bagging import matrix_of, read_rows, records_of, write_bag
from scenes import PAPER, Scene, error_arcsec


def write_rectified_bag(folder):
    """Beside it is params.yaml."""
    scene = Scene(12, **PAPER)
    records, raw = records_of(scene), replace(scene.camera, cx=scene.camera.cx + 30)  # half a degree
    for record in records:
        if record[1] == "/camera/image_raw":
            record[1] = "/camera/image_rect"
        elif record[1] == "/camera/camera_info":
            record[2].k = COMPOSE.camera_info(0, "", raw).k
    (folder / "params.yaml").write_text("/**: {ros__parameters: {exposure_time: 0.025}}")
    return write_bag(folder / "bag", records)


def check_as_replayed(attitudes, folder):
    bag, params, output = (str(folder / name) for name in ("bag", "params.yaml", "out.csv"))
    assert main(["replay", bag, "--params-file", params, "-o", output]) == 0
    replayed = {int(row["stamp_ns"]): matrix_of(row) for row in read_rows(output)}
    errors = np.abs([error_arcsec(rotation_matrix(one.quaternion), replayed[stamp_ns(one)]) for one in attitudes])
    # A frame whose gyro samples DDS has lost is solved plainly, and so a little worse.
    assert np.median(errors[:, :2]) < 0.2 and errors[:, :2].max() < 60
