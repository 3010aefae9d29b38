"""A block taken in phases, for games with a mempool or with several strategic players.

The plain engine runs from one turn to the next in a single call. Here Python may ask agents for
their moves between the phases: `open_blocks`, `place_bids`, `close_blocks`. The rules themselves
are the plain engine's.

Bidders sit in a ring of `patience + 1` rows, one for each recent block. Both worlds share their
values and their lottery. They differ only in `bids`.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.compiling import compiled, viewing
from dpp_gym.engine import arrivals, bidder, blocks, honest, layout, miner, streams
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, TWIN, State
from dpp_gym.menu import BidderSees

# Besides a bid, a slot can hold these. A bid of 0 is one that has not been placed.
GONE, TRUTHFUL = -1.0, -2.0
NOBODY = -1
ARRIVED, SERVED, EXPIRED = range(3)


class Mempool(NamedTuple):
    values: ndarray  # float64 (lanes, slots)
    owners: ndarray  # int32 (lanes, slots): a strategic bidder, or NOBODY
    bids: ndarray  # float64 (lanes, 2, slots)
    counts: ndarray  # int64 (lanes, rows): how many arrived in each row
    lottery: ndarray  # int64 (lanes, slots): the slots in this block's random order
    seats: ndarray  # int64 (lanes, strategic bidders, own bids): their newest slots, or NOBODY
    tallies: ndarray  # int64 (lanes, 2, 3)
    rules: ndarray  # RULES (1,): the player's own, whoever builds
    builders: ndarray  # int64 (lanes,): the strategic miner who builds this block, or NOBODY
    keeps: float  # the part of its value that a waiting bid keeps in each block
    # The last block in each world
    revenues: ndarray  # float64 (lanes, 2)
    utilities: ndarray  # float64 (lanes, 2, strategic bidders)
    contested: ndarray  # bool (lanes, 2)
    series: ndarray  # float64 (lanes, SERIES), or empty if nobody wants them


def new_mempool(game: Game, state: State, bidders: int, described: bool) -> Mempool:
    slots, lanes, own_bids = game.most_pending, len(state.lanes), game.requested.bids
    return Mempool(
        np.zeros((lanes, slots)),
        np.zeros((lanes, slots), dtype=np.int32),
        np.zeros((lanes, 2, slots)),
        np.zeros((lanes, game.patience + 1), dtype=np.int64),
        np.zeros((lanes, slots), dtype=np.int64),
        np.zeros((lanes, bidders, own_bids), dtype=np.int64),
        np.zeros((lanes, 2, 3), dtype=np.int64),
        state.rules,
        np.zeros(lanes, dtype=np.int64),
        1 - game.requested.waiting_cost,
        np.zeros((lanes, 2)),
        np.zeros((lanes, 2, bidders)),
        np.zeros((lanes, 2), dtype=bool),
        np.zeros((lanes * described, len(honest.SERIES))),
    )


@compiled
def begin_episodes(state: State, pool: Mempool, lanes: ndarray) -> None:
    for index in lanes:
        arrivals.begin_episode(state.rules[0], state.lanes[index], state.worlds[index])
        pool.counts[index] = 0
        pool.tallies[index] = 0
        pool.values[index] = 0.0


@compiled
def open_blocks(state: State, pool: Mempool, lanes: ndarray, seated: bool) -> None:
    """Bids age or expire, and new bidders arrive. If `seated`, some are the strategic ones'."""
    rules, width, rows = state.rules[0], state.pools.shape[1], pool.counts.shape[1]
    for index in lanes:
        lane, values, bids = state.lanes[index], pool.values[index], pool.bids[index]
        arrived = arrivals.next_pool(rules, state.source, lane, state.pools[index])
        newest = lane.block % rows
        for row in range(rows):
            for slot in range(row * width, row * width + pool.counts[index, row]):
                values[slot] *= pool.keeps if row != newest else 0.0
                for side in range(2):
                    if row == newest:
                        pool.tallies[index, side, EXPIRED] += bids[side, slot] != GONE
                    elif bids[side, slot] > 0:
                        bids[side, slot] *= pool.keeps
        pool.counts[index, newest] = len(arrived)
        for position in range(len(arrived)):
            slot = newest * width + position
            values[slot], pool.owners[index, slot] = arrived[position], NOBODY
            bids[AGENT, slot] = bids[TWIN, slot] = TRUTHFUL
        for side in range(2):
            pool.tallies[index, side, ARRIVED] += len(arrived)
        _draw_lottery(state, pool, index)
        if seated and pool.seats.shape[1]:
            _seat(state, pool, index, newest * width)


