"""Image files: PNG, TIFF, JPEG, BMP, HEIC and FITS, told apart by their bytes."""

from __future__ import annotations

import contextlib
import io
import math
import re
import struct
import warnings
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, TiffImagePlugin

from ...support.arrays import Pixels
from ...support.errors import InputError, errors_in
from ...vision.centroid.frames import check_size, grey
from ..files.access import FITS_STARTS, FilePath, one_line, read_start
from .foreign import is_heic, refuse_foreign
from .headers import Header, of_exif, of_fits

T = TypeVar("T")
_PLAIN_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".heic", ".heif", ".fits", ".fit", ".fts", ".fz")
_PACKED_SUFFIXES = (".fits.gz", ".fits.bz2")
IMAGE_SUFFIXES = _PLAIN_SUFFIXES + _PACKED_SUFFIXES
_FITS_STARTS = (*FITS_STARTS, b"BZh")
_WIDTH, _HEIGHT, _BITS, _COMPRESSION, _ORIENTATION, _SAMPLES = 256, 257, 258, 259, 274, 277  # TIFF's tags
_SHORT, _UNCOMPRESSED = 3, 1  # a tag's type, and a kind of compression
# Opened by class, since `Image.open` applies a size limit of its own.
_FORMATS: dict[tuple[bytes, ...], Any] = {
    (b"\x89PNG",): PngImagePlugin.PngImageFile,
    (b"\xff\xd8\xff",): JpegImagePlugin.JpegImageFile,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): TiffImagePlugin.TiffImageFile,
    (b"BM",): BmpImagePlugin.BmpImageFile,
}


@dataclass(frozen=True)
class Photo:
    pixels: Pixels  # grey, in the order stored: EXIF's orientation is not applied
    header: Header
    plane: str = ""  # its name, if the file has several

    @property
    def time_ns(self) -> int | None:
        return self.header.time.date_ns if self.header.time else None


def is_image(start: bytes) -> bool:
    return start.startswith(_FITS_STARTS) or is_heic(start) or any(start.startswith(magic) for magic in _FORMATS)


def read_image(path: FilePath) -> Photo:
    """Of a FITS file with several planes, the first."""
    with contextlib.closing(read_planes(path)) as planes:
        return next(planes)


def read_planes(path: FilePath, name: str = "") -> Generator[Photo, None, None]:
    """Each picture of a file, or the one of this name. Only FITS files have several."""
    start = read_start(path, 16)
    refuse_foreign(path, start)
    with errors_in(path), open(path, "rb") as file:
        if start.startswith(_FITS_STARTS):
            planes = _fits_planes(file, name)
            while photo := _decoded(lambda: next(planes, None)):
                yield photo
        elif name:
            raise InputError("only a FITS file has planes; leave the plane out")
        else:
            yield _decoded(lambda: _read_picture(file))


def decode_image(data: Any) -> Pixels:
    return _decoded(lambda: _read_picture(io.BytesIO(data))).pixels


def _decoded(decode: Callable[[], T]) -> T:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of headers that bend their standards
            return decode()
    except InputError:
        raise
    except Exception as error:  # the decoders have no common exception
        raise InputError(f"the image is damaged or cut short ({one_line(error)}); save or copy it again") from None


def _read_picture(file: IO[bytes]) -> Photo:
    start = file.read(16)
    file.seek(0)
    if is_heic(start):
        return _read_heic(file)
    kind = next((kind for magic, kind in _FORMATS.items() if start.startswith(magic)), None)
    if kind is None:
        raise InputError("not a PNG, TIFF, JPEG, BMP, HEIC or FITS image; convert it to one")
    if kind is TiffImagePlugin.TiffImageFile:
        return _read_tiff(file, start)
    picture = kind(file)
    check_size(*picture.size)
    # Pillow would cut deep colour to 8 bits.
    deep_colour = kind is PngImagePlugin.PngImageFile and ";16" in str(picture.tile[0][3])
    if deep_colour and not picture.mode.startswith("I"):
        picture.load()  # finds damage without the noise that libpng would print
        return Photo(_by_opencv(file), _header(picture))
    return Photo(_by_pillow(picture), _header(picture))


