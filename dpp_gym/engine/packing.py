"""The eligible bids that pay the most in one block: a knapsack.

Where the block is few grains wide, a table over its sizes is exact. Otherwise the block is filled
from the highest bid down and improved by swaps, and `split_bound` limits what that misses.
"""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, layout, revenue
from dpp_gym.engine.layout import OFFERED, SIZES, Block, Rules
from dpp_gym.menu import Select
from dpp_gym.native.compiling import compiled, inlined, vectorised

_WIDEST_TABLE = 512
_LARGEST_TABLE = 2_000_000
_MOST_SWAPS = 8
_MOST_PAIRS = 200_000


def new_table(bids: int, grains: int) -> ndarray:
    """Room for `fill_table`, or an empty array if the table would be too large."""
    fits = 0 < grains <= _WIDEST_TABLE and bids * grains <= _LARGEST_TABLE
    return np.zeros((bids + 1, grains + 1) if fits else (0, 0))


@compiled
def fill_table(rules: Rules, price: float, block: Block, count: int, table: ndarray) -> None:
    """`table[n, k]`: the most revenue from exactly k grains of the first n members."""
    for grains in range(table.shape[1]):
        table[0, grains] = -np.inf if grains else 0.0
    for position in range(count):
        size, without, best = block.work[SIZES, position], table[position], table[position + 1]
        width = min(int(size / rules.grain), len(best))
        pays = size * revenue.of_unit(rules, price, block.bids[position])
        blocks.copy(without[:width], best)
        _better_of(without[width:], without, pays, best[width:])


@vectorised
def _better_of(without: ndarray, before: ndarray, pays: float, best: ndarray) -> None:
    for grains in range(len(best)):
        best[grains] = max(without[grains], before[grains] + pays)


@compiled
def take_from_table(
    rules: Rules, block: Block, offers: ndarray, count: int, table: ndarray, grains: int
) -> int:
    """Keep the members behind `table[count, grains]`, and return how many they are."""
    for position in range(count - 1, -1, -1):
        is_taken = table[position + 1, grains] > table[position, grains]
        block.work[layout.KEYS, position] = is_taken
        grains -= is_taken * int(block.work[SIZES, position] / rules.grain)
    kept = 0
    for position in range(count):
        block.members[kept] = block.members[position]
        kept += block.work[layout.KEYS, position] > 0
    blocks.copy_bids(rules, block, offers, kept)
    return kept


@inlined
def fullest_best(revenues: ndarray) -> int:
    """The largest number of grains at which a row of the table has its highest revenue."""
    best = 0
    for grains in range(len(revenues)):
        if revenues[grains] >= revenues[best]:
            best = grains
    return best


@compiled
def pack(
    rules: Rules,
    price: float,
    block: Block,
    offers: ndarray,
    count: int,
    room: float,
    table: ndarray,
) -> int:
    """Of the first `count` members, keep those that pay the most within `room`."""
    if table.size and blocks.used_by(rules, block, count) > room:
        fill_table(rules, price, block, count, table)
        grains = fullest_best(table[count, : int(room / rules.grain) + 1])
        return take_from_table(rules, block, offers, count, table, grains)
    kept = blocks.choose(rules, block, offers, count, room, Select.HIGHEST.value, True)
    if rules.sized and kept * (count - kept) <= _MOST_PAIRS:
        for _ in range(_MOST_SWAPS):
            if not _swap(rules, price, block, offers, kept, count, room):
                break
            blocks.copy_bids(rules, block, offers, count)
            kept = blocks.take_what_fits(rules, block, offers, count, room, True)
    return kept


@compiled
def _swap(
    rules: Rules, price: float, block: Block, offers: ndarray, kept: int, count: int, room: float
) -> bool:
    """Make the best exchange of a bid in the block for one outside it, if any gains."""
    members, sizes = block.members, block.work[SIZES]
    free = room - blocks.used_by(rules, block, kept)
    most, leaves, enters = 1e-12 * price * room, -1, -1
    for outside in range(kept, count):
        size = block.work[OFFERED, members[outside]]
        pays = size * revenue.of_unit(rules, price, offers[members[outside]])
        for inside in range(kept):
            gain = pays - sizes[inside] * revenue.of_unit(rules, price, block.bids[inside])
            if gain > most and size - sizes[inside] <= free:
                most, leaves, enters = gain, inside, outside
    if leaves >= 0:
        members[leaves], members[enters] = members[enters], members[leaves]
    return leaves >= 0


@compiled
def split_bound(rules: Rules, price: float, block: Block, offers: ndarray, count: int) -> float:
    """The most revenue if the last transaction could be split. No packing earns more."""
    blocks.put_in_order(rules, block, offers, count, Select.HIGHEST.value)
    total, room = 0.0, float(rules.capacity)
    for position in range(count):
        size = block.work[SIZES, position]
        taken = min(size, room) * (size <= rules.capacity)
        total, room = (
            total + taken * revenue.of_unit(rules, price, block.bids[position]),
            room - taken,
        )
    return total
