"""The arrays that compiled code works on, and their fields.

`Rules` and `Players` never change. `Controls` and the `Meter` change only through a `Batch`.
`Lane`, `World`, `Account` and `Pool` are the markets' state. `Line` and `Block` are scratch space.
"""

import inspect
from typing import Annotated, Any, ClassVar, Generic, TypeVar, overload

import numpy as np
from numpy import ndarray

from dpp_gym.mechanisms.base import MAX_NUMBERS, MAX_SHARED_BLOCKS, MEMORY_SIZE, RULE_KINDS
from dpp_gym.native.bundle import Bundle

Element = TypeVar("Element")

AGENT, TWIN = 0, 1  # The two worlds of a lane
# The parties: who may be asked for an action.
# From FIRST_RIVAL on, each is an agent that plays strategic miners beside the player.
NOBODY, OTHER_BIDDERS, BIDDERS, MINER, OTHER_MINERS, FIRST_RIVAL = range(6)
ARRIVING, BIDDING, BUILDING, CLOSING = range(4)  # The stages of a block, which `loop` describes
NO_PLAYER = -1
GONE = -np.inf  # In place of a bid that has been served, or not placed.
NEXT_PRICE, ALLOCATE, PAYMENTS = range(len(RULE_KINDS))
SELECT, WITHHOLD, PAD = range(3)  # A miner's kinds of deviation
OVERBID, UNDERBID, WAIT = range(3)  # A bidder's kinds of deviation
OUTCOMES = ("price", "welfare", "bidders", "other_miners")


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
    """The parameters of the game, in the form that the engine reads. They are read-only."""

    # The mechanism. Each array has an entry for each of the `RULE_KINDS`.
    addresses: Annotated[ndarray, "3i8"]  # The rule's code, or 0 for the engine's default
    explainers: Annotated[ndarray, "3i8"]  # The code that raises an error when the rule fails
    numbers: Annotated[ndarray, f"(3,{MAX_NUMBERS})f8"]  # The values that the rule takes by name
    has_memory: bool
    capacity: int
    block_limit: int  # The size that any block may hold
    honest_limit: int  # The size that an honest miner puts in a block
    slots: int  # The size that a block may serve
    most_bids: int  # How many bids of the mean size fit in a block
    target: float  # The largest size that does not raise the price
    burn: float
    posts_price: bool
    takes_tips: bool
    shared_blocks: int
    honest_order: int  # A `Select`, where HONEST stands for the mechanism's own `allocate`
    # Prices
    initial_price: float
    reference_price: float  # Where honest play settles. Observations show prices relative to it.
    lowest_price: float
    highest_price: float
    # Demand and values
    horizon: int
    switch: float  # The chance a block that demand moves to its other level
    scheduled: bool  # The levels of demand follow each other over the horizon.
    stepped: bool  # The table of values is read in steps, and not interpolated.
    row_width: int  # The most bidders that arrive in one block
    pooled: bool  # Each world keeps its own pending bids. See `mempool`.
    patience: int
    kept_by_waiting: float  # The part of its value that a waiting bid keeps in each block
    # Tips and sizes
    sized: bool  # Otherwise all sizes are 1, and the arrays of sizes are never written.
    sizes_by_row: bool  # A transaction has the size of its row in a file.
    tips_by_row: bool
    tip: float  # Every bidder's tip, unless `tips_by_row`
    mean_tip: float  # For a unit of size, in honest blocks
    smallest: float  # The smallest size of a transaction
    grain: float  # The largest number that divides the capacity and all sizes
    piece: float  # Roughly the size of the transactions into which a header's gas is cut
    demand_elasticity: float
    # Miners
    share: float  # Of each miner who is not strategic
    run_length: int
    lookahead: int
    fake_bid_cap: float
    long_menu: bool  # A menu action has the parts `Fit` and `MinTip`.
    miner_may: Annotated[ndarray, "3u1"]  # The kinds of deviation that a search for blocks tries


