"""Image files and image messages."""

import struct
import zlib

import cv2
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from startracker_ros import InputError
from startracker_ros.formats.pictures.images import read_image
from startracker_ros.support.clock import parse_time_ns

DEEP = np.random.default_rng(0).integers(0, 65535, (20, 30), np.uint16)
SHALLOW = (DEEP >> 8).astype(np.uint8)
FLOATS = np.where(DEEP < 3000, np.nan, DEEP * 1e-9).astype(np.float32)


@pytest.mark.parametrize(
    ("suffix", "pixels"),
    [(suffix, SHALLOW) for suffix in (".png", ".tif", ".bmp")]
    + [(".png", DEEP), (".tif", DEEP), (".tif", FLOATS), (".tif", FLOATS.astype(float))],
)
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_files_keep_their_depth(tmp_path, suffix, pixels, channels):
    path = tmp_path / f"звёзды 星 {suffix.upper()}"
    channels = 1 if pixels.dtype == float else channels  # older OpenCV cannot write those
    options = [cv2.IMWRITE_TIFF_COMPRESSION, 1] if pixels.dtype.kind == "f" else []
    path.write_bytes(cv2.imencode(suffix, np.dstack([pixels] * channels), options)[1].tobytes())
    np.testing.assert_allclose(read_image(path).pixels, pixels * float(min(channels, 3)), rtol=1e-6)


def test_palettes_and_grey_with_alpha(tmp_path):
    for mode, factor in (("P", 3), ("LA", 1)):
        Image.fromarray(SHALLOW).convert(mode).save(tmp_path / "image.png")
        np.testing.assert_array_equal(read_image(tmp_path / "image.png").pixels, SHALLOW.astype(int) * factor)


@pytest.mark.parametrize("data", [DEEP, FLOATS, DEEP[None], np.stack([SHALLOW] * 3)], ids=range(4))
@pytest.mark.parametrize("name", ["sky.fits", "sky.fits.gz"])
def test_fits_with_its_time(tmp_path, data, name):
    fits.HDUList(
        [fits.PrimaryHDU(header=fits.Header({"DATE-OBS": "2021-02-03", "TIME-OBS": "04:05:06.5"})), fits.ImageHDU(data)]
    ).writeto(tmp_path / name)
    photo = read_image(tmp_path / name)
    np.testing.assert_array_equal(photo.pixels, data.sum(axis=0) if data.ndim == 3 else data)
    assert photo.time_ns == parse_time_ns("2021-02-03T04:05:06.5Z")


@pytest.mark.parametrize(
    ("taken", "expected"),
    [("2021:02:03 04:05:06", parse_time_ns("2021-02-03T02:05:06Z")), ("0000:00:00 00:00:00", None)],
)
def test_exif_time(tmp_path, taken, expected):
    exif = Image.Exif()
    exif[0x8769] = {0x9003: taken, 0x9011: "+02:00"}
    Image.fromarray(SHALLOW).save(tmp_path / "photo.jpg", exif=exif)
    assert read_image(tmp_path / "photo.jpg").time_ns == expected


def test_oversized_images_are_refused_by_their_headers(tmp_path):
    header = b"IHDR" + struct.pack(">IIBBBBB", 20_000, 20_000, 8, 0, 0, 0, 0)
    (tmp_path / "a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header)) + b"\0\0\0\0IDAT"
    )
    (tmp_path / "b.tif").write_bytes(
        b"II*\0\x08\0\0\0\2\0" + b"".join(struct.pack("<HHII", tag, 4, 1, 20_000) for tag in (256, 257)) + bytes(4)
    )
    (tmp_path / "c.fits").write_text(
        fits.Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 2, "NAXIS1": 20_000, "NAXIS2": 20_000}).tostring()
    )
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="over the limit of 120 megapixels"):
            read_image(path)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".bmp"])
def test_cut_files_get_one_clear_error(tmp_path, suffix, capfd):
    whole = cv2.imencode(suffix, SHALLOW)[1].tobytes()
    for size in (3, 9, 40, len(whole) // 2):
        (tmp_path / "cut").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"^[^\n]*cut: [^\n]*; [^\n]*$"):
            read_image(tmp_path / "cut")
    assert capfd.readouterr().err == ""
