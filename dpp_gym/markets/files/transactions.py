"""From a file to its transactions' values, with an account of every row."""

import functools
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dpp_gym.markets.files import numbers
from dpp_gym.markets.files.columns import Cells, Wanted
from dpp_gym.markets.files.opening import OtherKind, Unreadable, fingerprint
from dpp_gym.markets.files.prices import values_in
from dpp_gym.markets.files.reading import explaining, read_cells
from dpp_gym.markets.files.timing import block_time_of, times_in
from dpp_gym.markets.files.traits import Trait, base_fees_in, sizes_in, tips_in
from dpp_gym.results import Account, File, TraitSummary
from dpp_gym.settings import FileSettings

DUPLICATE, COINBASE = "a duplicate", "a coinbase, which pays no fee"
DEPOSIT = "a rollup's deposit, which bids nothing"
EXPECTED = DUPLICATE, COINBASE, DEPOSIT
_DEPOSIT_TYPES = "126", "0x7e", "106", "0x6a", "100", "0x64", "deposit"  # OP Stack's and Arbitrum's
BLOCK_SECONDS = {"gwei": 12, "sat/vB": 600}
_QUANTILES = (0, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1)
_MOST_UNLIKE = 0.1


@dataclass(frozen=True, eq=False)
class Transactions:
    file: File
    """Its name and hash."""
    values: np.ndarray
    """By block, and within a block ascending, so that the order of the file's rows is lost."""
    tips: Trait
    sizes: Trait
    blocks: np.ndarray | None
    block_range: tuple[int, int] | None
    account: Account
    """What `inspect` reports."""
    base_fees: dict[int, float]
    """By block, for those whose prices show it."""
    block_time: float | None
    """In seconds, if the file has its blocks' timestamps."""

    @property
    def first_base_fee(self) -> float | None:
        return None if self.blocks is None else self.base_fees.get(int(self.blocks[0]))

    @functools.cached_property
    def block_sizes(self) -> np.ndarray | None:
        """The size of each block that has rows."""
        if self.blocks is None or self.sizes.column is None:
            return None
        return np.bincount(np.unique(self.blocks, return_inverse=True)[1], self.sizes.column)

    @functools.cached_property
    def descending(self) -> np.ndarray:
        """The rows in the order of a table of values."""
        return np.argsort(-self.values, kind="stable")


def read_transactions(path: Path, settings: FileSettings) -> Transactions:
    with explaining(path):
        cells = read_cells(path, Wanted(settings.column, settings.block_column))
        return _assemble(cells, settings.unit, bool(settings.block_column), fingerprint(path))


