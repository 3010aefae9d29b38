"""Each row's value, from its prices or its fee."""

import re

import numpy as np

from dpp_gym.markets.files import numbers
from dpp_gym.markets.files.columns import Cells, unit_in
from dpp_gym.markets.files.opening import Unreadable
from dpp_gym.markets.files.traits import virtual_bytes
from dpp_gym.markets.files.units import bitcoin_unit_of, unit_of
from dpp_gym.results import Columns
from dpp_gym.settings import PER_GWEI, SATOSHIS

_MOST_GARBLED = 0.1


def values_in(cells: Cells, unit: str | None) -> tuple[np.ndarray, np.ndarray, Columns]:
    """Each row's value, whether that is a fee cap, and which columns and units gave it."""
    roles: list[str] = [
        role for role in ("cap", "price", "chosen", "fee", "rate") if role in cells.names
    ]
    every = [cells.by_role[role] for role in roles]
    read = {
        role: numbers.read_column(cells.by_role[role], every, cells.delimiter) for role in roles
    }
    for role in roles:
        garbled = read[role] == numbers.GARBLED
        if garbled.sum() > max(_MOST_GARBLED * len(garbled), len(garbled) > 1):
            row = int(garbled.argmax())
            raise Unreadable(
                f"{garbled.sum():,} cells of column {cells.names[role]!r} are negative or not "
                f"numbers, such as {str(cells.by_role[role][row])[:40]!r} on {cells.where(row)}. "
                "Correct them, or name another column with --column"
            )
    has_cap = read["cap"] > 0 if "cap" in read else np.zeros(len(cells.places), dtype=bool)
    is_bitcoin = "fee" in read or "rate" in read
    if is_bitcoin and {"cap", "price"} & set(read):
        raise Unreadable("it has both Bitcoin's fees and gas prices. Keep one chain's")
    if unit and (unit in SATOSHIS) != is_bitcoin:
        chain, units = ("Bitcoin's fees", SATOSHIS) if is_bitcoin else ("gas prices", PER_GWEI)
        raise Unreadable(f"it holds {chain}, so its unit is one of {', '.join(units)}, not {unit}")
    if is_bitcoin:
        rates, about = _fee_rates(cells, read, unit)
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
    cells: Cells, read: dict[str, np.ndarray], unit: str | None
) -> tuple[np.ndarray, Columns]:
    sizes, size_name = virtual_bytes(cells)
    if "fee" in read and size_name:
        its_unit, why = bitcoin_unit_of(cells.names["fee"], read["fee"], unit)
        with np.errstate(all="ignore"):
            rates = np.rint(read["fee"] * SATOSHIS[its_unit]) / sizes
        rates[np.isinf(read["fee"]) | (sizes <= 0)] = numbers.GARBLED
        name, its_unit = (
            f"{cells.names['fee']} / ({size_name})",
            {"sat": "satoshi", "btc": "bitcoin"}[its_unit],
        )
    else:
        rates, name, its_unit, why = read["rate"], cells.names["rate"], "sat/vB", "it is a fee rate"
        names_another_unit = re.search("usd|kb|kvb|wu", name.lower())
        if names_another_unit or unit == "btc" or (not unit and np.median(rates[rates > 0]) < 0.05):
            raise Unreadable(f"its fee rate {name!r} is not in sat/vB. Export fees and sizes")
    used = {"name": name, "rows": int((rates >= 0).sum()), "unit": its_unit, "why_unit": why}
    return rates, {"unit": "sat/vB", "columns": [used], "why_columns": "the fee per virtual byte"}
