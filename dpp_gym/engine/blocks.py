"""One block under a mechanism: who is eligible, who gets in, who pays what, and the next price."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import layout, streams
from dpp_gym.engine.layout import COINS, OFFERED, SIZES, Block, Rules, World
from dpp_gym.engine.ranking import keep_best, sort_descending
from dpp_gym.mechanisms.base import NO_SLOT
from dpp_gym.menu import Select
from dpp_gym.native import pointers
from dpp_gym.native.compiling import compiled, inlined, vectorised

# What building a block returns. Four counts of bids: eligible, in the honest block, real, fake.
# Then two flags: whether the miner selected, and whether it withheld.
Built = tuple[int, int, int, int, bool, bool]


@vectorised
def used_by(rules: Rules, block: Block, count: int) -> float:
    """The size of the block's first `count` bids."""
    if not rules.sized:
        return float(count)
    used = 0.0
    for position in range(count):
        used += block.work[SIZES, position]
    return used


@inlined
def _call(
    address: int, rules: Rules, kind: int, price: float, block: Block, count: int, memory: ndarray
) -> float:
    scalars, work = (price, count, used_by(rules, block, count), rules.capacity), block.work
    arrays = block.bids, work[SIZES], rules.numbers[kind], memory, work[COINS], block.paid
    return pointers.call(address, scalars, arrays)


@compiled
def _fail(rules: Rules, kind: int, price: float, block: Block, count: int) -> None:
    """Raise an error that says what the rule did with this block and `block.memory`."""
    _call(rules.explainers[kind], rules, kind, price, block, count, block.memory)


@inlined
def _call_rule(
    rules: Rules, kind: int, price: float, block: Block, count: int, memory: ndarray
) -> float:
    result = _call(rules.addresses[kind], rules, kind, price, block, count, memory)
    if not 0 <= result < np.inf:
        copy(memory, block.memory)
        _fail(rules, kind, price, block, count)
    return result


@inlined
def next_price(rules: Rules, price: float, block: Block, count: int, memory: ndarray) -> float:
    """The price after a block of `block.bids[:count]`. The update rule may write to `memory`."""
    if not rules.addresses[layout.NEXT_PRICE]:
        return price
    return _within_limits(rules, _call_rule(rules, layout.NEXT_PRICE, price, block, count, memory))


@inlined
def trial_price(rules: Rules, price: float, block: Block, count: int) -> float:
    """The next price after a block that is only tried, from the memory `block.memory_before`."""
    if rules.has_memory:
        copy(block.memory_before, block.memory)
    return next_price(rules, price, block, count, block.memory)


@inlined
def price_or_nan(rules: Rules, price: float, block: Block, count: int, memory: ndarray) -> float:
    """Like `next_price`, for a state that play may never reach. A rule that fails gives NaN."""
    address = rules.addresses[layout.NEXT_PRICE]
    if not address:
        return price
    result = _call(address, rules, layout.NEXT_PRICE, price, block, count, memory)
    return _within_limits(rules, result) if 0 <= result < np.inf else np.nan


@inlined
def _within_limits(rules: Rules, price: float) -> float:
    return max(rules.lowest_price, min(rules.highest_price, price))


@inlined
def reserve(rules: Rules, price: float) -> float:
    """The lowest eligible bid. A bid of 0 is no bid, even in an auction."""
    return price if rules.posts_price else 5e-324


@inlined
def honest_bid(rules: Rules, price: float, value: float, tip: float) -> float:
    return min(value, price + tip) if rules.takes_tips else value


@inlined
def bid_honestly(
    rules: Rules, price: float, values: ndarray, tips: ndarray, offers: ndarray
) -> None:
    """Fill `offers` with truthful bids. `tips` is read only if each bidder has its own."""
    if rules.tips_by_row:
        for position in range(len(values)):
            offers[position] = honest_bid(rules, price, values[position], tips[position])
    else:
        for position in range(len(values)):
            offers[position] = honest_bid(rules, price, values[position], rules.tip)


@inlined
def gather_eligible(rules: Rules, price: float, offers: ndarray, block: Block) -> int:
    """List the eligible offers in `block.members` and `block.bids`, and count them."""
    lowest, members, bids = reserve(rules, price), block.members, block.bids
    count = np.uint64(0)
    for position in range(len(offers)):
        offer = offers[position]
        members[count], bids[count] = position, offer
        count += np.uint64(offer >= lowest)
    _copy_sizes(rules, block, int(np.int64(count)))
    return int(np.int64(count))


@inlined
def _key_by_bid(block: Block, count: int, order: int) -> bool:
    """Set the keys that rank the members in `order`. Returns False if they need no ranking."""
    if order not in (Select.HIGHEST.value, Select.LOWEST.value):
        return False
    sign, keys = 1.0 if order == Select.HIGHEST.value else -1.0, block.work[layout.KEYS]
    for position in range(count):
        keys[position] = sign * block.bids[position]
    return True


@compiled
def sort_members(rules: Rules, block: Block, offers: ndarray, count: int) -> None:
    """Sort the first `count` members by descending key."""
    for position in range(count):
        block.work[layout.TAGS, position] = block.members[position]
    sort_descending(block.work, count)
    for position in range(count):
        block.members[position] = int(block.work[layout.TAGS, position])
    copy_bids(rules, block, offers, count)


@compiled
def put_in_order(rules: Rules, block: Block, offers: ndarray, count: int, order: int) -> None:
    if _key_by_bid(block, count, order):
        sort_members(rules, block, offers, count)


