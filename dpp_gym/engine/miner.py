"""The miner's turn: from an action to a block."""

import numpy as np
from numpy import ndarray

from dpp_gym.compiling import compiled, inlined, vectorised
from dpp_gym.engine import arrivals, blocks, layout, streams
from dpp_gym.engine.layout import AGENT, PAD, SELECT, TWIN, WITHHOLD, Block, Record, State
from dpp_gym.engine.ranking import keep_best
from dpp_gym.menu import MinerSees, Pad, Select, Withhold

FEATURES = len(MinerSees)
_TIE_BREAK = 1e-12  # Far below the steps of a float32 score.


@inlined
def _withheld(rules: Record, choice: int, size: int) -> int:
    if choice == Withhold.FEW.value:
        return min(size, max(2, rules.capacity // 20))
    if choice == Withhold.MANY.value:
        return min(size, max(3, rules.capacity // 4))
    return size if choice == Withhold.ALL.value else min(size, choice)


@inlined
def _padding(rules: Record, choice: int, free: int) -> tuple[int, float]:
    """How many fake bids a menu choice adds, and at what multiple of the going price."""
    cap = rules.fake_bid_cap
    double = min(2.0, cap)
    if choice == Pad.FILL_AT_PRICE.value:
        return free, 1.0
    if choice == Pad.FILL_AT_DOUBLE.value:
        return free, double
    if choice == Pad.FILL_AT_HALF_CAP.value:
        return free, max(1.0, cap / 2)
    if choice == Pad.FILL_AT_CAP.value:
        return free, cap
    if choice == Pad.ONE_AT_CAP.value:
        return min(free, 1), cap
    if choice == Pad.TENTH_AT_CAP.value:
        return min(free, max(1, rules.capacity // 10)), cap
    if choice == Pad.HALF_AT_DOUBLE.value:
        return free // 2, double
    if choice == Pad.ALL_BUT_ONE_AT_DOUBLE.value:
        return max(0, free - 1), double
    return 0, 1.0


@inlined
def free_slots(rules: Record, real: int) -> int:
    """Room for fake bids. Even a block without a limit takes at most `capacity` of them."""
    return min(rules.block_limit - real, rules.capacity)


@compiled
def _going_price(rules: Record, lane: Record, price: float, block: Block, real: int) -> float:
    """What menu fake bids are a multiple of: in an auction, the lowest real bid that wins."""
    if rules.posts_price:
        return price
    blocks.charge(rules, lane.block_key, price, block, real, real)
    lowest = np.inf
    for position in range(real):
        if block.paid[position] >= 0:
            lowest = min(lowest, block.bids[position])
    return lowest if lowest < np.inf else price


@inlined
def build(
    rules: Record,
    lane: Record,
    price: float,
    offers: ndarray,
    block: Block,
    action: ndarray,
    raw: bool,
) -> tuple[int, int]:
    """Build the block that an action asks for. Returns its real bids and its size."""
    if raw:
        return _build_from_raw(rules, lane, price, offers, block, action)
    return _build_from_menu(rules, lane, price, offers, block, action)


@compiled
def _build_from_menu(
    rules: Record, lane: Record, price: float, offers: ndarray, block: Block, action: ndarray
) -> tuple[int, int]:
    order = int(action[SELECT]) if rules.allowed[SELECT] else 0
    if order == Select.HONEST.value:
        order = rules.honest_order
    eligible, honest_size = blocks.fill_honestly(rules, price, offers, block)
    real = honest_size
    if rules.allowed[WITHHOLD]:
        real -= _withheld(rules, int(action[WITHHOLD]), honest_size)
    if order == rules.honest_order:
        blocks.choose(block, offers, honest_size, real, order)
    else:
        blocks.gather_eligible(rules, price, offers, block)
        blocks.choose(block, offers, eligible, real, order)

    choice = int(action[PAD]) if rules.allowed[PAD] else 0
    fakes, multiple = _padding(rules, choice, free_slots(rules, real))
    if fakes:
        fake_bid = multiple * _going_price(rules, lane, price, block, real)
        for position in range(real, real + fakes):
            block.bids[position] = fake_bid
    _note(rules, lane, eligible, honest_size, real, fakes, order != rules.honest_order)
    return real, real + fakes


@compiled
def _build_from_raw(
    rules: Record, lane: Record, price: float, offers: ndarray, block: Block, action: ndarray
) -> tuple[int, int]:
    """`MinerEnv` says what a raw action means."""
    scores, levels = action[: -rules.capacity], action[-rules.capacity :]
    eligible, honest_size = blocks.fill_honestly(rules, price, offers, block)
    # Marks rank the bids as an honest miner would, to break ties between scores.
    marks = block.work[layout.MARKS]
    by_bid = rules.honest_order == Select.HIGHEST.value
    for bidder in range(len(offers)):
        marks[bidder] = offers[bidder] / (offers[bidder] + price) if by_bid else 0.0
    if rules.honest_order == Select.HONEST.value:
        for position in range(honest_size):
            marks[block.members[position]] = 1 - position / honest_size

    blocks.gather_eligible(rules, price, offers, block)
    wanted = unwanted = 0
    for position in range(eligible):
        wanted += scores[block.members[position]] > 0
        unwanted += scores[block.members[position]] < 0
    real = min(honest_size, eligible - unwanted) if rules.allowed[WITHHOLD] else honest_size
    if rules.allowed[SELECT]:
        real = max(real, min(wanted, rules.block_limit))

    honest_total = _keep_by_score(block, scores, 0.0, eligible, real)
    selected = False
    if rules.allowed[SELECT]:
        blocks.gather_eligible(rules, price, offers, block)
        selected = _keep_by_score(block, scores, 1.0, eligible, real) != honest_total
    blocks.copy_bids(block, offers, real)

    size = real
    if rules.allowed[PAD]:
        for level in levels:
            if level > 0 and size < real + free_slots(rules, real):
                block.bids[size] = raw_fake_bid(rules, price, level)
                size += 1
    _note(rules, lane, eligible, honest_size, real, size - real, selected or real > honest_size)
    return real, size


@inlined
def raw_fake_bid(rules: Record, price: float, level: float) -> float:
    if rules.posts_price:
        return price * (1 + level * (rules.fake_bid_cap - 1))
    return price * level * rules.fake_bid_cap


@compiled
def _keep_by_score(block: Block, scores: ndarray, weight: float, count: int, keep: int) -> int:
    """Keep the members with the best scores. Returns a hash of the set that was kept."""
    keys, marks = block.work[layout.KEYS], block.work[layout.MARKS]
    for position in range(count):
        bidder = block.members[position]
        keys[position] = weight * scores[bidder] + _TIE_BREAK * marks[bidder]
    keep_best(block.members[:count], keys, keep, block.work[layout.SORTING])
    digest = np.uint64(0)
    for position in range(keep):
        digest ^= streams.child(np.uint64(0), block.members[position])
    return int(np.int64(digest))


@inlined
def _note(
    rules: Record, lane: Record, eligible: int, honest: int, real: int, fakes: int, selected: bool
) -> None:
    blocks.note_drift(rules, lane, SELECT, 0 < min(real, honest) < eligible, selected)
    blocks.note_drift(rules, lane, WITHHOLD, honest > 0, real < honest)
    blocks.note_drift(rules, lane, PAD, free_slots(rules, real) > 0, fakes > 0)


@vectorised
def count_and_sum(offers: ndarray, lowest: float) -> tuple[int, float]:
    count, total = 0, 0.0
    for position in range(len(offers)):
        count += offers[position] >= lowest
        total += offers[position] if offers[position] >= lowest else 0.0
    return count, total


@compiled
def observe(rules: Record, lane: Record, price: float, offers: ndarray, seen: ndarray) -> None:
    eligible, total = count_and_sum(offers, blocks.reserve(rules, price))
    seen[MinerSees.LOG_PRICE.value] = layout.clipped_log(price / rules.reference_price)
    seen[MinerSees.PENDING.value] = len(offers) / rules.capacity
    seen[MinerSees.ELIGIBLE.value] = eligible / rules.capacity
    seen[MinerSees.FULL.value] = eligible >= rules.capacity
    mean = total / eligible if eligible else price
    seen[MinerSees.LOG_MEAN_BID.value] = layout.clipped_log(mean / price)
    seen[MinerSees.PROGRESS.value] = arrivals.progress(rules, lane)
    for bidder in range(len(seen) - FEATURES):
        ratio = offers[bidder] / price if bidder < len(offers) else 0.0
        seen[FEATURES + bidder] = min(ratio, layout.RATIO_LIMIT)


@compiled
def _wait_for_turn(state: State, index: int, seen: ndarray) -> None:
    rules, lane, worlds = state.rules[0], state.lanes[index], state.worlds[index]
    while True:
        values = arrivals.next_pool(rules, state.source, lane, state.pools[index])
        if streams.uniform(lane.block_key, streams.TURN) < rules.share:
            break
        blocks.pass_honestly(rules, lane, worlds, values, state.block)
    price = worlds[AGENT].price
    observe(rules, lane, price, blocks.honest_offers(rules, price, values, state.block), seen)


@compiled
def reset(state: State, chosen: ndarray, observations: ndarray) -> None:
    for index in range(len(state.lanes)):
        if chosen[index]:
            arrivals.begin_episode(state.rules[0], state.lanes[index], state.worlds[index])
            _wait_for_turn(state, index, observations[index])


@compiled
def step(state: State, actions: ndarray, raw: bool, observations: ndarray) -> None:
    rules, block = state.rules[0], state.block
    for index in range(len(state.lanes)):
        lane = state.lanes[index]
        if not lane.running:
            continue
        world, twin = state.worlds[index, AGENT], state.worlds[index, TWIN]
        values = state.pools[index][: lane.bidders]
        offers = blocks.honest_offers(rules, world.price, values, block)
        real, size = build(rules, lane, world.price, offers, block, actions[index], raw)
        reward = blocks.pay_builder(rules, lane, world, block, real, size)
        blocks.note_outcomes(rules, lane, AGENT, world.price, values, block, real, 0.0)
        blocks.move_on(rules, world, block, real, size)
        price = twin.price
        twin_reward = blocks.honest_block(rules, lane, twin, values, block, True)
        blocks.note_outcomes(rules, lane, TWIN, price, values, block, twin.last_size, 0.0)
        if rules.myopic:
            blocks.copy_world(rules, twin, world)
        blocks.note_rewards(rules, lane, reward, twin_reward)
        _wait_for_turn(state, index, observations[index])
        lane.running = lane.block < rules.horizon
