"""`check`: whether a rule is the one that a chain runs."""

import contextlib
import itertools
import os
from typing import Any

import numpy as np

from dpp_gym.inputs import errors, paths
from dpp_gym.markets.files.headers import Headers, read_headers
from dpp_gym.mechanisms import Declaration
from dpp_gym.mechanisms.loaded import load_mechanism
from dpp_gym.mechanisms.parameters import params_for
from dpp_gym.report import storage
from dpp_gym.report.outline import outlined_by
from dpp_gym.results import Check, Mismatch, Taken
from dpp_gym.settings import CheckSettings
from dpp_gym.studies.check import words
from dpp_gym.studies.check.chains import BlobChain, Changes, Constants, GasChain
from dpp_gym.studies.check.matching import SizeRule, misses

Chain = GasChain | BlobChain


@outlined_by(words.outline, CheckSettings)
def check(file: str | os.PathLike, **settings: Any) -> Check:
    """Apply a rule to each block header in a file, and compare with the next base fee."""
    checked = CheckSettings.from_keywords(settings)
    if not paths.is_data(file):
        raise errors.refusal("file", file, "a file that exists")
    mechanism, given = load_mechanism(checked.mechanism), checked.params or {}
    params = params_for(mechanism, given)
    alpha = mechanism.alpha if checked.alpha is None else checked.alpha
    rule = SizeRule(mechanism, params, {"alpha": alpha, "delta": checked.delta})
    headers = read_headers(path := paths.expanded(file), checked.unit)
    chain = _chain_in(headers, mechanism.declared, checked)

    stated = chain.constants if mechanism.declared.headers else {}
    taken = {name: each for name, each in stated.items() if name not in given}
    unstated = np.full(len(headers.blocks) - 1, np.nan)
    constants = {
        name: np.nan_to_num(taken.get(name, unstated), nan=usual)
        for name, usual in rule.constants.items()
        if name != "reserve" or name in given or isinstance(chain, GasChain)
    }
    changes = chain.changes(constants)
    is_known = ~np.isnan(changes.used.value + changes.found.value) & (changes.limit.value > 0)
    is_change = is_known & (changes.price.value > 0) & (np.diff(headers.blocks) == 1)
    if not is_change.any():
        raise ValueError(
            f"cannot use {str(path)!r}: no two of its blocks follow each other with a base fee "
            "above 0 and gas used within the limit"
        )
    missed, last = dict(misses(rule, changes, constants, is_change)), np.flatnonzero(is_change)[-1]
    count, takes_reserve = int(is_change.sum()), "reserve" in rule.constants.keys() - constants
    used = params | {name: float(constants[name][last]) for name in taken}
    notes = words.notes(headers, changes, rule.has_memory, takes_reserve)
    if "floor" in taken and headers.floor_shown is not None:
        notes.append(words.FLOOR)
    if isinstance(chain, GasChain):
        may_be_op_stack = bool(missed) and mechanism.declared.headers == "op_stack"
        notes += words.on_gas(headers, checked.capacity, may_be_op_stack)
    elif missed:
        notes.append(words.MAINNETS_FORKS)
    return {
        "format": storage.FORMAT,
        "changes": count,
        "matched": count - len(missed),
        "failed": len(missed),
        "gaps": len(is_change) - count,
        "first_mismatch": _mismatch(headers, changes, *min(missed.items())) if missed else None,
        "mechanism": mechanism.name,
        "params": {name: each for name, each in used.items() if name in constants},
        "notes": notes,
        "file": headers.file,
        "taken": _forks(headers, taken, is_change),
        "untested": [] if missed else _untested(rule, chain, constants, is_change),
        "dropped": headers.dropped,
    }


def _chain_in(headers: Headers, declared: Declaration, settings: CheckSettings) -> Chain:
    has_gas = headers.has("base_fee") and (headers.has("gas_used") or headers.has("fill"))
    is_users = not declared.is_built_in
    if settings.blobs or declared.headers == "blobs" or (is_users and not has_gas):
        return BlobChain(headers, settings)
    if not has_gas:
        why = "blob gas only, which is for the mechanism blobs"
        why = why if headers.has("excess") else "no block with both a base fee and gas used"
        raise ValueError(f"cannot use {headers.file['name']!r}: it has {why}")
    return GasChain(headers, settings.capacity, declared.headers == "op_stack")


def _mismatch(headers: Headers, changes: Changes, row: int, expected: float) -> Mismatch:
    return {
        "block": int(headers.blocks[row]),
        "price": float(changes.price.value[row]),
        "used": float(changes.used.value[row]),
        "limit": None if changes.reserve else float(changes.limit.value[row]),
        "expected": expected if np.isfinite(expected) else None,
        "found": float(changes.found.value[row]),
    }


def _forks(headers: Headers, taken: Constants, is_change: np.ndarray) -> list[Taken]:
    def stated(row: Any) -> dict[str, float]:
        return {name: float(each[row]) for name, each in taken.items() if each[row] >= 0}

    stretches = itertools.groupby(np.flatnonzero(is_change) if taken else (), stated)
    return [
        {"block": int(headers.blocks[next(rows)]), "params": its} for its, rows in stretches if its
    ]


def _untested(
    rule: SizeRule, chain: Chain, constants: Constants, is_change: np.ndarray
) -> list[str]:
    """The constants that could be twice or half as large, and still match everywhere."""

    def serves(other: Constants) -> bool:
        with contextlib.suppress(ValueError):  # The rule cannot run with these.
            return not any(misses(rule, chain.changes(other), other, is_change))
        return False

    return [
        name
        for name, each in constants.items()
        if each.any() and any(serves({**constants, name: factor * each}) for factor in (2, 0.5))
    ]
