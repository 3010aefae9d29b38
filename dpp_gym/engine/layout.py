"""The arrays that compiled code works on, and their fields."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpp_gym.compiling import inlined
from dpp_gym.engine.bundle import Bundle
from dpp_gym.mechanisms.base import MAX_NUMBERS, MAX_SHARED_BLOCKS, MEMORY_SIZE, RULE_KINDS

Record = Any  # One element of a structured array, with its fields as attributes.

AGENT, TWIN = 0, 1
# Whom a lane may ask, in the order in which they act in a block.
NOBODY, OTHER_BIDDERS, BIDDERS, MINER, OTHER_MINERS = range(5)
NO_PLAYER = -1
GONE = -np.inf  # In place of a bid that has been served, or not placed.
NEXT_PRICE, ALLOCATE, PAYMENTS = range(len(RULE_KINDS))
SELECT, WITHHOLD, PAD = range(3)  # A miner's kinds of deviation,
OVERBID, UNDERBID, WAIT = range(3)  # and a bidder's.
OUTCOMES = ("price", "welfare", "bidders", "other_miners")
LOG_LIMIT = 50.0  # Logarithms in observations are clipped to this,
RATIO_LIMIT = 1e6  # and ratios to this.


def player_in(role: str) -> int:
    return BIDDERS if role.endswith("bidder") else MINER


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


RULES = _record(
    # The mechanism
    addresses="3i8",  # of each kind of rule, or 0 for the default
    numbers=f"(3,{MAX_NUMBERS})f8",  # what each of them takes by name
    memory=f"{MEMORY_SIZE}f8",  # what `next_price` is called with
    has_memory="?",
    capacity="i8",
    block_limit="i8",  # the size that a block may hold,
    honest_limit="i8",  # that an honest miner puts in it,
    slots="i8",  # and that it may serve
    most_bids="i8",  # of the mean size that fit
    target="f8",  # the largest size that does not raise the price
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
    row_width="i8",  # the most bidders that arrive at once
    patience="i8",
    keeps="f8",  # the part of its value that a waiting bid keeps in each block
    # Transactions; see `Traits`
    sized="?",  # If not, all sizes are 1, and no array needs to be told.
    sizes_by_row="?",
    tips_by_row="?",
    tip="f8",  # where they are not by row
    mean_tip="f8",
    smallest="f8",
    grain="f8",
    # The players; see `Cast`
    pooled="?",
    only_eligible="?",  # Bids below the price change nothing in an honest miner's block.
    sides="i8",
    bidders="i8",
    fake_bid_cap="f8",
    long_menu="?",
    myopic="?",
    stay="i8",  # blocks by which a myopic bidder's turn outlasts its first
    may_wait="?",
    stands_in="5u1",  # This and the next three are indexed by whom a lane asks.
    raw="5u1",
    continuous="5u1",
    allowed="(5,3)u1",
    # What is measured
    burn_in="i8",  # blocks before the totals start
    taper="f8",  # blocks over which the tapered totals fade in and out
    totals_all="?",  # whether to keep `outcomes` too
    rows_from="i8",  # the block of the first row of a series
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
    newest="i8",  # their row in the pool
    running="?",
    steps="i8",  # in this episode,
    most_steps="i8",  # which ends after that many, unless this is 0
    asks="i8",
    builder="i8",  # the strategic miner who builds this block, or NO_PLAYER
    # The player's turn
    in_turn="?",
    turn_began="i8",
    seated="i8",  # how many of `Pool.seats` are taken,
    first_owner="i8",  # and the player from whom on they are dealt out
    bids_now="?",
    waits="?",
    has_deviated="?",  # in this block's bids
    # The last step
    reward="f8",
    twin_reward="f8",
    burn_in_extra="f8",  # what the agent earned beyond its twin in the burn-in
    # Totals after the burn-in
    decisions="i8",
    payoff="f8",
    twin_payoff="f8",
    tapered_decisions="f8",  # The same three, with less weight on the first and last blocks
    tapered_payoff="f8",
    tapered_twin_payoff="f8",
    chances="3i8",  # decisions in which each kind of deviation could change the outcome
    deviations="3i8",
    outcomes=f"(2,{len(OUTCOMES)})f8",  # of all blocks, in the agent's world and in the twin's
)

WORLD = _record(
    price="f8",
    last_size="f8",
    memory=f"{MEMORY_SIZE}f8",
    owed=f"{MAX_SHARED_BLOCKS}f8",  # revenue of recent blocks, where it is shared out
)


@dataclass(frozen=True)
class Source(Bundle):
    """Where bidders come from."""

    levels: np.ndarray  # int64: bidders a block at each level of demand
    count_cdf: np.ndarray  # float64: of a Poisson count, or empty
    table: np.ndarray  # float64: see `Values`
    tips: np.ndarray  # float64: see `Traits`
    sizes: np.ndarray
    recorded: np.ndarray  # float64: the tail probabilities of a replay's values, or empty
    starts: np.ndarray  # int64: where each replayed block starts in them


@dataclass(frozen=True)
class Pool(Bundle):
    """The bidders of the last blocks. See `mempool`."""

    values: np.ndarray  # float64 (lanes, slots)
    traits: np.ndarray  # float64 (lanes, 2, slots): TIP and SIZE, where they vary
    counts: np.ndarray  # int64 (lanes, rows): how many arrived in each row
    bids: np.ndarray  # float64 (lanes, sides, slots), or GONE
    truthful: np.ndarray  # bool, likewise: the bid is the value, and a tip follows the price
    owners: np.ndarray  # int16 (lanes, slots): a strategic bidder, or NO_PLAYER
    seats: np.ndarray  # int64 (lanes, own bids): the strategic bidders' newest slots


@dataclass(frozen=True)
class Line(Bundle):
    """The pending bids as one block's builder meets them."""

    offers: np.ndarray  # float64
    slots: np.ndarray  # int64: where each is in the pool
    work: np.ndarray  # int64 (2, size)
    knapsack: np.ndarray  # float64: see `packing`


