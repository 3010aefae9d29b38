"""From a miner's menu choices to its block."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, layout, mempool, packing, revenue
from dpp_gym.engine.layout import PAD, SELECT, WITHHOLD, Block, Controls, Lane, Rules, State
from dpp_gym.menu import FIT, MIN_TIP, Fit, MinTip, Pad, Select, Withhold
from dpp_gym.native.compiling import compiled, inlined

_LEAST_TIPS = np.array([int(each.name[8:] or 0) / 100 for each in MinTip])


@inlined
def _part_of(rules: Rules, size: float, parts: int) -> float:
    """`size / parts`, rounded down to whole grains."""
    return size // (parts * rules.grain) * rules.grain


@inlined
def _withheld(rules: Rules, choice: int, used: float) -> float:
    if choice == Withhold.FEW.value:
        return max(2 * rules.smallest, _part_of(rules, rules.capacity, 20))
    if choice == Withhold.MANY.value:
        return max(3 * rules.smallest, _part_of(rules, rules.capacity, 4))
    return used if choice == Withhold.ALL.value else choice * rules.smallest


@inlined
def _padding(rules: Rules, choice: int, free: float) -> tuple[float, float]:
    """The size of the fake bids that a choice adds, and their multiple of the going price."""
    cap, one = rules.fake_bid_cap, rules.smallest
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
        return min(free, one), cap
    if choice == Pad.TENTH_AT_CAP.value:
        return min(free, max(one, _part_of(rules, rules.capacity, 10))), cap
    if choice == Pad.HALF_AT_DOUBLE.value:
        return _part_of(rules, free, 2), double
    if choice == Pad.ALL_BUT_ONE_AT_DOUBLE.value:
        return max(0.0, free - one), double
    return 0.0, 1.0


@compiled
def going_price(rules: Rules, lane: Lane, price: float, block: Block, real: int) -> float:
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
def size_tipping(rules: Rules, price: float, block: Block, count: int, part: float) -> float:
    """The size of the block's bids that tip at least `part` times the mean tip."""
    if not (part and rules.mean_tip):
        return np.inf
    least, sizes = price + part * rules.mean_tip, block.work[layout.SIZES]
    return mempool.size_and_sum(rules, block.bids[:count], sizes, least)[0]


@inlined
def _room_asked(rules: Rules, price: float, block: Block, honest: int, action: ndarray) -> float:
    """The size that the choices leave of the honest block."""
    used = blocks.used_by(rules, block, honest)
    room = max(0.0, used - _withheld(rules, int(action[WITHHOLD]), used))
    if rules.long_menu and action[FIT] == Fit.TARGET.value:
        room = min(room, rules.target)
    if rules.long_menu:
        room = min(
            room, size_tipping(rules, price, block, honest, _LEAST_TIPS[int(action[MIN_TIP])])
        )
    return room


@compiled
def build(
    state: State, lane: Lane, controls: Controls, price: float, offers: ndarray, action: ndarray
) -> blocks.Built:
    rules, allowed, block = state.rules[0], controls.allowed, state.block
    order = int(action[SELECT]) if allowed[SELECT] else 0
    if order == Select.HONEST.value:
        order = rules.honest_order
    fit = int(action[FIT]) if rules.long_menu else 0
    eligible, honest = blocks.fill_honestly(rules, price, offers, block)
    room = used = blocks.used_by(rules, block, honest)
    if allowed[WITHHOLD]:
        room = _room_asked(rules, price, block, honest, action)
    withheld, selected = room < used, order != rules.honest_order
    if rules.sized and not withheld:
        room = float(rules.capacity)

    if fit == Fit.PACKED.value and allowed[SELECT]:
        real, selected = pack(state, price, offers, honest, room)
    else:
        # Passing over a bid that does not fit in the smaller room counts as selecting.
        skips = selected or (rules.sized and fit == Fit.TARGET.value and allowed[SELECT] > 0)
        count = blocks.gather_eligible(rules, price, offers, block) if selected else honest
        real = blocks.choose(rules, block, offers, count, room, order, skips)

    fakes = 0
    if allowed[PAD] and action[PAD]:
        free = blocks.free_room(rules, block, real)
        if fit == Fit.TARGET.value:
            free = max(0.0, min(free, rules.target - blocks.used_by(rules, block, real)))
        size, multiple = _padding(rules, int(action[PAD]), free)
        if size:
            bid = multiple * going_price(rules, lane, price, block, real)
            fakes = blocks.add_fakes(rules, block, real, size, bid)
    return eligible, honest, real, fakes, selected, withheld


@compiled
def pack(state: State, price: float, offers: ndarray, honest: int, room: float) -> tuple[int, bool]:
    """Build the block that pays the most within `room`, or the honest one if that pays as much.

    Returns the count of its bids, and whether it differs from the honest block.
    """
    rules, block, order = state.rules[0], state.block, state.rules[0].honest_order
    plain = blocks.choose(rules, block, offers, honest, room, order, False)
    to_beat = revenue.of_real_bids(rules, price, block, plain) * (1 + 1e-12)
    eligible = blocks.gather_eligible(rules, price, offers, block)
    real = packing.pack(rules, price, block, offers, eligible, room, state.line.knapsack)
    if revenue.of_real_bids(rules, price, block, real) > to_beat:
        return real, True
    honest = blocks.fill_honestly(rules, price, offers, block)[1]
    return blocks.choose(rules, block, offers, honest, room, order, False), False
