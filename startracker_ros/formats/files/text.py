"""Text as people's programs save it."""

from __future__ import annotations

import codecs
import contextlib

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNKNOWN = "\ufffd"


def decode(data: bytes) -> str:
    """Unicode in any of its encodings. A code page cannot be told from another, so its letters become `UNKNOWN`."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    start = data[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    if encoding == "utf-8":
        with contextlib.suppress(UnicodeDecodeError):
            return _tidy(data.decode())
        data = data.replace(b"\xa0", b" ")  # a no-break space in every Western code page
    return _tidy(data.decode(encoding, "replace"))


def _tidy(text: str) -> str:
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def spreadsheet_safe(text: str) -> str:
    """Keep a CSV cell from being run as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