@compiled
def choose(
    rules: Rules, block: Block, offers: ndarray, count: int, room: float, order: int, skips: bool
) -> int:
    """Of the first `count` members, keep the first, the highest or the lowest that fit in `room`.

    Returns how many are kept. A bid that does not fit is passed over if `skips`, and otherwise
    ends the block.
    """
    if used_by(rules, block, count) <= room:
        return count
    if rules.sized:
        put_in_order(rules, block, offers, count, order)
        return take_what_fits(rules, block, offers, count, room, skips)
    if _key_by_bid(block, count, order):
        keys, spare = block.work[layout.KEYS], block.work[layout.SORTING]
        keep_best(block.members[:count], keys, int(room), spare)
        copy_bids(rules, block, offers, int(room))
    return int(room)


@compiled
def take_what_fits(
    rules: Rules, block: Block, offers: ndarray, count: int, room: float, skips: bool
) -> int:
    """Keep members in their order while they fit, and count them. The others move behind them."""
    kept, members = 0, block.members
    for position in range(count):
        size = block.work[SIZES, position]
        if size <= room:
            members[kept], members[position] = members[position], members[kept]
            kept, room = kept + 1, room - size
        elif room < rules.smallest or not skips:
            break
    copy_bids(rules, block, offers, kept)
    return kept


@inlined
def copy(source: ndarray, target: ndarray) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@inlined
def copy_bids(rules: Rules, block: Block, offers: ndarray, size: int) -> None:
    for position in range(size):
        block.bids[position] = offers[block.members[position]]
    _copy_sizes(rules, block, size)


@inlined
def _copy_sizes(rules: Rules, block: Block, size: int) -> None:
    if rules.sized:
        for position in range(size):
            block.work[SIZES, position] = block.work[OFFERED, np.uint64(block.members[position])]


@inlined
def fill_honestly(rules: Rules, price: float, offers: ndarray, block: Block) -> tuple[int, int]:
    """Build the honest block. Returns the number of eligible bids, and of those in it."""
    eligible = gather_eligible(rules, price, offers, block)
    if rules.honest_order == Select.HONEST.value:
        return eligible, _allocate(rules, price, offers, block, eligible)
    if rules.sized or rules.honest_order == Select.HIGHEST.value:
        room = float(rules.honest_limit)
        return eligible, choose(rules, block, offers, eligible, room, rules.honest_order, True)
    return eligible, min(eligible, rules.honest_limit)


@compiled
def _allocate(rules: Rules, price: float, offers: ndarray, block: Block, eligible: int) -> int:
    size = int(_call_rule(rules, layout.ALLOCATE, price, block, eligible, block.memory))
    unused = block.work[layout.UNNAMED]
    for position in range(eligible):
        unused[position] = block.members[position]
    used = 0.0
    for position in range(size):
        chosen = block.paid[position]
        if not 0 <= chosen < eligible or chosen != int(chosen) or unused[int(chosen)] < 0:
            _fail(rules, layout.ALLOCATE, price, block, eligible)
        block.members[position] = int(unused[int(chosen)])
        unused[int(chosen)] = -1.0
        used += block.work[SIZES, int(chosen)]
    if used > rules.block_limit:
        _fail(rules, layout.ALLOCATE, price, block, eligible)
    copy_bids(rules, block, offers, size)
    return size


@inlined
def free_room(rules: Rules, block: Block, real: int) -> float:
    """The size that fake bids may take. It is at most `capacity`, even without a block limit."""
    return min(rules.block_limit - used_by(rules, block, real), rules.capacity)


@inlined
def add_fakes(rules: Rules, block: Block, real: int, size: float, bid: float) -> int:
    """Add fake bids of that total size, and count them: one a slot, or with sizes one in all."""
    fakes = int(size > 0 if rules.sized else size)
    for position in range(real, real + fakes):
        block.bids[position] = bid
    if rules.sized:
        block.work[SIZES, real] = size
    return fakes


@inlined
def charge(
    rules: Rules, key: streams.Key, price: float, block: Block, real: int, size: int
) -> None:
    """Set `block.paid` for a block of `real` real bids followed by fake ones."""
    if rules.addresses[layout.PAYMENTS]:
        _charge_by_rule(rules, key, price, block, real, size)
    elif rules.takes_tips:
        copy(block.bids[:size], block.paid)
    else:
        for position in range(size):
            block.paid[position] = price


@compiled
def _charge_by_rule(
    rules: Rules, key: streams.Key, price: float, block: Block, real: int, size: int
) -> None:
    coin_key = streams.child(key, streams.COINS)
    for position in range(size):
        # A coin goes with its bidder, so that no choice of block changes it.
        owner = block.members[position] if position < real else real - position - 2
        block.work[COINS, position] = streams.uniform(coin_key, owner)
    _call_rule(rules, layout.PAYMENTS, price, block, size, block.memory)
    served = 0
    for position in range(size):
        served += block.paid[position] != NO_SLOT
        if not (0 <= block.paid[position] < np.inf or block.paid[position] == NO_SLOT):
            _fail(rules, layout.PAYMENTS, price, block, size)
    if served > rules.slots:
        _fail(rules, layout.PAYMENTS, price, block, size)


@inlined
def move_price(rules: Rules, world: World, block: Block, count: int) -> None:
    world.last_size = used_by(rules, block, count)
    world.price = next_price(rules, world.price, block, count, world.memory)


@inlined
def copy_world(rules: Rules, source: World, target: World) -> None:
    target.price, target.last_size = source.price, source.last_size
    if rules.has_memory:
        copy(source.memory, target.memory)
    for slot in range(rules.shared_blocks):
        target.owed[slot] = source.owed[slot]
