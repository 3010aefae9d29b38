"""The one loop over blocks. It comes back to Python only when an agent must be asked.

In each block, the other bidders bid, then the strategic ones, and then someone builds. `lane.asks`
says at which of these a lane has stopped.
"""

from numpy import ndarray

from dpp_gym.compiling import compiled, inlined
from dpp_gym.engine import arrivals, bidder, blocks, layout, mempool, miner, series, streams
from dpp_gym.engine.layout import AGENT, BIDDERS, MINER, NOBODY, OTHER_MINERS, TWIN, State


@compiled
def advance(state: State, answering: int, actions: ndarray, seen: ndarray, rows: ndarray) -> bool:
    """Run each lane that asks `answering` up to its next question. Returns whether any lane
    then waits for a stand-in.

    `actions` and `seen` have a row for each lane, and within that for each strategic bidder, or
    for stand-in miners for each side. With no player, a lane stops when it has filled its `rows`.
    """
    rules, waits_for_stand_in = state.rules[0], False
    for index in range(len(state.lanes)):
        lane = state.lanes[index]
        if lane.running and lane.asks == answering:
            lane.steps += answering in (MINER, BIDDERS)
            lane.asks = _run(state, index, actions, rows)
            if lane.asks == MINER:
                miner.observe(state, index, AGENT, MINER, seen[index])
            elif lane.asks == BIDDERS:
                bidder.observe_players(state, index, seen)
            if lane.asks in (MINER, BIDDERS) and lane.turn_began >= 0 and not lane.waits:
                lane.running = lane.block < rules.horizon
            if lane.asks in (MINER, BIDDERS) and 0 < lane.most_steps <= lane.steps:
                lane.running = False
        waits_for_stand_in |= lane.asks in (layout.OTHER_BIDDERS, OTHER_MINERS)
    return waits_for_stand_in


@inlined
def _run(state: State, index: int, actions: ndarray, rows: ndarray) -> int:
    rules, lane = state.rules[0], state.lanes[index]
    answered = lane.asks
    if answered in (MINER, BIDDERS) and not lane.in_turn:
        lane.in_turn, lane.turn_began = rules.sides == 2, lane.block
    if answered == BIDDERS:
        bidder.take_bids(state, index, actions)
    while True:
        if answered == NOBODY:
            _open_block(state, index, rows.shape[2] > 1)
            if rules.stands_in[layout.OTHER_BIDDERS]:
                return layout.OTHER_BIDDERS
        if answered < BIDDERS and lane.bids_now:
            return BIDDERS
        if answered < MINER and lane.builder != layout.NO_PLAYER:
            return MINER
        if answered < MINER and rules.stands_in[OTHER_MINERS]:
            return OTHER_MINERS
        _close_block(state, index, answered, actions, rows)
        if lane.in_turn and (lane.waits or lane.block >= lane.turn_began + rules.stay):
            _end_step(state, index)
        if rows.size and lane.block + 1 == rules.rows_from + rows.shape[1]:
            return NOBODY
        answered = NOBODY


@inlined
def _open_block(state: State, index: int, has_series: bool) -> None:
    rules, lane, shares = state.rules[0], state.lanes[index], state.shares
    arrivals.next_block(rules, state.source, lane)
    draw = streams.uniform(lane.block_key, streams.TURN)
    has_one = len(shares) > 0 and draw < shares[-1]
    lane.builder = arrivals.first_above(shares, draw) if has_one else layout.NO_PLAYER
    if rules.only_eligible and not (has_one or has_series):
        worlds, values = state.worlds[index], state.pool.values[index]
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
    """Build, charge and move the price in each world. Worlds in step need that only once."""
    rules, lane, block = state.rules[0], state.lanes[index], state.block
    worlds = state.worlds[index]
    has_series = rows.shape[2] > 1
    if rows.shape[2] == 1:
        rows[index, lane.block - rules.rows_from, 0] = worlds[AGENT].price
    keeps_accounts = rules.pooled or rules.shared_blocks > 0 or rules.totals_all or has_series
    in_step = worlds[AGENT].price == worlds[TWIN].price
    in_step &= not (keeps_accounts or who == MINER or lane.has_deviated or rules.has_memory)
    is_asked = who >= MINER
    whole = (is_asked and rules.raw[who] > 0) or has_series
    for side in range(1 if in_step else rules.sides):
        world, price = worlds[side], worlds[side].price
        offers = mempool.line_up(state, index, side, whole, is_asked)
        if who == OTHER_MINERS or (who == MINER and side == AGENT):
            action = actions[2 * index + side if who == OTHER_MINERS else index]
            eligible, real, size = miner.build(state, lane, who, price, offers, action)
        else:
            eligible, real = blocks.fill_honestly(rules, price, offers, block)
            size = real
        if keeps_accounts or who == MINER or rules.bidders:
            revenue = blocks.pay_builder(rules, lane, world, block, real, size)
            if who == MINER:
                state.earned[index, side, rules.bidders + lane.builder] += revenue
            if side == AGENT and lane.bids_now and not lane.waits:
                bidder.note_bids(state, index, price, eligible > real)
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
def _taper(rules: layout.Record, block: int) -> float:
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
    """Pay the one player and its twin what they have earned since their last step."""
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
