"""From a file to its blocks' headers, with an account of every row."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from dpp_gym.markets.files import numbers
from dpp_gym.markets.files.columns import NO_HEADERS, Cells, WantedHeaders, unit_in
from dpp_gym.markets.files.opening import OtherKind, Unreadable, fingerprint
from dpp_gym.markets.files.reading import explaining, read_cells
from dpp_gym.markets.files.timing import times_in
from dpp_gym.markets.files.transactions import DUPLICATE
from dpp_gym.markets.files.units import require_plausible
from dpp_gym.results import File
from dpp_gym.settings import GAS_A_BLOB, PER_GWEI

WEI = 1 / PER_GWEI["wei"]  # in gwei
OP_CONSTANTS = "denominator", "elasticity", "floor"
NO_DATA_SIZE = (
    "On an OP Stack chain, a block's size can be its data and not its gas. Export blob_gas_used "
    "too, which holds that."
)
_AMOUNTS = "base_fee", "gas_used", "gas_limit", "fill", "excess", "blob_gas"
_ENOUGH = {"base_fee", "gas_used"}, {"base_fee", "fill"}, {"excess", "blob_gas"}
_OWN_UNIT = re.compile(r"\s*(%|gwei|wei|ether|eth)\s*$", re.IGNORECASE)
_PER_UNIT = {"%": 100.0, "eth": PER_GWEI["ether"], **PER_GWEI}


@dataclass(frozen=True)
class Headers:
    file: File
    blocks: ndarray
    """Ascending, each once."""
    columns: dict[str, ndarray]
    """By role, with NaN for what is missing. Prices are in gwei, and `time` in seconds."""
    rounding: dict[str, ndarray]
    """Of each amount: how far the file's number may be from the chain's."""
    dropped: dict[str, int]

    def __getitem__(self, role: str) -> ndarray:
        return self.columns.get(role, np.full(len(self.blocks), np.nan))

    def has(self, *roles: str) -> bool:
        return all(not np.isnan(self[role]).all() for role in roles)

    @property
    def floor_shown(self) -> float | None:
        """Without OP Stack's extraData: the lowest base fee, if it stays after unlike blocks."""
        fees, sizes = self["base_fee"], np.fmax(self["gas_used"], self["fill"])
        if self.has("denominator") or not self.has("base_fee"):
            return None
        at_lowest = (fees == np.nanmin(fees)) & (self.rounding["base_fee"] < 1e-3 * fees)
        stays = at_lowest[:-1] & at_lowest[1:]
        return float(np.nanmin(fees)) if len(np.unique(sizes[:-1][stays])) > 2 else None

    @property
    def size(self) -> ndarray:
        """What moves the base fee. On an OP Stack chain, that is the larger of gas and data.

        Such a chain states its data as blob gas. A floor in extraData says that the data counts.
        Without extraData, it shows in blob gas that is no whole number of blobs.
        """
        data = np.nan_to_num(self["blob_gas"])
        from_whole_blobs = np.abs(data - GAS_A_BLOB * np.rint(data / GAS_A_BLOB))
        has_data = (from_whole_blobs > self.rounding["blob_gas"]).any()
        counts = np.where(np.isnan(self["denominator"]), has_data, ~np.isnan(self["floor"]))
        return np.maximum(self["gas_used"], data * counts)

    @property
    def lacks_data_size(self) -> bool:
        """Whether extraData says that a block's data counts, and the file does not give it."""
        return self.has("floor") and not self.has("blob_gas")


def read_headers(path: Path, unit: str | None, block_column: str | None = None) -> Headers:
    with explaining(path):
        cells = read_cells(path, WantedHeaders(block_column=block_column))
        _require_enough(cells)
        if unit not in (None, *PER_GWEI):
            raise Unreadable(f"the unit {unit!r} is Bitcoin's, which has no base fee")
        blocks = numbers.read_whole_numbers(cells.by_role["block"], cells.delimiter)
        if not (known := np.isfinite(blocks)).any():
            raise Unreadable("it holds no blocks with a number")
        amounts = _amounts(cells, unit)
        columns = {role: amount for role, (amount, _) in amounts.items()} | _optional(cells)
        if (columns.get("base_fee", np.ones(1)) == 0).all() and "excess" not in columns:
            raise Unreadable("its base fee is 0 in every block, so it shows no price that moves")
        distinct, row_of = np.unique(blocks[known], return_inverse=True)
        merged = {role: _merged(each[known], row_of, distinct) for role, each in columns.items()}
        rounding = {role: np.zeros(len(distinct)) for role in _AMOUNTS}
        for role, (_, its) in amounts.items():
            np.fmax.at(rounding[role], row_of, its[known])
        lost = {"no block number": int((~known).sum()), DUPLICATE: len(row_of) - len(distinct)}
        dropped = dict(cells.dropped + Counter(lost))
        return Headers(fingerprint(path), distinct.astype(np.int64), merged, rounding, dropped)


