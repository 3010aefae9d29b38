"""JSON, JSON Lines and Parquet."""

import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from dpp_gym import checks
from dpp_gym.markets.files.columns import Cells, Wanted, identity
from dpp_gym.markets.files.numbers import read_number
from dpp_gym.markets.files.opening import MAX_ROWS, TOO_MANY_ROWS, Unreadable, open_bytes

_CHUNK = 2**22
_LARGEST_VALUE = 2**29
_BETWEEN = re.compile(r"[\s,\ufeff]*")


def read_parquet(path: Path, wanted: Wanted) -> Cells:
    parquet = checks.extra("pyarrow.parquet", "parquet", "reading Parquet")
    with open_bytes(path) as stream:
        try:
            file = parquet.ParquetFile(stream)
            if file.metadata.num_rows > MAX_ROWS:
                raise Unreadable(TOO_MANY_ROWS)
            names = wanted.require(file.schema_arrow.names)
            by_role: dict[str, list[Any]] = {role: [] for role in names}
            for batch in file.iter_batches(columns=sorted(set(names.values()))):
                for role, name in names.items():
                    cells = batch[name].to_pylist()
                    by_role[role] += map(identity, cells) if role == "hash" else cells
        except Unreadable:
            raise
        except Exception as error:  # Arrow has many kinds of error for a damaged file.
            raise Unreadable(f"it is damaged Parquet ({error})") from error
    return Cells("Parquet", names, by_role, range(1, file.metadata.num_rows + 1), "row")


def read_json(text: IO[str], wanted: Wanted) -> Cells:
    cells = Cells("JSON", {}, {}, [], "record")
    # Records need not all have the same keys, so each set of keys gets its roles.
    roles_by_keys: dict[tuple[str, ...], dict[str, str]] = {}
    count = 0
    for value in _top_level_values(text):
        is_transaction = type(value) is dict and "hash" in value and "transactions" not in value
        for record in (value,) if is_transaction else _records(value, cells, wanted):
            keys = tuple(record)
            if (names := roles_by_keys.get(keys)) is None:
                names = roles_by_keys[keys] = wanted.roles_in(keys)
                names |= {"chosen": "value"} if keys == ("value",) and not wanted.column else {}
                for role in names.keys() - cells.by_role.keys():
                    cells.names[role], cells.by_role[role] = names[role], [None] * count
            for role, cells_of_role in cells.by_role.items():
                cell = record[names[role]] if role in names else None
                cells_of_role.append(identity(cell) if role == "hash" else cell)
            if (count := count + 1) > MAX_ROWS:
                raise Unreadable(TOO_MANY_ROWS)
    if not count:
        raise Unreadable(f"it holds no {'blocks' if wanted.of_blocks else 'transactions'}")
    if not wanted.is_enough(cells.names):
        keys_seen = list(dict.fromkeys(key for keys in roles_by_keys for key in keys))
        (lone,) = wanted.require(keys_seen).values()
        raise Unreadable(f"its only field, {lone!r}, is not a gas price. Name it with --column")
    cells.places = range(1, count + 1)
    return cells


def _records(value: Any, cells: Cells, wanted: Wanted) -> Iterator[dict[str, Any]]:
    """What is wanted of a value, out of whatever lists, envelopes and blocks they lie in."""
    if isinstance(value, list):
        for item in value:
            yield from _records(item, cells, wanted)
    elif not isinstance(value, dict):
        yield {"value": value}
    elif wanted.of_blocks and "oldestBlock" in value:
        yield from _fee_history(value)
    elif wanted.of_blocks and "transactions" in value:
        yield value
    elif isinstance(transactions := value.get("transactions"), list):
        number = value.get("number")
        if not transactions and number is not None:
            cells.empty_blocks.append(number)
        if any(isinstance(each, str) for each in transactions):
            raise Unreadable(
                "its block lists transaction hashes only. Request full transactions: pass true "
                "as the second parameter of eth_getBlockByNumber"
            )
        for record in _records(transactions, cells, wanted):
            yield record if number is None else record | {"blockNumber": number}
    elif "jsonrpc" in value and value.get("result") is None:
        problem = json.dumps(value.get("error"))[:200]
        raise Unreadable(f"a reply in it has no block (error: {problem}). Request that one again")
    elif isinstance(
        inner := value.get("result", value.get("rows", value.get("data"))), list | dict
    ):
        yield from _records(inner, cells, wanted)
    elif value and all(isinstance(entry, dict) and "weight" in entry for entry in value.values()):
        for txid, entry in value.items():  # Bitcoin Core's verbose mempool
            fees = entry.get("fees")
            fee = fees.get("base") if isinstance(fees, dict) else entry.get("fee")
            yield {"txid": txid, "fee": fee, "weight": entry["weight"]}
    else:
        yield value


def _fee_history(reply: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A reply of `eth_feeHistory` has one more base fee than it has blocks."""
    fees, fills = reply.get("baseFeePerGas"), reply.get("gasUsedRatio")
    if not isinstance(fees, list) or not isinstance(fills, list) or len(fees) < len(fills):
        raise Unreadable("its fee history lacks baseFeePerGas or gasUsedRatio")
    first = read_number(reply["oldestBlock"], ".")
    for later, (fee, fill) in enumerate(itertools.zip_longest(fees, fills)):
        yield {"number": first + later, "baseFeePerGas": fee, "gasUsedRatio": fill}


def _top_level_values(text: IO[str]) -> Iterator[Any]:
    """The lines of JSON Lines, or the items of one array, without holding the whole file."""
    decode = json.JSONDecoder().raw_decode
    buffer, position, lines_before, open_arrays, ended = "", 0, 0, 0, False
    while True:
        position = _BETWEEN.match(buffer, position).end()  # type: ignore[union-attr]
        if position < len(buffer) and buffer[position] == "[]"[open_arrays]:
            position, open_arrays = position + 1, 1 - open_arrays
            continue
        try:
            value, end = decode(buffer, position)
            if ended or end < len(buffer) - 400:  # A number at the very end may go on.
                position = end
                yield value
                continue
        except json.JSONDecodeError as error:
            if ended and position == len(buffer) and not open_arrays:
                return
            may_go_on = error.pos > len(buffer) - 400 or error.msg.startswith("Unterminated")
            if ended or not may_go_on:
                line = lines_before + error.lineno
                raise Unreadable(f"line {line} is not valid JSON ({error.msg})") from None
        except RecursionError:
            raise Unreadable("its JSON is nested too deeply") from None
        if len(buffer) - position > _LARGEST_VALUE:
            raise Unreadable("one JSON value in it is over 512 MiB, the limit. Export JSON Lines")
        lines_before += buffer.count("\n", 0, position)
        more = text.read(max(_CHUNK, len(buffer) - position))
        buffer, position, ended = buffer[position:] + more, 0, not more
