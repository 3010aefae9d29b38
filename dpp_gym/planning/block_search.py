"""The block with the highest score: its revenue plus the continuation value of the next price.

This search is for bids of one size without tips, where revenue depends only on the counts of real
and of fake bids. Suppose that the rule never lowers the price when a bid rises. Then for each pair
of counts, the next price lies between those after the lowest and after the highest such block.

The search covers all pairs of counts by branch and bound. For each pair it looks at the whole range
of next prices, because the continuation value need not have a single peak. With few eligible bids
that range has gaps, so the search then tries every subset of them.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, revenue
from dpp_gym.engine.layout import BOUNDS, PAD, SELECT, WITHHOLD, Block, Record, Rules
from dpp_gym.native.compiling import compiled, inlined, viewing

SMALL_POOL = 10  # Up to this many eligible bids, every subset is tried.
# Which real bids a block holds, where no bit mask says so: the first ones in the honest miner's
# order, or a set on the path that `rank_on_path` describes.
HONEST_ORDER, ALONG_PATH = -1, -2
_STACK_DEPTH = 64
_DEEP = 12  # A survey pays for itself once the search has left out 1/12 of a block's bids.
_STRIDE = 6  # The quick pass tries every sixth count of real bids.


class BestBlock(Record):
    """The best block so far, and what the search keeps from pool to pool."""

    score: float
    tie: float  # Scores that differ by less are equal.
    revenue: float
    next_price: float
    real: int
    fakes: int
    subset: int  # A bit mask over the descending bids, or HONEST_ORDER or ALONG_PATH
    # The row BOUNDS holds for this price, bids up to `top`, and counts from `surveyed_from` on.
    surveyed: float
    top: float
    surveyed_from: int
    stack: Annotated[ndarray, f"({_STACK_DEPTH},6)f8"]  # The ranges that `_search_fakes` has left


class Continuation(NamedTuple):
    """The continuation value of each next price: linear between the points of a grid."""

    grid: ndarray
    values: ndarray
    peaks: ndarray  # [k, i]: the point with the highest value among the 2**k points from i on
    is_monotone: bool  # One more bid never lowers the next price, so the search can prune more.


class Eligible(NamedTuple):
    """The eligible bids of one block."""

    price: float
    descending: ndarray
    honest: ndarray  # The bids of the honest block, in the honest miner's order


def new_continuation(grid: ndarray, values: ndarray, is_monotone: bool) -> Continuation:
    """With several rows of `values` the result holds a function for each. See `row_of`."""
    peaks = np.zeros((*values.shape[:-1], len(grid).bit_length(), len(grid)), dtype=np.int64)
    peaks[..., 0, :] = np.arange(len(grid))
    for power in range(1, peaks.shape[-2]):
        half = 1 << (power - 1)
        left, right = peaks[..., power - 1, :-half], peaks[..., power - 1, half:]
        is_left = np.take_along_axis(values, left, -1) >= np.take_along_axis(values, right, -1)
        peaks[..., power, :-half] = np.where(is_left, left, right)
    return Continuation(grid, np.ascontiguousarray(values), peaks, is_monotone)


@viewing
def row_of(several: Continuation, row: int) -> Continuation:
    return Continuation(several.grid, several.values[row], several.peaks[row], several.is_monotone)


@inlined
def locate(grid: ndarray, price: float) -> tuple[int, float]:
    """The grid's cell that holds `price`, and how far along the cell it is."""
    cell, span = 0, len(grid) - 1
    while span > 1:
        half = span // 2
        cell += half * (grid[cell + half] <= price)
        span -= half
    return cell, min(1.0, max(0.0, (price - grid[cell]) / (grid[cell + 1] - grid[cell])))


@inlined
def value_in(continuation: Continuation, cell: int, along: float) -> float:
    return continuation.values[cell] + along * (
        continuation.values[cell + 1] - continuation.values[cell]
    )


@inlined
def value_at(continuation: Continuation, price: float) -> tuple[int, float]:
    """The grid's cell that holds `price`, and the continuation value of that price."""
    cell, along = locate(continuation.grid, price)
    return cell, value_in(continuation, cell, along)


@compiled
def _best_between(continuation: Continuation, low: float, high: float) -> tuple[float, float]:
    """The highest continuation value between two prices, and the price that has it."""
    first, best = value_at(continuation, low)
    if high <= low:
        return best, low
    last, value = value_at(continuation, high)
    best, price = (value, high) if value > best else (best, low)
    if last > first:
        power = 0
        while 2 << power <= last - first:
            power += 1
        for start in (first + 1, last + 1 - (1 << power)):
            peak = continuation.peaks[power, start]
            if continuation.values[peak] > best:
                best, price = continuation.values[peak], continuation.grid[peak]
    return best, price


