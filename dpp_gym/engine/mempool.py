"""The pending bids: who arrives, who waits, and the order in which a block's builder meets them.

Bidders sit in a ring of `patience + 1` rows, one for each recent block. Both worlds share their
values and their lottery, and differ only in `bids`. A game that is not `pooled` has one row, whose
values are the bids of all but the strategic bidder.
"""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import arrivals, blocks, layout, streams
from dpp_gym.engine.layout import AGENT, GONE, NO_PLAYER, TWIN, Pool, Rules, State
from dpp_gym.native.compiling import compiled, inlined, vectorised, viewing

_SLOT_BITS = 24
_TICKET_BITS = 31


@viewing
def _row(rules: Rules, pool: Pool, slots: ndarray, index: int, row: int) -> ndarray:
    """The part of one row that is in use, of any array that has an entry for each slot."""
    return slots[row * rules.row_width : row * rules.row_width + pool.counts[index, row]]


@inlined
def admit(state: State, index: int) -> None:
    """The oldest bids expire, the others age, and new bidders arrive."""
    rules, players, lane, pool = state.rules[0], state.players[0], state.lanes[index], state.pool
    lane.newest = lane.newest + 1 if lane.newest < rules.patience else 0
    first = lane.newest * rules.row_width
    arrivals.draw_bidders(
        rules, state.population, lane, pool.values[index], pool.traits[index], first
    )
    pool.counts[index, lane.newest] = lane.bidders
    if players.bidders or rules.pooled:
        _fill(pool.owners[index, first : first + lane.bidders], NO_PLAYER)
    if rules.pooled:
        _age(rules, pool, index, lane.newest, players.sides)


@compiled
def _age(rules: Rules, pool: Pool, index: int, newest: int, sides: int) -> None:
    """Waiting bids lose value, and the bidders in the row `newest` start with truthful bids."""
    for row in range(rules.patience + 1):
        values = _row(rules, pool, pool.values[index], index, row)
        if row != newest:
            _scale(values, rules.kept_by_waiting)
        for side in range(sides):
            bids = _row(rules, pool, pool.bids[index, side], index, row)
            if row != newest:
                _scale(bids, rules.kept_by_waiting)
            else:
                blocks.copy(values, bids)
                _fill(_row(rules, pool, pool.truthful[index, side], index, row), True)


@inlined
def _fill(entries: ndarray, entry: int) -> None:
    for position in range(len(entries)):
        entries[position] = entry


@inlined
def _scale(entries: ndarray, factor: float) -> None:
    for position in range(len(entries)):
        entries[position] *= factor


@compiled
def follow_twin(rules: Rules, pool: Pool, index: int) -> None:
    """Undo what a myopic player did to the pending bids."""
    for row in range(rules.patience + 1):
        first, bids, truthful = row * rules.row_width, pool.bids[index], pool.truthful[index]
        blocks.copy(_row(rules, pool, bids[TWIN], index, row), bids[AGENT, first:])
        blocks.copy(_row(rules, pool, truthful[TWIN], index, row), truthful[AGENT, first:])


@compiled
def highest_value(rules: Rules, pool: Pool, index: int) -> float:
    top = 0.0
    for row in range(rules.patience + 1):
        for value in _row(rules, pool, pool.values[index], index, row):
            top = max(top, value)
    return top


@compiled
def pending_size(rules: Rules, pool: Pool, index: int, side: int) -> float:
    if not (rules.pooled or rules.sized):
        return float(pool.counts[index, 0])
    total = 0.0
    for row in range(rules.patience + 1):
        bids = pool.bids[index, side] if rules.pooled else pool.values[index]
        sizes = pool.traits[index, layout.SIZE, row * rules.row_width :]
        total += size_and_sum(rules, _row(rules, pool, bids, index, row), sizes, 0.0)[0]
    return total


@vectorised
def size_and_sum(
    rules: Rules, offers: ndarray, sizes: ndarray, lowest: float
) -> tuple[float, float]:
    """The total size, and the size-weighted sum, of the offers that reach `lowest` and can fit."""
    used = total = 0.0
    for position in range(len(offers)):
        size = sizes[position] * (sizes[position] <= rules.capacity) if rules.sized else 1.0
        used += size if offers[position] >= lowest else 0.0
        total += size * offers[position] if offers[position] >= lowest else 0.0
    return used, total


@inlined
def tip_of(rules: Rules, pool: Pool, index: int, slot: int) -> float:
    return pool.traits[index, layout.TIP, slot] if rules.tips_by_row else rules.tip


@inlined
def offer_in(rules: Rules, pool: Pool, index: int, side: int, slot: int, price: float) -> float:
    bid = pool.bids[index, side, slot]
    if rules.takes_tips and pool.truthful[index, side, slot]:
        return blocks.honest_bid(rules, price, bid, tip_of(rules, pool, index, slot))
    return bid