def _require_enough(cells: Cells) -> None:
    roles = set(cells.names)
    if any(each <= roles for each in _ENOUGH):
        return
    if not len(cells.places):
        raise OtherKind("it holds no blocks")
    if "base_fee" in roles:
        raise Unreadable("it has base fees, but no gas_used. Export that, and gas_limit")
    if "excess" in roles:
        raise Unreadable("it has excess_blob_gas, but no blob_gas_used. Export that too")
    blocks = cells.by_role["block"]
    if 2 * len(set(map(str, blocks))) < len(blocks):  # Transactions have gas used too.
        raise OtherKind(NO_HEADERS)
    raise Unreadable("it has the gas used of blocks, but no base_fee_per_gas. Export that too")


def _amounts(cells: Cells, unit: str | None) -> dict[str, tuple[ndarray, ndarray]]:
    """Each column with its rounding. A cell may name its own unit, as in `13.9 Gwei` or `41%`."""
    split = {role: _less_units(cells.by_role[role]) for role in _AMOUNTS if role in cells.names}
    written, amounts = [texts for texts, _ in split.values()], {}
    for role, (texts, own_units) in split.items():
        read = numbers.read_column(texts, written, cells.delimiter)
        if (is_garbled := read == numbers.GARBLED).all():
            raise Unreadable(f"its column {cells.names[role]!r} has {texts[0]!r}, and no number")
        read[is_garbled] = numbers.MISSING
        usual = _per_unit(role, cells.names[role], read[np.isnan(own_units) & (read > 0)], unit)
        per_unit = np.where(np.isnan(own_units), usual, own_units)
        rounding = numbers.roundings(texts, written, cells.delimiter) / per_unit
        grain = {"base_fee": WEI, "fill": 0}.get(role, 1)  # A chain has whole wei and whole gas.
        amounts[role] = read / per_unit, rounding * (rounding > 0.6 * grain)
    return amounts


def _less_units(cells: list[Any]) -> tuple[list[Any], ndarray]:
    texts, units = list(cells), np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and not cell[-1:].isdigit():
            texts[row] = text = cell.partition("(")[0] or cell  # as in `17,433,254 (58.11%)`
            if own := _OWN_UNIT.search(text):
                texts[row], units[row] = text[: own.start()], _PER_UNIT[own[1].lower()]
    return texts, units


def _per_unit(role: str, name: str, positive: ndarray, unit: str | None) -> float:
    if role == "fill" and len(positive):
        is_named = re.search("%|percent|pct", name.lower())
        return _PER_UNIT["%"] if is_named or np.median(positive) > 1 else 1.0
    if role != "base_fee" or not len(positive):
        return 1.0
    if not unit and (unit := unit_in(name)) and unit in PER_GWEI:
        require_plausible(name, unit, positive)
    # A chain's base fee is a whole number of wei, and can be as low as 7.
    median = np.median(positive)
    is_wei = (positive % 1 == 0).all() or median > 1e6
    return PER_GWEI.get(
        unit or "", PER_GWEI["wei" if is_wei else "gwei" if median > 1e-6 else "ether"]
    )


def _optional(cells: Cells) -> dict[str, ndarray]:
    """What only some chains' rules need, so no fault in it is fatal."""
    columns = {"time": times_in(cells, np.arange(len(cells.places)))}
    if "extra" in cells.names:
        constants = np.array([_op_constants(cell) for cell in cells.by_role["extra"]])
        columns |= dict(zip(OP_CONSTANTS, constants.T, strict=True))
    return columns


def _op_constants(cell: Any) -> tuple[float, float, float]:
    """An OP Stack chain's extraData: a version, two constants, and from version 1 a floor."""
    with contextlib.suppress(ValueError):
        text = str(cell).strip().lower().removeprefix("0x").removeprefix("\\x")
        data = cell if isinstance(cell, bytes) else bytes.fromhex(text)
        denominator, elasticity = int.from_bytes(data[1:5]), int.from_bytes(data[5:9])
        if (data[:1], len(data)) in ((b"\0", 9), (b"\1", 17)) and denominator and elasticity:
            return denominator, elasticity, int.from_bytes(data[9:]) * WEI if data[0] else np.nan
    return np.nan, np.nan, np.nan


def _merged(column: ndarray, row_of: ndarray, blocks: ndarray) -> ndarray:
    """Exports overlap, and a fee history ends with a block of which it has only the fee."""
    merged, stated = np.full(len(blocks), np.nan), ~np.isnan(column)
    merged[row_of[stated]] = column[stated]
    if (unlike := stated & (merged[row_of] != column)).any():
        block = int(blocks[row_of[unlike.argmax()]])
        raise Unreadable(
            f"it has two different headers for block {block}. Give one chain's headers, and not "
            "its transactions"
        )
    return merged
