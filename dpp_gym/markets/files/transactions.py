"""From a file to its transactions' values, with an account of every row."""

import functools
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dpp_gym import plugins
from dpp_gym.markets.files import numbers
from dpp_gym.markets.files.columns import Cells, Wanted, unit_in
from dpp_gym.markets.files.opening import Unreadable
from dpp_gym.markets.files.reading import explaining, read_cells
from dpp_gym.markets.files.traits import Trait, sizes_in, tips_in
from dpp_gym.markets.files.units import unit_of
from dpp_gym.results import Account, Columns, File, TraitSummary
from dpp_gym.settings import PER_GWEI

DUPLICATE = "a duplicate"
_QUANTILES = (0, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1)
_MOST_GARBLED = 0.1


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

    @functools.cached_property
    def descending(self) -> np.ndarray:
        """The rows in the order of a table of values."""
        return np.argsort(-self.values, kind="stable")


def read_transactions(
    path: Path, column: str | None = None, unit: str | None = None
) -> Transactions:
    with explaining(path):
        return _assemble(read_cells(path, Wanted(column)), unit, plugins.fingerprint(path))


def _assemble(cells: Cells, unit: str | None, file: File) -> Transactions:
    if not len(cells.places):
        raise Unreadable("it holds no transactions")
    values, has_cap, about = _values(cells, unit)
    kept, dropped, notes = np.ones(len(values), dtype=bool), Counter(cells.dropped), [*cells.notes]

    def drop(rows: np.ndarray, reason: str) -> None:
        if (rows := rows & kept).any():
            dropped[reason] += int(rows.sum())
            notes.append(
                f"{cells.place_name} {cells.places[rows.argmax()]} is the first with {reason}"
            )
            kept[rows] = False

    drop(np.isnan(values), "no price")
    drop(values == numbers.GARBLED, "a price that is negative or not a number")
    blocks = _whole_numbers(cells, "block")
    if blocks is not None:
        drop(~np.isfinite(blocks), "no block number")
    if not kept.any():
        raise Unreadable("none of its rows has both a price and a block number")
    first = _first_rows(cells, blocks, kept)
    repeats = first != np.arange(len(first))
    unlike = repeats & ~np.isclose(values, values[first], rtol=1e-6, atol=0)
    if unlike.sum() > max(1, _MOST_GARBLED * kept.sum()):
        raise Unreadable(
            f"{unlike.sum():,} rows repeat the hash of a row with another price, so it is not a "
            "transaction's hash. Remove or rename that column"
        )
    drop(unlike, "the hash of another row, but not its price")
    drop(repeats, DUPLICATE)
    if not values[kept].any():
        raise Unreadable("all of its prices are 0")

    first_unit = about["columns"][0]["unit"]
    tips, sizes = tips_in(cells, values, has_cap, first_unit), sizes_in(cells, blocks)
    keys = [key[kept] for key in (sizes.column, tips.column, values, blocks) if key is not None]
    rows = np.flatnonzero(kept)[np.lexsort(keys)]
    values, tips, sizes, block_range = values[rows], tips.of(rows), sizes.of(rows), None
    if blocks is not None:
        blocks = blocks[rows].astype(np.int64)
        ends = [blocks[0], blocks[-1], *numbers.read_whole_numbers(cells.empty_blocks)]
        block_range = int(min(ends)), int(max(ends))
    account: Account = {
        "transactions": len(values),
        "blocks": 0 if blocks is None else len(np.unique(blocks)),
        "median_value": float(np.median(values)),
        **about,
        "block_range": list(block_range) if block_range else None,
        "quantiles": {f"{part:g}": float(np.quantile(values, part)) for part in _QUANTILES},
        "tips": _summary(tips) if tips.is_stated else None,
        "sizes": _summary(sizes),
        "dropped": dict(dropped),
        "notes": notes,
        "layout": cells.layout,
    }
    return Transactions(file, values, tips, sizes, blocks, block_range, account)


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
    read = numbers.read_whole_numbers(cells.by_role.get(role, []))
    return read if np.isfinite(read).any() else None


