"""From an observation and continuation values to the raw action that asks for the best block."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks
from dpp_gym.engine.layout import KEYS, OFFERED, TAGS, Block, Controls, Records, Rules, Workspace
from dpp_gym.engine.observation import Part, part_of
from dpp_gym.engine.ranking import sort_descending
from dpp_gym.engine.raw_blocks import fake_bid
from dpp_gym.engine.trying import PRICE
from dpp_gym.menu import Select
from dpp_gym.native.compiling import compiled, inlined, viewing
from dpp_gym.planning import block_search, size_search
from dpp_gym.planning.block_search import (
    ALONG_PATH,
    HONEST_ORDER,
    Continuation,
    Eligible,
    price_after,
)
from dpp_gym.planning.size_search import Candidate

# Observations are float32. Reading prices a little low, and aiming a little low, keeps rounding
# from carrying the price over a value that many bidders share.
LOW = 1 - 4e-7
_PAST_A_TICK = 1e-5  # A rise of the fake bids' level that makes up for aiming low


@inlined
def _ask_for_fakes(rules: Rules, levels: ndarray, used: float, size: float, level: float) -> None:
    """Fill the end of a raw action, so that fake bids of that size join real ones of `used`."""
    if not rules.sized:
        levels[: int(size)] = max(level, 1e-30)
    elif size:
        levels[0], levels[1] = max(level, 1e-30), size / (rules.capacity - used)


@compiled
def by_size(
    space: Workspace,
    controls: Controls,
    seen: ndarray,
    states: ndarray,
    continuations: Continuation,
    rows: ndarray,
    survey: ndarray,
    candidates: Records[Candidate],
    actions: ndarray,
) -> None:
    """For a rule that reads only the size used."""
    for lane in range(len(seen)):
        price, continuation = states[lane, PRICE], block_search.row_of(continuations, rows[lane])
        blocks.copy(states[lane, 1:], space.block.memory_before)
        size_search.take_survey(space.rules[0], price, continuation, space.block, survey)
        _ask_for_the_best(space, controls, seen[lane], price, survey, candidates, actions[lane])


@compiled
def on_surveys(
    space: Workspace,
    controls: Controls,
    seen: ndarray,
    states: ndarray,
    values: ndarray,
    survey: ndarray,
    candidates: Records[Candidate],
    actions: ndarray,
) -> None:
    """Like `by_size`, with the continuation `values` given as [lane, surveyed size]."""
    for lane in range(len(seen)):
        price = states[lane, PRICE]
        blocks.copy(values[lane], survey[size_search.VALUE])
        size_search.add_padding(space.rules[0], price, survey)
        _ask_for_the_best(space, controls, seen[lane], price, survey, candidates, actions[lane])


@compiled
def _ask_for_the_best(
    space: Workspace,
    controls: Controls,
    seen: ndarray,
    price: float,
    survey: ndarray,
    candidates: Records[Candidate],
    action: ndarray,
) -> None:
    """Write the raw action for the block that is best by the survey."""
    rules, block = space.rules[0], space.block
    ratios, sizes = part_of(controls, seen, Part.BIDS), part_of(controls, seen, Part.SIZES)
    offers = space.line.offers[: len(ratios)]
    for bidder in range(len(offers)):
        offers[bidder] = price * ratios[bidder]
    if rules.sized:
        for bidder in range(len(offers)):
            grains = np.float64(sizes[bidder]) * rules.capacity / rules.grain
            block.work[OFFERED, bidder] = np.rint(grains) * rules.grain
    listed = size_search.list_candidates(space, price, offers, survey, False, candidates)
    chosen, fake, _ = size_search.choose(rules, price, survey, candidates[:listed])
    best = candidates[chosen]
    if best.how != size_search.HONEST:
        for bidder in range(len(offers)):
            action[bidder] = -1.0
        for position in range(size_search.take(space, price, offers, best)):
            action[block.members[position]] = 1.0
    _ask_for_fakes(rules, action[len(ratios) :], best.used, fake, 0.0)


@viewing
def _eligible_in(space: Workspace, price: float, ratios: ndarray) -> Eligible:
    """The eligible bids, from the pending ones as `ratios` to the price.

    Their positions among the pending bids are left in the block's scratch space: from the highest
    bid down in the row TAGS, and in the honest miner's order in `members`.
    """
    rules, block = space.rules[0], space.block
    members, keys, ranked = block.members, block.work[KEYS], block.work[TAGS]
    found = np.uint64(0)
    for bidder in range(len(ratios)):
        members[found] = bidder
        found += np.uint64(ratios[bidder] >= 1)
    count = int(np.int64(found))
    for position in range(count):
        keys[position], ranked[position] = price * ratios[members[position]], members[position]
    sort_descending(block.work, count)
    blocks.copy(keys[:count], space.descending)
    size = min(count, rules.most_bids)
    for position in range(size):
        if rules.honest_order == Select.HIGHEST.value:
            members[position] = int(ranked[position])
        space.in_order[position] = price * ratios[members[position]]
    return Eligible(price, space.descending[:count], space.in_order[:size])


@compiled
def by_bids(
    space: Workspace,
    controls: Controls,
    seen: ndarray,
    states: ndarray,
    continuations: Continuation,
    rows: ndarray,
    best: block_search.BestBlock,
    actions: ndarray,
) -> None:
    """For a rule that may read the bids, which all have one size."""
    rules, block = space.rules[0], space.block
    for lane in range(len(seen)):
        continuation, best.surveyed = block_search.row_of(continuations, rows[lane]), 0.0
        ratios = part_of(controls, seen[lane], Part.BIDS)
        blocks.copy(states[lane, 1:], block.memory_before)
        eligible = _eligible_in(space, states[lane, PRICE], ratios)
        count, ranked = len(eligible.descending), block.work[TAGS]
        block_search.find_best(rules, eligible, continuation, block, best)
        if best.subset == HONEST_ORDER and best.real == len(eligible.honest) and not best.fakes:
            continue

        step, level = _step_and_level(rules, eligible, continuation, block, best)
        action = actions[lane]
        for rank in range(count):
            in_subset = best.subset >= 0 and (best.subset >> rank) & 1
            action[int(ranked[rank])] = 1.0 if in_subset else -1.0
        for slot in range(best.real):
            if best.subset == ALONG_PATH:
                action[int(ranked[block_search.rank_on_path(count, best.real, step, slot)])] = 1.0
            elif best.subset == HONEST_ORDER:
                action[block.members[slot]] = 0.0
        size = rules.smallest
        _ask_for_fakes(rules, action[len(ratios) :], best.real * size, best.fakes * size, level)


@compiled
def _step_and_level(
    rules: Rules,
    eligible: Eligible,
    continuation: Continuation,
    block: Block,
    best: block_search.BestBlock,
) -> tuple[int, float]:
    """The step along the path, and the fake bids' level, that come closest to the best price."""
    real, subset, fakes, price = best.real, best.subset, best.fakes, eligible.price
    last = real * (len(eligible.descending) - real) if subset == ALONG_PATH else 0
    target = best.next_price
    highest = block_search.reach(rules, eligible, block, real, subset, fakes)[1]
    lowest = price_after(rules, eligible, block, real, subset, 0, fakes, price)
    if target <= lowest:
        return 0, 0.0
    if target >= highest:
        return last, 1.0
    target *= LOW * LOW
    step, above = 0, last + 1
    while above - step > 1:
        middle = (step + above) // 2
        if price_after(rules, eligible, block, real, subset, middle, fakes, price) <= target:
            step = middle
        else:
            above = middle
    if not fakes:
        under = price_after(rules, eligible, block, real, subset, step, 0, price)
        over = price_after(rules, eligible, block, real, subset, min(above, last), 0, price)
        closer = (
            block_search.value_at(continuation, over)[1]
            > block_search.value_at(continuation, under)[1]
        )
        return min(above, last) if closer else step, 0.0
    level, width = 0.0, 0.5
    for _ in range(20):
        bid = fake_bid(rules, price, level + width)
        if price_after(rules, eligible, block, real, subset, step, fakes, bid) <= target:
            level += width
        width /= 2
    # A rule in ticks falls a whole tick short of a target that was lowered by a hair.
    higher = min(1.0, level + _PAST_A_TICK)
    bid = fake_bid(rules, price, higher)
    reached = price_after(rules, eligible, block, real, subset, step, fakes, bid)
    return step, higher if reached == best.next_price else level