class Players(Record):
    """Who is strategic in a market. It is read-only."""

    sides: int  # The worlds that are played: 2 with a twin, and else 1
    bidders: int  # How many bidders are strategic. `State.shares` lists the strategic miners.
    myopic: bool  # After each turn, the agent's world is set back to the twin's.
    pays_by_turn: bool  # Otherwise a step's reward is all that is earned until the next question.
    turn_lasts: int  # The blocks by which a myopic bidder's turn outlasts its first block
    may_wait: bool
    see_only_eligible: bool  # No one looks at bids below the price, so those need no values.


class Controls(Record):
    """How one of the parties acts, and what it is shown."""

    is_asked: bool  # Otherwise the party is honest.
    raw: bool
    continuous: bool
    allowed: Annotated[ndarray, "3u1"]  # For each kind of deviation
    edges: Annotated[ndarray, "9i8"]  # Where each `observation.Part` starts, and the last ends


class Meter(Record):
    """Which blocks are counted, and in how much detail."""

    burn_in: int  # The first block that is counted
    end: int  # The first block that is not counted any more, at which an episode ends
    taper: float  # The blocks over which the tapered totals fade in and out
    keeps_outcomes: bool
    rows_from: int  # The block that the first row of a series is for


class Lane(Record):
    """Where one market stands in its episode."""

    key: np.uint64  # The source of all random numbers of the lane
    episode: int
    block_key: np.uint64
    block: int
    level: int  # The current level of demand
    arrived: int  # How many bidders arrived in this block
    bidders: int  # How many of the new bidders were given values
    newest: int  # The row of the pool that holds the new bidders
    has_begun: bool
    running: bool  # An episode has begun, and has not ended.
    steps: int  # The steps taken in this episode
    most_steps: int  # An episode ends after that many steps, unless this is 0.
    stage: int  # The stage of the block that comes next
    asks: int  # The party whose action the lane waits for
    builder: int  # The strategic miner who builds this block, or NO_PLAYER
    mover: int  # The strategic miner who built the block of the last step
    # The current turn
    in_turn: bool  # A player has acted, and has not yet been paid for that action.
    turn_began: int  # The block in which the turn began
    seated: int  # How many of `Pool.seats` are taken
    first_owner: int  # The strategic bidder who gets the first seat
    bids_now: bool  # A strategic bidder has a bid to place in this block.
    waits: bool  # A patient bidder has put its bid off.
    has_deviated: bool  # Some strategic bid in this block is not truthful.
    withheld: int  # How many bids the last builder left out


class Account(Record):
    """What a strategic bidder, or the party MINER, has earned and done in a lane's episode."""

    unpaid: Annotated[ndarray, "2f8"]  # Earned in each world since the last step
    has_acted: bool  # The current step is one of this player's decisions.
    reward: float  # Of the last step
    twin_reward: float
    burn_in_extra: float  # What the agent earned beyond its twin in the burn-in
    # Totals of the counted blocks
    decisions: int
    payoff: float
    twin_payoff: float
    chances: Annotated[ndarray, "3i8"]  # How often each kind of deviation could have mattered
    deviations: Annotated[ndarray, "3i8"]  # How often each kind was used at such a chance
    # Totals that give less weight to the first and the last counted blocks
    tapered_decisions: float
    tapered_payoff: float
    tapered_twin_payoff: float


class World(Record):
    """What differs between the agent's market and its twin's, besides the pending bids."""

    price: float
    last_size: float
    memory: Annotated[ndarray, f"{MEMORY_SIZE}f8"]
    owed: Annotated[ndarray, f"{MAX_SHARED_BLOCKS}f8"]  # Recent revenue that is shared out
    outcomes: Annotated[ndarray, f"{len(OUTCOMES)}f8"]  # Totals of all counted blocks


class Logged(Record):
    """One block of one world, for a trace. Quantities of bids are sizes."""

    price: float
    pending: float
    eligible: float
    served: float
    withheld: float
    fake: float
    value: float  # The mean value of the bids that a strategic bidder places in this block
    bid: float  # The mean of those bids


