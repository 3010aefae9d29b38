"""The miner's turn: from an action to a block."""

import numpy as np
from numpy import ndarray

from dpp_gym.compiling import compiled, inlined
from dpp_gym.engine import arrivals, blocks, layout, mempool, streams
from dpp_gym.engine.layout import PAD, SELECT, WITHHOLD, Block, Record, State
from dpp_gym.engine.ranking import keep_best
from dpp_gym.menu import MinerSees, Pad, Select, Withhold

FEATURES = len(MinerSees)
# Eligible bids, the honest block's size, real and fake bids, and whether it chose its own.
_Built = tuple[int, int, int, int, bool]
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
    state: State, lane: Record, who: int, price: float, offers: ndarray, action: ndarray
) -> tuple[int, int, int]:
    """Build the block that an action asks for. Returns the counts: eligible, real, all."""
    rules = state.rules[0]
    if rules.raw[who]:
        built = _from_raw(state, who, price, offers, action)
    else:
        built = _from_menu(state, lane, who, price, offers, action)
    eligible, honest, real, fakes, selected = built
    if who == layout.MINER:
        blocks.note_drift(rules, lane, SELECT, 0 < min(real, honest) < eligible, selected)
        blocks.note_drift(rules, lane, WITHHOLD, honest > 0, real < honest)
        blocks.note_drift(rules, lane, PAD, free_slots(rules, real) > 0, fakes > 0)
    return eligible, real, real + fakes


@compiled
def _from_menu(
    state: State, lane: Record, who: int, price: float, offers: ndarray, action: ndarray
) -> _Built:
    rules, allowed, block = state.rules[0], state.rules[0].allowed[who], state.block
    order = int(action[SELECT]) if allowed[SELECT] else 0
    if order == Select.HONEST.value:
        order = rules.honest_order
    eligible, honest_size = blocks.fill_honestly(rules, price, offers, block)
    real = honest_size
    if allowed[WITHHOLD]:
        real -= _withheld(rules, int(action[WITHHOLD]), honest_size)
    if order == rules.honest_order:
        blocks.choose(block, offers, honest_size, real, order)
    else:
        blocks.gather_eligible(rules, price, offers, block)
        blocks.choose(block, offers, eligible, real, order)

    choice = int(action[PAD]) if allowed[PAD] else 0
    fakes, multiple = _padding(rules, choice, free_slots(rules, real))
    if fakes:
        fake_bid = multiple * _going_price(rules, lane, price, block, real)
        for position in range(real, real + fakes):
            block.bids[position] = fake_bid
    return eligible, honest_size, real, fakes, order != rules.honest_order


@compiled
def _from_raw(state: State, who: int, price: float, offers: ndarray, action: ndarray) -> _Built:
    """`MinerEnv` says what a raw action means."""
    rules, allowed, block = state.rules[0], state.rules[0].allowed[who], state.block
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
    real = min(honest_size, eligible - unwanted) if allowed[WITHHOLD] else honest_size
    if allowed[SELECT]:
        real = max(real, min(wanted, rules.block_limit))

    honest_total = _keep_by_score(block, scores, 0.0, eligible, real)
    selected = False
    if allowed[SELECT]:
        blocks.gather_eligible(rules, price, offers, block)
        selected = _keep_by_score(block, scores, 1.0, eligible, real) != honest_total
    blocks.copy_bids(block, offers, real)

    size = real
    if allowed[PAD]:
        for level in levels:
            if level > 0 and size < real + free_slots(rules, real):
                block.bids[size] = raw_fake_bid(rules, price, level)
                size += 1
    return eligible, honest_size, real, size - real, selected or real > honest_size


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


@compiled
def observe(state: State, index: int, side: int, seen: ndarray) -> None:
    rules, lane, price = state.rules[0], state.lanes[index], state.worlds[index, side].price
    is_raw = len(seen) > FEATURES
    offers = mempool.line_up(state, index, side, is_raw, is_raw)
    eligible, total = mempool.count_and_sum(offers, blocks.reserve(rules, price))
    pending = mempool.count_pending(rules, state.pool, index, side)
    seen[MinerSees.LOG_PRICE.value] = layout.clipped_log(price / rules.reference_price)
    seen[MinerSees.PENDING.value] = pending / rules.capacity
    seen[MinerSees.ELIGIBLE.value] = eligible / rules.capacity
    seen[MinerSees.FULL.value] = eligible >= rules.capacity
    mean = total / eligible if eligible else price
    seen[MinerSees.LOG_MEAN_BID.value] = layout.clipped_log(mean / price)
    seen[MinerSees.PROGRESS.value] = arrivals.progress(rules, lane)
    for bidder in range(len(seen) - FEATURES):
        ratio = offers[bidder] / price if bidder < len(offers) else 0.0
        seen[FEATURES + bidder] = min(ratio, layout.RATIO_LIMIT)


@compiled
def observe_others(state: State, lanes: ndarray, seen: ndarray) -> None:
    for index in lanes:
        for side in range(state.rules[0].sides):
            observe(state, index, side, seen[index, side])
