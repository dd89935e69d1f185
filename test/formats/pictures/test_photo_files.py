"""What `solve` makes of a photo's planes, header and kind, and the picture that it draws."""

import json
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from startracker_ros import Settings, StarTracker
from startracker_ros.formats.pictures import annotate
from startracker_ros.formats.pictures.grid import grid_lines
from startracker_ros.formats.pictures.images import read_image
from startracker_ros.kernels.geometry import matrix_of_quaternion
from startracker_ros.solution import matrix_of_ra_dec_roll
from startracker_ros.support.clock import parse_time_ns

from scenes import SMALL, Scene, error_arcsec

BLANK = np.zeros((20, 30), np.uint8)


@pytest.fixture(scope="module")
def lyra():
    return Scene(**SMALL, pointing=(281, 37, 30), imu_rate=0)


@pytest.mark.parametrize("name", ["sky.fits", "sky.fits.bz2"])
def test_each_plane_is_tried_or_the_one_named(cli, lyra, name):
    image = lyra.shots[0].image
    planes = [fits.ImageHDU(0 * image, name="MAX"), fits.ImageHDU(np.stack([0 * image, image]), name="MEAN")]
    fits.HDUList([fits.PrimaryHDU(), *planes]).writeto(name)
    assert json.loads(cli("solve", name, "--json").out)["plane"] == "MEAN:1"
    assert [cli("solve", name, "--plane", plane).status for plane in ("max", "mean:1", "2:1")] == [1, 0, 0]
    assert "name one of MAX, MEAN:0, MEAN:1" in cli("solve", name, "--plane", "SCI").errors[0]


@pytest.mark.parametrize(
    "cards",
    [
        {"PIXSCALE": 120, "RA": 83.75, "DEC": -0.5},
        {"XPIXSZ": 5.818, "FOCALLEN": 10, "OBJCTRA": "05 35 00", "OBJCTDEC": "-00 30 00"},
        {"CTYPE1": "RA---TAN", "CD1_1": 0, "CD1_2": -1 / 30, "CRVAL1": 83.75, "CRVAL2": -0.5},
        {"CTYPE1": "RA---TAN", "CDELT1": -1 / 30, "RA": "5:35:00", "DEC": "-0:30:00"},
    ],
)
def test_fits_scale_and_pointing(tmp_path, cards):
    fits.writeto(tmp_path / "a.fits", BLANK, fits.Header(cards))
    header = read_image(tmp_path / "a.fits").header
    assert (header.fov_deg, *header.ra_dec_deg) == pytest.approx((1, 83.75, -0.5), rel=1e-3)


@pytest.mark.parametrize("tags", [{0xA405: 50}, {0x920A: 25.0, 0xA20E: 30 / 1.8, 0xA210: 3}])
def test_exif_focal_length(tmp_path, tags):
    exif = Image.Exif()
    exif[0x8769] = tags
    Image.fromarray(BLANK).save(tmp_path / "a.jpg", exif=exif)
    assert read_image(tmp_path / "a.jpg").header.fov_deg == pytest.approx(39.6, abs=0.05)


def test_a_wrong_header_is_only_a_first_guess(cli, lyra):
    fits.writeto("sky.fits", lyra.shots[0].image, fits.Header({"PIXSCALE": 2000, "RA": 10, "DEC": -60}))
    assert json.loads(cli("solve", "sky.fits", "--json").out)["fov_deg"] == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("how", ["DATE-OBS", "--time"])
def test_a_date_before_2000_is_a_date(cli, how):
    scene = Scene(**SMALL, start_ns=0, epoch="1999-07-01T00:00:00Z", imu_rate=0)
    fits.writeto("sky.fits", scene.shots[0].image, fits.Header({how: "1999-07-01"} if how == "DATE-OBS" else {}))
    answer = json.loads(cli("solve", "sky.fits", "--json", *[how, "1999-07-01"] * (how == "--time")).out)
    error = error_arcsec(matrix_of_quaternion(answer["quaternion_xyzw"]), scene.shots[0].matrix_camera_to_icrs)
    assert np.hypot(*error[:2]) < 1.5


def test_the_fits_date_of_the_last_century(tmp_path):
    fits.writeto(tmp_path / "a.fits", BLANK, fits.Header({"DATE-OBS": "18/01/75"}))
    assert read_image(tmp_path / "a.fits").time_ns == parse_time_ns("1975-01-18")


@pytest.mark.parametrize(
    ("name", "start", "advice"),
    [
        ("a.NEF", b"MM\0*", "camera raw"),
        ("a.bin", b"II*\0\x10\0\0\0CR\2\0", "camera raw"),
        ("a.dat", b"\0\0\0\x18ftypisom", "is a video"),
        ("a.avi", b"RIFF\0\0\0\0AVI ", "is a video"),
        ("a.heic", b"\0\0\0\x18ftypheic", "extra `heic`"),
    ],
)
def test_what_must_be_converted_is_named(cli, monkeypatch, name, start, advice):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    Path(name).write_bytes(start + bytes(100))
    done = cli("solve", name)
    assert done.status == 2 and len(done.errors) == 1 and advice in done.errors[0]


def test_heic(cli, lyra):
    heif = pytest.importorskip("pillow_heif", reason="needs the extra `heic`")
    heif.from_pillow(Image.fromarray(np.minimum(lyra.shots[0].image, 255).astype(np.uint8))).save("a.heic", quality=90)
    answer = json.loads(cli("solve", "a.heic", "--json").out)
    assert (answer["ra_deg"], answer["dec_deg"]) == pytest.approx((281, 37), abs=0.02)


@pytest.mark.parametrize("zoom", [1, 5])
def test_bright_stars_are_named_in_letters_that_grow_with_the_picture(lyra, zoom, monkeypatch):
    image, sizes = cv2.resize(lyra.shots[0].image, None, fx=zoom, fy=zoom), {}
    monkeypatch.setattr(cv2, "putText", lambda _, text, at, font, size, *more: sizes.update({text: size}))
    annotate.annotated(image, StarTracker(None, Settings()).solve(image))
    assert {"Vega", "Sulafat", "+35d", "19h"} <= sizes.keys() and "91262" not in sizes
    assert sizes["Vega"] >= 0.4 * max(image.shape[1] / 1200, 1)


@pytest.mark.parametrize("flip", [1, -1])
def test_the_grid_lies_where_its_labels_say(lyra, flip):
    solution = StarTracker(lyra.camera).solve(lyra.shots[0].image[:, ::flip])
    lines = dict(grid_lines(solution))
    crossing = lyra.camera.project(matrix_of_ra_dec_roll(285, 35, 0)[:, 2] @ lyra.shots[0].matrix_camera_to_icrs)
    crossing[0] = 255.5 + flip * (crossing[0] - 255.5)
    assert max(np.nanmin(np.hypot(*(lines[label] - crossing).T)) for label in ("19h", "+35d")) < 2.5
