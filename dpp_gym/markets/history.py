"""Demand from block headers alone.

A block that used u gas at the base fee p would use u (q / p)^-e at the price q. The engine cuts
that curve into pieces, which bid as transactions do.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from dpp_gym.inputs import errors
from dpp_gym.markets.demand import MAX_REPLAYED_BLOCKS, Demand
from dpp_gym.markets.files.headers import OP_CONSTANTS, Headers
from dpp_gym.markets.files.timing import block_time_of
from dpp_gym.markets.values import ISOELASTIC_CAP, Values
from dpp_gym.results import File

PIECES_A_BLOCK = 200  # that fill it
SOME_LIMIT = 30_000_000  # for headers that give only the part of it that was used
FULL = 0.99
_PIECES = 300  # in all, so that a block can have more demand than room
_LEAST_VALUE = 1e-7  # of the median, which is below every price


@dataclass(frozen=True, eq=False)
class History:
    file: File
    blocks: ndarray
    fees: ndarray
    used: ndarray
    """In gas, as if every block's limit had been `limit`."""
    limit: int | None
    """The median one. None if the file does not show it."""
    limits: tuple[float, float] | None
    """The lowest and the highest. None if the file does not give them in gas."""
    op_constants: dict[str, float]
    """Those that the first header has if the chain is of the OP Stack."""
    has_fork: bool
    """Later headers have others."""
    lacks_data_size: bool
    block_time: float | None
    """In seconds, if the file has timestamps."""
    dropped: dict[str, int]

    def demand(self) -> Demand:
        counts, ranks = tuple((_PIECES * (self.used > 0)).tolist()), np.arange(float(_PIECES))
        return Demand(self.file["name"], counts, scheduled=True, recorded=ranks)

    def values(self) -> Values:
        """The base fees stand for the values, between the highest and the lowest of any piece."""
        median = np.median(self.fees)
        ends = max(ISOELASTIC_CAP * median, 10 * self.fees.max()), _LEAST_VALUE * median
        return Values.resampled(self.file["name"], np.append(self.fees, ends))


def history_of(headers: Headers) -> History:
    name, limits = headers.file["name"], _filled_in(headers["gas_limit"])
    limit, span, used = None, None, headers.size
    if headers.has("gas_limit", "gas_used"):
        limit, span = round(np.median(limits)), (float(limits.min()), float(limits.max()))
        used = used / limits * limit
    elif headers.has("fill"):
        limit = round(np.median(limits)) if headers.has("gas_limit") else _limit_by_fill(headers)
        used = headers["fill"] * limit
    kept = (headers["base_fee"] > 0) & (used <= (limit or np.inf))
    if not (used[kept] > 0).any():
        accepted = "headers of which some have both base_fee_per_gas and gas_used above 0"
        raise errors.refusal("demand", name, accepted)
    if kept.sum() > MAX_REPLAYED_BLOCKS:
        raise errors.refusal("demand", name, f"a file of at most {MAX_REPLAYED_BLOCKS:,} blocks")
    lost = {"no base fee, or no gas used that fits": int((~kept).sum())}
    if not headers.has("gas_used") and np.isnan(used[-1]):  # as in every fee history
        lost = {why: rows - 1 for why, rows in lost.items()}
    dropped = headers.dropped | {why: rows for why, rows in lost.items() if rows}
    first = {name: headers[name][kept.argmax()] for name in OP_CONSTANTS}
    constants = {name: float(each) for name, each in first.items() if not np.isnan(each)}
    constants |= {"floor": floor} if (floor := headers.floor_shown) else {}
    has_fork = any(len(np.unique(headers[name][kept])) > 1 for name in OP_CONSTANTS)
    columns = headers.blocks[kept], headers["base_fee"][kept], np.rint(used[kept])
    about = has_fork, headers.lacks_data_size, block_time_of(headers.blocks, headers["time"])
    return History(headers.file, *columns, limit, span, constants, *about, dropped)


def _limit_by_fill(headers: Headers) -> int:
    is_shown = (headers["fill"] > 0) & (headers["gas_used"] > 0)
    limits = headers["gas_used"][is_shown] / headers["fill"][is_shown]
    return round(np.median(limits)) if len(limits) else SOME_LIMIT


def _filled_in(limits: ndarray) -> ndarray:
    """A gas limit moves slowly, so a missing one is between its neighbours."""
    known = np.flatnonzero(limits > 0)
    return np.interp(np.arange(len(limits)), known, limits[known]) if len(known) else limits
