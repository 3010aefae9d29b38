"""A myopic player's best deviation in one block whose other bids it can see."""

from numpy import ndarray

from dpp_gym.engine import blocks, revenue, streams
from dpp_gym.engine.layout import Workspace
from dpp_gym.native.compiling import compiled

SHARE = 0.5  # What the miner expects back of revenue that goes to later builders.


@compiled
def bidder_utilities(
    space: Workspace, key: streams.Key, values: ndarray, seat: int, bids: ndarray, out: ndarray
) -> None:
    """The utility of the bidder at `seat` for each of `bids`, when all others are honest."""
    rules, block, price = space.rules[0], space.block, space.rules[0].initial_price
    offers = space.in_order[: len(values)]
    blocks.bid_honestly(rules, price, values, values, offers)
    for index in range(len(bids)):
        offers[seat] = bids[index]
        size = blocks.fill_honestly(rules, price, offers, block)[1]
        blocks.charge(rules, key, price, block, size, size)
        out[index] = 0.0
        for position in range(size):
            if block.members[position] == seat and block.paid[position] >= 0:
                out[index] = values[seat] - block.paid[position]


@compiled
def miner_revenue(
    space: Workspace, keys: ndarray, descending: ndarray, real: int, fakes: int, fake_bid: float
) -> float:
    """Mean revenue over the mechanism's coins, from the highest `real` bids and some fake ones.

    A negative `real` stands for the honest block. A block that is not feasible earns -1e300.
    """
    rules, block, price = space.rules[0], space.block, space.rules[0].initial_price
    offers = space.descending[: len(descending)]
    blocks.bid_honestly(rules, price, descending, descending, offers)
    if real < 0:
        real = blocks.fill_honestly(rules, price, offers, block)[1]
    elif real > min(blocks.gather_eligible(rules, price, offers, block), rules.block_limit):
        return -1e300
    if fakes > blocks.free_room(rules, block, real) or (
        fakes and fake_bid < blocks.reserve(rules, price)
    ):
        return -1e300
    for slot in range(real, real + fakes):
        block.bids[slot] = fake_bid
    returned = SHARE if rules.shared_blocks else 1.0
    total = 0.0
    for key in keys:
        blocks.charge(rules, key, price, block, real, real + fakes)
        paid, burnable = revenue.payments_of(rules, price, block, 0, real + fakes)
        cost = revenue.payments_of(rules, price, block, real, real + fakes)[0]
        total += returned * revenue.net_of_burn(rules, paid, burnable) - cost
    return total / len(keys)
