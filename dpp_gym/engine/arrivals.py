"""Time passing: who arrives at each block.

They come in random order, so the first eligible bids are a uniformly random choice among the
eligible ones. Without a mempool that order is the RM lottery, and the twin shares it.
"""

import numpy as np
from numpy import ndarray

from dpp_gym.compiling import compiled, inlined
from dpp_gym.engine import streams
from dpp_gym.engine.layout import SIZE, TIP, Record, Source
from dpp_gym.engine.streams import child, uniform
from dpp_gym.markets.values import FIRST_CELL, FRACTION_BITS, SMALLEST_TAIL


@inlined
def next_bidders(
    rules: Record, source: Source, lane: Record, values: ndarray, traits: ndarray, first: int
) -> None:
    """Move to the next block, and draw its bidders into the slots from `first` on."""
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
    tails, order = values[first : first + lane.bidders], child(key, streams.VALUES)
    if len(source.recorded):
        shuffle_into(tails, source.recorded[source.starts[lane.level] :], order)
    else:
        for position in range(len(tails)):  # This pass vectorises on its own.
            tails[position] = uniform(order, position)
    to_transactions(rules, source, key, tails, traits, first)


@compiled
def shuffle_into(target: ndarray, source: ndarray, key: streams.Key) -> None:
    """Fill `target` with the first entries of `source`, in a uniformly random order."""
    for position in range(len(target)):
        other = int(uniform(key, position) * (position + 1))
        target[position] = target[other]
        target[other] = source[position]


@inlined
def to_transactions(
    rules: Record, source: Source, key: streams.Key, values: ndarray, traits: ndarray, first: int
) -> None:
    """Turn tail probabilities into values, and give each its tip and its size."""
    table, tips, sizes = source.table, traits[TIP, first:], traits[SIZE, first:]
    for position in range(len(values) * rules.tips_by_row):
        tips[position] = stepped_value(source.tips, values[position])
    if rules.sizes_by_row:
        for position in range(len(values)):
            sizes[position] = stepped_value(source.sizes, values[position])
    elif rules.sized:
        size_key = child(key, streams.SIZES)
        for position in range(len(values)):
            sizes[position] = uniform(size_key, position)
        for position in range(len(values)):
            sizes[position] = stepped_value(source.sizes, sizes[position])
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
