"""From a path to the cells that are wanted of it, whatever its format."""

import contextlib
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from dpp_gym.markets.files import opening
from dpp_gym.markets.files.columns import Cells, Wanted
from dpp_gym.markets.files.delimited import read_delimited
from dpp_gym.markets.files.records import read_json, read_parquet

_LOOKS_LIKE_JSON = re.compile(r'\A\s*\[\s*[\[\]{"\d-]|(\A\s*|\n)\{\s*["}]')


@contextlib.contextmanager
def explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except (opening.Unreadable, OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot use {str(path)!r}: {reason}") from error


def read_cells(path: Path, wanted: Wanted) -> Cells:
    start = opening.first_bytes(path)
    if start.startswith(b"PAR1"):
        return read_parquet(path, wanted)
    with opening.open_text(path, start) as text:
        is_json = _LOOKS_LIKE_JSON.search(text.read(200))
    with opening.open_text(path, start) as text:
        return read_json(text, wanted) if is_json else read_delimited(text, wanted)
