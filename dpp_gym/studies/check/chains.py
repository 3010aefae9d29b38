"""What headers say of each change of a chain's price, and of the constants behind it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.markets.files.headers import OP_CONSTANTS, WEI, Headers
from dpp_gym.markets.history import SOME_LIMIT
from dpp_gym.settings import GAS_A_BLOB, CheckSettings

Constants = Mapping[str, ndarray]  # Each has an entry for each change.

# Ethereum's forks, as in go-ethereum: from that time on, the target, the most blobs, the fraction.
_FORKS = np.array(
    [
        (1710338135, 3, 6, 3_338_477),
        (1746612311, 6, 9, 5_007_716),
        (1765290071, 10, 15, 8_346_193),
        (1767747671, 14, 21, 11_684_671),
    ]
)
_RESERVE_SINCE = 1764798551
_GAS_FOR_A_BLOB = 8192  # EIP-7918: a blob costs at least as much as this much gas.
_UNKNOWN_RESERVE = 1e50  # It stands for every price from 0 to twice that.


class Rough(NamedTuple):
    """Numbers, and how far the true ones may lie to either side."""

    value: ndarray
    within: ndarray

    def at(self, row: int, side: int) -> float:
        return float(self.value[row] + side * self.within[row])


class Changes(NamedTuple):
    """One for each block but the last. NaN is what the file does not give."""

    price: Rough
    used: Rough
    limit: Rough
    found: Rough
    """The next block's price."""
    reserve: Rough | None = None
    """For blobs, whose price the headers do not hold in wei."""


class GasChain:
    """On an OP Stack chain, headers carry the constants. A floor shows even where they do not."""

    def __init__(self, headers: Headers, capacity: int | None, is_op_stack: bool) -> None:
        self._headers, self._capacity = headers, capacity
        self._used = headers.size
        if not (headers.has("gas_used", "gas_limit") or headers.has("fill") or capacity):
            raise ValueError(
                f"cannot use {headers.file['name']!r}: it has no gas limit. Export gas_limit too, "
                "or give it, as in --capacity 30M"
            )
        self.constants = {name: headers[name][:-1] for name in OP_CONSTANTS if is_op_stack}
        if is_op_stack and (floor := headers.floor_shown) is not None:
            self.constants["floor"] = np.full(len(headers.blocks) - 1, floor)

    def changes(self, _: Constants) -> Changes:
        headers = self._headers
        fees, rounding = headers["base_fee"], headers.rounding
        limit = np.where(
            np.isnan(headers["gas_limit"]), self._capacity or np.nan, headers["gas_limit"]
        )
        is_by_fill = np.isnan(self._used + limit)
        limit = np.where(is_by_fill, SOME_LIMIT, limit)
        used = np.where(is_by_fill, SOME_LIMIT * headers["fill"], self._used)
        within = np.where(is_by_fill, SOME_LIMIT * rounding["fill"], rounding["gas_used"])
        return Changes(
            Rough(fees[:-1], rounding["base_fee"][:-1]),
            Rough(np.where(used <= limit, used, np.nan)[:-1], within[:-1]),
            Rough(limit[:-1], (rounding["gas_limit"] * ~is_by_fill)[:-1]),
            # A chain rounds each change to whole wei.
            Rough(fees[1:], rounding["base_fee"][1:] + WEI * (1 - 1e-9)),
        )


class BlobChain:
    """Headers hold the excess of blob gas, and the price is exp(excess / fraction) wei."""

    def __init__(self, headers: Headers, settings: CheckSettings) -> None:
        capacity, target = settings.capacity, (settings.params or {}).get("target")
        if not headers.has("excess", "blob_gas"):
            name = headers.file["name"]
            raise ValueError(f"cannot use {name!r}: blobs needs excess_blob_gas and blob_gas_used")
        self._headers = headers
        times, known = headers["time"], np.flatnonzero(headers["time"] > 0)
        if len(known):
            times = np.interp(headers.blocks, headers.blocks[known], times[known])
        else:  # The latest fork with the target that was asked for, or else the latest of all
            ends = np.append(_FORKS[1:, 0] - 1, _FORKS[-1, 0])
            times = np.full(len(times), ends[_FORKS[:, 1] == target].max(initial=0) or ends[-1])
        forks = _FORKS[np.maximum(0, np.searchsorted(_FORKS[:, 0], times[1:], "right") - 1)]
        since = _RESERVE_SINCE if settings.reserve_since is None else settings.reserve_since
        self._has_reserve = times[1:] >= since
        self._most = np.full(len(forks), capacity) if capacity else forks[:, 2]
        self.constants = {"target": forks[:, 1] * 1.0, "fraction": forks[:, 3] * 1.0}

    def changes(self, constants: Constants) -> Changes:
        headers, constants = self._headers, self.constants | dict(constants)
        excess, rounding, fraction = headers["excess"], headers.rounding, constants["fraction"]

        def price(rows: slice, steps: float) -> Rough:
            value = WEI * np.exp(np.minimum(excess[rows] / fraction, 600))
            return Rough(value, value * np.expm1((rounding["excess"][rows] + steps) / fraction))

        blobs = headers["blob_gas"][:-1] / GAS_A_BLOB
        # Where the excess would fall below 0, it becomes 0 whatever the reserve price.
        applies = self._has_reserve & (excess[:-1] / GAS_A_BLOB + blobs >= constants["target"])
        part, fees = _GAS_FOR_A_BLOB / GAS_A_BLOB, headers["base_fee"][:-1]
        within = part * rounding["base_fee"][:-1] + WEI  # The chain compares whole wei.
        reserve = (
            np.where(np.isnan(fees), _UNKNOWN_RESERVE, each) for each in (part * fees, within)
        )
        return Changes(
            price(np.s_[:-1], 0),
            Rough(blobs, 0 * blobs),
            Rough(self._most, 0 * self._most),
            price(np.s_[1:], 0.9),  # The reserve price's branch rounds down.
            Rough(*(applies * each for each in reserve)),
        )