@inlined
def rank_on_path(count: int, real: int, step: int, slot: int) -> int:
    """The descending rank of the bid in `slot`, after `step` steps along a path of blocks.

    The path leads from the lowest `real` of `count` bids to the highest. Each of its
    real * (count - real) steps moves one bid up by one rank.
    """
    return count - real - step // real + slot - (slot < step % real)


@compiled
def price_after(
    rules: Rules,
    eligible: Eligible,
    block: Block,
    real: int,
    subset: int,
    step: int,
    fakes: int,
    fake_bid: float,
) -> float:
    """The next price after `real` bids, chosen by `subset` or by `step`, and `fakes` fake bids."""
    bids, count = block.bids, len(eligible.descending)
    if subset == HONEST_ORDER:
        blocks.copy(eligible.honest[:real], bids)
    elif subset == ALONG_PATH and real:
        moved = step % real
        blocks.copy(eligible.descending[rank_on_path(count, real, step, 0) :][:moved], bids)
        blocks.copy(
            eligible.descending[rank_on_path(count, real, step, moved) :][: real - moved],
            bids[moved:],
        )
    elif real:
        slot = 0
        for rank in range(count):
            bids[slot] = eligible.descending[rank]
            slot += (subset >> rank) & 1
    padding = bids[real : real + fakes]
    for slot in range(len(padding)):
        padding[slot] = fake_bid
    return blocks.trial_price(rules, eligible.price, block, real + fakes)


@compiled
def reach(
    rules: Rules, eligible: Eligible, block: Block, real: int, subset: int, fakes: int
) -> tuple[float, float]:
    """The lowest and the highest next price of the blocks with that many real and fake bids."""
    steps = real * (len(eligible.descending) - real) if subset == ALONG_PATH else 0
    low = price_after(rules, eligible, block, real, subset, 0, fakes, eligible.price)
    if not steps and not fakes:
        return low, low
    cap = eligible.price * rules.fake_bid_cap
    return low, price_after(rules, eligible, block, real, subset, steps, fakes, cap)


@inlined
def tie_at(rules: Rules, price: float) -> float:
    """A difference of scores that is too small to act on: a sliver of what one bid earns."""
    return 1e-7 * (price * (1 + 1e-7 - rules.burn) + rules.mean_tip) * rules.smallest


@inlined
def _beats(score: float, best: BestBlock) -> bool:
    return score > best.score + best.tie  # The honest block is tried first, so it wins ties.


@compiled
def _consider(
    rules: Rules,
    eligible: Eligible,
    continuation: Continuation,
    block: Block,
    real: int,
    fakes: int,
    best: BestBlock,
) -> tuple[float, float]:
    """Improve `best` with the blocks of that many real and fake bids. Returns their `reach`."""
    count, earned = len(eligible.descending), revenue.of_counts(rules, eligible.price, real, fakes)
    subset = ALONG_PATH if rules.miner_may[SELECT] else HONEST_ORDER
    low, high = reach(rules, eligible, block, real, subset, fakes)
    value, target = _best_between(continuation, low, high)
    if not _beats(earned + value, best):
        return low, high
    if subset == ALONG_PATH and count <= SMALL_POOL and low < target < high:
        value = -np.inf
        for mask in range(1 << count):
            if _bits_in(mask) == real:
                ends = reach(rules, eligible, block, real, mask, fakes)
                its_value, its_target = _best_between(continuation, ends[0], ends[1])
                if its_value > value:
                    value, target, subset = its_value, its_target, mask
    if _beats(earned + value, best):
        best.score, best.revenue, best.next_price = earned + value, earned, target
        best.real, best.fakes, best.subset = real, fakes, subset
    return low, high


@inlined
def _bits_in(mask: int) -> int:
    bits = 0
    while mask:
        mask &= mask - 1
        bits += 1
    return bits


@inlined
def _push(stack: ndarray, depth: int, few: tuple, many: tuple) -> int:
    """Stack the counts of fake bids strictly between two, each given as (count, low, high)."""
    for part in range(3):
        stack[depth, part], stack[depth, 3 + part] = few[part], many[part]
    return depth + (many[0] - few[0] > 1)


@compiled
def _search_fakes(
    rules: Rules,
    eligible: Eligible,
    continuation: Continuation,
    block: Block,
    real: int,
    best: BestBlock,
) -> None:
    """Improve `best` with the blocks of that many real bids and any count of fake ones.

    Adding equal fake bids moves the next price in one direction, so the prices that two counts
    reach bound those of all counts between them.
    """
    few_low, few_high = _consider(rules, eligible, continuation, block, real, 0, best)
    free = rules.most_bids - real
    if not rules.miner_may[PAD] or not free:
        return
    low, high = _consider(rules, eligible, continuation, block, real, free, best)
    stack = best.stack
    depth = _push(stack, 0, (0.0, few_low, few_high), (float(free), low, high))
    while depth:
        depth -= 1
        few = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        many = stack[depth, 3], stack[depth, 4], stack[depth, 5]
        value = _best_between(continuation, min(few[1], many[1]), max(few[2], many[2]))[0]
        if _beats(revenue.of_counts(rules, eligible.price, real, int(few[0]) + 1) + value, best):
            fakes = int(few[0] + many[0]) // 2
            low, high = _consider(rules, eligible, continuation, block, real, fakes, best)
            depth = _push(stack, depth, (float(fakes), low, high), many)
            depth = _push(stack, depth, few, (float(fakes), low, high))


