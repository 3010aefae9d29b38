"""The bidder's turn: what it sees, and from an action to its bids."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import arrivals, blocks, layout, mempool, streams
from dpp_gym.engine.layout import AGENT, BIDDERS, OVERBID, UNDERBID, WAIT, Controls, Rules, State
from dpp_gym.engine.metering import note_drift
from dpp_gym.engine.observation import RATIO_LIMIT, Part, clipped_log, part_of
from dpp_gym.menu import Bid, BidderSees
from dpp_gym.native.compiling import compiled, inlined, viewing


def _multiple(choice: Bid) -> float:
    """The multiple of the value, or for a tip of the price, that a choice's name states."""
    word, _, percent = choice.name.partition("_")
    if not percent.isdigit():
        return 0.0 if choice == Bid.ABSTAIN else 1.0
    return int(percent) / 100 + (word != "SHADE")


_MULTIPLES = np.array([_multiple(choice) for choice in Bid])
_FOLLOWS_PRICE = np.array([choice.name.startswith(("TIP", "AT_PRICE")) for choice in Bid])


@inlined
def _bid_for(
    rules: Rules,
    controls: Controls,
    price: float,
    value: float,
    honest: float,
    top: float,
    action: float,
) -> float:
    """The bid that an action stands for, when `top` is the highest value in the pool."""
    if action == 0:
        return honest
    if controls.raw or controls.continuous:
        bid = honest * min((1.0 + action) / (1.0 - action), RATIO_LIMIT)
    elif value < blocks.reserve(rules, price) and action != Bid.ABSTAIN.value:
        bid = honest
    elif action == Bid.OUTBID.value:
        bid = 2 * top
    elif _FOLLOWS_PRICE[int(action)]:
        bid = min(value, price * _MULTIPLES[int(action)])
    else:
        bid = value * _MULTIPLES[int(action)]
    return bid if controls.allowed[OVERBID if bid > honest else UNDERBID] else honest


@inlined
def _place(
    state: State, index: int, side: int, slot: int, party: int, top: float, action: float
) -> bool:
    """Put the bid that an action stands for in a slot. Returns whether that bid is truthful."""
    rules, pool, price = state.rules[0], state.pool, state.worlds[index, side].price
    value = pool.values[index, slot]
    honest = blocks.honest_bid(rules, price, value, mempool.tip_of(rules, pool, index, slot))
    bid = _bid_for(rules, state.controls[party], price, value, honest, top, action)
    truthful = pool.truthful[index, side, slot] = bid == honest
    pool.bids[index, side, slot] = value if truthful else bid if bid > 0 else layout.GONE
    return truthful


@compiled
def take_seats(state: State, index: int) -> None:
    """Draw which of the newcomers are the strategic bidders': a uniformly random set of them."""
    rules, lane, pool = state.rules[0], state.lanes[index], state.pool
    players = state.players[0].bidders
    key, seats = streams.child(lane.block_key, streams.SEAT), pool.seats[index]
    lane.seated, first = min(len(seats), lane.bidders), lane.newest * rules.row_width
    # Seats come in no fair order, so they are dealt out from a random player on.
    lane.first_owner = int(streams.uniform(lane.block_key, streams.DEAL) * players)
    for taken in range(lane.seated):  # Floyd's sampling: one draw a seat.
        last = lane.bidders - lane.seated + taken
        seat = first + int(streams.uniform(key, taken) * (last + 1))
        seats[taken] = seat if pool.owners[index, seat] == layout.NO_PLAYER else first + last
        pool.owners[index, seats[taken]] = (lane.first_owner + taken) % players


@viewing
def _seats_of(state: State, index: int, player: int) -> ndarray:
    lane, players = state.lanes[index], state.players[0].bidders
    return state.pool.seats[index, (player - lane.first_owner) % players : lane.seated : players]


@compiled
def take_bids(state: State, index: int, actions: ndarray) -> None:
    """Place the strategic bidders' bids.

    A patient bidder who bids nothing waits, or bids truthfully if waiting is not allowed.
    """
    rules, players, lane, pool = state.rules[0], state.players[0], state.lanes[index], state.pool
    controls, first_row = state.controls[BIDDERS], index * players.bidders
    no_bid = -1 if controls.raw or controls.continuous else Bid.ABSTAIN.value
    could_wait = players.may_wait and lane.block < lane.turn_began + players.turn_lasts
    would_wait = could_wait and actions[first_row, 0] == no_bid
    lane.waits = would_wait and controls.allowed[WAIT] > 0
    for player in range(players.bidders):
        action, account = actions[first_row + player], state.accounts[index, player]
        account.has_acted = len(_seats_of(state, index, player)) > 0
        note_drift(state.meter[0], lane, account, WAIT, could_wait, lane.waits)
        top = mempool.highest_value(rules, pool, index) if action[0] == Bid.OUTBID.value else 0.0
        for own, slot in enumerate(_seats_of(state, index, player)):
            choice = 0.0 if would_wait else action[own if controls.raw else 0]
            lane.has_deviated |= not _place(state, index, AGENT, slot, BIDDERS, top, choice)
            if lane.waits:
                pool.bids[index, AGENT, slot] = layout.GONE


