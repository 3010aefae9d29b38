"""Which column holds what."""

import functools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from dpp_gym.inputs import errors
from dpp_gym.markets.files.opening import OtherKind, Unreadable

# Each role's names, best first, without case, punctuation or unit.
_NAMES = {
    "cap": ("maxfeepergas", "maxfee", "feecap", "gasfeecap"),
    "price": (
        "gasprice",
        "effectivegasprice",
        "receipteffectivegasprice",
        "receiptseffectivegasprice",
    ),
    "fee": ("fee", "fees", "txfee"),
    "rate": ("feerate", "feepervsize", "feepervbyte", "satvb", "satpervbyte"),
    "weight": ("weight",),
    "vsize": ("vsize", "virtualsize", "vbytes", "size"),
    "coinbase": ("iscoinbase",),
    "seen": ("timestampms", "eventdatetime", "firstseen", "seentimestamp", "timestamp"),
    "included": ("includedatblockheight",),
    "block": ("blocknumber", "blockid", "blockno", "blocknum", "blockheight", "block"),
    "hash": ("transactionhash", "txhash", "txnhash", "txid", "hash"),
    "index": ("transactionindex", "txindex"),
    "tip": ("maxpriorityfeepergas", "maxpriorityfee", "gastipcap", "tipcap"),
    "gas_used": ("receiptgasused", "receiptsgasused", "gasused"),
    "gas_limit": ("gas", "gaslimit"),
    "type": ("transactiontype", "txtype", "type"),
    "time": ("blocktimestamp", "blocktime"),
}
_HEADER_NAMES = {
    "block": ("number", *_NAMES["block"], "height", "id"),
    "base_fee": ("basefeepergas", "basefee"),
    "gas_used": ("gasused",),
    "gas_limit": ("gaslimit",),
    "fill": (
        *("gasusedratio", "utilization", "utilisation", "gasutilization", "gasutilisation"),
        *("gasusedpercent", "gasusedpercentage", "gasusedpct", "utilizationpercent", "fill"),
    ),
    "excess": ("excessblobgas",),
    "blob_gas": ("blobgasused",),
    "extra": ("extradata",),
    "time": ("timestamp", "timestampms", "blocktimestamp", "time", "datetimeutc"),
}
_OF_ETHEREUM = {"cap", "price", "tip", "gas_used", "gas_limit"}
_OF_BITCOIN = {"fee", "rate", "weight", "vsize"}
_OPTIONAL = {"tip", "gas_used", "gas_limit", "vsize", "coinbase"}
_OPTIONAL |= {"seen", "included", "type", "time"}
_UNIT = re.compile(r"(?:in)?(gwei|wei|eth|ether|(?<=fee)btc|(?<=fee)sat)(?:s|oshis?)?$")
_BLOCK_NAMES = {"parenthash", "transactioncount", "basefeepergas", "miner", "transactionsroot"}
_BITCOIN_BLOCK_NAMES = {"ntx", "txcount", "merkleroot", "mrklroot", "previousblockhash"}
_BITCOIN_NAMES = {"txid", "vin", "vsize", "virtualsize", "weight", "locktime"}
_BITCOIN_NAMES |= _BITCOIN_BLOCK_NAMES
_WHAT_TO_EXPORT = "Export transactions with block_number, hash, gas_price and max_fee_per_gas"
_AS_DEMAND = "Headers with base fees serve as --demand, and for `check`"
NO_HEADERS = (
    "it does not list block headers. Export number, gas_limit, gas_used and base_fee_per_gas, or "
    "save a reply of eth_feeHistory"
)
_FOR_BITCOIN = "Export transactions with their fee, and weight or vsize, as `getblock HASH 2` does"


@functools.lru_cache(maxsize=4096)
def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower().replace("%", "percent"))


def key_of(name: str) -> str:
    return _UNIT.sub("", _squeezed(name)) or _squeezed(name)


def unit_in(name: str) -> str | None:
    match = _UNIT.search(_squeezed(name))
    return match and {"eth": "ether"}.get(match[1], match[1])


def _is_coarse(name: str) -> bool:
    return unit_in(name) in ("gwei", "ether")


def _asked(names: Sequence[str], column: str | None) -> str | None:
    return next((name for name in names if column and _squeezed(name) == _squeezed(column)), None)


def _has_totals_of_blocks(keys: set[str]) -> bool:
    names_transactions = keys & {"txid", "txhash", "transactionhash"}
    return bool(keys & (_BITCOIN_BLOCK_NAMES | _BLOCK_NAMES)) and not names_transactions


def _is_enough_for_bitcoin(roles: Mapping[str, str]) -> bool:
    return "rate" in roles or ("fee" in roles and ("weight" in roles or "vsize" in roles))


