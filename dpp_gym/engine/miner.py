"""The miner's turn: what it sees, and from an action to a block."""

from numpy import ndarray

from dpp_gym.engine import (
    arrivals,
    blocks,
    dial_blocks,
    layout,
    mempool,
    menu_blocks,
    raw_blocks,
    turns,
)
from dpp_gym.engine.layout import PAD, SELECT, WITHHOLD, State
from dpp_gym.engine.metering import note_drift
from dpp_gym.engine.observation import RATIO_LIMIT, Part, clipped_log, part_of, show_memory
from dpp_gym.menu import MinerSees
from dpp_gym.native.compiling import compiled, inlined


@inlined
def miners_account(state: State) -> int:
    """The position in `state.accounts` of the party MINER, whichever miner it plays."""
    return state.players[0].bidders


@compiled
def build(
    state: State, index: int, party: int, price: float, offers: ndarray, action: ndarray
) -> tuple[int, int, int]:
    """Build the block that an action asks for. Returns counts of bids: eligible, real, all."""
    lane, controls = state.lanes[index], state.controls[party]
    if controls.raw:
        built = raw_blocks.build(state, controls, price, offers, action)
    elif controls.continuous:
        built = dial_blocks.build(state, lane, controls, price, offers, action)
    else:
        built = menu_blocks.build(state, lane, controls, price, offers, action)
    eligible, honest, real, fakes, selected, withheld = built
    lane.withheld = max(1, honest - real) if withheld else 0
    if party == layout.MINER:
        meter, account = state.meter[0], state.accounts[index, miners_account(state)]
        has_room = blocks.free_room(state.rules[0], state.block, real) > 0
        note_drift(meter, lane, account, SELECT, 0 < min(real, honest) < eligible, selected)
        note_drift(meter, lane, account, WITHHOLD, honest > 0, withheld)
        note_drift(meter, lane, account, PAD, has_room, fakes > 0)
    return eligible, real, real + fakes


@compiled
def observe(state: State, index: int, side: int, party: int, seen: ndarray) -> None:
    """Write to `seen` what the builder of this block sees in one world."""
    rules, lane, world = state.rules[0], state.lanes[index], state.worlds[index, side]
    price, controls, sizes = world.price, state.controls[party], state.block.work[layout.OFFERED]
    offers = mempool.line_up(state, index, side, controls.raw, controls.raw)
    eligible, total = mempool.size_and_sum(rules, offers, sizes, blocks.reserve(rules, price))
    pending = mempool.pending_size(rules, state.pool, index, side)
    seen[MinerSees.LOG_PRICE.value] = clipped_log(price / rules.reference_price)
    seen[MinerSees.PENDING.value] = pending / rules.capacity
    seen[MinerSees.ELIGIBLE.value] = eligible / rules.capacity
    seen[MinerSees.FULL.value] = seen[MinerSees.ELIGIBLE.value] >= 1
    # Rounding must not take the mean of bids that equal the price below the price.
    mean = max(total / eligible, blocks.reserve(rules, price)) if eligible else price
    seen[MinerSees.LOG_MEAN_BID.value] = clipped_log(mean / price)
    seen[MinerSees.PROGRESS.value] = arrivals.progress(rules, lane)
    if controls.raw:
        _show_ratios(offers, price, part_of(controls, seen, Part.BIDS))
        capacity = float(rules.capacity)
        _show_ratios(sizes[: len(offers)], capacity, part_of(controls, seen, Part.SIZES))
    if rules.has_memory:
        show_memory(world.memory, part_of(controls, seen, Part.MEMORY))
    if rules.run_length > 1 or rules.lookahead:
        run, coming = part_of(controls, seen, Part.RUN), part_of(controls, seen, Part.COMING_TURNS)
        turns.show(rules, lane, state.shares, state.pool.turns[index], run, coming)


@compiled
def _show_ratios(amounts: ndarray, unit: float, seen: ndarray) -> None:
    """Fill `seen` with the amounts over the unit, and with zeros after the last amount."""
    for slot in range(len(seen)):
        seen[slot] = min(amounts[slot] / unit, RATIO_LIMIT) if slot < len(amounts) else 0.0


@compiled
def observe_others(state: State, party: int, lanes: ndarray, seen: ndarray) -> None:
    """Write to `seen[lane, world]` what that party sees as the builder in those lanes."""
    for index in lanes:
        for side in range(seen.shape[1]):
            observe(state, index, side, party, seen[index, side])