@compiled
def _survey(
    rules: Rules,
    eligible: Eligible,
    continuation: Continuation,
    block: Block,
    real: int,
    best: BestBlock,
) -> None:
    """Fill the row BOUNDS for each count down to `real`.

    The entry for a count is the best score of a block with at least that many bids, if all of them
    were fake and none above `best.top`.
    """
    bounds = block.work[BOUNDS]
    for count in range(best.surveyed_from - 1, real - 1, -1):
        low = price_after(rules, eligible, block, 0, HONEST_ORDER, 0, count, eligible.price)
        high = price_after(rules, eligible, block, 0, HONEST_ORDER, 0, count, best.top)
        score = (
            revenue.of_counts(rules, eligible.price, 0, count)
            + _best_between(continuation, low, high)[0]
        )
        has_room = rules.miner_may[PAD] and count < rules.most_bids
        bounds[count] = max(score, bounds[count + 1]) if has_room else score
    best.surveyed_from = real


@inlined
def _survey_rules_out(
    rules: Rules,
    eligible: Eligible,
    continuation: Continuation,
    block: Block,
    real: int,
    top: float,
    best: BestBlock,
) -> bool:
    """Whether no block with that many real bids beats `best`. Pools at a price share a survey."""
    if best.surveyed != eligible.price or best.top < top:
        if len(eligible.honest) - real <= rules.most_bids // _DEEP:
            return False
        best.surveyed, best.top, best.surveyed_from = eligible.price, top, rules.most_bids + 1
    if real < best.surveyed_from:
        _survey(rules, eligible, continuation, block, real, best)
    # Each real bid in place of a fake one adds the price to the score.
    bound = block.work[BOUNDS, real] + eligible.price * rules.smallest * real
    return not _beats(bound, best)


@compiled
def _ceiling(
    rules: Rules,
    eligible: Eligible,
    continuation: Continuation,
    block: Block,
    real: int,
    lowest: float,
) -> float:
    """An upper bound on the score of blocks with that many real bids, under a monotone rule."""
    subset = ALONG_PATH if rules.miner_may[SELECT] else HONEST_ORDER
    last, cap = real * (len(eligible.descending) - real), eligible.price * rules.fake_bid_cap
    highest = price_after(rules, eligible, block, real, subset, last, rules.most_bids - real, cap)
    return (
        revenue.of_counts(rules, eligible.price, real, 0)
        + _best_between(continuation, lowest, highest)[0]
    )


@compiled
def find_best(
    rules: Rules, eligible: Eligible, continuation: Continuation, block: Block, best: BestBlock
) -> float:
    """Write the best block to `best`, and return the honest block's next price.

    `best` keeps a survey between calls, so it must not be shared among continuation values.
    """
    size, best.tie = len(eligible.honest), tie_at(rules, eligible.price)
    honest_next = price_after(rules, eligible, block, size, HONEST_ORDER, 0, 0, 0.0)
    best.revenue, best.next_price = revenue.of_counts(rules, eligible.price, size, 0), honest_next
    best.score = best.revenue + value_at(continuation, honest_next)[1]
    best.real, best.fakes, best.subset = size, 0, HONEST_ORDER

    low, high = continuation.grid[0], continuation.grid[-1]
    top = max(eligible.price * rules.fake_bid_cap, eligible.descending[0] if size else 0.0)
    if continuation.is_monotone:
        low = price_after(rules, eligible, block, 0, HONEST_ORDER, 0, 0, 0.0)
        high = price_after(rules, eligible, block, 0, HONEST_ORDER, 0, rules.most_bids, top)
    highest_value, best_price = _best_between(continuation, low, high)
    pads_upward = continuation.is_monotone and rules.miner_may[PAD] and best_price > honest_next
    fewest = 0 if rules.miner_may[WITHHOLD] else size
    # A quick pass goes on while leaving out more bids pays. Its score prunes the full pass.
    for first, stride in ((size, _STRIDE), (size - 1, 1)):
        for real in range(first, fewest - 1, -stride):
            if not _beats(revenue.of_counts(rules, eligible.price, real, 0) + highest_value, best):
                break
            may_beat = not _survey_rules_out(rules, eligible, continuation, block, real, top, best)
            if may_beat and pads_upward and real < size:
                ceiling = _ceiling(rules, eligible, continuation, block, real, low)
                may_beat = _beats(ceiling, best)
            if may_beat:
                _search_fakes(rules, eligible, continuation, block, real, best)
            if stride == _STRIDE and best.real != real:
                break
    return honest_next