def _read_tiff(file: IO[bytes], start: bytes) -> Photo:
    tags = TiffImagePlugin.ImageFileDirectory_v2(start[: 16 if b"+" in start[:4] else 8])
    file.seek(tags.next)
    tags.load(file)
    check_size(tags[_WIDTH], tags[_HEIGHT])
    file.seek(0)
    if tags.get(_ORIENTATION, 1) != 1:
        file = _without_tiff_orientation(file.read())
    header = Header()
    with contextlib.suppress(SyntaxError):  # Pillow opens no float colour or 64-bit TIFF
        picture = TiffImagePlugin.TiffImageFile(file)
        header = _header(picture)
        uncompressed = tags.get(_COMPRESSION, _UNCOMPRESSED) == _UNCOMPRESSED
        if uncompressed and (tags.get(_SAMPLES, 1) == 1 or max(tags.get(_BITS, (1,))) <= 8):
            return Photo(_by_pillow(picture), header)
    return Photo(_by_opencv(file), header)


def _without_tiff_orientation(data: bytes) -> IO[bytes]:
    """Pillow and OpenCV would both turn the picture, and neither can be told not to."""
    order, big = "<" if data.startswith(b"II") else ">", b"+" in data[:4]
    offset, count = ("Q", "Q") if big else ("I", "H")
    (directory_at,) = struct.unpack_from(order + offset, data, 8 if big else 4)
    entry, file = struct.Struct(f"{order}HH{offset}H{6 if big else 2}x"), io.BytesIO(data)
    for number in range(struct.unpack_from(order + count, data, directory_at)[0]):
        at = directory_at + struct.calcsize(count) + number * entry.size
        if entry.unpack_from(data, at)[0] == _ORIENTATION:
            entry.pack_into(file.getbuffer(), at, _ORIENTATION, _SHORT, 1, 1)
    return file


def _without_heic_rotation(data: bytes) -> tuple[IO[bytes], int | None]:
    """libheif would turn and mirror the picture. Returns the file with a turn by nothing, and the mirrored axis."""
    start = data.index(b"ipco") - 4
    end = start + int.from_bytes(data[start : start + 4], "big")
    properties = re.sub(rb"(?s)(?<=\x00{3}\x09irot).", b"\0", data[start:end])
    mirror = re.search(rb"(?s)\x00{3}\x09imir(.)", properties)
    return io.BytesIO(data[:start] + properties + data[end:]), mirror[1][0] & 1 if mirror else None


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


def _header(picture: Image.Image) -> Header:
    with contextlib.suppress(ValueError, TypeError, AttributeError, SyntaxError, OSError):
        return of_exif(picture.getexif(), *picture.size)
    return Header()


def _read_heic(file: IO[bytes]) -> Photo:
    try:
        heif = import_module("pillow_heif")
    except ImportError:
        raise InputError("reading HEIC needs the extra `heic`; install pillow-heif, or save it as JPEG") from None
    file, axis = _without_heic_rotation(file.read())
    picture, exif = heif.open_heif(file, convert_hdr_to_8bit=False), Image.Exif()
    check_size(*picture.size)
    with contextlib.suppress(SyntaxError):
        exif.load(picture.info.get("exif") or b"")
    pixels = np.array(picture)
    return Photo(grey(pixels if axis is None else np.flip(pixels, axis)), of_exif(exif, *picture.size))


def _fits_planes(file: IO[bytes], wanted: str) -> Iterator[Photo]:
    """An image is named by its EXTNAME or its number, and a layer of a cube by that and its own, from 0: `SCI:2`."""
    from astropy.io import fits

    with fits.open(file, memmap=False) as units:
        planes = _planes_of(units)
        if not planes:
            raise InputError("the FITS file holds no image; give one that does")
        chosen = [plane for plane in planes if wanted.upper() in ("", *plane.names)]
        if not chosen:
            known = ", ".join(plane.names[0] for plane in planes[:8]) + ", ..." * (len(planes) > 8)
            raise InputError(f"it has no plane {wanted}; name one of {known}")
        for names, unit, layers in chosen:
            check_size(unit.shape[-1], unit.shape[-2])
            pixels = grey(np.moveaxis(unit.data.reshape(-1, *unit.shape[-2:])[layers], 0, -1))
            header = of_fits(unit.header + units[0].header, unit.shape[-1])
            yield Photo(pixels, header, names[0] if len(planes) > 1 else "")


class _Plane(NamedTuple):
    names: tuple[str, ...]
    unit: Any
    layers: slice


def _planes_of(units: Any) -> list[_Plane]:
    planes = []
    for number, unit in enumerate(units):
        if not (unit.is_image and len(unit.shape) >= 2 and all(unit.shape)):
            continue
        names, count = (unit.name.upper() or str(number), str(number)), math.prod(unit.shape[:-2])
        if count in (1, 3, 4):  # grey, or colours to be added
            planes.append(_Plane(names, unit, slice(None)))
        if count > 1:
            planes += [_Plane(tuple(f"{name}:{k}" for name in names), unit, slice(k, k + 1)) for k in range(count)]
    return planes
