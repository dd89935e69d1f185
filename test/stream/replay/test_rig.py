"""Three simulated heads with their own lenses, rates and clocks, through `startracker replay`."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from startracker_ros.cli.main import main
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages.read import rotation_matrix, stamp_ns
from startracker_ros.stream.rig.file import read_rig

from bagging import matrix_of, read_bag, read_rows, write_bag
from scenes import ARCSEC, error_arcsec

SENSORS = {"width": 384, "height": 288, "frame_rate": 5, "imu_rate": 100, "star_electrons": 8e6, "rocking": [3, 3, 3]}
HEADS = [
    {"name": "fore", "simulator": {"outage": [2.0, 0.8]}},
    {"name": "port", "true_mount": [0, -0.7071, 0, 0.7071], "simulator": {"fov": 28, "frame_rate": 4}},
    {"name": "top", "true_mount": [0.7071, 0, 0, 0.7071], "simulator": {"stamp_offset": 100.0}},
]
TOPICS = [f"/{head['name']}/camera/image_raw" for head in HEADS]
FLAGS = [word for topic in TOPICS for word in ("--image-topic", topic)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """No mount is stated anywhere."""
    made = tmp_path_factory.mktemp("rig")
    (made / "rig.yaml").write_text(yaml.safe_dump({"rig_version": 1, "simulator": SENSORS, "heads": HEADS}))
    assert main(["simulate", str(made / "bag"), "--duration", "5", "-p", f"rig_file={made / 'rig.yaml'}"]) == 0
    return made


def test_the_heads_are_fused_from_nothing(cli, folder):
    writing = ("-o", "out.csv", "--report", "out.html", "--output-bag", "out", "--save-calibration", "saved.yaml")
    done = cli("replay", folder / "bag", *FLAGS, "-p", "exposure_time=0.05", *writing)
    assert done.status == 0, done.errors
    rows, recorded, heads = read_rows("out.csv"), read_bag(folder / "bag"), read_rig(folder / "rig.yaml").heads
    assert list(rows[0])[-1] == "camera"
    arrivals_ns = [int(row["stamp_ns"]) - 100 * 10**9 * (row["camera"] == TOPICS[2]) for row in rows]
    assert arrivals_ns == sorted(arrivals_ns) and len(rows) == sum(len(recorded[topic]) for topic in TOPICS)
    truths = ("/star_simulator/truth", "/port/camera/truth", "/top/camera/truth")
    errors, sigmas = [], []
    for topic, name, head in zip(TOPICS, truths, heads, strict=True):
        true = {stamp_ns(one): rotation_matrix(one.quaternion) for one in recorded[name]}
        for row in [row for row in rows if row["camera"] == topic][-10:]:  # once each has found the IMU
            if row["qw"]:
                assert np.abs(error_arcsec(matrix_of(row), true[int(row["stamp_ns"])])).max() < 300
            errors.append(error_arcsec(matrix_of(row, "filtered_"), true[int(row["stamp_ns"])] @ head.true_mount.T))
            sigmas.append([float(row[f"filtered_sigma_{axis}_arcsec"]) for axis in "xyz"])
    assert 0.4 < np.sqrt(np.mean(np.square(np.array(errors) / sigmas))) < 1.6
    fore = [row for row in rows if row["camera"] == TOPICS[0]]
    assert [row["status"] for row in fore[10:15]] == ["lost"] * 4 + ["tracking"]
    assert max(float(row["filtered_sigma_x_arcsec"]) for row in fore[10:15]) < 60  # the gyro is new to it
    top = [row for row in rows if row["camera"] == TOPICS[2]]  # exposed with the first head's, and later to arrive
    assert float(top[-1]["filtered_sigma_z_arcsec"]) < 0.6 * float(fore[-1]["sigma_z_arcsec"])

    for saved, head in zip(read_rig("saved.yaml").heads, heads, strict=True):
        assert Rotation.from_matrix(saved.mount.T @ head.true_mount).magnitude() < 30 * ARCSEC
    page, written = Path("out.html").read_text(), read_bag(Path("out"))
    assert all(topic in page for topic in TOPICS) and page.count("Boresight error against truth") == 3
    assert len(written["/star_fusion/imu"]) > 400 and len(written["/top_camera/star_tracker/attitude"]) > 20


def test_tf_gives_a_mount_and_the_body(cli, folder):
    """The first head sees nothing here, so all rests on the drawing."""
    recorded, (_, port, _) = read_bag(folder / "bag"), read_rig(folder / "rig.yaml").heads
    to_body = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5]).as_matrix()
    for image in recorded[TOPICS[0]]:
        image.data = np.zeros_like(image.data)
    kept = [topic for topic in recorded if "/top/" not in topic]
    records = [
        [stamp_ns(one) + 30_000_000 * ("imu" not in topic), topic, one] for topic in kept for one in recorded[topic]
    ]
    start_ns = min(record[0] for record in records)
    for name, mount in ("fore", to_body), ("port", to_body @ port.true_mount):
        records.append([start_ns, "/tf_static", COMPOSE.transforms(0, "base_link", f"{name}_optical_frame", mount)])
    bag = write_bag(Path("bag"), [record for record in records if record[0] < start_ns + 2e9])
    assert cli("replay", bag, *FLAGS[:4], "-p", "body_frame=base_link", "-o", "out.csv").status == 0
    row = [row for row in read_rows("out.csv") if row["camera"] == TOPICS[0]][-1]
    (true,) = (one for one in recorded["/star_simulator/truth"] if stamp_ns(one) == int(row["stamp_ns"]))
    assert np.abs(error_arcsec(matrix_of(row, "filtered_"), rotation_matrix(true.quaternion) @ to_body.T)).max() < 200
    assert not row["qw"] and float(row["filtered_sigma_x_arcsec"]) == pytest.approx(1800, rel=0.1)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ([*FLAGS, *FLAGS[:2]], "given twice"),
        ([*FLAGS, "--image-topic", "/aft/image"], "has no Image topic /aft/image"),
        ([*FLAGS, "--rig", "rig.yaml"], "leave out --image-topic"),
        ([*FLAGS, "--annotate", "film.mp4"], "one camera"),
        ([*FLAGS, "--camera-info-topic", "/fore/camera/camera_info"], "beside its images"),
    ],
)
def test_options_that_make_no_rig_are_refused(cli, folder, options, said):
    done = cli("replay", folder / "bag", "-o", "out.csv", *options)
    assert done.status == 2 and said in done.errors[-1] and not Path("out.csv").exists()
