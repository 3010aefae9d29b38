"""From a miner's continuous action to its block. `Dial` says what each number means."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, layout, menu_blocks
from dpp_gym.engine.layout import PAD, SELECT, WITHHOLD, Controls, Lane, Rules, State
from dpp_gym.menu import Dial, Select
from dpp_gym.native.compiling import compiled, inlined

_ALL_OF_IT = 0.8  # A dial has its full effect from here on, as a squashed action seldom gets to 1.


@inlined
def _part_of(rules: Rules, size: float, part: float) -> float:
    """`part * size`, rounded up to whole grains. An action's float32 error must not add a grain."""
    return min(size, np.ceil(max(0.0, part) * (1 - 1e-6) * size / rules.grain) * rules.grain)


@compiled
def build(
    state: State, lane: Lane, controls: Controls, price: float, offers: ndarray, action: ndarray
) -> blocks.Built:
    rules, allowed, block = state.rules[0], controls.allowed, state.block
    eligible, honest = blocks.fill_honestly(rules, price, offers, block)
    room = used = blocks.used_by(rules, block, honest)
    if allowed[WITHHOLD]:
        room -= _part_of(rules, used, action[Dial.WITHHOLD.value] ** 3)
        least = 4 * max(0.0, action[Dial.MIN_TIP.value]) ** 2
        room = min(room, menu_blocks.size_tipping(rules, price, block, honest, least))
    withheld = room < used
    if rules.sized and not withheld:
        room = float(rules.capacity)

    tilt = action[Dial.SELECT.value] * allowed[SELECT] / _ALL_OF_IT
    order = Select.HIGHEST.value if tilt > 0 else Select.LOWEST.value
    selected = tilt != 0 and order != rules.honest_order
    if tilt >= 1 and rules.sized:
        real, selected = menu_blocks.pack(state, price, offers, honest, room)
    elif selected and (withheld or honest < eligible):
        real = _tilted(state, price, offers, room, order, _part_of(rules, room, abs(tilt)))
    else:
        real = blocks.choose(rules, block, offers, honest, room, rules.honest_order, False)

    fakes, free = 0, blocks.free_room(rules, block, real)
    size = _part_of(rules, free, action[Dial.PAD.value] / _ALL_OF_IT)
    if allowed[PAD] and size > 0:
        level = min(1.0, max(0.0, (action[Dial.LEVEL.value] / _ALL_OF_IT + 1) / 2))
        bid = rules.fake_bid_cap**level * menu_blocks.going_price(rules, lane, price, block, real)
        fakes = blocks.add_fakes(rules, block, real, size, bid)
    return eligible, honest, real, fakes, selected, withheld


@compiled
def _tilted(
    state: State, price: float, offers: ndarray, room: float, order: int, first: float
) -> int:
    """Fill the size `first` in `order`, and the rest of the room as an honest miner would."""
    rules, block, preferred = state.rules[0], state.block, state.block.work[layout.PREFERENCE]
    for bidder in range(len(offers)):
        preferred[bidder] = 0.0
    eligible = blocks.gather_eligible(rules, price, offers, block)
    for position in range(blocks.choose(rules, block, offers, eligible, first, order, False)):
        preferred[block.members[position]] = 2.0
    blocks.gather_eligible(rules, price, offers, block)
    by_bid = rules.honest_order != Select.RANDOM.value
    for position in range(eligible):
        bid, member = block.bids[position], block.members[position]
        block.work[layout.KEYS, position] = preferred[member] + by_bid * bid / (bid + price)
    blocks.sort_members(rules, block, offers, eligible)
    return blocks.take_what_fits(rules, block, offers, eligible, room, True)
