"""One block under a mechanism: who is eligible, who gets in, who pays what, and the next price."""

import numpy as np
from numpy import ndarray

from dpp_gym.compiling import compiled, inlined, vectorised
from dpp_gym.engine import layout, streams
from dpp_gym.engine.layout import Block, Record
from dpp_gym.engine.ranking import keep_best
from dpp_gym.mechanisms import native
from dpp_gym.mechanisms.base import NO_SLOT
from dpp_gym.menu import Select


class RuleFault(Exception):
    """A mechanism's rule failed. The `fault_` fields and `Block.bids` say on what."""


@inlined
def _call_rule(rules: Record, kind: int, price: float, block: Block, size: int) -> float:
    rules.fault_kind, rules.fault_price, rules.fault_size = kind, price, size
    address, coins, out = rules.addresses[kind], block.work[layout.COINS], block.paid
    result = native.call(
        address, price, block.bids, size, rules.capacity, rules.alpha, rules.delta, coins, out
    )
    if not 0 <= result < np.inf:
        raise RuleFault
    return result


@inlined
def next_price(rules: Record, price: float, block: Block, size: int) -> float:
    """The price after a block of `block.bids[:size]`."""
    if not rules.addresses[layout.NEXT_PRICE]:
        return price
    result = _call_rule(rules, layout.NEXT_PRICE, price, block, size)
    return max(rules.lowest_price, min(rules.highest_price, result))


@inlined
def reserve(rules: Record, price: float) -> float:
    """The lowest eligible bid. A bid of 0 is no bid, even in an auction."""
    return price if rules.posts_price else 5e-324


@inlined
def honest_bid(rules: Record, price: float, value: float) -> float:
    return min(value, price) if rules.takes_tips else value


@inlined
def bid_honestly(rules: Record, price: float, values: ndarray, offers: ndarray) -> None:
    for position in range(len(values)):
        offers[position] = honest_bid(rules, price, values[position])


@inlined
def gather_eligible(rules: Record, price: float, offers: ndarray, block: Block) -> int:
    """List the eligible offers in `block.members` and `block.bids`, and count them."""
    lowest, members, bids = reserve(rules, price), block.members, block.bids
    count = np.uint64(0)
    for position in range(len(offers)):
        offer = offers[position]
        members[count], bids[count] = position, offer
        count += np.uint64(offer >= lowest)
    return int(np.int64(count))


@compiled
def choose(block: Block, offers: ndarray, count: int, keep: int, order: int) -> None:
    """Of the first `count` members, keep the first, the highest or the lowest."""
    if keep >= count or order not in (Select.HIGHEST.value, Select.LOWEST.value):
        return
    sign = 1.0 if order == Select.HIGHEST.value else -1.0
    keys = block.work[layout.KEYS]
    for position in range(count):
        keys[position] = sign * block.bids[position]
    keep_best(block.members[:count], keys, keep, block.work[layout.SORTING])
    copy_bids(block, offers, keep)


@inlined
def copy(source: ndarray, target: ndarray) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@inlined
def copy_bids(block: Block, offers: ndarray, size: int) -> None:
    for position in range(size):
        block.bids[position] = offers[block.members[position]]


@inlined
def fill_honestly(rules: Record, price: float, offers: ndarray, block: Block) -> tuple[int, int]:
    """Build the honest block. Returns the number of eligible bids, and the block's size."""
    eligible = gather_eligible(rules, price, offers, block)
    if rules.honest_order == Select.HONEST.value:
        return eligible, _allocate(rules, price, offers, block, eligible)
    size = min(eligible, rules.honest_limit)
    if rules.honest_order == Select.HIGHEST.value:
        choose(block, offers, eligible, size, rules.honest_order)
    return eligible, size


@compiled
def _allocate(rules: Record, price: float, offers: ndarray, block: Block, eligible: int) -> int:
    size = int(_call_rule(rules, layout.ALLOCATE, price, block, eligible))
    if size > rules.block_limit:
        raise RuleFault
    unused = block.work[layout.UNNAMED]
    for position in range(eligible):
        unused[position] = block.members[position]
    for position in range(size):
        chosen = block.paid[position]
        if not 0 <= chosen < eligible or chosen != int(chosen) or unused[int(chosen)] < 0:
            raise RuleFault
        block.members[position] = int(unused[int(chosen)])
        unused[int(chosen)] = -1.0
    copy_bids(block, offers, size)
    return size


@inlined
def charge(
    rules: Record, key: streams.Key, price: float, block: Block, real: int, size: int
) -> None:
    """Set `block.paid` for a block of `real` real bids followed by fake ones."""
    if rules.addresses[layout.PAYMENTS]:
        _charge_by_rule(rules, key, price, block, real, size)
    else:
        for position in range(size):
            block.paid[position] = price


@compiled
def _charge_by_rule(
    rules: Record, key: streams.Key, price: float, block: Block, real: int, size: int
) -> None:
    coin_key = streams.child(key, streams.COINS)
    for position in range(size):
        # A coin goes with its bidder, so that no choice of block changes it.
        owner = block.members[position] if position < real else real - position - 2
        block.work[layout.COINS, position] = streams.uniform(coin_key, owner)
    _call_rule(rules, layout.PAYMENTS, price, block, size)
    served = 0
    for position in range(size):
        served += block.paid[position] != NO_SLOT
        if not (0 <= block.paid[position] < np.inf or block.paid[position] == NO_SLOT):
            raise RuleFault
    if served > rules.slots:
        raise RuleFault


@vectorised
def takings(rules: Record, price: float, paid: ndarray) -> tuple[float, float]:
    """What these bids pay in all, and how much of that is burned."""
    most_burnable = price if rules.takes_tips else 1e300
    total = burnable = 0.0
    for position in range(len(paid)):
        payment = max(paid[position], 0.0)
        total += payment
        burnable += min(payment, most_burnable)
    return total, rules.burn * burnable


@inlined
def pay_builder(
    rules: Record, lane: Record, world: Record, block: Block, real: int, size: int
) -> float:
    """Charge the block, and return its builder's revenue net of what the fake bids cost."""
    charge(rules, lane.block_key, world.price, block, real, size)
    paid, burned = takings(rules, world.price, block.paid[:real])
    fake_paid, fake_burned = takings(rules, world.price, block.paid[real:size])
    if not rules.shared_blocks:
        return paid - burned - fake_burned
    payout = 0.0
    for slot in range(rules.shared_blocks):
        payout += world.owed[slot] / rules.shared_blocks
    world.owed[lane.block % rules.shared_blocks] = paid - burned + fake_paid - fake_burned
    return payout - fake_paid


@inlined
def move_on(rules: Record, world: Record, block: Block, size: int) -> None:
    world.last_size, world.price = size, next_price(rules, world.price, block, size)


@inlined
def copy_world(rules: Record, source: Record, target: Record) -> None:
    target.price, target.last_size = source.price, source.last_size
    for slot in range(rules.shared_blocks):
        target.owed[slot] = source.owed[slot]


@inlined
def is_counted(rules: Record, block: int) -> bool:
    return rules.burn_in <= block < rules.horizon


@inlined
def note_drift(rules: Record, lane: Record, kind: int, could: bool, did: bool) -> None:
    if could and is_counted(rules, lane.turn_began):
        lane.chances[kind] += 1
        lane.deviations[kind] += did
