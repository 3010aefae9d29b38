"""Time passing: who arrives at each block.

Bidders come in random order, so the first eligible bids are a uniformly random choice among the
eligible ones. Without a mempool that order is the RM lottery, and the twin shares it.
"""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import streams
from dpp_gym.engine.layout import SIZE, TIP, Lane, Population, Rules
from dpp_gym.engine.streams import child, uniform
from dpp_gym.markets.values import FIRST_CELL, FRACTION_BITS, SMALLEST_TAIL
from dpp_gym.native.compiling import compiled, inlined


@inlined
def next_block(rules: Rules, population: Population, lane: Lane) -> None:
    """Move to the next block, and draw how many bidders it has."""
    lane.block += 1
    key = lane.block_key = child(child(lane.key, lane.episode), lane.block)
    if len(population.recorded):
        lane.level = lane.block % rules.horizon
    elif rules.scheduled:
        lane.level = lane.block % rules.horizon * len(population.levels) // rules.horizon
    elif lane.block == 0:
        lane.level = int(uniform(key, streams.SWITCH) * len(population.levels))
    elif uniform(key, streams.SWITCH) < rules.switch:
        lane.level = 1 - lane.level
    if len(population.count_cdf):
        lane.arrived = first_above(population.count_cdf, uniform(key, streams.COUNT))
    else:
        lane.arrived = population.levels[lane.level]
    lane.bidders = lane.arrived


@compiled
def draw_bidders(
    rules: Rules, population: Population, lane: Lane, values: ndarray, traits: ndarray, first: int
) -> None:
    """Draw the values, tips and sizes of the new bidders, into the slots from `first` on."""
    key = lane.block_key
    tails, order = values[first : first + lane.bidders], child(key, streams.VALUES)
    if len(population.recorded):
        shuffle_into(tails, population.recorded[population.starts[lane.level] :], order)
    else:
        streams.fill_with_children(order, tails.view(np.uint64))
        _to_fractions(tails)
    if len(population.history):
        _to_pieces(rules, population, lane, tails, traits[SIZE, first:])
    else:
        to_transactions(rules, population, key, tails, traits, first)


@inlined
def _to_fractions(draws: ndarray) -> None:
    """Turn floats that hold random bits into fractions. A pass of its own lets this vectorise."""
    for position in range(len(draws)):
        draws[position] = streams.fraction_of(np.float64(draws[position]).view(np.uint64))


@compiled
def _to_pieces(
    rules: Rules, population: Population, lane: Lane, values: ndarray, sizes: ndarray
) -> None:
    """Turn ranks into pieces of the demand curve that a header implies.

    The pieces that are worth more than the header's base fee add up to exactly its gas used. Each
    piece is valued at a random point of its stretch of the curve. At a fixed point, demand would
    not answer a small change of the price, and a miner could lower the price at no cost.
    """
    fee, used = population.history[lane.level, 0], population.history[lane.level, 1]
    count, point = max(1.0, np.rint(used / rules.piece)), uniform(lane.block_key, streams.SIZES)
    for position in range(len(values)):
        rank = values[position]
        sizes[position] = np.rint((rank + 1) * used / count) - np.rint(rank * used / count)
        value = fee * ((rank + point) / count) ** (-1 / rules.demand_elasticity)
        values[position] = max(population.table[-1], min(population.table[0], value))


@inlined
def draw_eligible(
    rules: Rules, population: Population, lane: Lane, values: ndarray, price: float
) -> int:
    """Draw the same values as `draw_bidders`, skip most that are below the price, and count."""
    key, table, draws = (
        child(lane.block_key, streams.VALUES),
        population.table,
        values.view(np.uint64),
    )
    tail = min(_tail_above(table, rules.stepped, price), 1 - 2.0**-53)
    limit = np.uint64(tail * 2.0**64) | np.uint64(2047)  # A fraction ignores the last 11 bits.
    streams.fill_with_children(key, draws[: lane.bidders])
    count = np.uint64(0)
    for position in range(lane.bidders):
        draw = draws[position]
        draws[count] = draw
        count += np.uint64(draw <= limit)
    _to_fractions(values[: np.int64(count)])
    for position in range(np.int64(count)):
        values[position] = value_at(table, rules.stepped, values[position])
    return int(np.int64(count))


@inlined
def _tail_above(table: ndarray, stepped: bool, price: float) -> float:
    """A little more than the chance that a value reaches the price."""
    cell, span = 0, len(table)
    while span > len(table) // 1024 + 1:
        half = span // 2
        cell += half * (table[np.uint64(cell + half)] >= price)
        span -= half
    if stepped:
        return (cell + span) / len(table) * (1 + 1e-9)
    return np.int64((cell + span + FIRST_CELL) << FRACTION_BITS).view(np.float64)


@compiled
def shuffle_into(target: ndarray, source: ndarray, key: streams.Key) -> None:
    """Fill `target` with the first entries of `source`, in a uniformly random order."""
    for position in range(len(target)):
        other = int(uniform(key, position) * (position + 1))
        target[position] = target[other]
        target[other] = source[position]


@inlined
def to_transactions(
    rules: Rules,
    population: Population,
    key: streams.Key,
    values: ndarray,
    traits: ndarray,
    first: int,
) -> None:
    """Turn tail probabilities into values, and give each its tip and its size."""
    table, tips, sizes = population.table, traits[TIP, first:], traits[SIZE, first:]
    if rules.tips_by_row:
        for position in range(len(values)):
            tips[position] = stepped_value(population.tips, values[position])
    if rules.sizes_by_row:
        for position in range(len(values)):
            sizes[position] = stepped_value(population.sizes, values[position])
    elif rules.sized:
        size_key = child(key, streams.SIZES)
        for position in range(len(values)):
            sizes[position] = uniform(size_key, position)
        for position in range(len(values)):
            sizes[position] = stepped_value(population.sizes, sizes[position])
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
def progress(rules: Rules, lane: Lane) -> float:
    """The part of a schedule of demand that has gone by, or 0 without a schedule."""
    return lane.block % rules.horizon / rules.horizon if rules.scheduled else 0.0


@inlined
def smooth_value(table: ndarray, tail: float) -> float:
    bits = np.float64(max(tail, SMALLEST_TAIL)).view(np.int64)
    cell = np.uint64((bits >> FRACTION_BITS) - FIRST_CELL)
    fraction = (bits & ((1 << FRACTION_BITS) - 1)) * 2.0**-FRACTION_BITS
    return table[cell] + fraction * (table[cell + np.uint64(1)] - table[cell])


@inlined
def stepped_value(table: ndarray, tail: float) -> float:
    return table[np.uint64(tail * len(table))]


@inlined
def value_at(table: ndarray, stepped: bool, tail: float) -> float:
    """The value that a fraction `tail`, in [0, 1), of bidders exceeds."""
    return stepped_value(table, tail) if stepped else smooth_value(table, tail)