@compiled
def _draw_lottery(state: State, pool: Mempool, index: int) -> None:
    width, rows, lottery = state.pools.shape[1], pool.counts.shape[1], pool.lottery[index]
    key, size = streams.child(state.lanes[index].block_key, streams.SHUFFLE), 0
    for row in range(rows):
        for position in range(pool.counts[index, row]):
            # A single row is in random order as it arrives.
            other = int(streams.uniform(key, size) * (size + 1)) if rows > 1 else size
            lottery[size] = lottery[other]
            lottery[other] = row * width + position
            size += 1


@compiled
def _seat(state: State, pool: Mempool, index: int, first_slot: int) -> None:
    lane, players = state.lanes[index], pool.seats.shape[1]
    seats = bidder.take_seats(players * pool.seats.shape[2], lane, state.block.seats)
    # Seats come in no fair order, so they are dealt out from a random player on.
    first = int(streams.uniform(lane.block_key, streams.DEAL) * players)
    pool.seats[index] = NOBODY
    for dealt, seat in enumerate(seats):
        player = (first + dealt) % players
        pool.seats[index, player, dealt // players] = first_slot + seat
        pool.owners[index, first_slot + seat] = player


@viewing
def _own_slots(pool: Mempool, index: int, player: int) -> ndarray:
    seats, taken = pool.seats[index, player], 0
    while taken < len(seats) and seats[taken] != NOBODY:
        taken += 1
    return seats[:taken]


@compiled
def observe_bidders(
    state: State, pool: Mempool, lanes: ndarray, player: int, observations: ndarray
) -> None:
    width, rows = state.pools.shape[1], pool.counts.shape[1]
    for index in lanes:
        lane, slots, seen = state.lanes[index], _own_slots(pool, index, player), observations[index]
        bidder.observe(
            state.rules[0], lane, state.worlds[index, AGENT], pool.values[index], slots, seen
        )
        seen[BidderSees.WAITED.value] = (lane.block - slots[0] // width) % rows / max(1, rows - 1)


@compiled
def place_bids(
    state: State, pool: Mempool, lanes: ndarray, player: int, actions: ndarray, raw: bool
) -> None:
    for index in lanes:
        top = bidder.highest(pool.values[index])
        for own, slot in enumerate(_own_slots(pool, index, player)):
            _place(state, pool, index, AGENT, slot, top, actions[index, own if raw else 0], raw)


@compiled
def _place(
    state: State,
    pool: Mempool,
    index: int,
    side: int,
    slot: int,
    top: float,
    action: float,
    raw: bool,
) -> None:
    rules, price, value = state.rules[0], state.worlds[index, side].price, pool.values[index, slot]
    bid = bidder.bid_for(rules, price, value, top, action, raw)
    is_honest = bid == blocks.honest_bid(rules, price, value)
    pool.bids[index, side, slot] = TRUTHFUL if is_honest else bid


@compiled
def note_bids(
    state: State, pool: Mempool, lanes: ndarray, prices: ndarray, placed: ndarray
) -> None:
    """Count the first strategic bidder's drift, once the block that it bid for has closed."""
    rules = state.rules[0]
    for index in lanes:
        lane, price = state.lanes[index], prices[index]
        # In a mempool a higher bid can always matter later.
        contested = pool.contested[index, AGENT] or pool.counts.shape[1] > 1
        for own, slot in enumerate(_own_slots(pool, index, 0)):
            value, bid = pool.values[index, slot], placed[index, own]
            bid = blocks.honest_bid(rules, price, value) if bid == TRUTHFUL else bid
            bidder.note_bid(rules, lane, price, value, bid, contested)


@compiled
def observe_newcomers(
    state: State,
    pool: Mempool,
    lanes: ndarray,
    sides: int,
    everyone: bool,
    who: ndarray,
    seen: ndarray,
) -> int:
    """List the new bidders that no player owns as rows of (lane, side, slot), and what each sees.

    Where both worlds look alike to them, they are listed once, with the side -1.
    """
    rules, width, rows, count = state.rules[0], state.pools.shape[1], pool.counts.shape[1], 0
    for index in lanes:
        lane, ours, twins = (
            state.lanes[index],
            state.worlds[index, AGENT],
            state.worlds[index, TWIN],
        )
        alike = sides == 1 or (ours.price == twins.price and ours.last_size == twins.last_size)
        first = lane.block % rows * width
        for side in range(1 if alike else 2):
            world = state.worlds[index, side]
            lowest = 0.0 if everyone else blocks.reserve(rules, world.price)
            for slot in range(first, first + lane.bidders):
                if pool.values[index, slot] >= lowest and pool.owners[index, slot] == NOBODY:
                    who[count, 0], who[count, 1], who[count, 2] = index, -1 if alike else side, slot
                    bidder.observe(
                        rules, lane, world, pool.values[index], who[count, 2:], seen[count]
                    )
                    count += 1
    return count


@compiled
def place_newcomers(state: State, pool: Mempool, who: ndarray, actions: ndarray, raw: bool) -> None:
    top, top_of = 0.0, -1
    for row in range(len(who)):
        index, side, slot = who[row, 0], who[row, 1], who[row, 2]
        if index != top_of:
            top, top_of = bidder.highest(pool.values[index]), index
        _place(state, pool, index, max(side, AGENT), slot, top, actions[row, 0], raw)
        if side < 0:
            pool.bids[index, TWIN, slot] = pool.bids[index, AGENT, slot]


@compiled
def _gather(state: State, pool: Mempool, index: int, side: int) -> int:
    """Put the placed bids in the block's OFFERS, and their slots in `block.seats`."""
    rules, price, bids = state.rules[0], state.worlds[index, side].price, pool.bids[index, side]
    offers, slots, count, total = state.block.work[layout.OFFERS], state.block.seats, 0, 0
    for arrived in pool.counts[index]:
        total += arrived
    for slot in pool.lottery[index, :total]:
        truthful = blocks.honest_bid(rules, price, pool.values[index, slot])
        offers[count], slots[count] = truthful if bids[slot] == TRUTHFUL else bids[slot], slot
        count += (bids[slot] == TRUTHFUL) | (bids[slot] > 0)
    return count


@compiled
def observe_miners(state: State, pool: Mempool, lanes: ndarray, side: int, seen: ndarray) -> None:
    for index in lanes:
        offers = state.block.work[layout.OFFERS][: _gather(state, pool, index, side)]
        price = state.worlds[index, side].price
        miner.observe(state.rules[0], state.lanes[index], price, offers, seen[index])


@compiled
def close_blocks(
    state: State, pool: Mempool, lanes: ndarray, side: int, actions: ndarray, raw: bool
) -> None:
    """Build each lane's block by its row of `actions`, charge it, and move the price."""
    rules, block = state.rules[0], state.block
    for index in lanes:
        lane, world = state.lanes[index], state.worlds[index, side]
        offers, price = block.work[layout.OFFERS][: _gather(state, pool, index, side)], world.price
        real, size = miner.build(rules, lane, price, offers, block, actions[index], raw)
        revenue = blocks.pay_builder(rules, lane, world, block, real, size)
        eligible = miner.count_and_sum(offers, blocks.reserve(rules, price))[0]
        pool.revenues[index, side], pool.contested[index, side] = revenue, eligible > real
        _serve(state, pool, index, side, real)
        if len(pool.series) or pool.rules[0].totals_all:
            for position in range(len(offers)):
                offers[position] = pool.values[index, block.seats[position]]
        by_others = revenue if pool.builders[index] == NOBODY else 0.0
        blocks.note_outcomes(pool.rules[0], lane, side, price, offers, block, real, by_others)
        if len(pool.series):
            honest.describe_block(rules, price, offers, block, real, revenue, pool.series[index])
        blocks.move_on(rules, world, block, real, size)


@compiled
def _serve(state: State, pool: Mempool, index: int, side: int, real: int) -> None:
    block, utilities = state.block, pool.utilities[index, side]
    utilities[:] = 0.0
    for position in range(real):
        slot = block.seats[block.members[position]]
        owner = pool.owners[index, slot]
        if block.paid[position] >= 0:
            pool.bids[index, side, slot] = GONE
            pool.tallies[index, side, SERVED] += 1
            if owner != NOBODY:
                utilities[owner] += pool.values[index, slot] - block.paid[position]


@compiled
def draw_builders(state: State, lanes: ndarray, shares: ndarray, builders: ndarray) -> None:
    """Which strategic miner builds each block, or NOBODY. `shares` are cumulative."""
    for index in lanes:
        draw = streams.uniform(state.lanes[index].block_key, streams.TURN)
        has_one = len(shares) > 0 and draw < shares[-1]
        builders[index] = arrivals.first_above(shares, draw) if has_one else NOBODY
