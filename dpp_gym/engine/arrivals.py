"""Time passing: who arrives at each block.

A pool is in random order, so its first eligible bids are a uniformly random choice among the
eligible ones. That order is the RM lottery, and the twin shares it.
"""

from numpy import ndarray

from dpp_gym.compiling import compiled, inlined, viewing
from dpp_gym.engine import streams
from dpp_gym.engine.draws import smooth_value, stepped_value
from dpp_gym.engine.layout import OUTCOMES, Record, Source
from dpp_gym.engine.streams import child, uniform


@compiled
def begin_episode(rules: Record, lane: Record, worlds: ndarray) -> None:
    """Put the lane just before the first block of its next episode."""
    lane.episode += 1
    lane.block = -1
    lane.running = True
    lane.decisions = 0
    lane.reward = lane.twin_reward = lane.payoff = lane.twin_payoff = 0.0
    for kind in range(len(lane.chances)):
        lane.chances[kind] = lane.deviations[kind] = 0
    for side in range(len(worlds)):
        for outcome in range(len(OUTCOMES)):
            lane.outcomes[side, outcome] = 0.0
        world = worlds[side]
        world.price = rules.initial_price
        world.last_size = world.last_fakes = 0
        for slot in range(rules.shared_blocks):
            world.owed[slot] = 0.0


@viewing
def next_pool(rules: Record, source: Source, lane: Record, pool: ndarray) -> ndarray:
    """Move to the next block, draw its bidders into `pool`, and return their values."""
    lane.block += 1
    key = lane.block_key = child(child(lane.key, lane.episode), lane.block)
    if len(source.recorded):
        lane.level = lane.block % rules.horizon
    elif rules.scheduled:
        lane.level = lane.block % rules.horizon * len(source.levels) // rules.horizon
    elif lane.block == 0:
        lane.level = int(uniform(key, streams.SWITCH) * len(source.levels))
    elif uniform(key, streams.SWITCH) < rules.switch:
        lane.level = 1 - lane.level
    if len(source.count_cdf):
        lane.bidders = first_above(source.count_cdf, uniform(key, streams.COUNT))
    else:
        lane.bidders = source.levels[lane.level]
    values = pool[: lane.bidders]
    if len(source.recorded):
        shuffle_into(
            values, source.recorded[source.starts[lane.level] :], child(key, streams.VALUES)
        )
    else:
        _draw(rules, source.table, child(key, streams.VALUES), values)
    return values


@compiled
def shuffle_into(target: ndarray, source: ndarray, key: streams.Key) -> None:
    """Fill `target` with the first entries of `source`, in a uniformly random order."""
    for position in range(len(target)):
        other = int(uniform(key, position) * (position + 1))
        target[position] = target[other]
        target[other] = source[position]


@inlined
def _draw(rules: Record, table: ndarray, key: streams.Key, values: ndarray) -> None:
    # Two passes, because the first one vectorises on its own.
    for position in range(len(values)):
        values[position] = uniform(key, position)
    if rules.stepped:
        for position in range(len(values)):
            values[position] = stepped_value(table, values[position])
    else:
        for position in range(len(values)):
            values[position] = smooth_value(table, values[position])


@inlined
def first_above(ascending: ndarray, threshold: float) -> int:
    """The first position whose entry exceeds `threshold`, or else the last one."""
    low, high = 0, len(ascending) - 1
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] > threshold:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def progress(rules: Record, lane: Record) -> float:
    return lane.block % rules.horizon / rules.horizon if rules.scheduled else 0.0
