"""The arrays that compiled code works on, and their fields."""

import inspect
from typing import Annotated, Any, ClassVar, Generic, TypeVar, overload

import numpy as np
from numpy import ndarray

from dpp_gym.mechanisms.base import MAX_NUMBERS, MAX_SHARED_BLOCKS, MEMORY_SIZE, RULE_KINDS
from dpp_gym.native.bundle import Bundle
from dpp_gym.native.compiling import inlined

Element = TypeVar("Element")

AGENT, TWIN = 0, 1
NOBODY, OTHER_BIDDERS, BIDDERS, MINER, OTHER_MINERS = range(5)  # whom a lane may ask
ARRIVING, BIDDING, BUILDING, CLOSING = range(4)  # the stages of a block; see `loop`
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


class Record:
    """One element of a structured array. A subclass only declares its fields."""

    _dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        fields = inspect.get_annotations(cls).items()
        kinds = [(name, getattr(kind, "__metadata__", [kind])[0]) for name, kind in fields]
        cls._dtype = np.dtype((np.record, np.dtype(kinds, align=True)))

    @classmethod
    def zeros(cls, *shape: int) -> Any:
        return np.zeros(shape, cls._dtype)


class Records(ndarray, Generic[Element]):
    """For annotations alone: an array of records, so that mypy knows the fields of each."""

    @overload  # type: ignore[override, no-overload-impl]
    def __getitem__(self, index: int) -> Element: ...
    @overload
    def __getitem__(self, index: Any) -> Any: ...


class Rules(Record):
    """What all lanes share: the game's settings, in the form that the engine reads."""

    # The mechanism
    addresses: Annotated[ndarray, "3i8"]  # of each kind of rule, or 0 for the default,
    explainers: Annotated[ndarray, "3i8"]  # and of what raises an error when it fails
    numbers: Annotated[ndarray, f"(3,{MAX_NUMBERS})f8"]  # what each of them takes by name
    memory: Annotated[ndarray, f"{MEMORY_SIZE}f8"]  # what `next_price` is called with
    has_memory: bool
    capacity: int
    block_limit: int  # the size that a block may hold,
    honest_limit: int  # that an honest miner puts in it,
    slots: int  # and that it may serve
    most_bids: int  # of the mean size that fit
    target: float  # the largest size that does not raise the price
    burn: float
    posts_price: bool
    takes_tips: bool
    shared_blocks: int
    honest_order: int  # a `Select`; HONEST stands for the mechanism's `allocate`
    # Prices
    initial_price: float
    reference_price: float
    lowest_price: float
    highest_price: float
    # The market
    horizon: int
    switch: float  # This and the next are the `Demand`'s,
    scheduled: bool
    stepped: bool  # and this the `Values`'.
    row_width: int  # the most bidders that arrive at once
    patience: int
    kept_by_waiting: float  # the part of its value that a waiting bid keeps in each block
    # Transactions; see `Traits`
    sized: bool  # If not, all sizes are 1, and no array needs to be told.
    sizes_by_row: bool
    tips_by_row: bool
    tip: float  # where they are not by row
    mean_tip: float
    smallest: float
    grain: float
    piece: float  # the size into which a history's demand is cut, roughly
    demand_elasticity: float
    # The players; see `Players`
    pooled: bool
    only_eligible: bool  # Bids below the price change nothing, so they need no values.
    sides: int
    bidders: int
    share: float  # of each miner who is not strategic
    run_length: int
    lookahead: int
    fake_bid_cap: float
    long_menu: bool
    myopic: bool
    turn_lasts: int  # blocks by which a myopic bidder's turn outlasts its first
    may_wait: bool
    stands_in: Annotated[ndarray, "5u1"]  # This and the next three go by whom a lane asks.
    raw: Annotated[ndarray, "5u1"]
    continuous: Annotated[ndarray, "5u1"]
    allowed: Annotated[ndarray, "(5,3)u1"]
    # What is measured
    burn_in: int  # blocks before the totals start
    taper: float  # blocks over which the tapered totals fade in and out
    totals_all: bool  # whether to keep `outcomes` too
    rows_from: int  # the block of the first row of a series


class Lane(Record):
    """One market: where it stands in its episode, and what its player has earned."""

    key: np.uint64  # of the lane's random numbers
    episode: int
    block_key: np.uint64
    block: int
    level: int  # of demand
    arrived: int  # in this block
    bidders: int  # those of them who were given values,
    newest: int  # and their row in the pool
    has_begun: bool
    running: bool  # It has begun, and its episode has not ended.
    steps: int  # in this episode,
    most_steps: int  # which ends after that many, unless this is 0
    stage: int  # of its block, which comes next
    asks: int  # whom it waits for
    builder: int  # the strategic miner who builds this block, or NO_PLAYER
    # The player's turn
    in_turn: bool  # It has acted, and has not yet been paid for that.
    turn_began: int
    seated: int  # how many of `Pool.seats` are taken,
    first_owner: int  # and the player from whom on they are dealt out
    bids_now: bool  # A strategic bidder has a bid to place in this block.
    waits: bool  # A patient bidder has put its bid off.
    has_deviated: bool  # in this block's bids
    withheld: int  # bids, by the builder that was last asked
    # The last step
    reward: float
    twin_reward: float
    burn_in_extra: float  # what the agent earned beyond its twin in the burn-in
    # Totals after the burn-in
    decisions: int
    payoff: float
    twin_payoff: float
    tapered_decisions: float  # The same three, with less weight on the first and last blocks
    tapered_payoff: float
    tapered_twin_payoff: float
    chances: Annotated[ndarray, "3i8"]  # for each kind of deviation to change the outcome
    deviations: Annotated[ndarray, "3i8"]
    outcomes: Annotated[ndarray, f"(2,{len(OUTCOMES)})f8"]  # of all blocks, in each world


