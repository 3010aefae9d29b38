"""What a block comes to for the whole market: a row of the `SERIES`, or totals for `harm`."""

from numpy import ndarray

from dpp_gym.compiling import compiled
from dpp_gym.engine import blocks, layout
from dpp_gym.engine.layout import NO_PLAYER, State
from dpp_gym.engine.ranking import kth_largest

SERIES = (
    *("bidders", "price", "served", "oversubscribed"),
    *("revenue", "surplus", "welfare", "optimal_welfare"),
    *("joint_utility", "off_chain_gain", "off_chain_gain_with_rebates"),
)


@compiled
def note_block(
    state: State, index: int, side: int, pending: int, real: int, revenue: float, rows: ndarray
) -> None:
    """Of a charged block. An auction's price is its mean payment."""
    rules, lane, block, slots = state.rules[0], state.lanes[index], state.block, state.line.slots
    price, values = state.worlds[index, side].price, state.pool.values[index]
    served, welfare = 0, 0.0
    for position in range(real):
        if block.paid[position] >= 0:
            served += 1
            welfare += values[slots[block.members[position]]]
    paid, burned = blocks.takings(rules, price, block.paid[:real])
    shown_price = price if rules.posts_price else paid / max(served, 1)
    if rules.totals_all and blocks.is_counted(rules, lane.block):
        by_others = revenue if lane.builder == NO_PLAYER else 0.0
        for outcome, amount in enumerate((shown_price, welfare, welfare - paid, by_others)):
            lane.outcomes[side, outcome] += amount
    if not rows.size:
        return
    row = rows[index, lane.block - rules.rows_from]
    if len(row) == 1:
        row[0] = price
        return
    # Off the chain, payments stay among the miner and the bidders. They lose only what must be
    # burned on it, and in an auction they can bid next to nothing there.
    lowest, burned_a_slot = blocks.reserve(rules, price), rules.burn * price * rules.posts_price
    best, eligible = block.work[layout.SORTING], 0
    for position in range(pending):
        best[position] = values[slots[position]]
        eligible += best[position] >= lowest
    if rules.slots < pending:
        kth_largest(best[:pending], rules.slots - 1)
    optimal = resold = rebated = 0.0
    for value in best[: min(rules.slots, pending)]:
        optimal += value
        resold += value - burned_a_slot if value >= lowest else 0.0
        rebated += max(0.0, value - burned_a_slot)
    joint = welfare - (paid if rules.shared_blocks else burned)
    row[0], row[1], row[2], row[3] = pending, shown_price, served, eligible > rules.slots
    row[4], row[5], row[6], row[7] = revenue, welfare - paid, welfare, optimal
    row[8], row[9], row[10] = joint, resold - joint, rebated - joint