def _assemble(cells: Cells, unit: str | None, named_blocks: bool, file: File) -> Transactions:
    if not len(cells.places):
        raise OtherKind("it holds no transactions")
    values, has_cap, about = values_in(cells, unit)
    kept, dropped, notes = np.ones(len(values), dtype=bool), Counter(cells.dropped), [*cells.notes]

    def drop(rows: np.ndarray, reason: str) -> None:
        if (rows := rows & kept).any():
            dropped[reason] += int(rows.sum())
            notes.append(f"{cells.where(int(rows.argmax()))} is the first with {reason}")
            kept[rows] = False

    if "coinbase" in cells.by_role:
        flags = [str(cell).strip().lower() for cell in cells.by_role["coinbase"]]
        drop(~np.isin(flags, ("none", "false", "0", "0.0", "f", "")), COINBASE)
    if "type" in cells.by_role:
        types = [str(cell).strip().lower().removesuffix(".0") for cell in cells.by_role["type"]]
        drop(np.isin(types, _DEPOSIT_TYPES), DEPOSIT)
    drop(np.isnan(values), "no price")
    drop(values == numbers.GARBLED, "a price that is negative or not a number")
    blocks = _whole_numbers(cells, "block")
    if blocks is None and named_blocks:
        raise Unreadable(f"its column {cells.names['block']!r} holds no block numbers")
    if blocks is not None:
        is_pending = (blocks == 0) & (cells.names["block"] == cells.names.get("included"))
        drop(~np.isfinite(blocks) | is_pending, "no block number")
    elif "seen" in cells.by_role and (blocks := _arrivals(cells, about["unit"], notes)) is not None:
        drop(np.isnan(blocks), "no time of arrival")
    if not kept.any():
        raise Unreadable("none of its rows has both a price and a block number")
    first = _first_rows(cells, blocks, kept)
    repeats = first != np.arange(len(first))
    unlike = repeats & ~np.isclose(values, values[first], rtol=1e-6, atol=0)
    if unlike.sum() > max(1, _MOST_UNLIKE * kept.sum()):
        raise Unreadable(
            f"{unlike.sum():,} rows repeat the hash of a row with another price, so it is not a "
            "transaction's hash. Remove or rename that column"
        )
    drop(unlike, "the hash of another row, but not its price")
    if blocks is not None and "seen" in cells.by_role:  # Each of several nodes reports a sighting.
        np.fmin.at(blocks, first[kept], blocks[kept])
    drop(repeats, DUPLICATE)
    if not values[kept].any():
        raise Unreadable("all of its prices are 0")

    first_unit = about["columns"][0]["unit"]
    tips, sizes = tips_in(cells, values, has_cap, first_unit, kept), sizes_in(cells, blocks, kept)
    base_fees, block_time = {}, None
    if blocks is not None and "block" in cells.names:
        base_fees = base_fees_in(cells, values, tips, first_unit, kept & has_cap, blocks)
        firsts = np.flatnonzero(kept)[np.unique(blocks[kept], return_index=True)[1]]
        block_time = block_time_of(blocks[firsts], times_in(cells, firsts))
    keys = [key[kept] for key in (sizes.column, tips.column, values, blocks) if key is not None]
    rows = np.flatnonzero(kept)[np.lexsort(keys)]
    values, tips, sizes, block_range = values[rows], tips.of(rows), sizes.of(rows), None
    if blocks is not None:
        blocks = blocks[rows].astype(np.int64)
        ends = [blocks[0], blocks[-1], *numbers.read_whole_numbers(cells.empty_blocks)]
        block_range = int(min(ends)), int(max(ends))
    notes += [f"it {each.why}" for each in (tips, sizes) if each.is_stated and not each.is_usable]
    account: Account = {
        "transactions": len(values),
        "blocks": 0 if blocks is None else len(np.unique(blocks)),
        "median_value": float(np.median(values)),
        **about,
        "block_range": list(block_range) if block_range else None,
        "quantiles": {f"{part:g}": float(np.quantile(values, part)) for part in _QUANTILES},
        "mempool": _is_mempool(cells),
        "never_included": _never_included(cells, kept),
        "tips": _summary(tips) if tips.is_stated else None,
        "sizes": _summary(sizes),
        "dropped": dict(dropped),
        "notes": notes,
        "layout": cells.layout,
    }
    return Transactions(
        file, values, tips, sizes, blocks, block_range, account, base_fees, block_time
    )


def counted(dropped: dict[str, int]) -> str:
    return "; ".join(f"{rows:,} for {why}" for why, rows in dropped.items()) or "none"


def _is_mempool(cells: Cells) -> bool:
    are_pending = all(cell is None for cell in cells.by_role.get("block", [0]))
    return cells.is_mempool or are_pending or bool({"seen", "included"} & set(cells.names))


def _summary(trait: Trait) -> TraitSummary | None:
    if (column := trait.column) is None:
        return None
    low, median, high = np.quantile(column, [0, 0.5, 1]).tolist()
    return {
        "why": trait.why,
        "min": low,
        "median": median,
        "mean": column.mean().item(),
        "max": high,
    }


def _whole_numbers(cells: Cells, role: str) -> np.ndarray | None:
    read = numbers.read_whole_numbers(cells.by_role.get(role, []), cells.delimiter)
    return read if np.isfinite(read).any() else None


def _arrivals(cells: Cells, unit: str, notes: list[str]) -> np.ndarray | None:
    """For each row, the interval between blocks in which it was seen, counted from the first."""
    times, seconds = (
        numbers.read_times(cells.by_role["seen"], cells.delimiter),
        BLOCK_SECONDS[unit],
    )
    if np.isnan(times).all():
        notes.append(f"{cells.names['seen']!r} holds no times such as 2024-01-31 12:00:00")
        return None
    notes.append(f"a block is {seconds} seconds of {cells.names['seen']!r}, counted from the first")
    return (times - np.nanmin(times)) // seconds


def _never_included(cells: Cells, kept: np.ndarray) -> int | None:
    if "included" not in cells.by_role:
        return None
    heights = numbers.read_whole_numbers(cells.by_role["included"], cells.delimiter)
    return int((kept & ~(heights > 0)).sum())


def _first_rows(cells: Cells, blocks: np.ndarray | None, kept: np.ndarray) -> np.ndarray:
    """For each row, the first one with its hash, or failing that, with its block and index."""
    first = np.arange(len(kept))
    keys: np.ndarray
    if "hash" in cells.by_role:
        keys = np.array([key or 0 for key in cells.by_role["hash"]], dtype=np.int64)
        known = kept & (keys != 0)
    elif blocks is not None and (index := _whole_numbers(cells, "index")) is not None:
        known = kept & np.isfinite(index)
        keys = np.where(known, blocks, 0) + 1j * np.where(known, index, 0)
    else:
        return first
    _, starts, group = np.unique(keys[known], return_index=True, return_inverse=True)
    first[known] = first[known][starts][group]
    return first
