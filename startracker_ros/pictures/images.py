"""Image files: PNG, TIFF, JPEG, BMP and FITS, told apart by their bytes."""

from __future__ import annotations

import contextlib
import io
import warnings
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, TiffImagePlugin

from ..arrays import Pixels
from ..centroid.frames import check_size, grey
from ..clock import parse_time_ns
from ..errors import InputError
from ..files.access import FITS_STARTS, FilePath, one_line, read_start

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".fits", ".fit", ".fts", ".fz")
# Opened by class, since `Image.open` applies a size limit of its own.
_FORMATS: dict[tuple[bytes, ...], Any] = {
    (b"\x89PNG",): PngImagePlugin.PngImageFile,
    (b"\xff\xd8\xff",): JpegImagePlugin.JpegImageFile,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): TiffImagePlugin.TiffImageFile,
    (b"BM",): BmpImagePlugin.BmpImageFile,
}
_EXIF_FOLDER, _TAKEN, _TAKEN_OFFSET, _CHANGED = 0x8769, 0x9003, 0x9011, 0x0132


@dataclass(frozen=True)
class Photo:
    pixels: Pixels  # grey, in the order stored: EXIF's orientation is not applied
    time_ns: int | None


def is_image(start: bytes) -> bool:
    return start.startswith(FITS_STARTS) or any(start.startswith(magic) for magic in _FORMATS)


def read_image(path: FilePath) -> Photo:
    fits = read_start(path, 16).startswith(FITS_STARTS)
    try:
        with open(path, "rb") as file:
            return _decode(file, fits)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode_image(data: Any) -> Pixels:
    return _decode(io.BytesIO(data), fits=False).pixels


def _decode(file: IO[bytes], fits: bool) -> Photo:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of headers that bend their standards
            return _read_fits(file) if fits else _read_picture(file)
    except InputError:
        raise
    except Exception as error:  # the decoders have no common exception
        raise InputError(f"the image is damaged or cut short ({one_line(error)}); save or copy it again") from None


def _read_picture(file: IO[bytes]) -> Photo:
    start = file.read(16)
    file.seek(0)
    kind = next((kind for magic, kind in _FORMATS.items() if start.startswith(magic)), None)
    if kind is None:
        raise InputError("not a PNG, TIFF, JPEG, BMP or FITS image; convert it to one")
    if kind is TiffImagePlugin.TiffImageFile:
        return _read_tiff(file, start)
    picture = kind(file)
    check_size(*picture.size)
    # Pillow would cut deep colour to 8 bits.
    deep_colour = kind is PngImagePlugin.PngImageFile and ";16" in str(picture.tile[0][3])
    if deep_colour and not picture.mode.startswith("I"):
        picture.load()  # finds damage without the noise that libpng would print
        return Photo(_by_opencv(file), _exif_time_ns(picture))
    return Photo(_by_pillow(picture), _exif_time_ns(picture))


def _read_tiff(file: IO[bytes], start: bytes) -> Photo:
    tags = TiffImagePlugin.ImageFileDirectory_v2(start[: 16 if b"+" in start[:4] else 8])
    file.seek(tags.next)
    tags.load(file)
    check_size(tags[256], tags[257])
    file.seek(0)
    time_ns = None
    with contextlib.suppress(SyntaxError):  # Pillow opens no float colour or 64-bit TIFF
        picture = TiffImagePlugin.TiffImageFile(file)
        time_ns = _exif_time_ns(picture)
        if tags.get(259, 1) == 1 and (tags.get(277, 1) == 1 or max(tags.get(258, (1,))) <= 8):
            return Photo(_by_pillow(picture), time_ns)
    return Photo(_by_opencv(file), time_ns)


def _by_pillow(picture: Image.Image) -> Pixels:
    if picture.mode in ("P", "PA", "CMYK", "YCbCr", "LAB"):
        picture = picture.convert("RGB")
    pixels = np.asarray(picture)
    return grey(pixels.astype(np.uint16) if picture.format == "PNG" and picture.mode == "I" else pixels)


def _by_opencv(file: IO[bytes]) -> Pixels:
    import cv2

    logging: Any = getattr(cv2.utils, "logging", cv2)  # it moved between versions
    if hasattr(logging, "setLogLevel"):
        logging.setLogLevel(0)
    file.seek(0)
    pixels = cv2.imdecode(np.frombuffer(file.read(), np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("its pixels cannot be decoded")
    return grey(pixels)


def _exif_time_ns(picture: Image.Image) -> int | None:
    """EXIF times are local. Without a stated offset, the half day at stake moves a star by 0.2"."""
    with contextlib.suppress(ValueError, TypeError, AttributeError, SyntaxError, OSError):
        exif = picture.getexif()
        details = exif.get_ifd(_EXIF_FOLDER)
        taken = details.get(_TAKEN) or exif.get(_CHANGED) or ""
        return parse_time_ns(taken.strip("\0 ").replace(":", "-", 2) + details.get(_TAKEN_OFFSET, "").strip("\0 :"))
    return None


def _read_fits(file: IO[bytes]) -> Photo:
    from astropy.io import fits

    with fits.open(file, memmap=False) as units:
        unit = next((unit for unit in units if unit.is_image and len(unit.shape) >= 2 and all(unit.shape)), None)
        if unit is None:
            raise InputError("the FITS file holds no image; give one that does")
        check_size(unit.shape[-1], unit.shape[-2])
        if (planes := int(np.prod(unit.shape[:-2]))) not in (1, 3, 4):
            raise InputError(f"the FITS image has {planes} planes; save one grey or colour image per file")
        pixels = np.moveaxis(unit.data.reshape(planes, *unit.shape[-2:]), 0, -1)
        return Photo(grey(pixels), _fits_time_ns(unit.header) or _fits_time_ns(units[0].header))


def _fits_time_ns(header: Any) -> int | None:
    for key in ("DATE-AVG", "DATE-OBS", "DATE-BEG", "MJD-OBS"):
        with contextlib.suppress(KeyError, ValueError, TypeError, AttributeError):
            if key == "MJD-OBS":
                return round((float(header[key]) - 40_587) * 86_400e9)
            text = header[key].strip()
            return parse_time_ns(f"{text}T{header['TIME-OBS']}" if len(text) == 10 and "TIME-OBS" in header else text)
    return None
