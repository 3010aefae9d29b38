"""Markets in which everyone is honest."""

from numpy import ndarray

from dpp_gym.compiling import compiled
from dpp_gym.engine import arrivals, blocks, layout
from dpp_gym.engine.layout import TWIN, Block, Record, State
from dpp_gym.engine.ranking import kth_largest

SERIES = ("bidders", "price", "served", "revenue", "welfare", "optimal_welfare")


@compiled
def prices(state: State, out: ndarray) -> None:
    """Run the next episode of each lane, and write its prices to `out[lane, block]`."""
    rules = state.rules[0]
    for index in range(len(state.lanes)):
        lane, world = state.lanes[index], state.worlds[index, TWIN]
        arrivals.begin_episode(rules, lane, state.worlds[index])
        for number in range(out.shape[1]):
            values = arrivals.next_pool(rules, state.source, lane, state.pools[index])
            out[index, number] = world.price
            blocks.honest_block(rules, lane, world, values, state.block, False)


@compiled
def series(state: State, out: ndarray) -> None:
    """Run the next blocks of each lane, and write the `SERIES` to `out[lane, block]`."""
    rules, block = state.rules[0], state.block
    for index in range(len(state.lanes)):
        lane, world = state.lanes[index], state.worlds[index, TWIN]
        if not lane.running:
            arrivals.begin_episode(rules, lane, state.worlds[index])
        for number in range(out.shape[1]):
            values = arrivals.next_pool(rules, state.source, lane, state.pools[index])
            price = world.price
            revenue = blocks.honest_block(rules, lane, world, values, block, True)
            describe_block(
                rules, price, values, block, world.last_size, revenue, out[index, number]
            )


@compiled
def describe_block(
    rules: Record,
    price: float,
    values: ndarray,
    block: Block,
    real: int,
    revenue: float,
    row: ndarray,
) -> None:
    """Write the `SERIES` of a charged block. An auction's price is its mean payment."""
    served, paid, welfare = 0, 0.0, 0.0
    for position in range(real):
        if block.paid[position] >= 0:
            served += 1
            paid += block.paid[position]
            welfare += values[block.members[position]]
    row[0], row[2], row[3], row[4] = len(values), served, revenue, welfare
    row[1] = price if rules.posts_price else paid / max(served, 1)
    row[5] = _sum_of_highest(values, rules.slots, block.work[layout.SORTING])


@compiled
def _sum_of_highest(values: ndarray, count: int, spare: ndarray) -> float:
    for position in range(len(values)):
        spare[position] = values[position]
    if count < len(values):
        kth_largest(spare[: len(values)], count - 1)
    total = 0.0
    for position in range(min(count, len(values))):
        total += spare[position]
    return total
