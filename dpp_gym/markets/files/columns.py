"""Which column holds what."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from dpp_gym import checks
from dpp_gym.markets.files.opening import Unreadable

# Each role's names, best first, without case, punctuation or unit.
_NAMES = {
    "cap": ("maxfeepergas", "maxfee", "feecap", "gasfeecap"),
    "price": (
        "gasprice",
        "effectivegasprice",
        "receipteffectivegasprice",
        "receiptseffectivegasprice",
    ),
    "fee": ("fee", "fees"),
    "weight": ("weight",),
    "block": ("blocknumber", "blockid", "blockno", "blocknum", "blockheight", "block"),
    "hash": ("transactionhash", "txhash", "txnhash", "txid", "hash"),
    "index": ("transactionindex", "txindex"),
}
_UNIT = re.compile(r"(?:in)?(gwei|wei|eth|ether)$")
_BLOCK_NAMES = {"parenthash", "transactioncount", "basefeepergas", "miner", "transactionsroot"}
_WHAT_TO_EXPORT = "Export transactions with block_number, hash, gas_price and max_fee_per_gas"


@functools.lru_cache(maxsize=4096)
def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def key_of(name: str) -> str:
    return _UNIT.sub("", _squeezed(name)) or _squeezed(name)


def unit_in(name: str) -> str | None:
    match = _UNIT.search(_squeezed(name))
    return match and {"eth": "ether"}.get(match[1], match[1])


def is_header(names: Sequence[str], column: str | None) -> bool:
    """Whether a line names columns that say what the file is."""
    known = {name for names in _NAMES.values() for name in names} | _BLOCK_NAMES | {"txnfee"}
    return any(key_of(name) in known or _is_asked(name, column) for name in names)


def _is_asked(name: str, column: str | None) -> bool:
    return column is not None and _squeezed(name) == _squeezed(column)


def roles_in(names: Sequence[str], column: str | None) -> dict[str, str]:
    """The column for each role that has one. `column` takes the place of all price columns."""
    found = {}
    for role, keys in _NAMES.items():
        if matches := [name for key in keys for name in names if key_of(name) == key]:
            found[role] = matches[0]
    if "cap" in found or "price" in found or not {"fee", "weight"} <= set(found):
        found = {role: name for role, name in found.items() if role not in ("fee", "weight")}
    if column is not None:
        found = {role: found[role] for role in ("block", "hash", "index") if role in found}
        if matches := [name for name in names if _is_asked(name, column)]:
            found["chosen"] = matches[0]
    return found


def require_values(names: Sequence[str], column: str | None) -> dict[str, str]:
    """As `roles_in`, but one of the columns must give values."""
    found, shown = roles_in(names, column), ", ".join(name[:40] for name in names[:30])
    named = [name for name in names if key_of(name) not in ("", "unnamed0", "index")]
    keys = {key_of(name) for name in names}
    if not {"cap", "price", "fee", "chosen"} & set(found):
        if column is not None:
            hint = checks.suggestion(column, names)
            raise Unreadable(f"it has no column {column!r}{hint}. Its columns: {shown}")
        if "txnfee" in keys:
            raise Unreadable(
                "it is an Etherscan address export, which has total fees but no gas price. "
                f"{_WHAT_TO_EXPORT}, for whole blocks"
            )
        if keys & _BLOCK_NAMES:
            raise Unreadable(f"it lists blocks, not transactions. {_WHAT_TO_EXPORT}")
        if len(named) != 1 or found:
            raise Unreadable(
                f"none of its columns is a gas price: {shown}. {_WHAT_TO_EXPORT}, or name the "
                "column of values with --column"
            )
        found = {"chosen": named[0]}
    for name in found.values():
        if [_squeezed(other) for other in names].count(_squeezed(name)) > 1:
            raise Unreadable(f"it has two columns named {name!r}. Remove or rename one")
    return found


@dataclass
class Cells:
    """The columns that matter, as the file has them."""

    layout: str
    names: dict[str, str]
    """By role."""
    by_role: dict[str, list[Any]]
    places: Sequence[int]
    """Where each row is in the file,"""
    place_name: str = "line"
    """and what such a place is called."""
    delimiter: str = ","
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    empty_blocks: list[Any] = field(default_factory=list)


def identity(cell: Any) -> int:
    """A hash cell as one number, to save memory. 0 stands for none."""
    if type(cell) is str and len(cell) > 60:  # The usual case, kept quick.
        return hash(cell.strip().lower())
    text = cell.hex() if isinstance(cell, bytes) else str(cell or "").strip().lower()
    return hash(text) if text not in ("null", "none", "nan", "na", "n/a") else 0
