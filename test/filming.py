"""Write frames as videos and samples as logs, as other programs do."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

TICKS_TO_1970 = 621_355_968_000_000_000  # .NET's DateTime(1970, 1, 1).Ticks


def write_video(path, images, times_ms=None, codec="ffv1", pix_fmt=None, options=None, coding=None, **metadata):
    """Through FFmpeg. Without times, at 10 frames a second."""
    source = "bgr24" if images[0].ndim == 3 else "gray16le" if images[0].itemsize == 2 else "gray"
    tick = Fraction(1, 10) if times_ms is None else Fraction(1, 1000)
    with av.open(str(path), "w", options=options or {}) as target:
        target.metadata.update(metadata)
        stream = target.add_stream(codec, 10, options=coding or {})
        (stream.height, stream.width), stream.pix_fmt = images[0].shape[:2], pix_fmt or source
        stream.codec_context.time_base = tick
        for number, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(image, format=source)
            frame.pts, frame.time_base = number if times_ms is None else int(times_ms[number]), tick
            target.mux(stream.encode(frame))
        target.mux(stream.encode(None))
    return Path(path)


def write_ser(path, images, stamps_ns=(), colour=0, order="<", flag=0, listed=None, local_ns=0, utc_ns=0):
    """Field by field, after the format's description, version 3."""
    height, width = images[0].shape[:2]
    count = len(images) if listed is None else listed
    header = b"LUCAM-RECORDER" + struct.pack("<7i", 0, colour, flag, width, height, 8 * images[0].itemsize, count)
    ticks = [ns and ns // 100 + TICKS_TO_1970 for ns in (local_ns, utc_ns, *stamps_ns)]
    frames = b"".join(image.astype(image.dtype.newbyteorder(order)).tobytes() for image in images)
    header += bytes(120) + struct.pack("<2q", *ticks[:2])
    Path(path).write_bytes(header + frames + struct.pack(f"<{len(stamps_ns)}q", *ticks[2:]))
    return Path(path)


def write_log(path, times, rates, header="t,gx,gy,gz"):
    rows = (",".join(map(str, [time, *map(float, rate)])) for time, rate in zip(times, rates, strict=True))
    Path(path).write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    return Path(path)


def noise(count, dtype=np.uint8, shape=(34, 50), seed=0):
    """A dark sky's, with a bright pixel that counts the frames."""
    images = np.random.default_rng(seed).normal(40, 4, (count, *shape)) * (1 if dtype == np.uint8 else 20)
    images[np.arange(count), 5, np.arange(count) % shape[1]] = np.iinfo(dtype).max
    return list(images.astype(dtype))
