"""The best block among all feasible ones, given what each next price is worth.

Without tips and with one size, revenue depends only on the number of real and of fake bids. For
each such pair, a rule that never lowers the price for a higher bid can reach the prices between
those of the lowest and of the highest such block. The search covers all pairs by branch and bound,
and looks at the whole range of next prices, for the value need not have a single peak. In a small
pool that range has gaps, so there it tries every subset.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks
from dpp_gym.engine.layout import BOUNDS, MINER, PAD, SELECT, WITHHOLD, Block, Record, Rules
from dpp_gym.native.compiling import compiled, inlined, viewing

SMALL_POOL = 10
HONEST_ORDER, ALONG_PATH = -1, -2  # In place of a subset's bit mask.
_STACK_DEPTH = 64
_DEEP = 12  # A search that has left out one in this many bids is worth a survey.
_STRIDE = 6  # of the quick pass, in real bids


class Choice(Record):
    """The best block so far, and what the search keeps from pool to pool."""

    score: float
    revenue: float
    next_price: float
    real: int
    fakes: int
    subset: int
    surveyed: float  # the price, the highest bid and the lowest count for which BOUNDS holds
    top: float
    surveyed_from: int
    stack: Annotated[ndarray, f"({_STACK_DEPTH},6)f8"]


class Outlook(NamedTuple):
    """What each next price is worth: linear between the points of a grid."""

    grid: ndarray
    worth: ndarray
    peaks: ndarray  # [k, i]: where the most worth is among the 2**k points from i on
    grows: bool  # One more bid never lowers the next price.


class Eligible(NamedTuple):
    """The eligible bids of one block."""

    price: float
    descending: ndarray
    honest: ndarray  # the honest block, in the honest miner's order


def new_outlook(grid: ndarray, worth: ndarray, grows: bool) -> Outlook:
    """With several rows of `worth` it holds an outlook for each, which `row_of` takes out."""
    peaks = np.zeros((*worth.shape[:-1], len(grid).bit_length(), len(grid)), dtype=np.int64)
    peaks[..., 0, :] = np.arange(len(grid))
    for power in range(1, peaks.shape[-2]):
        half = 1 << (power - 1)
        left, right = peaks[..., power - 1, :-half], peaks[..., power - 1, half:]
        is_left = np.take_along_axis(worth, left, -1) >= np.take_along_axis(worth, right, -1)
        peaks[..., power, :-half] = np.where(is_left, left, right)
    return Outlook(grid, np.ascontiguousarray(worth), peaks, grows)


@viewing
def row_of(outlooks: Outlook, row: int) -> Outlook:
    return Outlook(outlooks.grid, outlooks.worth[row], outlooks.peaks[row], outlooks.grows)


@inlined
def next_price(rules: Rules, price: float, block: Block, size: int) -> float:
    """A rule with memory answers as at its first block, so that trying a block leaves no mark."""
    if rules.has_memory:
        rules.memory[:] = 0.0
    return blocks.next_price(rules, price, block, size)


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
def worth_in(outlook: Outlook, cell: int, along: float) -> float:
    return outlook.worth[cell] + along * (outlook.worth[cell + 1] - outlook.worth[cell])


@inlined
def worth_at(outlook: Outlook, price: float) -> tuple[int, float]:
    cell, along = locate(outlook.grid, price)
    return cell, worth_in(outlook, cell, along)


@compiled
def _best_between(outlook: Outlook, low: float, high: float) -> tuple[float, float]:
    """The most worth between two prices, and the price that has it."""
    first, best = worth_at(outlook, low)
    if high <= low:
        return best, low
    last, worth = worth_at(outlook, high)
    best, price = (worth, high) if worth > best else (best, low)
    if last > first:
        power = 0
        while 2 << power <= last - first:
            power += 1
        for start in (first + 1, last + 1 - (1 << power)):
            peak = outlook.peaks[power, start]
            if outlook.worth[peak] > best:
                best, price = outlook.worth[peak], outlook.grid[peak]
    return best, price


@inlined
def rank_on_path(count: int, real: int, step: int, slot: int) -> int:
    """A path from the lowest `real` of `count` bids to the highest, one bid up one rank a step.

    It has real * (count - real) steps. Returns the descending rank of the bid in `slot`.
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
    return next_price(rules, eligible.price, block, real + fakes)


@inlined
def revenue_of(rules: Rules, price: float, real: int, fakes: int) -> float:
    return price * rules.smallest * (real - rules.burn * (real + fakes))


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
def _beats(score: float, eligible: Eligible, best: Choice) -> bool:
    return score > best.score + 1e-7 * eligible.price  # Ties go to the block found first: honest.


