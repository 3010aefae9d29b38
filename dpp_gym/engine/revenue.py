"""A miner's revenue: what real bids pay it, less what is burned of real and fake bids alike.

`net_of_burn` is the rule. The other functions apply it to a block that has been charged, as the
engine does, or to bids that are only being considered, as the searches for the best block do.
"""

from dpp_gym.engine import blocks, layout
from dpp_gym.engine.layout import SIZES, Block, Lane, Rules, World
from dpp_gym.native.compiling import inlined, vectorised


@inlined
def net_of_burn(rules: Rules, received: float, burnable: float) -> float:
    """What the miner keeps of `received`, when payments of `burnable` are subject to the burn.

    A fake bid pays the miner its own money, so it adds only to `burnable`. A tip is never burned,
    so it adds only to `received`.
    """
    return received - rules.burn * burnable


@vectorised
def payments_of(
    rules: Rules, price: float, block: Block, first: int, end: int
) -> tuple[float, float]:
    """What a range of a charged block's bids pay in all, and how much of that is burnable."""
    paid, sizes = block.paid[first:end], block.work[SIZES, first:end]
    most_burnable = price if rules.takes_tips else 1e300
    total = burnable = 0.0
    for position in range(len(paid)):
        payment = max(paid[position], 0.0)
        total += sizes[position] * payment
        burnable += sizes[position] * min(payment, most_burnable)
    return total, burnable


@inlined
def pay_builder(
    rules: Rules, lane: Lane, world: World, block: Block, real: int, count: int
) -> float:
    """Charge a block of `count` bids, the first `real` of them real. Returns the revenue."""
    blocks.charge(rules, lane.block_key, world.price, block, real, count)
    paid, burnable = payments_of(rules, world.price, block, 0, real)
    fake_paid, fake_burnable = payments_of(rules, world.price, block, real, count)
    from_real_bids = net_of_burn(rules, paid, burnable)
    if not rules.shared_blocks:
        return net_of_burn(rules, from_real_bids, fake_burnable)
    # The builder gets a part of each recent block's payments, and later builders get this block's.
    payout = 0.0
    for slot in range(rules.shared_blocks):
        payout += world.owed[slot] / rules.shared_blocks
    owed = net_of_burn(rules, from_real_bids + fake_paid, fake_burnable)
    world.owed[lane.block % rules.shared_blocks] = owed
    return payout - fake_paid


@inlined
def of_unit(rules: Rules, price: float, bid: float) -> float:
    """The revenue from one unit of size of a real bid.

    Under a mechanism's own `payments` this is only a guide for packing: a bid is taken to pay
    what it offers.
    """
    if rules.takes_tips:
        return net_of_burn(rules, bid, price)
    payment = bid if rules.addresses[layout.PAYMENTS] else price
    return net_of_burn(rules, 1.0, 1.0) * payment


@inlined
def of_fake_unit(rules: Rules, price: float) -> float:
    """The revenue from one unit of size of a fake bid at a posted price: 0 or less."""
    return net_of_burn(rules, 0.0, price)


@vectorised
def of_real_bids(rules: Rules, price: float, block: Block, count: int) -> float:
    """The revenue from the block's first `count` bids, which must all be real."""
    total = 0.0
    for position in range(count):
        total += block.work[SIZES, position] * of_unit(rules, price, block.bids[position])
    return total


@inlined
def of_counts(rules: Rules, price: float, real: int, fakes: int) -> float:
    """The revenue from that many real and fake bids of one size, which all pay the price."""
    return price * rules.smallest * net_of_burn(rules, real, real + fakes)
