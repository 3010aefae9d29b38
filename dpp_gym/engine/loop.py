"""The one loop over blocks. It comes back to Python only when an agent must be asked.

A block goes through four stages. After each of the first three, a lane may stop to ask a party:

    ARRIVING   new bidders arrive, and a builder is drawn   the other bidders' opponent policy
    BIDDING                                                 the strategic bidders, for their bids
    BUILDING                                                the builder, if it is not honest
    CLOSING    the block is built and charged in each world, and the price moves

`lane.asks` says which party a lane waits for, and `lane.stage` where it goes on with the answer.
"""

from numpy import ndarray

from dpp_gym.engine import (
    arrivals,
    bidder,
    blocks,
    layout,
    mempool,
    metering,
    miner,
    revenue,
    series,
    turns,
)
from dpp_gym.engine.layout import (
    AGENT,
    BIDDERS,
    FIRST_RIVAL,
    MINER,
    NOBODY,
    OTHER_BIDDERS,
    OTHER_MINERS,
    TWIN,
    State,
)
from dpp_gym.native.compiling import compiled, inlined


@compiled
def advance(state: State, answering: int, actions: ndarray, seen: ndarray, rows: ndarray) -> bool:
    """Give `actions` to each lane that waits for `answering`, and run it up to its next question.

    If that question is for a strategic player, `seen` gets the player's observation. Both arrays
    have a row for each lane, and within the lane for each strategic bidder. The other miners'
    `actions` have a row for each lane and world. A rival plays only in the agent's world.

    A market with no player stops when it has filled `rows`: [lane, block, column], with one column
    for the price alone, or else all the `SERIES`.

    Returns whether any lane waits for an opponent policy or a rival.
    """
    waits_for_opponent = False
    for index in range(len(state.lanes)):
        lane = state.lanes[index]
        if lane.running and lane.asks == answering:
            if answering in (MINER, BIDDERS):
                _begin_step(state, index, actions)
            lane.asks = _run(state, index, actions, rows)
            if lane.asks in (MINER, BIDDERS):
                _put_question(state, index, seen)
        waits_for_opponent |= lane.asks == OTHER_BIDDERS or lane.asks >= OTHER_MINERS
    return waits_for_opponent


@inlined
def _begin_step(state: State, index: int, actions: ndarray) -> None:
    """Bids are placed at once. A miner's action is read when its block closes."""
    lane = state.lanes[index]
    lane.steps += 1
    if not lane.in_turn:
        lane.in_turn, lane.turn_began = state.players[0].pays_by_turn, lane.block
    if lane.asks == BIDDERS:
        bidder.take_bids(state, index, actions)
    else:
        lane.mover = lane.builder
        state.accounts[index, miner.miners_account(state)].has_acted = True


@inlined
def _put_question(state: State, index: int, seen: ndarray) -> None:
    """Show the market to the player who must act, and end the episode if it is over."""
    lane = state.lanes[index]
    if lane.asks == MINER:
        miner.observe(state, index, AGENT, MINER, seen[index])
    else:
        bidder.observe_players(state, index, seen)
    if not state.players[0].pays_by_turn:
        metering.pay_rewards(state, index)
    # Every episode has a first turn, and a bidder who waits may finish its turn.
    is_past_end = lane.block >= state.meter[0].end and lane.turn_began >= 0 and not lane.waits
    lane.running = not (is_past_end or 0 < lane.most_steps <= lane.steps)


@inlined
def _run(state: State, index: int, actions: ndarray, rows: ndarray) -> int:
    """Go through the stages, block after block. Returns the party that the lane must ask."""
    lane, turn_lasts = state.lanes[index], state.players[0].turn_lasts
    while True:
        if lane.stage == layout.ARRIVING:
            _open_block(state, index, rows)
            lane.stage = layout.BIDDING
            if state.controls[OTHER_BIDDERS].is_asked:
                return OTHER_BIDDERS
        if lane.stage == layout.BIDDING:
            lane.stage = layout.BUILDING
            if lane.bids_now:
                return BIDDERS
        others = OTHER_MINERS if state.controls[OTHER_MINERS].is_asked else NOBODY
        builder = others if lane.builder == layout.NO_PLAYER else state.parties[lane.builder]
        if lane.stage == layout.BUILDING and builder != NOBODY:
            lane.stage = layout.CLOSING
            return builder
        _close_block(state, index, builder, actions, rows)
        lane.stage = layout.ARRIVING
        if lane.in_turn and (lane.waits or lane.block >= lane.turn_began + turn_lasts):
            _end_turn(state, index)
        if rows.size and lane.block + 1 == state.meter[0].rows_from + rows.shape[1]:
            return NOBODY