@compiled
def note_bids(state: State, index: int, price: float, contested: bool) -> None:
    """Count the drift in the bids just placed, once it is known whether any were left out."""
    rules, meter, lane, pool = state.rules[0], state.meter[0], state.lanes[index], state.pool
    lowest = blocks.reserve(rules, price)
    # A higher bid matters if it buys eligibility, or if eligible bids compete or set payments.
    competes = contested or rules.patience > 0 or not state.players[0].myopic
    competes |= rules.takes_tips or rules.addresses[layout.PAYMENTS] != 0
    for slot in pool.seats[index, : lane.seated]:
        tip = mempool.tip_of(rules, pool, index, slot)
        honest = blocks.honest_bid(rules, price, pool.values[index, slot], tip)
        bid = mempool.offer_in(rules, pool, index, AGENT, slot, price)
        higher_matters = competes if honest >= lowest else bid >= lowest
        account = state.accounts[index, np.int64(pool.owners[index, slot])]
        note_drift(meter, lane, account, OVERBID, higher_matters, bid > honest)
        note_drift(meter, lane, account, UNDERBID, honest >= lowest, bid < honest)


@inlined
def _observe(
    state: State, index: int, side: int, party: int, seats: ndarray, seen: ndarray
) -> None:
    """A bidder with several seats sees their mean value, and with raw actions each value too."""
    rules, world, values = state.rules[0], state.worlds[index, side], state.pool.values[index]
    total = eligible = 0.0
    for seat in seats:
        total += values[seat]
        eligible += values[seat] >= blocks.reserve(rules, world.price)
    seen[BidderSees.LOG_PRICE.value] = clipped_log(world.price / rules.reference_price)
    seen[BidderSees.LOG_VALUE.value] = clipped_log(total / len(seats) / world.price)
    seen[BidderSees.ELIGIBLE.value] = eligible / len(seats)
    seen[BidderSees.LAST_FILL.value] = world.last_size / rules.capacity
    seen[BidderSees.PROGRESS.value] = arrivals.progress(rules, state.lanes[index])
    ratios = part_of(state.controls[party], seen, Part.VALUES)
    for own in range(len(ratios)):
        ratio = values[seats[own]] / world.price if own < len(seats) else 0.0
        ratios[own] = min(ratio, RATIO_LIMIT)


@compiled
def observe_players(state: State, index: int, observations: ndarray) -> None:
    rules, lane, players = state.rules[0], state.lanes[index], state.players[0].bidders
    waited = (lane.block - lane.turn_began) / rules.patience if lane.waits else 0.0
    for player in range(players):
        seats, seen = _seats_of(state, index, player), observations[index * players + player]
        if len(seats):
            _observe(state, index, AGENT, BIDDERS, seats, seen)
            seen[BidderSees.WAITED.value] = waited


@compiled
def observe_others(state: State, lanes: ndarray, who: ndarray, seen: ndarray) -> int:
    """List the newcomers that no player owns as rows of (lane, side, slot), and what each sees.

    Where both worlds look alike to a newcomer, it is listed once, with the side -1.
    Returns the number of rows.
    """
    rules, pool, count = state.rules[0], state.pool, 0
    # A menu cannot lift a value below the price, and without a mempool that bidder then leaves.
    # So such bidders need not be asked.
    others = layout.OTHER_BIDDERS
    everyone = state.controls[others].raw or state.controls[others].continuous or rules.patience > 0
    for index in lanes:
        lane, worlds = state.lanes[index], state.worlds[index]
        ours, twins, first = worlds[AGENT], worlds[layout.TWIN], lane.newest * rules.row_width
        has_twin = state.players[0].sides == 2
        alike = not has_twin or (ours.price, ours.last_size) == (twins.price, twins.last_size)
        for side in range(1 if alike else 2):
            lowest = 0.0 if everyone else blocks.reserve(rules, worlds[side].price)
            for slot in range(first, first + lane.bidders):
                is_free = pool.owners[index, slot] == layout.NO_PLAYER
                if is_free and pool.values[index, slot] >= lowest:
                    who[count, 0], who[count, 1], who[count, 2] = index, -1 if alike else side, slot
                    _observe(state, index, side, others, who[count, 2:], seen[count])
                    count += 1
    return count


@compiled
def place_others(state: State, who: ndarray, actions: ndarray) -> None:
    """Place the bids of the newcomers that `observe_others` has listed in `who`."""
    top, top_of = 0.0, -1
    for row in range(len(who)):
        index, side, slot = who[row, 0], who[row, 1], who[row, 2]
        if index != top_of:
            top, top_of = mempool.highest_value(state.rules[0], state.pool, index), index
        for each in range(state.players[0].sides) if side < 0 else range(side, side + 1):
            _place(state, index, each, slot, layout.OTHER_BIDDERS, top, actions[row, 0])