class World(Record):
    """What differs between the agent's market and its twin's, besides the pending bids."""

    price: float
    last_size: float
    memory: Annotated[ndarray, f"{MEMORY_SIZE}f8"]
    owed: Annotated[ndarray, f"{MAX_SHARED_BLOCKS}f8"]  # recent revenue that is shared out


class Logged(Record):
    """One block of one world, for a trace. Quantities of bids are sizes."""

    price: float
    pending: float
    eligible: float
    served: float
    withheld: float
    fake: float
    value: float  # This and the next are the mean of those that a strategic bidder places in it.
    bid: float


class Source(Bundle):
    """Where bidders come from."""

    levels: ndarray  # int64: bidders a block at each level of demand
    count_cdf: ndarray  # float64: of a Poisson count, or empty
    table: ndarray  # float64: see `Values`
    tips: ndarray  # float64: see `Traits`
    sizes: ndarray
    recorded: ndarray  # float64: a replay's tail probabilities, a history's ranks, or empty
    starts: ndarray  # int64: where each replayed block starts in them
    history: ndarray  # float64 (blocks, 2): a header's base fee and gas used, or empty


class Pool(Bundle):
    """The bidders of the last blocks. See `mempool`."""

    values: ndarray  # float64 (lanes, slots)
    traits: ndarray  # float64 (lanes, 2, slots): TIP and SIZE, where they vary
    counts: ndarray  # int64 (lanes, rows): how many arrived in each row
    bids: ndarray  # float64 (lanes, sides, slots), or GONE
    truthful: ndarray  # bool, likewise: the bid is the value, and a tip follows the price
    owners: ndarray  # int16 (lanes, slots): a strategic bidder, or NO_PLAYER
    seats: ndarray  # int64 (lanes, own bids): the strategic bidders' newest slots
    turns: ndarray  # float64 (lanes, lookahead + 1): see `turns`


class Line(Bundle):
    """The pending bids as one block's builder meets them."""

    offers: ndarray  # float64
    slots: ndarray  # int64: where each is in the pool
    work: ndarray  # int64 (2, size)
    knapsack: ndarray  # float64: see `packing`


class Block(Bundle):
    """Room to build one block in."""

    members: ndarray  # int64: positions in the line of the real bids
    bids: ndarray  # float64: real bids, then fake ones
    paid: ndarray  # float64: what each bid pays a unit, or NO_SLOT
    work: ndarray  # float64 (WORK_ROWS, size)


# Rows of `Line.work`, for the lottery: each slot's ticket, and where each bucket of them starts.
TICKETS, BUCKETS = range(2)
TIP, SIZE = range(2)
# Rows of `Block.work`
KEYS, TAGS = 0, 1  # Sorting goes by the keys, and takes the tags along.
SORTING, SORTED_TAGS = 2, 3  # room for both while they are sorted
SIZES, COINS = 4, 5  # of each bid in the block
OFFERED, PREFERENCE = 6, 7  # of each offer in the line: its size, and what decides between equals
UNNAMED = 8  # the eligible bids that a mechanism's `allocate` has not yet named
BOUNDS = 9  # the solver's: for each count of bids, the most that such a block can score
WORK_ROWS = 10


class State(Bundle):
    """Everything that a batch of markets needs."""

    rules: Records[Rules]  # (1,)
    source: Source
    block: Block
    line: Line
    pool: Pool
    lanes: Records[Lane]
    worlds: Records[Records[World]]  # (lanes, 2): the agent's, and its honest twin's
    shares: ndarray  # float64: of the strategic miners, cumulative
    earned: ndarray  # float64 (lanes, 2, players): not yet paid out. Bidders come first.
    log: Records[Logged]  # (first lanes, first counted blocks, 2), and as a rule empty


class Workspace(Bundle):
    """What it takes to try single blocks outside any market."""

    rules: Records[Rules]  # (1,)
    block: Block
    source: Source
    line: Line
    traits: ndarray  # float64 (2, slots)
    descending: ndarray  # float64: the eligible bids from the highest down,
    in_order: ndarray  # and in the order in which an honest miner meets them


@inlined
def clipped_log(ratio: float) -> float:
    return max(-LOG_LIMIT, min(LOG_LIMIT, np.log(ratio)))
