"""Recording a block: as a row of the `SERIES` or of a trace, or in the totals behind `harm`."""

from numpy import ndarray

from dpp_gym.engine import blocks, layout, mempool, metering, revenue
from dpp_gym.engine.layout import NO_PLAYER, Block, Rules, State
from dpp_gym.engine.ranking import kth_largest, sort_descending
from dpp_gym.native.compiling import compiled, inlined

SERIES = (
    *("bidders", "price", "served", "oversubscribed"),
    *("revenue", "surplus", "welfare", "optimal_welfare"),
    *("joint_utility", "off_chain_gain", "off_chain_gain_with_rebates"),
    *("full", "waited"),
)


@inlined
def has_series(rows: ndarray) -> bool:
    """Whether `rows` has room for all the `SERIES`, and not for the price alone or for nothing."""
    return rows.shape[2] > 1


@inlined
def is_logged(state: State, index: int) -> bool:
    return index < len(state.log)


@inlined
def is_recorded(state: State, index: int, rows: ndarray) -> bool:
    """Whether `record_block` has anything to do in this lane."""
    return state.meter[0].keeps_outcomes or has_series(rows) or is_logged(state, index)


@inlined
def record_price(state: State, index: int, rows: ndarray) -> None:
    """Fill this block's row, if `rows` is for prices alone."""
    if rows.shape[2] == 1:
        row = state.lanes[index].block - state.meter[0].rows_from
        rows[index, row, 0] = state.worlds[index, layout.AGENT].price


@inlined
def record_block(
    state: State,
    index: int,
    side: int,
    offers: ndarray,
    real: int,
    count: int,
    earned: float,
    rows: ndarray,
) -> None:
    """Record a charged block of `count` bids, before its `real` ones leave the pool."""
    if is_logged(state, index):
        _log_block(state, index, side, offers, real, count)
    if state.meter[0].keeps_outcomes or has_series(rows):
        _sum_up_block(state, index, side, len(offers), real, earned, rows)


@compiled
def _sum_up_block(
    state: State, index: int, side: int, pending: int, real: int, earned: float, rows: ndarray
) -> None:
    """Add the block to its world's outcomes, and fill its row of the series.

    Every sum is weighted by size. An auction's price is its mean payment.
    """
    meter = state.meter[0]
    rules, lane, block, slots = state.rules[0], state.lanes[index], state.block, state.line.slots
    price, values = state.worlds[index, side].price, state.pool.values[index]
    served = welfare = 0.0
    for position in range(real):
        if block.paid[position] >= 0:
            served += block.work[layout.SIZES, position]
            welfare += block.work[layout.SIZES, position] * values[slots[block.members[position]]]
    paid, burnable = revenue.payments_of(rules, price, block, 0, real)
    shown_price = price if rules.posts_price else paid / max(served, 1)
    if meter.keeps_outcomes and metering.is_counted(meter, lane.block):
        by_others = earned if lane.builder == NO_PLAYER else 0.0
        for outcome, amount in enumerate((shown_price, welfare, welfare - paid, by_others)):
            state.worlds[index, side].outcomes[outcome] += amount
    if not has_series(rows):
        return
    row = rows[index, lane.block - meter.rows_from]
    waited = 0.0
    for position in range(real):
        if rules.patience and block.paid[position] >= 0:
            arrived = slots[block.members[position]] // rules.row_width
            age = (lane.newest - arrived) % (rules.patience + 1)
            waited += age * block.work[layout.SIZES, position]
    for position in range(pending):
        block.work[layout.KEYS, position] = values[slots[position]]
    eligible, optimal, resold, rebated = best_uses(rules, price, block, pending)
    joint = welfare - paid if rules.shared_blocks else revenue.net_of_burn(rules, welfare, burnable)
    row[0], row[1], row[2], row[3] = pending, shown_price, served, eligible > rules.slots
    row[4], row[5], row[6], row[7] = earned, welfare - paid, welfare, optimal
    row[8], row[9], row[10] = joint, resold - joint, rebated - joint
    row[11], row[12] = rules.capacity - served < rules.smallest, waited


@compiled
def _log_block(state: State, index: int, side: int, offers: ndarray, real: int, size: int) -> None:
    """Fill the block's row of the trace, if the trace reaches that far."""
    counted = state.lanes[index].block - state.meter[0].burn_in
    rules, lane, block, pool = state.rules[0], state.lanes[index], state.block, state.pool
    if not 0 <= counted < state.log.shape[1]:
        return
    row, sizes = state.log[index, counted, side], block.work[layout.OFFERED]
    row.price = price = state.worlds[index, side].price
    row.pending = mempool.pending_size(rules, pool, index, side)
    row.eligible = mempool.size_and_sum(rules, offers, sizes, blocks.reserve(rules, price))[0]
    row.fake = blocks.used_by(rules, block, size) - blocks.used_by(rules, block, real)
    row.served, row.value, row.bid = 0.0, 0.0, 0.0
    for position in range(real):
        row.served += block.work[layout.SIZES, position] * (block.paid[position] >= 0)
    is_by_size = rules.sized and lane.withheld > 0
    row.withheld = _would_fit(rules, price, offers, block, real) if is_by_size else lane.withheld
    for slot in pool.seats[index, : lane.seated * lane.bids_now]:
        row.value += pool.values[index, slot] / lane.seated
        if side == layout.AGENT:
            row.bid += max(0, mempool.offer_in(rules, pool, index, side, slot, price)) / lane.seated


@compiled
def _would_fit(rules: Rules, price: float, offers: ndarray, block: Block, real: int) -> float:
    """The size of the eligible bids that are left out, as far as they fit beside the real ones."""
    left_out, room = block.work[layout.KEYS], rules.capacity - blocks.used_by(rules, block, real)
    for position in range(len(offers)):
        is_eligible = offers[position] >= blocks.reserve(rules, price)
        left_out[position] = block.work[layout.OFFERED, position] * is_eligible
    for position in range(real):
        left_out[block.members[position]] = 0.0
    total = 0.0
    for size in left_out[: len(offers)]:
        total += size if total + size <= room else 0.0
    return total


@compiled
def best_uses(
    rules: Rules, price: float, block: Block, pending: int
) -> tuple[float, float, float, float]:
    """What a block could be worth, given the pending bidders' values in the row KEYS.

    Returns the eligible size, the optimal welfare, and the most joint utility of an off-chain
    agreement, without and with rebates. The last transaction may be split.

    In such an agreement, payments stay among the miner and the bidders, who lose only what is
    burned on the chain. In an auction that is nothing, for they can bid next to 0 on the chain.
    """
    lowest, burned_a_unit = blocks.reserve(rules, price), rules.burn * price * rules.posts_price
    values, sizes, eligible = block.work[layout.KEYS], block.work[layout.TAGS], 0.0
    for position in range(pending):
        size = block.work[layout.OFFERED, position]
        sizes[position] = size * (size <= rules.capacity)
        eligible += sizes[position] * (values[position] >= lowest)
    if rules.sized:
        sort_descending(block.work, pending)
    elif rules.slots < pending:
        kth_largest(values[:pending], rules.slots - 1)
    room, optimal, resold, rebated = float(rules.slots), 0.0, 0.0, 0.0
    for position in range(min(rules.slots, pending) if not rules.sized else pending):
        value, size = values[position], min(sizes[position], room)
        room -= size
        optimal += size * value
        resold += size * (value - burned_a_unit) if value >= lowest else 0.0
        rebated += size * max(0.0, value - burned_a_unit)
    return eligible, optimal, resold, rebated