@dataclass(frozen=True)
class Wanted:
    """Transactions. `column` takes the place of all price columns."""

    column: str | None = None
    block_column: str | None = None
    of_blocks: ClassVar[bool] = False
    names: ClassVar[Mapping[str, tuple[str, ...]]] = _NAMES

    def is_header(self, names: Sequence[str]) -> bool:
        """Whether a line names columns that say what the file is."""
        known = {key for keys in self.names.values() for key in keys} | _BLOCK_NAMES | {"txnfee"}
        return any(key_of(name) in known for name in names) or bool(_asked(names, self.column))

    def roles_in(self, names: Sequence[str]) -> dict[str, str]:
        """The column for each role that has one."""
        found = {}
        for role, keys in self.names.items():
            if matches := [name for key in keys for name in names if key_of(name) == key]:
                # Of a base fee in two units, the one in wei is exact.
                found[role] = min(matches, key=lambda name: self.of_blocks and _is_coarse(name))
        if block := _asked(names, self.block_column):
            found["block"] = block
        if self.of_blocks:
            return found
        is_bitcoin = not _OF_ETHEREUM & set(found) and _is_enough_for_bitcoin(found)
        unused = set() if is_bitcoin else set(_OF_BITCOIN)
        # Beside a block number, or under so vague a name, a time is the block's.
        if "block" in found or (
            key_of(found.get("seen", "")) == "timestamp" and "included" not in found
        ):
            unused.add("seen")
        chosen = _asked(names, self.column)
        if self.column is not None and not (is_bitcoin and chosen == found.get("fee", "")):
            unused |= {"cap", "price", "fee", "rate"}
            if chosen:
                found["rate" if is_bitcoin else "chosen"] = chosen
                unused.discard("rate" if is_bitcoin else "")
        if is_bitcoin and _has_totals_of_blocks(set(map(key_of, names))):
            return {}
        return {role: name for role, name in found.items() if role not in unused}

    def is_enough(self, roles: Iterable[str]) -> bool:
        return bool({"cap", "price", "fee", "rate", "chosen"} & set(roles))

    def require(self, names: Sequence[str]) -> dict[str, str]:
        """As `roles_in`, but the columns must be enough."""
        if self.block_column is not None and not _asked(names, self.block_column):
            hint = errors.suggestion(self.block_column, names)
            raise Unreadable(f"it has no column {self.block_column!r}{hint}")
        found = self.roles_in(names)
        if not self.is_enough(found):
            found = self._otherwise(names, ", ".join(name[:40] for name in names[:30]))
        squeezed = [_squeezed(name) for name in names]
        twice = [role for role, name in found.items() if squeezed.count(_squeezed(name)) > 1]
        for role in twice:
            if role not in (("extra", "time") if self.of_blocks else _OPTIONAL):
                raise Unreadable(f"it has two columns named {found[role]!r}. Remove or rename one")
        return {role: name for role, name in found.items() if role not in twice}

    def _otherwise(self, names: Sequence[str], shown: str) -> dict[str, str]:
        named = [name for name in names if key_of(name) not in ("", "unnamed0", "index")]
        keys = {key_of(name) for name in names}
        if self.column is not None:
            hint = errors.suggestion(self.column, names)
            raise Unreadable(f"it has no column {self.column!r}{hint}. Its columns: {shown}")
        if "txnfee" in keys:
            raise OtherKind(
                "it is an Etherscan address export, which has total fees but no gas price. "
                f"{_WHAT_TO_EXPORT}, for whole blocks"
            )
        if keys & _BITCOIN_NAMES and "gasused" not in keys:
            what = (
                "it lists blocks, not transactions"
                if keys & _BITCOIN_BLOCK_NAMES
                else "it lacks a fee or a size"
            )
            raise OtherKind(f"it is of Bitcoin, but {what}. {_FOR_BITCOIN}. Its columns: {shown}")
        if keys & (_BLOCK_NAMES | {"basefee"}):
            raise OtherKind(f"it lists blocks, not transactions. {_WHAT_TO_EXPORT}. {_AS_DEMAND}")
        if len(named) != 1 or set(self.roles_in(names)) - _OPTIONAL:
            raise OtherKind(
                f"none of its columns is a gas price: {shown}. {_WHAT_TO_EXPORT}, or name the "
                "column of values with --column"
            )
        return {"chosen": named[0]}


class WantedHeaders(Wanted):
    of_blocks = True
    names = _HEADER_NAMES

    def is_enough(self, roles: Iterable[str]) -> bool:
        """Of several files, one may lie before the first base fee."""
        return "block" in roles and bool({"base_fee", "gas_used", "excess"} & set(roles))

    def _otherwise(self, names: Sequence[str], shown: str) -> dict[str, str]:
        raise OtherKind(f"{NO_HEADERS}. Its columns: {shown}")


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
    is_mempool: bool = False
    parts: list[tuple[int, str]] = field(default_factory=list)
    """The first row and the name of each file, if there are several."""

    def where(self, row: int) -> str:
        names = [f" of {name}" for first, name in self.parts if first <= row]
        return f"{self.place_name} {self.places[row]}{''.join(names[-1:])}"


def identity(cell: Any) -> int:
    """A hash cell as one number, to save memory. 0 stands for none."""
    if type(cell) is str and len(cell) > 60:  # The usual case, kept quick.
        return hash(cell.strip().lower())
    text = cell.hex() if isinstance(cell, bytes) else str(cell or "").strip().lower()
    return hash(text) if text not in ("null", "none", "nan", "na", "n/a") else 0
