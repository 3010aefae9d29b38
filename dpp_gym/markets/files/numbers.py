"""Numbers as exporters and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dpp_gym.markets.files.opening import Unreadable

MISSING, GARBLED = math.nan, -math.inf
_NOTHING = {"", "null", "none", "nan", "na", "n/a", "#n/a", "\\n", "<nil>", "<na>", "-"}
_WRAPPING = " \t\"'=\ufeff\xa0"
_GROUPING = re.compile(r"(?<=\d)[\s'\u2019\ufffd](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def _cleaned(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    return _GROUPING.sub("", text.strip(_WRAPPING).strip().lower())


def read_number(cell: Any, mark: str) -> float:
    """A cell's number, with `mark` as the decimal mark; or MISSING, or GARBLED."""
    try:
        if not isinstance(cell, str):
            if isinstance(cell, bytes):
                return float(int.from_bytes(cell))
            return MISSING if cell is None else GARBLED if isinstance(cell, bool) else float(cell)
        if cell.isdigit():
            return float(cell)
        if cell.startswith("0x"):
            return float(int(cell, 16))
        text = _cleaned(cell)
        if text in _NOTHING:
            return MISSING
        if text.startswith("0x"):
            return float(int(text, 16))
        if not _FORMS[mark].fullmatch(text):
            return GARBLED
        return float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    except (ValueError, TypeError, OverflowError):
        return GARBLED


def is_number(cell: str) -> bool:
    return any(math.isfinite(read_number(cell, mark)) for mark in ".,")


def decimal_mark(columns: Iterable[Sequence[Any]], delimiter: str) -> str:
    """The mark that the cells show to be the decimal one. 1.234 alone does not show it."""
    unclear = None
    for cells in columns:
        for cell in cells:
            if isinstance(cell, str) and ("." in cell or "," in cell):
                text = _cleaned(cell)
                fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
                if len(fitting) == 1:
                    return fitting[0]
                if unclear is None and _EITHER_WAY.fullmatch(text):
                    unclear = text
    usual = "," if delimiter == ";" else "."
    if unclear is not None and usual not in unclear:
        raise Unreadable(
            f"nothing shows whether {unclear!r} has decimals or thousands. Save the numbers "
            "without thousands separators, and with another number of decimals"
        )
    return usual


def read_numbers(cells: Sequence[Any], mark: str) -> np.ndarray:
    numbers = np.array([read_number(cell, mark) for cell in cells], dtype=float)
    return np.where(np.isinf(numbers) | (numbers < 0), GARBLED, numbers)


def read_whole_numbers(cells: Sequence[Any]) -> np.ndarray:
    """Block numbers or positions. They repeat, so each is read once."""
    known: dict[Any, float] = {}
    for cell in cells:
        if isinstance(cell, list | dict):
            raise Unreadable(f"a block number or an index is a {type(cell).__name__}")
        if cell not in known:
            known[cell] = _whole(cell)
    return np.array([known[cell] for cell in cells], dtype=float)


def _whole(cell: Any) -> float:
    readings = [read_number(cell, mark) for mark in ".,"]
    number = next((each for each in readings if each >= 0 and each.is_integer()), None)
    if number is None:
        return MISSING if math.isnan(readings[0]) else GARBLED
    rounded = isinstance(cell, str) and re.fullmatch(r"\d[.,]?(\d*)e\+?(\d+)", _cleaned(cell))
    if rounded and len(rounded[1]) < int(rounded[2]) - 1:
        raise Unreadable(f"a spreadsheet has rounded the block number {cell!r}. Use the original")
    return number if number < 2**53 else GARBLED