@compiled
def _consider(
    rules: Rules,
    eligible: Eligible,
    outlook: Outlook,
    block: Block,
    real: int,
    fakes: int,
    best: Choice,
) -> tuple[float, float]:
    """Improve `best` with the blocks of that many real and fake bids. Returns their reach."""
    count, revenue = len(eligible.descending), revenue_of(rules, eligible.price, real, fakes)
    subset = ALONG_PATH if rules.allowed[MINER, SELECT] else HONEST_ORDER
    low, high = reach(rules, eligible, block, real, subset, fakes)
    worth, target = _best_between(outlook, low, high)
    if not _beats(revenue + worth, eligible, best):
        return low, high
    if subset == ALONG_PATH and count <= SMALL_POOL and low < target < high:
        worth = -np.inf
        for mask in range(1 << count):
            if _bits_in(mask) == real:
                ends = reach(rules, eligible, block, real, mask, fakes)
                its_worth, its_target = _best_between(outlook, ends[0], ends[1])
                if its_worth > worth:
                    worth, target, subset = its_worth, its_target, mask
    if _beats(revenue + worth, eligible, best):
        best.score, best.revenue, best.next_price = revenue + worth, revenue, target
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
    rules: Rules, eligible: Eligible, outlook: Outlook, block: Block, real: int, best: Choice
) -> None:
    """More equal fake bids move the price one way, so two counts bound all between them."""
    few_low, few_high = _consider(rules, eligible, outlook, block, real, 0, best)
    free = rules.most_bids - real
    if not rules.allowed[MINER, PAD] or not free:
        return
    low, high = _consider(rules, eligible, outlook, block, real, free, best)
    stack = best.stack
    depth = _push(stack, 0, (0.0, few_low, few_high), (float(free), low, high))
    while depth:
        depth -= 1
        few = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        many = stack[depth, 3], stack[depth, 4], stack[depth, 5]
        worth = _best_between(outlook, min(few[1], many[1]), max(few[2], many[2]))[0]
        if _beats(revenue_of(rules, eligible.price, real, int(few[0]) + 1) + worth, eligible, best):
            fakes = int(few[0] + many[0]) // 2
            low, high = _consider(rules, eligible, outlook, block, real, fakes, best)
            depth = _push(stack, depth, (float(fakes), low, high), many)
            depth = _push(stack, depth, few, (float(fakes), low, high))


@compiled
def _survey(
    rules: Rules, eligible: Eligible, outlook: Outlook, block: Block, real: int, best: Choice
) -> None:
    """In the row BOUNDS, for each count down to `real`: the best score of blocks with at least that
    many bids, if all were fake and none above `best.top`.
    """
    bounds = block.work[BOUNDS]
    for count in range(best.surveyed_from - 1, real - 1, -1):
        low = price_after(rules, eligible, block, 0, HONEST_ORDER, 0, count, eligible.price)
        high = price_after(rules, eligible, block, 0, HONEST_ORDER, 0, count, best.top)
        score = revenue_of(rules, eligible.price, 0, count) + _best_between(outlook, low, high)[0]
        has_room = rules.allowed[MINER, PAD] and count < rules.most_bids
        bounds[count] = max(score, bounds[count + 1]) if has_room else score
    best.surveyed_from = real


@inlined
def _survey_rules_out(
    rules: Rules,
    eligible: Eligible,
    outlook: Outlook,
    block: Block,
    real: int,
    top: float,
    best: Choice,
) -> bool:
    """Whether no block with that many real bids beats `best`. Pools at a price share a survey."""
    if best.surveyed != eligible.price or best.top < top:
        if len(eligible.honest) - real <= rules.most_bids // _DEEP:
            return False
        best.surveyed, best.top, best.surveyed_from = eligible.price, top, rules.most_bids + 1
    if real < best.surveyed_from:
        _survey(rules, eligible, outlook, block, real, best)
    # A real bid in place of a fake one adds the price to the score.
    bound = block.work[BOUNDS, real] + eligible.price * rules.smallest * real
    return not _beats(bound, eligible, best)


@compiled
def _ceiling(
    rules: Rules, eligible: Eligible, outlook: Outlook, block: Block, real: int, lowest: float
) -> float:
    """No block with that many real bids scores more. The rule must be one that `grows`."""
    subset = ALONG_PATH if rules.allowed[MINER, SELECT] else HONEST_ORDER
    last, cap = real * (len(eligible.descending) - real), eligible.price * rules.fake_bid_cap
    highest = price_after(rules, eligible, block, real, subset, last, rules.most_bids - real, cap)
    return revenue_of(rules, eligible.price, real, 0) + _best_between(outlook, lowest, highest)[0]


@compiled
def find_best(
    rules: Rules, eligible: Eligible, outlook: Outlook, block: Block, best: Choice
) -> float:
    """Write the best block to `best`, which serves this outlook alone.

    Returns the honest block's next price.
    """
    size = len(eligible.honest)
    honest_next = price_after(rules, eligible, block, size, HONEST_ORDER, 0, 0, 0.0)
    best.revenue, best.next_price = revenue_of(rules, eligible.price, size, 0), honest_next
    best.score = best.revenue + worth_at(outlook, honest_next)[1]
    best.real, best.fakes, best.subset = size, 0, HONEST_ORDER

    low, high = outlook.grid[0], outlook.grid[-1]
    top = max(eligible.price * rules.fake_bid_cap, eligible.descending[0] if size else 0.0)
    if outlook.grows:
        low = price_after(rules, eligible, block, 0, HONEST_ORDER, 0, 0, 0.0)
        high = price_after(rules, eligible, block, 0, HONEST_ORDER, 0, rules.most_bids, top)
    most_worth, best_price = _best_between(outlook, low, high)
    pads_upward = outlook.grows and rules.allowed[MINER, PAD] and best_price > honest_next
    fewest = 0 if rules.allowed[MINER, WITHHOLD] else size
    # A quick pass, while leaving out more bids pays, finds a score that prunes the full pass.
    for first, stride in ((size, _STRIDE), (size - 1, 1)):
        for real in range(first, fewest - 1, -stride):
            if not _beats(revenue_of(rules, eligible.price, real, 0) + most_worth, eligible, best):
                break
            may_beat = not _survey_rules_out(rules, eligible, outlook, block, real, top, best)
            if may_beat and pads_upward and real < size:
                ceiling = _ceiling(rules, eligible, outlook, block, real, low)
                may_beat = _beats(ceiling, eligible, best)
            if may_beat:
                _search_fakes(rules, eligible, outlook, block, real, best)
            if stride == _STRIDE and best.real != real:
                break
    return honest_next
