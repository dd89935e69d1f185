"""A photo's time and its pixels' order, as its header has them."""

import cv2
import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from PIL import Image

from startracker_ros.formats.pictures.images import read_image

from scenes import DATE_NS  # 2026-05-28T20:26:40Z

S = 10**9
TAKEN, FRACTION, ZONE = 0x9003, 0x9291, 0x9011
GPS = {7: (20.0, 26.0, 40.0), 29: "2026:05:28"}
PICTURE = np.kron(np.random.default_rng(0).integers(0, 256, (4, 6)), np.ones((16, 16))).astype(np.uint8)


def save(path, exif):
    if path.suffix == ".heic":
        pytest.importorskip("pillow_heif").from_pillow(Image.fromarray(PICTURE)).save(path, exif=exif.tobytes())
    else:
        Image.fromarray(PICTURE).save(path, exif=exif.tobytes())
    return read_image(path)


@pytest.mark.parametrize("name", ["a.jpg", "a.heic"])
@pytest.mark.parametrize(
    ("tags", "gps", "late_s", "assumed"),
    [
        ({TAKEN: "2026:05:28 22:26:40", ZONE: "+02:00", FRACTION: "25"}, {}, 0.25, ""),
        ({TAKEN: "2026:05:28 22:26:40", FRACTION: "025"}, GPS, 0.025, ""),
        ({TAKEN: "2026:05:29 02:11:41"}, GPS, 1, ""),  # in Nepal
        ({TAKEN: "2026:05:29 02:26:40"}, {7: GPS[7]}, 0, ""),
        ({TAKEN: "2026:05:28 22:26:40", ZONE: "+01:00"}, GPS, 0, ""),  # summer time was forgotten
        ({TAKEN: "2000:01:01 00:03:00"}, GPS, 0, ""),
        ({TAKEN: "0000:00:00 00:00:00"}, GPS, 0, ""),
        ({TAKEN: "2026:05:28 22:28:00"}, GPS, 80, "+80 s from its GPS time"),
        ({TAKEN: "2026:05:28 22:26:40", ZONE: "   :  "}, {}, 7200, "no zone"),
        ({TAKEN: "1970:01:01 00:00:00", ZONE: "+00:00"}, {}, -DATE_NS / S, "reads 1970"),
    ],
)
def test_exif_gives_utc_or_says_what_is_assumed(tmp_path, name, tags, gps, late_s, assumed):
    exif = Image.Exif()
    exif[0x8769] = tags
    if gps:
        exif[0x8825] = gps
    time = save(tmp_path / name, exif).header.time
    assert time.date_ns == DATE_NS + round(late_s * S) and assumed in time.assumed
    assert bool(time.assumed) == bool(assumed)


@pytest.mark.parametrize("scale", ["utc", "tai", "tt", "tdb", "tcg", "tcb", "gps"])
@pytest.mark.parametrize("utc", ["1999-07-01T12:00:00", "2016-12-31T23:59:50", "2021-02-03T04:05:06.5"])
def test_a_fits_time_scale_is_converted_as_astropy_does(tmp_path, scale, utc):
    time = Time(utc)
    own = Time(time.tai.mjd - 19 / 86_400, format="mjd", scale="tai") if scale == "gps" else getattr(time, scale)
    for number, card in enumerate([{"DATE-OBS": own.isot}, {"DATE-OBS": utc[:10], "MJD-OBS": own.mjd}]):
        if scale == "utc" and number and utc.startswith("2016"):  # astropy stretches a day that has a leap second
            continue
        fits.writeto(path := tmp_path / f"{number}.fits", PICTURE, fits.Header(card | {"TIMESYS": scale.upper()}))
        found = read_image(path).header.time
        assert abs(found.date_ns - np.datetime64(utc, "ns").astype(int)) < 3e6 and not found.assumed


@pytest.mark.parametrize("cards", [{"DATE-OBS": "2021-02-03"}, {"DATE-OBS": "2021-02-03T04:05:06", "TIMESYS": "LOCAL"}])
def test_a_fits_time_that_is_left_open_is_said_to_be(tmp_path, cards):
    fits.writeto(tmp_path / "a.fits", PICTURE, fits.Header(cards))
    assert read_image(tmp_path / "a.fits").header.time.assumed


@pytest.mark.parametrize("orientation", range(1, 9))
def test_no_format_is_turned_by_its_orientation_tag(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    for name in ("a.jpg", "a.png", "a.heic"):
        pixels = save(tmp_path / name, exif).pixels
        assert pixels.shape == PICTURE.shape and np.corrcoef(pixels.ravel(), PICTURE.ravel())[0, 1] > 0.99
    for compression in (None, "tiff_lzw"):  # Pillow reads the one, and OpenCV the other
        Image.fromarray(PICTURE).save(tmp_path / "a.tif", tiffinfo={274: orientation}, compression=compression)
        assert np.array_equal(read_image(tmp_path / "a.tif").pixels, PICTURE)
    assert orientation == 1 or not np.array_equal(cv2.imread(str(tmp_path / "a.tif"), 0), PICTURE)