@inlined
def _open_block(state: State, index: int, rows: ndarray) -> None:
    """Draw the block's builder and its new bidders."""
    rules, players = state.rules[0], state.players[0]
    lane, shares = state.lanes[index], state.shares
    arrivals.next_block(rules, state.population, lane)
    draw = turns.draw_of_block(rules, lane, state.pool.turns[index])
    is_strategic = len(shares) > 0 and draw < shares[-1]
    lane.builder = arrivals.first_above(shares, draw) if is_strategic else layout.NO_PLAYER
    is_each_bid_seen = is_strategic and state.controls[state.parties[lane.builder]].raw
    is_each_bid_seen |= series.has_series(rows) or series.is_logged(state, index)
    if players.see_only_eligible and not is_each_bid_seen:
        worlds, values = state.worlds[index], state.pool.values[index]
        state.pool.counts[index, 0] = lane.arrived
        price = min(worlds[AGENT].price, worlds[players.sides - 1].price)
        lane.bidders = arrivals.draw_eligible(rules, state.population, lane, values, price)
    else:
        mempool.admit(state, index)
    lane.has_deviated, lane.bids_now = False, lane.waits
    if players.bidders and not lane.in_turn:
        bidder.take_seats(state, index)
        lane.bids_now = lane.seated > 0


@compiled
def _close_block(state: State, index: int, builder: int, actions: ndarray, rows: ndarray) -> None:
    """In each world: build the block, charge it, serve its bids and move the price.

    `builder` is the party that was asked for the block, or NOBODY if the block is honest.
    """
    rules, players, lane, block = state.rules[0], state.players[0], state.lanes[index], state.block
    worlds, accounts = state.worlds[index], state.accounts[index]
    series.record_price(state, index, rows)
    is_recorded = series.is_recorded(state, index, rows)
    # Where both worlds are sure to close alike, one is closed and then copied.
    keeps_own_books = rules.pooled or rules.shared_blocks > 0 or is_recorded
    are_alike = worlds[AGENT].price == worlds[TWIN].price
    is_strategic = builder == MINER or builder >= FIRST_RIVAL
    are_alike &= not (keeps_own_books or is_strategic or lane.has_deviated or rules.has_memory)
    is_asked = builder != NOBODY
    needs_whole_line = (is_asked and state.controls[builder].raw) or series.has_series(rows)
    for side in range(1 if are_alike else players.sides):
        world, price = worlds[side], worlds[side].price
        offers = mempool.line_up(state, index, side, needs_whole_line, is_asked)
        if builder == OTHER_MINERS or (is_strategic and side == AGENT):
            action = actions[2 * index + side if builder == OTHER_MINERS else index]
            eligible, real, count = miner.build(state, index, builder, price, offers, action)
        else:
            eligible, real = blocks.fill_honestly(rules, price, offers, block)
            count, lane.withheld = real, 0
        if keeps_own_books or builder == MINER or players.bidders:
            earned = revenue.pay_builder(rules, lane, world, block, real, count)
            if builder == MINER:
                accounts[miner.miners_account(state)].unpaid[side] += earned
            if side == AGENT and lane.bids_now and not lane.waits:
                bidder.note_bids(state, index, price, eligible > real)
            if is_recorded:
                series.record_block(state, index, side, offers, real, count, earned, rows)
            if rules.pooled or players.bidders:
                mempool.serve(state, index, side, real)
        blocks.move_price(rules, world, block, count)
    if are_alike:
        blocks.copy_world(rules, worlds[AGENT], worlds[TWIN])
        for player in range(players.bidders):
            accounts[player].unpaid[TWIN] = accounts[player].unpaid[AGENT]


@inlined
def _end_turn(state: State, index: int) -> None:
    """Pay the rewards. A myopic player's market then goes on as if it had been honest."""
    rules, lane = state.rules[0], state.lanes[index]
    metering.pay_rewards(state, index)
    lane.in_turn = lane.waits
    if state.players[0].myopic and not lane.waits:
        blocks.copy_world(rules, state.worlds[index, TWIN], state.worlds[index, AGENT])
        if rules.pooled:
            mempool.follow_twin(rules, state.pool, index)
