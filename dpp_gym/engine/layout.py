"""The arrays that compiled code works on, and their fields."""

from typing import Any, NamedTuple

import numpy as np

from dpp_gym.compiling import inlined
from dpp_gym.mechanisms.base import MAX_SHARED_BLOCKS, RULE_KINDS

Record = Any  # One element of a structured array, with its fields as attributes.

AGENT, TWIN = 0, 1
NEXT_PRICE, ALLOCATE, PAYMENTS = range(len(RULE_KINDS))
SELECT, WITHHOLD, PAD = range(3)  # A miner's kinds of deviation,
OVERBID, UNDERBID, WAIT = range(3)  # and a bidder's.
OUTCOMES = ("price", "welfare", "bidders", "other_miners")
LOG_LIMIT = 50.0  # Logarithms in observations are clipped to this,
RATIO_LIMIT = 1e6  # and ratios to this.


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


RULES = _record(
    # The mechanism
    addresses="3i8",  # of each kind of rule, or 0 for the default
    capacity="i8",
    block_limit="i8",  # bids that a block may hold
    honest_limit="i8",  # bids that an honest miner puts in it
    slots="i8",  # bidders that it may serve
    alpha="f8",
    delta="f8",
    burn="f8",
    posts_price="?",
    takes_tips="?",
    shared_blocks="i8",
    honest_order="i8",  # a `Select`; HONEST stands for the mechanism's `allocate`
    # Prices
    initial_price="f8",
    reference_price="f8",
    lowest_price="f8",
    highest_price="f8",
    # The market
    horizon="i8",
    switch="f8",
    scheduled="?",
    stepped="?",
    # The player
    share="f8",
    fake_bid_cap="f8",
    own_bids="i8",
    myopic="?",
    allowed="3u1",
    burn_in="i8",  # blocks before the totals start
    totals_all="?",  # whether to keep `outcomes` too
    # The call on which a mechanism's rule failed
    fault_kind="i8",
    fault_price="f8",
    fault_size="i8",
)

LANE = _record(
    key="u8",  # of the lane's random numbers
    episode="i8",
    block_key="u8",
    block="i8",
    level="i8",
    bidders="i8",
    running="?",
    # The last step
    reward="f8",
    twin_reward="f8",
    # Totals after the burn-in
    decisions="i8",
    payoff="f8",
    twin_payoff="f8",
    chances="3i8",  # decisions in which each kind of deviation could change the outcome
    deviations="3i8",
    outcomes=f"(2,{len(OUTCOMES)})f8",  # of all blocks, in the agent's world and in the twin's
)

WORLD = _record(
    price="f8",
    last_size="i8",
    last_fakes="i8",
    owed=f"{MAX_SHARED_BLOCKS}f8",  # revenue of recent blocks, where it is shared out
)


class Source(NamedTuple):
    """Where bidders come from."""

    levels: np.ndarray  # int64: bidders a block at each level of demand
    count_cdf: np.ndarray  # float64: of a Poisson count, or empty
    table: np.ndarray  # float64: see `Values`
    recorded: np.ndarray  # float64: the values of a replay, or empty
    starts: np.ndarray  # int64: where each replayed block starts in them


class Block(NamedTuple):
    """Room to build one block in."""

    members: np.ndarray  # int64: positions in the pool of the real bids
    seats: np.ndarray  # int64: positions in the pool of the agent's own bids
    bids: np.ndarray  # float64: real bids, then fake ones
    paid: np.ndarray  # float64: what each bid pays, or NO_SLOT
    work: np.ndarray  # float64 (WORK_ROWS, size)


# Rows of `Block.work`. Each has one owner, so that no function overwrites its caller's.
KEYS, SORTING, COINS, OFFERS, OWN_OFFERS, MARKS = range(WORK_ROWS := 6)


def new_block(size: int) -> Block:
    size += 1  # Branchless loops write one past the last entry that they keep.
    members, seats = np.zeros((2, size), dtype=np.int64)
    return Block(members, seats, np.zeros(size), np.zeros(size), np.zeros((WORK_ROWS, size)))


class State(NamedTuple):
    """Everything that a batch of markets needs."""

    rules: np.ndarray  # RULES (1,)
    source: Source
    block: Block
    lanes: np.ndarray  # LANE (lanes,)
    worlds: np.ndarray  # WORLD (lanes, 2): the agent's, and its honest twin's
    pools: np.ndarray  # float64 (lanes, most bidders): the current values, in lottery order


@inlined
def clipped_log(ratio: float) -> float:
    return max(-LOG_LIMIT, min(LOG_LIMIT, np.log(ratio)))
