"""The one loop over blocks. It comes back to Python only when an agent must be asked.

A block goes through four stages. After each of the first three, a lane may stop to ask someone:

    ARRIVING   new bidders arrive, and a builder is drawn   stand-ins for the other bidders
    BIDDING                                                 the strategic bidders, for their bids
    BUILDING                                                the builder, if it is not honest
    CLOSING    the block is built and charged in each world, and the price moves

`lane.asks` says whom a lane waits for, and `lane.stage` where it goes on with the answer.
"""

from numpy import ndarray

from dpp_gym.engine import arrivals, bidder, blocks, layout, mempool, miner, series, turns
from dpp_gym.engine.layout import AGENT, BIDDERS, MINER, NOBODY, OTHER_MINERS, TWIN, State
from dpp_gym.native.compiling import compiled, inlined


@compiled
def advance(state: State, answering: int, actions: ndarray, seen: ndarray, rows: ndarray) -> bool:
    """Give `actions` to each lane that waits for `answering`, and run it up to its next question.

    If that is for the player, `seen` gets its observation. Both arrays have a row for each lane,
    and within that for each strategic bidder, or for stand-in miners for each world.

    A market with no player stops when it has filled `rows`: [lane, block, column], with one column
    for the price alone, or else all the `SERIES`. Returns whether any lane waits for a stand-in.
    """
    waits_for_stand_in = False
    for index in range(len(state.lanes)):
        lane = state.lanes[index]
        if lane.running and lane.asks == answering:
            if answering in (MINER, BIDDERS):
                _begin_step(state, index, actions)
            lane.asks = _run(state, index, actions, rows)
            if lane.asks == MINER:
                miner.observe(state, index, AGENT, MINER, seen[index])
            elif lane.asks == BIDDERS:
                bidder.observe_players(state, index, seen)
            if lane.asks in (MINER, BIDDERS):
                lane.running = not _episode_is_over(state.rules[0], lane)
        waits_for_stand_in |= lane.asks in (layout.OTHER_BIDDERS, OTHER_MINERS)
    return waits_for_stand_in


@inlined
def _episode_is_over(rules: layout.Rules, lane: layout.Lane) -> bool:
    """Every episode has a first turn, and a bidder who waits may finish its own."""
    is_past_horizon = lane.block >= rules.horizon and lane.turn_began >= 0 and not lane.waits
    return is_past_horizon or 0 < lane.most_steps <= lane.steps


@inlined
def _begin_step(state: State, index: int, actions: ndarray) -> None:
    """Bids are placed at once. A miner's action is read when its block closes."""
    lane = state.lanes[index]
    lane.steps += 1
    if not lane.in_turn:  # Without a twin, as with several players, there are no turns to settle.
        lane.in_turn, lane.turn_began = state.rules[0].sides == 2, lane.block
    if lane.asks == BIDDERS:
        bidder.take_bids(state, index, actions)


@inlined
def _run(state: State, index: int, actions: ndarray, rows: ndarray) -> int:
    """Go through the stages, block after block. Returns whom the lane must ask."""
    rules, lane = state.rules[0], state.lanes[index]
    while True:
        if lane.stage == layout.ARRIVING:
            _open_block(state, index, rows.shape[2] > 1)
            lane.stage = layout.BIDDING
            if rules.stands_in[layout.OTHER_BIDDERS]:
                return layout.OTHER_BIDDERS
        if lane.stage == layout.BIDDING:
            lane.stage = layout.BUILDING
            if lane.bids_now:
                return BIDDERS
        others = OTHER_MINERS if rules.stands_in[OTHER_MINERS] else NOBODY
        builder = others if lane.builder == layout.NO_PLAYER else MINER
        if lane.stage == layout.BUILDING and builder != NOBODY:
            lane.stage = layout.CLOSING
            return builder
        _close_block(state, index, builder, actions, rows)
        lane.stage = layout.ARRIVING
        if lane.in_turn and (lane.waits or lane.block >= lane.turn_began + rules.turn_lasts):
            _end_step(state, index)
        if rows.size and lane.block + 1 == rules.rows_from + rows.shape[1]:
            return NOBODY


