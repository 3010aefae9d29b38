"""From a path to its bytes or its text, whatever the compression and the encoding."""

import codecs
import gzip
import io
from pathlib import Path
from typing import IO

MAX_BYTES = 2 * 2**30
MAX_ROWS = 10_000_000
TOO_MANY_ROWS = f"it has more than {MAX_ROWS:,} rows, the limit. Export fewer blocks"
_TOO_LARGE = (
    f"it holds more than {MAX_BYTES // 2**30} GiB, the limit. Export fewer blocks or columns"
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark starts it.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_READ = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}


class Unreadable(ValueError):
    """Why a file cannot answer, and what to do about it."""


def open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzip else path.open("rb")  # type: ignore[return-value]


def first_bytes(path: Path) -> bytes:
    """The start of the content, after a check of its size that parses nothing."""
    if path.stat().st_size > MAX_BYTES:
        raise Unreadable(_TOO_LARGE)
    with open_bytes(path) as file:
        start = chunk = file.read(2**20)
        size = lines = 0
        while chunk:
            size += len(chunk)
            lines += 0 if start.startswith(b"PAR1") else chunk.count(b"\n")
            if size > MAX_BYTES:
                raise Unreadable(_TOO_LARGE)
            if lines > MAX_ROWS + 1:
                raise Unreadable(TOO_MANY_ROWS)
            chunk = file.read(2**20)
    for magic, kind in _NOT_READ.items():
        if start.startswith(magic):
            raise Unreadable(f"it is {kind}. Save it as CSV, JSON or Parquet, plain or gzipped")
    return start


def open_text(path: Path, start: bytes) -> io.TextIOWrapper:
    """Names and numbers are ASCII, so the code page of any other text does not matter."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and start[:200].count(0) > len(start[:200]) // 3:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    return io.TextIOWrapper(open_bytes(path), encoding, errors="replace", newline="")
