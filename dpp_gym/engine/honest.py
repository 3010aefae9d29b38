"""Markets in which everyone is honest."""

from numpy import ndarray

from dpp_gym.compiling import compiled
from dpp_gym.engine import arrivals, blocks, layout
from dpp_gym.engine.layout import TWIN, Block, Record, State
from dpp_gym.engine.ranking import kth_largest

SERIES = (
    *("bidders", "price", "served", "oversubscribed"),
    *("revenue", "surplus", "welfare", "optimal_welfare"),
    *("joint_utility", "off_chain_gain", "off_chain_gain_with_rebates"),
)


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
    served, welfare = 0, 0.0
    for position in range(real):
        if block.paid[position] >= 0:
            served += 1
            welfare += values[block.members[position]]
    paid, burned = blocks.takings(rules, price, block.paid[:real])
    # Off the chain, payments stay among the miner and the bidders. They lose only what must be
    # burned on it, and in an auction they can bid next to nothing there.
    lowest, burned_a_slot = blocks.reserve(rules, price), rules.burn * price * rules.posts_price
    best, eligible = block.work[layout.SORTING], 0
    for position in range(len(values)):
        best[position] = values[position]
        eligible += values[position] >= lowest
    if rules.slots < len(values):
        kth_largest(best[: len(values)], rules.slots - 1)
    optimal = resold = rebated = 0.0
    for value in best[: min(rules.slots, len(values))]:
        optimal += value
        resold += value - burned_a_slot if value >= lowest else 0.0
        rebated += max(0.0, value - burned_a_slot)
    joint = welfare - (paid if rules.shared_blocks else burned)
    shown_price = price if rules.posts_price else paid / max(served, 1)
    row[0], row[1], row[2], row[3] = len(values), shown_price, served, eligible > rules.slots
    row[4], row[5], row[6], row[7] = revenue, welfare - paid, welfare, optimal
    row[8], row[9], row[10] = joint, resold - joint, rebated - joint