def _values(cells: Cells, unit: str | None) -> tuple[np.ndarray, np.ndarray, Columns]:
    """Each row's value, whether that is a fee cap, and which columns and units gave it."""
    roles = [role for role in ("cap", "price", "chosen", "fee", "weight") if role in cells.names]
    mark = numbers.decimal_mark([cells.by_role[role] for role in roles], cells.delimiter)
    read = {role: numbers.read_numbers(cells.by_role[role], mark) for role in roles}
    for role in roles:
        garbled = read[role] == numbers.GARBLED
        if garbled.sum() > max(_MOST_GARBLED * len(garbled), len(garbled) > 1):
            row = int(garbled.argmax())
            raise Unreadable(
                f"{garbled.sum():,} cells of column {cells.names[role]!r} are negative or not "
                f"numbers, such as {str(cells.by_role[role][row])[:40]!r} on {cells.place_name} "
                f"{cells.places[row]}. Correct them, or name another column with --column"
            )
    has_cap = read["cap"] > 0 if "cap" in read else np.zeros(len(cells.places), dtype=bool)
    if "fee" in read:
        rates, about = _fee_rates(cells, read["fee"], read["weight"], unit)
        return rates, has_cap, about

    values, used = np.full(len(cells.places), numbers.MISSING), []
    for role in roles:
        name, column = cells.names[role], read[role]
        # Some exporters write a cap of 0 where a transaction has none.
        rows = (
            np.isnan(values)
            & ~np.isnan(column)
            & ((column != 0) | (role != "cap") | (len(roles) == 1))
        )
        values[rows] = column[rows]
        if (column[rows] > 0).any():
            its_unit, why = unit_of(name, cells.by_role[role], column, unit, role != "chosen")
            values[rows] /= PER_GWEI[its_unit]
            used.append({"name": name, "rows": int(rows.sum()), "unit": its_unit, "why_unit": why})
    if len({column["unit"] for column in used}) > 1:
        _require_caps_above_prices(read["cap"], read["price"], used)
    why = "the fee cap where a transaction has one, else its gas price"
    if "chosen" in roles:
        why = "the column that was named, or the only one"
    return values, has_cap, {"unit": "gwei", "columns": used, "why_columns": why}


def _require_caps_above_prices(caps: np.ndarray, prices: np.ndarray, used: list[dict]) -> None:
    """Two columns may have different units only if that puts each price a little under its cap."""
    both = (caps > 0) & (prices > 0)
    ratios = prices[both] / caps[both] * PER_GWEI[used[0]["unit"]] / PER_GWEI[used[1]["unit"]]
    if not all(unit_in(column["name"]) for column in used) and not (
        both.any() and 1e-5 < np.median(ratios) < 2
    ):
        guesses = " and ".join(f"{column['name']!r} in {column['unit']}" for column in used)
        raise Unreadable(f"it seems to have {guesses}. Give the unit of both with --unit")


def _fee_rates(
    cells: Cells, fees: np.ndarray, weights: np.ndarray, unit: str | None
) -> tuple[np.ndarray, Columns]:
    if unit:
        raise Unreadable(f"it holds Bitcoin fees, to which the unit {unit!r} does not apply")
    in_bitcoin = (fees > 0).any() and np.median(fees[fees > 0]) < 1
    with np.errstate(all="ignore"):
        rates = 4 * (np.rint(fees * 1e8) if in_bitcoin else fees) / weights
    rates[np.isinf(fees) | (weights <= 0)] = numbers.GARBLED
    used = {
        "name": f"{cells.names['fee']} / ({cells.names['weight']} / 4)",
        "rows": int((rates >= 0).sum()),
        "unit": "bitcoin" if in_bitcoin else "satoshi",
        "why_unit": f"the median fee is {'below' if in_bitcoin else 'at least'} 1",
    }
    return rates, {"unit": "sat/vB", "columns": [used], "why_columns": "the fee per virtual byte"}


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