class Population(Bundle):
    """The tables that bidders are drawn from."""

    levels: ndarray  # int64: bidders a block at each level of demand
    count_cdf: ndarray  # float64: the distribution function of a Poisson count, or empty
    table: ndarray  # float64: values by tail probability, as in `markets.values.Values`
    tips: ndarray  # float64: tips by tail probability, as in `markets.traits.Traits`
    sizes: ndarray  # float64: sizes, likewise
    recorded: ndarray  # float64: a replay's tail probabilities, a history's ranks, or empty
    starts: ndarray  # int64: where each replayed block starts in `recorded`
    history: ndarray  # float64 (blocks, 2): each header's base fee and gas used, or empty


class Pool(Bundle):
    """The bidders of the last blocks. See `mempool`."""

    values: ndarray  # float64 (lanes, slots)
    traits: ndarray  # float64 (lanes, 2, slots): TIP and SIZE, where they vary
    counts: ndarray  # int64 (lanes, rows): how many bidders arrived in each row
    bids: ndarray  # float64 (lanes, sides, slots), or GONE
    truthful: ndarray  # bool (lanes, sides, slots): the bid is the value, or follows the price
    owners: ndarray  # int16 (lanes, slots): a strategic bidder, or NO_PLAYER
    seats: ndarray  # int64 (lanes, own bids): the strategic bidders' newest slots
    turns: ndarray  # float64 (lanes, lookahead + 1): the draws of the known turns; see `turns`


class Line(Bundle):
    """Scratch space for the pending bids, in the order in which one block's builder meets them."""

    offers: ndarray  # float64: what each pending bid offers at the current price
    slots: ndarray  # int64: where each offer is in the pool
    work: ndarray  # int64 (2, size): the rows TICKETS and BUCKETS
    knapsack: ndarray  # float64: the table of `packing`


class Block(Bundle):
    """Scratch space to build one block in."""

    members: ndarray  # int64: the positions in the line of the block's real bids
    bids: ndarray  # float64: real bids, then fake ones
    paid: ndarray  # float64: what each bid pays a unit, or NO_SLOT
    work: ndarray  # float64 (WORK_ROWS, size)
    memory_before: ndarray  # float64: the memory that a rule has for a block that is only tried
    memory: ndarray  # float64: the copy of `memory_before` that the rule may write to


# Rows of `Line.work`, for the lottery
TICKETS = 0  # Each slot's ticket
BUCKETS = 1  # Where each bucket of tickets starts
# Rows of `Pool.traits`
TIP, SIZE = range(2)
# Rows of `Block.work`
KEYS, TAGS = 0, 1  # Sorting goes by the keys, and takes the tags along.
SORTING, SORTED_TAGS = 2, 3  # Room for the keys and the tags while they are sorted
SIZES, COINS = 4, 5  # The size and the random coin of each bid in the block
OFFERED = 6  # The size of each offer in the line
PREFERENCE = 7  # For each offer in the line, what decides between equal scores
UNNAMED = 8  # The eligible bids that a mechanism's `allocate` has not yet named
BOUNDS = 9  # For each count of bids, the most that such a block can score in `block_search`
WORK_ROWS = 10


class State(Bundle):
    """Everything that a batch of markets needs."""

    # Parameters
    rules: Records[Rules]  # (1,)
    players: Records[Players]  # (1,)
    shares: ndarray  # float64: the strategic miners' shares, cumulative
    parties: ndarray  # int64: the party that is asked for each strategic miner's blocks
    population: Population
    controls: Records[Controls]  # (parties,)
    # The markets
    lanes: Records[Lane]
    worlds: Records[Records[World]]  # (lanes, 2): the agent's, and its honest twin's
    pool: Pool
    # Metering
    meter: Records[Meter]  # (1,)
    accounts: Records[Records[Account]]  # (lanes, players): each bidder, and then the MINER
    log: Records[Logged]  # (first lanes, first counted blocks, 2), and as a rule empty
    # Scratch space
    block: Block
    line: Line


class Workspace(Bundle):
    """What it takes to try single blocks outside any market."""

    rules: Records[Rules]  # (1,)
    population: Population
    block: Block
    line: Line
    traits: ndarray  # float64 (2, slots): the TIP and the SIZE of each sampled bidder
    descending: ndarray  # float64: the eligible bids, from the highest down
    in_order: ndarray  # float64: the eligible bids, in the order that an honest miner takes them
