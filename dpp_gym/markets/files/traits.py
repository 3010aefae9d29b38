"""The tips and sizes of a file's rows. Values do not depend on them, so no fault here is fatal."""

from typing import NamedTuple

import numpy as np

from dpp_gym.markets.files import numbers
from dpp_gym.markets.files.columns import Cells, unit_in
from dpp_gym.markets.files.opening import Unreadable
from dpp_gym.settings import MAX_CAPACITY, PER_GWEI

_MOST_UNKNOWN = 0.1


class Trait(NamedTuple):
    column: np.ndarray | None
    why: str
    """Where it comes from, or else what the file lacks."""
    is_stated: bool = False
    """The file has a column for it, which may yet be of no use."""
    is_upper_limit: bool = False
    """The column holds what a transaction may use at most, and not what it used."""

    @property
    def is_usable(self) -> bool:
        return self.is_stated and self.column is not None

    def of(self, rows: np.ndarray) -> "Trait":
        return self if self.column is None else self._replace(column=self.column[rows])


def _read(cells: Cells, role: str) -> np.ndarray:
    if role not in cells.names:
        return np.full(len(cells.places), numbers.MISSING)
    prices = [cells.by_role[each] for each in ("cap", "price", "fee") if each in cells.names]
    return numbers.read_column(cells.by_role[role], prices, cells.delimiter)


def tips_in(
    cells: Cells, values: np.ndarray, has_cap: np.ndarray, unit: str, kept: np.ndarray
) -> Trait:
    """`unit` is that of the caps. A transaction without a cap tips all that it bids."""
    name = cells.names.get("tip") if unit in PER_GWEI else None
    if name is None and has_cap.any():
        return Trait(None, "has fee caps but no max_priority_fee_per_gas")
    if name is None:
        return Trait(values, "the whole price, as for a legacy transaction")
    try:
        tips = _read(cells, "tip") / PER_GWEI.get(unit_in(name) or "", PER_GWEI[unit])
    except Unreadable as error:
        return Trait(None, f"has unclear tips: {error}", True)
    is_legacy = ~has_cap & ~(tips > 0) if "cap" in cells.names else np.isnan(tips)
    tips = np.where(is_legacy, values, tips)
    if np.mean(tips > 1000 * values) > 0.5:
        return Trait(None, f"has {name!r} in another unit than its fee caps", True)
    why = f"{name}, or a legacy transaction's whole gas price"
    return _completed(np.minimum(tips, values), tips >= 0, kept, why, "tip")


def base_fees_in(
    cells: Cells, caps: np.ndarray, tips: Trait, unit: str, rows: np.ndarray, blocks: np.ndarray
) -> dict[int, float]:
    """By block, where its `rows` show it: those that paid less than their cap paid it and a tip."""
    if "price" not in cells.names or tips.column is None or not rows.any():
        return {}
    prices = _read(cells, "price") / PER_GWEI.get(
        unit_in(cells.names["price"]) or "", PER_GWEI[unit]
    )
    showing = np.flatnonzero(rows & (prices < caps))
    fees = (prices - tips.column)[showing]
    order = np.lexsort([fees, blocks[showing]])
    distinct, starts, counts = np.unique(
        blocks[showing][order], return_index=True, return_counts=True
    )
    medians = fees[order][starts + counts // 2]
    agrees = np.isclose(fees[order], medians.repeat(counts), rtol=1e-3, atol=0)
    is_shown = (medians > 0) & (np.add.reduceat(agrees, starts, dtype=int) > counts / 2)
    return dict(zip(map(int, distinct[is_shown]), medians[is_shown].tolist(), strict=True))


def virtual_bytes(cells: Cells) -> tuple[np.ndarray, str | None]:
    """Bitcoin's sizes, and the column that they come from."""
    weights, sizes = _read(cells, "weight"), _read(cells, "vsize")
    if (weights > 0).any():
        return np.where(np.isnan(weights), sizes, weights / 4), f"{cells.names['weight']} / 4"
    return sizes, cells.names.get("vsize")


def sizes_in(cells: Cells, blocks: np.ndarray | None, kept: np.ndarray) -> Trait:
    try:
        sizes, name = virtual_bytes(cells)
        if name:
            return _completed(np.ceil(sizes), sizes > 0, kept, f"virtual bytes ({name})", "size")
        for role, why in (("gas_used", "gas used"), ("gas_limit", "the gas limit")):
            sizes = np.ceil(_read(cells, role))
            known = (sizes > 0) & (sizes <= MAX_CAPACITY)
            if known[kept].mean() >= 1 - _MOST_UNKNOWN and not _is_the_blocks(sizes, blocks):
                found = _completed(sizes, known, kept, f"{why} ({cells.names[role]})", "size")
                return found._replace(is_upper_limit=role == "gas_limit")
    except Unreadable as error:
        return Trait(None, f"has unclear sizes: {error}", True)
    for name in filter(None, map(cells.names.get, ("gas_used", "gas_limit"))):
        return Trait(
            None, f"has {name!r}, but over a tenth of it is blank, or it is the block's", True
        )
    return Trait(None, "does not give its transactions' gas used, gas limit or weight")


def _is_the_blocks(gas: np.ndarray, blocks: np.ndarray | None) -> bool:
    """A join with a table of blocks gives all of a block's rows that block's gas."""
    if blocks is None or not np.nanmedian(gas) > 1e6:
        return False
    return len(np.unique(blocks + 1j * gas)) == len(np.unique(blocks)) < len(blocks)


def _completed(
    column: np.ndarray, known: np.ndarray, kept: np.ndarray, why: str, what: str
) -> Trait:
    if (unknown := int((kept & ~known).sum())) > _MOST_UNKNOWN * kept.sum():
        return Trait(None, f"has no {what} in {unknown:,} rows, over a tenth", True)
    if unknown:
        why += f"; {unknown:,} rows have none, and get the median"
    median = np.quantile(column[known & kept], 0.5, method="lower")
    return Trait(np.where(known, column, median), why, is_stated=True)
