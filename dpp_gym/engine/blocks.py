"""One block under a mechanism: who is eligible, who gets in, who pays what, and the next price."""

import numpy as np
from numpy import ndarray

from dpp_gym.compiling import compiled, inlined, vectorised, viewing
from dpp_gym.engine import layout, streams
from dpp_gym.engine.layout import AGENT, TWIN, Block, Record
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


@viewing
def honest_offers(rules: Record, price: float, values: ndarray, block: Block) -> ndarray:
    if not rules.takes_tips:
        return values
    offers = block.work[layout.OFFERS][: len(values)]
    for position in range(len(values)):
        offers[position] = honest_bid(rules, price, values[position])
    return offers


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
    unused = block.work[layout.KEYS]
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


@inlined
def utility_of(block: Block, real: int, bidder: int, value: float) -> float:
    """What a charged block is worth to the bidder at that position in the pool."""
    for position in range(real):
        if block.members[position] == bidder and block.paid[position] != NO_SLOT:
            return value - block.paid[position]
    return 0.0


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
def move_on(rules: Record, world: Record, block: Block, real: int, size: int) -> None:
    world.last_size, world.last_fakes = size, size - real
    world.price = next_price(rules, world.price, block, size)


@inlined
def copy_world(rules: Record, source: Record, target: Record) -> None:
    target.price = source.price
    target.last_size, target.last_fakes = source.last_size, source.last_fakes
    for slot in range(rules.shared_blocks):
        target.owed[slot] = source.owed[slot]


@inlined
def honest_block(
    rules: Record, lane: Record, world: Record, values: ndarray, block: Block, paying: bool
) -> float:
    """Let one honest block pass. Returns its builder's revenue, if `paying`."""
    offers = honest_offers(rules, world.price, values, block)
    size = fill_honestly(rules, world.price, offers, block)[1]
    revenue = 0.0
    if paying or rules.shared_blocks:
        revenue = pay_builder(rules, lane, world, block, size, size)
    move_on(rules, world, block, size, size)
    return revenue


@compiled
def pass_honestly(
    rules: Record, lane: Record, worlds: ndarray, values: ndarray, block: Block
) -> None:
    """Let one honest block pass in the agent's world and in the twin's."""
    alike = worlds[AGENT].price == worlds[TWIN].price
    in_step = alike and not (rules.shared_blocks or rules.totals_all)
    for side in range(1 if in_step else 2):
        world, price = worlds[side], worlds[side].price
        revenue = honest_block(rules, lane, world, values, block, rules.totals_all)
        note_outcomes(rules, lane, side, price, values, block, world.last_size, revenue)
    if in_step:
        copy_world(rules, worlds[AGENT], worlds[TWIN])


@inlined
def is_counted(rules: Record, lane: Record) -> bool:
    return rules.burn_in <= lane.block < rules.horizon


@compiled
def note_outcomes(
    rules: Record,
    lane: Record,
    side: int,
    price: float,
    values: ndarray,
    block: Block,
    real: int,
    others_revenue: float,
) -> None:
    """Add a charged block to the `OUTCOMES`. An auction's price is its mean payment."""
    if not (rules.totals_all and is_counted(rules, lane)):
        return
    served, welfare, paid = 0, 0.0, 0.0
    for position in range(real):
        if block.paid[position] != NO_SLOT:
            served += 1
            welfare += values[block.members[position]]
            paid += block.paid[position]
    lane.outcomes[side, 0] += price if rules.posts_price else paid / max(served, 1)
    lane.outcomes[side, 1] += welfare
    lane.outcomes[side, 2] += welfare - paid
    lane.outcomes[side, 3] += others_revenue


@inlined
def note_drift(rules: Record, lane: Record, kind: int, could: bool, did: bool) -> None:
    if could and is_counted(rules, lane):
        lane.chances[kind] += 1
        lane.deviations[kind] += did


@inlined
def note_rewards(rules: Record, lane: Record, reward: float, twin_reward: float) -> None:
    lane.reward, lane.twin_reward = reward, twin_reward
    if is_counted(rules, lane):
        lane.decisions += 1
        lane.payoff += reward
        lane.twin_payoff += twin_reward