@viewing
def line_up(state: State, index: int, side: int, whole: bool, in_order: bool) -> ndarray:
    """The offers that a builder meets, in lottery order.

    `line.slots` then says whose the offers are, and the block's row OFFERED has their sizes.
    Unless the line must be `whole`, ineligible offers may be missing. Unless it must be
    `in_order`, the lottery is skipped where it cannot change the honest block.
    """
    rules, lane, price = state.rules[0], state.lanes[index], state.worlds[index, side].price
    offers = state.pool.values[index, : lane.bidders]
    if rules.pooled:
        offers = state.line.offers[: _gather(state, index, side, whole, in_order)]
    elif rules.takes_tips or (lane.has_deviated and side == AGENT):
        values, offers = offers, state.line.offers[: lane.bidders]
        blocks.bid_honestly(rules, price, values, state.pool.traits[index, layout.TIP], offers)
        if side == AGENT:
            for slot in state.pool.seats[index, : lane.seated]:
                offers[slot] = offer_in(rules, state.pool, index, side, slot, price)
    if rules.sized:
        for position in range(len(offers)):
            slot = np.uint64(state.line.slots[position] if rules.pooled else position)
            state.block.work[layout.OFFERED, position] = state.pool.traits[index, layout.SIZE, slot]
    return offers


@compiled
def _gather(state: State, index: int, side: int, whole: bool, in_order: bool) -> int:
    """Copy one world's pending bids from all rows into the line, and count them."""
    rules, lane, pool, line = state.rules[0], state.lanes[index], state.pool, state.line
    price = state.worlds[index, side].price
    lowest, slots, found = 0.0 if whole else blocks.reserve(rules, price), line.slots, np.uint64(0)
    for row in range(rules.patience + 1):
        bids, first = _row(rules, pool, pool.bids[index, side], index, row), row * rules.row_width
        for position in range(np.uint64(len(bids))):
            slots[found] = np.uint64(first) + position
            found += np.uint64(bids[position] >= lowest)
    count = int(np.int64(found))
    has_own_rules = rules.addresses[layout.ALLOCATE] or rules.addresses[layout.PAYMENTS]
    # A single row is in random order as it arrives.
    if rules.patience and (in_order or has_own_rules or rules.sized or count > rules.honest_limit):
        _draw_lots(streams.child(lane.block_key, streams.SHUFFLE), slots[:count], line.work)
    bids, offers = pool.bids[index, side], line.offers
    for position in range(count):
        offers[position] = bids[np.uint64(slots[position])]
    if rules.takes_tips:
        for position in range(count):
            offers[position] = offer_in(rules, pool, index, side, slots[position], price)
    return count


@compiled
def _draw_lots(key: streams.Key, slots: ndarray, work: ndarray) -> None:
    """Sort slots by a random ticket each, so that two slots' order does not depend on the others.

    Tickets are uniform, so a bucket sort nearly orders them, and an insertion sort does the rest.
    """
    count, tickets, starts = len(slots), work[layout.TICKETS], work[layout.BUCKETS]
    _fill(starts[: count + 1], 0)
    for position in range(count):
        ticket = np.int64(streams.child(key, slots[position]) >> np.uint64(64 - _TICKET_BITS))
        tickets[position] = ticket << _SLOT_BITS | slots[position]
        starts[np.uint64((ticket * count >> _TICKET_BITS) + 1)] += 1
    for bucket in range(count):
        starts[bucket + 1] += starts[bucket]
    for ticket in tickets[:count]:
        home = np.uint64((ticket >> _SLOT_BITS) * count >> _TICKET_BITS)
        slots[np.uint64(starts[home])] = ticket
        starts[home] += 1
    for position in range(1, count):
        ticket, place = slots[position], position
        while place and slots[place - 1] > ticket:
            slots[place] = slots[place - 1]
            place -= 1
        slots[place] = ticket
    for position in range(count):
        slots[position] &= (1 << _SLOT_BITS) - 1


@compiled
def serve(state: State, index: int, side: int, real: int) -> None:
    """The served bids of a charged block leave, and their strategic owners get their utility."""
    pool, block, rules, slots = state.pool, state.block, state.rules[0], state.line.slots
    bids, owners, paid = pool.bids[index, side], pool.owners[index], block.paid
    if rules.pooled:
        for position in range(np.uint64(real)):
            if paid[position] >= 0:
                bids[np.uint64(slots[np.uint64(block.members[position])])] = GONE
    if state.players[0].bidders:
        for position in range(np.uint64(real)):
            slot = np.uint64(slots[np.uint64(block.members[position])])
            if owners[slot] != NO_PLAYER and paid[position] >= 0:
                size, value = block.work[layout.SIZES, position], pool.values[index, slot]
                account = state.accounts[index, np.int64(owners[slot])]
                account.unpaid[side] += size * (value - paid[position])
