"""The bidder's turn: from an action to its bids, and from the block to its utility."""

import numpy as np
from numpy import ndarray

from dpp_gym.compiling import compiled, inlined, viewing
from dpp_gym.engine import arrivals, blocks, layout, streams
from dpp_gym.engine.layout import AGENT, OVERBID, TWIN, UNDERBID, Block, Record, State
from dpp_gym.menu import Bid, BidderSees

FEATURES = len(BidderSees)


def _multiple(choice: Bid) -> float:
    """The multiple of the value, or for a tip of the price, that a choice's name states."""
    word, _, percent = choice.name.partition("_")
    if not percent.isdigit():
        return 0.0 if choice == Bid.ABSTAIN else 1.0
    return int(percent) / 100 + (word != "SHADE")


_MULTIPLES = np.array([_multiple(choice) for choice in Bid])
_FOLLOWS_PRICE = np.array([choice.name.startswith(("TIP", "AT_PRICE")) for choice in Bid])


@inlined
def bid_for(
    rules: Record, price: float, value: float, top: float, action: float, raw: bool
) -> float:
    """The bid that an action stands for, when `top` is the highest value in the pool."""
    honest = blocks.honest_bid(rules, price, value)
    if action == 0:
        return honest
    if raw:
        bid = honest * min((1.0 + action) / (1.0 - action), layout.RATIO_LIMIT)
    elif value < blocks.reserve(rules, price) and action != Bid.ABSTAIN.value:
        bid = honest
    elif action == Bid.OUTBID.value:
        bid = 2 * top
    elif _FOLLOWS_PRICE[int(action)]:
        bid = min(value, price * _MULTIPLES[int(action)])
    else:
        bid = value * _MULTIPLES[int(action)]
    return bid if rules.allowed[OVERBID if bid > honest else UNDERBID] else honest


@inlined
def note_bid(
    rules: Record, lane: Record, price: float, value: float, bid: float, contested: bool
) -> None:
    honest, lowest = blocks.honest_bid(rules, price, value), blocks.reserve(rules, price)
    # A higher bid matters if it buys eligibility, or if eligible bids compete or set payments.
    competes = contested or rules.addresses[layout.PAYMENTS] != 0 or not rules.myopic
    higher_matters = competes if honest >= lowest else bid >= lowest
    blocks.note_drift(rules, lane, OVERBID, higher_matters, bid > honest)
    blocks.note_drift(rules, lane, UNDERBID, honest >= lowest, bid < honest)


@inlined
def highest(values: ndarray) -> float:
    top = 0.0
    for position in range(len(values)):
        top = max(top, values[position])
    return top


@viewing
def take_seats(wanted: int, lane: Record, seats: ndarray) -> ndarray:
    """Draw which of the block's bidders are the agent's: a uniformly random set of positions."""
    key = streams.child(lane.block_key, streams.SEAT)
    own = min(wanted, lane.bidders)
    # Floyd's sampling: one draw a seat.
    for taken in range(own):
        last = lane.bidders - own + taken
        seat = int(streams.uniform(key, taken) * (last + 1))
        for earlier in range(taken):
            if seats[earlier] == seat:
                seat = last
        seats[taken] = seat
    return seats[:own]


@compiled
def _play_block(
    rules: Record,
    lane: Record,
    worlds: ndarray,
    side: int,
    values: ndarray,
    offers: ndarray,
    seats: ndarray,
    block: Block,
) -> tuple[float, bool]:
    """Let a block pass. Returns the seats' utility, and whether eligible bids were left out."""
    world = worlds[side]
    eligible, size = blocks.fill_honestly(rules, world.price, offers, block)
    revenue = blocks.pay_builder(rules, lane, world, block, size, size)
    blocks.note_outcomes(rules, lane, side, world.price, values, block, size, revenue)
    utility = 0.0
    for seat in seats:
        utility += blocks.utility_of(block, size, seat, values[seat])
    blocks.move_on(rules, world, block, size, size)
    return utility, eligible > size


@compiled
def observe(
    rules: Record, lane: Record, world: Record, values: ndarray, seats: ndarray, seen: ndarray
) -> None:
    """With several bids, the agent sees their mean, and with raw actions each of them too."""
    total = eligible = 0.0
    for seat in seats:
        total += values[seat]
        eligible += values[seat] >= blocks.reserve(rules, world.price)
    seen[BidderSees.LOG_PRICE.value] = layout.clipped_log(world.price / rules.reference_price)
    seen[BidderSees.LOG_VALUE.value] = layout.clipped_log(total / len(seats) / world.price)
    seen[BidderSees.ELIGIBLE.value] = eligible / len(seats)
    seen[BidderSees.LAST_FILL.value] = world.last_size / rules.capacity
    seen[BidderSees.PROGRESS.value] = arrivals.progress(rules, lane)
    seen[BidderSees.WAITED.value] = 0.0
    for own in range(len(seen) - FEATURES):
        ratio = values[seats[own]] / world.price if own < len(seats) else 0.0
        seen[FEATURES + own] = min(ratio, layout.RATIO_LIMIT)


@compiled
def _wait_for_bidder(state: State, index: int, seen: ndarray) -> None:
    rules, lane, worlds = state.rules[0], state.lanes[index], state.worlds[index]
    while True:
        values = arrivals.next_pool(rules, state.source, lane, state.pools[index])
        if len(values):
            break
        blocks.pass_honestly(rules, lane, worlds, values, state.block)
    observe(
        rules,
        lane,
        worlds[AGENT],
        values,
        take_seats(rules.own_bids, lane, state.block.seats),
        seen,
    )


@compiled
def reset(state: State, chosen: ndarray, observations: ndarray) -> None:
    for index in range(len(state.lanes)):
        if chosen[index]:
            arrivals.begin_episode(state.rules[0], state.lanes[index], state.worlds[index])
            _wait_for_bidder(state, index, observations[index])


@compiled
def step(state: State, actions: ndarray, raw: bool, observations: ndarray) -> None:
    rules, block = state.rules[0], state.block
    for index in range(len(state.lanes)):
        lane = state.lanes[index]
        if not lane.running:
            continue
        worlds = state.worlds[index]
        world, twin = worlds[AGENT], worlds[TWIN]
        values, price = state.pools[index][: lane.bidders], world.price
        seats = take_seats(rules.own_bids, lane, block.seats)
        offers = block.work[layout.OWN_OFFERS][: len(values)]
        for bidder in range(len(values)):
            offers[bidder] = blocks.honest_bid(rules, price, values[bidder])
        top = highest(values) if actions[index, 0] == Bid.OUTBID.value else 0.0
        deviates = price != twin.price or rules.totals_all
        for own, seat in enumerate(seats):
            bid = bid_for(rules, price, values[seat], top, actions[index, own if raw else 0], raw)
            deviates |= bid != offers[seat]
            offers[seat] = bid

        reward, contested = _play_block(rules, lane, worlds, AGENT, values, offers, seats, block)
        for seat in seats:
            note_bid(rules, lane, price, values[seat], offers[seat], contested)
        twin_reward = reward
        if deviates:
            offers = blocks.honest_offers(rules, twin.price, values, block)
            twin_reward = _play_block(rules, lane, worlds, TWIN, values, offers, seats, block)[0]
            if rules.myopic:
                blocks.copy_world(rules, twin, world)
        else:
            blocks.copy_world(rules, world, twin)
        blocks.note_rewards(rules, lane, reward, twin_reward)
        _wait_for_bidder(state, index, observations[index])
        lane.running = lane.block < rules.horizon