@inlined
def _open_block(state: State, index: int, has_series: bool) -> None:
    rules, lane, shares = state.rules[0], state.lanes[index], state.shares
    arrivals.next_block(rules, state.source, lane)
    draw = turns.draw_of_block(rules, lane, state.pool.turns[index])
    has_one = len(shares) > 0 and draw < shares[-1]
    lane.builder = arrivals.first_above(shares, draw) if has_one else layout.NO_PLAYER
    is_each_bid_seen = (has_one and rules.raw[MINER] > 0) or has_series or index < len(state.log)
    if rules.only_eligible and not is_each_bid_seen:
        worlds, values = state.worlds[index], state.pool.values[index]
        state.pool.counts[index, 0] = lane.arrived
        price = min(worlds[AGENT].price, worlds[rules.sides - 1].price)
        lane.bidders = arrivals.draw_eligible(rules, state.source, lane, values, price)
    else:
        mempool.admit(state, index)
    lane.has_deviated, lane.bids_now = False, lane.waits
    if rules.bidders and not lane.in_turn:
        bidder.take_seats(rules, lane, state.pool, index)
        lane.bids_now = lane.seated > 0


@compiled
def _close_block(state: State, index: int, who: int, actions: ndarray, rows: ndarray) -> None:
    """Build, charge and move the price in each world. Worlds in step need that only once.

    `who` has been asked for the block: the MINER, the OTHER_MINERS, or NOBODY if it is honest.
    """
    rules, lane, block = state.rules[0], state.lanes[index], state.block
    worlds = state.worlds[index]
    has_series = rows.shape[2] > 1
    if rows.shape[2] == 1:
        rows[index, lane.block - rules.rows_from, 0] = worlds[AGENT].price
    is_logged = index < len(state.log)
    is_noted = rules.totals_all or has_series or is_logged
    keeps_accounts = rules.pooled or rules.shared_blocks > 0 or is_noted
    in_step = worlds[AGENT].price == worlds[TWIN].price
    in_step &= not (keeps_accounts or who == MINER or lane.has_deviated or rules.has_memory)
    is_asked = who != NOBODY
    whole = (is_asked and rules.raw[who] > 0) or has_series
    for side in range(1 if in_step else rules.sides):
        world, price = worlds[side], worlds[side].price
        offers = mempool.line_up(state, index, side, whole, is_asked)
        if who == OTHER_MINERS or (who == MINER and side == AGENT):
            action = actions[2 * index + side if who == OTHER_MINERS else index]
            eligible, real, size = miner.build(state, lane, who, price, offers, action)
        else:
            eligible, real = blocks.fill_honestly(rules, price, offers, block)
            size, lane.withheld = real, 0
        if keeps_accounts or who == MINER or rules.bidders:
            revenue = blocks.pay_builder(rules, lane, world, block, real, size)
            if who == MINER:
                state.earned[index, side, rules.bidders + lane.builder] += revenue
            if side == AGENT and lane.bids_now and not lane.waits:
                bidder.note_bids(state, index, price, eligible > real)
            if is_logged:
                series.log_block(state, index, side, offers, real, size)
            if rules.totals_all or has_series:
                series.note_block(state, index, side, len(offers), real, revenue, rows)
            if rules.pooled or rules.bidders:
                mempool.serve(state, index, side, real)
        blocks.move_on(rules, world, block, size)
    if in_step:
        blocks.copy_world(rules, worlds[AGENT], worlds[TWIN])
        if rules.bidders:
            state.earned[index, TWIN, 0] = state.earned[index, AGENT, 0]


@inlined
def _taper(rules: layout.Rules, block: int) -> float:
    """A weight that goes smoothly to 0 where the counted blocks are cut from a longer run.

    Its mean is 1, so it changes the total of a cycle, and hardly that of a slow trend.
    """
    to_cut = rules.horizon - block - 0.5
    if rules.burn_in:
        to_cut = min(to_cut, block - rules.burn_in + 0.5)
    if to_cut >= rules.taper:
        return 1.0
    part = to_cut / rules.taper
    return part * (4 - 3 * part)


@inlined
def _end_step(state: State, index: int) -> None:
    """Pay the one player, number 0, and its twin what they have earned since their last step."""
    rules, lane, earned = state.rules[0], state.lanes[index], state.earned[index]
    lane.reward, lane.twin_reward = earned[AGENT, 0], earned[TWIN, 0]
    earned[AGENT, 0] = earned[TWIN, 0] = 0.0
    if blocks.is_counted(rules, lane.turn_began):
        lane.decisions += 1
        lane.payoff += lane.reward
        lane.twin_payoff += lane.twin_reward
        weight = _taper(rules, lane.turn_began)
        lane.tapered_decisions += weight
        lane.tapered_payoff += weight * lane.reward
        lane.tapered_twin_payoff += weight * lane.twin_reward
    elif lane.turn_began < rules.burn_in:
        lane.burn_in_extra += lane.reward - lane.twin_reward
    lane.in_turn = lane.waits
    if rules.myopic and not lane.waits:
        blocks.copy_world(rules, state.worlds[index, TWIN], state.worlds[index, AGENT])
        if rules.pooled:
            mempool.follow_twin(rules, state.pool, index)
