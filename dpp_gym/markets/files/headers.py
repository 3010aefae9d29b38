"""From a file to its blocks' headers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dpp_gym.markets.files import numbers
from dpp_gym.markets.files.columns import Cells, WantedHeaders, unit_in
from dpp_gym.markets.files.opening import Unreadable
from dpp_gym.markets.files.reading import explaining, read_cells
from dpp_gym.settings import PER_GWEI


@dataclass(frozen=True)
class Headers:
    blocks: np.ndarray
    """Ascending, each once."""
    columns: dict[str, np.ndarray]
    """By role, with NaN for what is missing. The base fee is in gwei."""


def read_headers(path: Path, unit: str | None) -> Headers:
    with explaining(path):
        cells = read_cells(path, WantedHeaders())
        if not len(cells.places):
            raise Unreadable("it holds no blocks")
        if unit not in (None, *PER_GWEI):
            raise Unreadable(f"the unit {unit!r} is Bitcoin's, which has no base fee")
        blocks = numbers.read_whole_numbers(cells.by_role["block"], cells.delimiter)
        columns = {role: _read(cells, role) for role in cells.names if role != "block"}
        if "base_fee" in columns:
            columns["base_fee"] /= PER_GWEI[unit or _unit_of(cells, columns["base_fee"])]
        known = np.isfinite(blocks)
        distinct, row_of = np.unique(blocks[known], return_inverse=True)
        merged = {role: _merged(each[known], row_of, distinct) for role, each in columns.items()}
        return Headers(distinct.astype(np.int64), merged)


def _read(cells: Cells, role: str) -> np.ndarray:
    read = numbers.read_column(cells.by_role[role], cells.by_role.values(), cells.delimiter)
    return np.where(read == numbers.GARBLED, numbers.MISSING, read)


def _unit_of(cells: Cells, fees: np.ndarray) -> str:
    """A chain's base fee is a whole number of wei, and can be as low as 7."""
    fees = fees[fees > 0]
    if (named := unit_in(cells.names["base_fee"])) in PER_GWEI:
        return str(named)
    return "wei" if (fees % 1 == 0).all() else "gwei" if np.median(fees) > 1e-6 else "ether"


def _merged(column: np.ndarray, row_of: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Exports overlap, and a fee history ends with a block of which it has only the fee."""
    merged, stated = np.full(len(blocks), np.nan), ~np.isnan(column)
    merged[row_of[stated]] = column[stated]
    if (unlike := stated & (merged[row_of] != column)).any():
        block = int(blocks[row_of[unlike.argmax()]])
        raise Unreadable(f"it has two different headers for block {block}. Keep one chain's")
    return merged