@dataclass(frozen=True)
class Block(Bundle):
    """Room to build one block in."""

    members: np.ndarray  # int64: positions in the line of the real bids
    bids: np.ndarray  # float64: real bids, then fake ones
    paid: np.ndarray  # float64: what each bid pays a unit, or NO_SLOT
    work: np.ndarray  # float64 (WORK_ROWS, size)


# Rows of `Line.work`, for the lottery: each slot's ticket, and where each bucket of them starts.
TICKETS, BUCKETS = range(2)
TIP, SIZE = range(2)
# Rows of `Block.work`: what members are ranked by, the members while they are sorted, and room to
# reorder both; each bid's size and coin; each offer's size and honest rank; and the members that
# `allocate` has not yet named.
KEYS, TAGS, SORTING, SORTED_TAGS, SIZES, COINS, OFFERED, MARKS, UNNAMED = range(WORK_ROWS := 9)


@dataclass(frozen=True)
class State(Bundle):
    """Everything that a batch of markets needs."""

    rules: np.ndarray  # RULES (1,)
    source: Source
    block: Block
    line: Line
    pool: Pool
    lanes: np.ndarray  # LANE (lanes,)
    worlds: np.ndarray  # WORLD (lanes, 2): the agent's, and its honest twin's
    shares: np.ndarray  # float64: of the strategic miners, cumulative
    earned: np.ndarray  # float64 (lanes, 2, players): not yet paid out. Bidders come first.


@dataclass(frozen=True)
class Workspace(Bundle):
    """What it takes to try single blocks outside any market."""

    rules: np.ndarray  # RULES (1,)
    block: Block
    source: Source
    line: Line
    traits: np.ndarray  # float64 (2, slots)
    descending: np.ndarray  # float64: the eligible bids from the highest down,
    in_order: np.ndarray  # and in the order in which an honest miner meets them


@inlined
def clipped_log(ratio: float) -> float:
    return max(-LOG_LIMIT, min(LOG_LIMIT, np.log(ratio)))
