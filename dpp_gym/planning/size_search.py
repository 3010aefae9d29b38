"""The block with the highest score, with tips or sizes, under a rule that reads only the size used.

As in `block_search`, the score is revenue plus the continuation value of the next price. Here that
value depends only on the block's size, so a *survey* lists it once for each price, with and without
the best fake bid on top. The *candidates* of a pool are the blocks that pay the most for their
size. They do not depend on the continuation values, so one list serves for many surveys.

Where a block is few grains wide, a knapsack table has all candidates. Otherwise the candidates are
the highest bids down to some point. A `relaxed` search, which may split a transaction, gives an
upper bound on what that misses.
"""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, layout, packing, revenue
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import PAD, SELECT, WITHHOLD, Block, Record, Records, Rules, Workspace
from dpp_gym.menu import Select
from dpp_gym.native.compiling import compiled, inlined
from dpp_gym.planning import block_search
from dpp_gym.planning.block_search import Continuation, tie_at

_MOST_SIZES = 512  # A survey has every size of a block that is at most this many grains wide.
_COARSE_SIZES = 256  # The steps of the survey of a wider block
# The rows of a survey
_SIZE = 0
VALUE = 1  # The continuation value after a block of that size
_PADDED = 2  # The same with the best fake bid on top, less what the fake bid costs
_END = 3  # The size that the best fake bid fills the block up to
# Where the real bids of a block come from
HONEST = 0  # The honest block
FIRST_FEW = 1  # The first `which` bids of `line_up`
FROM_TABLE = 2  # The knapsack table's entry for `which` grains
PACKED = 3  # `packing.pack`


class Candidate(Record):
    """The real bids of a block."""

    used: float
    revenue: float
    step: int  # The first size of a survey that is at least `used`
    how: int  # HONEST, FIRST_FEW, FROM_TABLE or PACKED
    which: int


def applies(game: Game) -> bool:
    """Whether tips or sizes call for the search by size, in place of `block_search`."""
    return game.takes_tips or game.traits.sizes_vary or game.grain < game.traits.smallest


def new_survey(game: Game) -> ndarray:
    grains = game.capacity // game.grain
    steps = grains if grains <= _MOST_SIZES else _COARSE_SIZES
    survey = np.zeros((4, steps + 1))
    survey[_SIZE] = np.rint(np.linspace(0, grains, steps + 1)) * game.grain
    return survey


def new_candidates(game: Game) -> Records[Candidate]:
    """Room for the candidates of any pool."""
    return Candidate.zeros(2 * (game.most_pending + _MOST_SIZES + 2))


def surveyed_sizes(game: Game) -> ndarray:
    return new_survey(game)[_SIZE]


@inlined
def place_after(
    rules: Rules, grid: ndarray, price: float, block: Block, size: float
) -> tuple[int, float]:
    """The grid's cell that holds the price after a block of that size, and how far along it is.

    With tips, the place in the cell is measured in the log price. Splitting a price linearly
    between two points lowers the mean log price, so a miner who lives on tips would get a lower
    price for free, when in play it must build emptier blocks for that.
    """
    count = blocks.add_fakes(rules, block, 0, size, price)
    after = blocks.trial_price(rules, price, block, count)
    cell, along = block_search.locate(grid, after)
    if rules.takes_tips and 0 < along < 1:
        along = np.log(after / grid[cell]) / np.log(grid[cell + 1] / grid[cell])
    return cell, along


@compiled
def take_survey(
    rules: Rules, price: float, continuation: Continuation, block: Block, survey: ndarray
) -> None:
    for step, size in enumerate(survey[_SIZE]):
        cell, along = place_after(rules, continuation.grid, price, block, size)
        survey[VALUE, step] = block_search.value_in(continuation, cell, along)
    add_padding(rules, price, survey)


@compiled
def add_padding(rules: Rules, price: float, survey: ndarray) -> None:
    """Complete a survey whose row VALUE is filled."""
    last = survey.shape[1] - 1
    for step in range(last, -1, -1):
        size, value = survey[_SIZE, step], survey[VALUE, step]
        survey[_PADDED, step], survey[_END, step] = value, size
        if step < last and rules.miner_may[PAD]:
            cost = -revenue.of_fake_unit(rules, price) * (survey[_SIZE, step + 1] - size)
            if survey[_PADDED, step + 1] - cost > value + tie_at(rules, price):
                survey[_PADDED, step] = survey[_PADDED, step + 1] - cost
                survey[_END, step] = survey[_END, step + 1]


@inlined
def _step_of(rules: Rules, survey: ndarray, used: float) -> int:
    """The first step of a survey whose size is at least `used`."""
    last = survey.shape[1] - 1
    step = min(last, int(used * last / rules.capacity))
    return step + (survey[_SIZE, step] < used)


@inlined
def place_of_size(rules: Rules, survey: ndarray, used: float) -> tuple[int, float]:
    """The step of a survey at which the cell that holds `used` begins, and how far along it is."""
    cell = max(0, _step_of(rules, survey, used) - 1)
    return cell, (used - survey[_SIZE, cell]) / (survey[_SIZE, cell + 1] - survey[_SIZE, cell])


@compiled
def choose(
    rules: Rules, price: float, survey: ndarray, candidates: Records[Candidate]
) -> tuple[int, float, float]:
    """The best block: its candidate, the size of its fake bid, and its revenue.

    The first of equal candidates wins.
    """
    tie, a_fake_unit = tie_at(rules, price), revenue.of_fake_unit(rules, price)
    may_pad, to_beat, best, best_fake = rules.miner_may[PAD] > 0, -np.inf, 0, 0.0
    for number in range(len(candidates)):
        used, step = candidates[number].used, np.uint64(candidates[number].step)
        value, above = survey[VALUE, step], survey[_SIZE, step] - used
        if above > 0:
            below = candidates[number].step - 1
            value += (
                (survey[VALUE, below] - value)
                * above
                / (survey[_SIZE, step] - survey[_SIZE, below])
            )
        fake, padded = 0.0, survey[_PADDED, step] + a_fake_unit * above
        if may_pad and padded > value + tie:
            value, fake = padded, survey[_END, step] - used
        if candidates[number].revenue + value > to_beat:
            to_beat, best, best_fake = candidates[number].revenue + value + tie, number, fake
    return best, best_fake, candidates[best].revenue + a_fake_unit * best_fake


@inlined
def _add(
    candidates: Records[Candidate], listed: int, used: float, earned: float, how: int, which: int
) -> int:
    """Add a candidate to the `listed` ones, and count them."""
    new = candidates[listed]
    new.used, new.revenue, new.how, new.which = used, earned, how, which
    return listed + 1


@compiled
def line_up(rules: Rules, price: float, offers: ndarray, block: Block) -> int:
    """Build the full block from which a miner withholds the last bids. Returns its count."""
    order = Select.HIGHEST.value if rules.miner_may[SELECT] else rules.honest_order
    eligible = blocks.gather_eligible(rules, price, offers, block)
    blocks.put_in_order(rules, block, offers, eligible, order)
    return blocks.take_what_fits(rules, block, offers, eligible, float(rules.capacity), True)


@compiled
def list_candidates(
    space: Workspace,
    price: float,
    offers: ndarray,
    survey: ndarray,
    relaxed: bool,
    candidates: Records[Candidate],
) -> int:
    """Write a pool's candidates, the honest block first, and count them."""
    rules, block, table = space.rules[0], space.block, space.line.knapsack
    selects, withholds = rules.miner_may[SELECT] > 0, rules.miner_may[WITHHOLD] > 0
    eligible, count = blocks.fill_honestly(rules, price, offers, block)
    listed = _add_block(rules, price, block, count, HONEST, candidates, 0)
    has_choice = selects and (withholds or count < eligible)
    if has_choice and table.size:
        listed = _from_table(space, price, offers, relaxed, candidates, listed)
    else:
        if withholds:
            listed = _first_few(rules, price, offers, block, candidates, listed)
        if selects and count < eligible:
            blocks.gather_eligible(rules, price, offers, block)
            kept = packing.pack(rules, price, block, offers, eligible, float(rules.capacity), table)
            listed = _add_block(rules, price, block, kept, PACKED, candidates, listed)
        if has_choice and relaxed:
            listed = _with_a_split(rules, price, offers, block, survey, candidates, listed)
    for number in range(listed):
        candidates[number].step = _step_of(rules, survey, candidates[number].used)
    return listed


@inlined
def _add_block(
    rules: Rules,
    price: float,
    block: Block,
    count: int,
    how: int,
    candidates: Records[Candidate],
    listed: int,
) -> int:
    earned = revenue.of_real_bids(rules, price, block, count)
    return _add(candidates, listed, blocks.used_by(rules, block, count), earned, how, 0)


@inlined
def _first_few(
    rules: Rules,
    price: float,
    offers: ndarray,
    block: Block,
    candidates: Records[Candidate],
    listed: int,
) -> int:
    used = earned = 0.0
    for few in range(line_up(rules, price, offers, block) + 1):
        listed = _add(candidates, listed, used, earned, FIRST_FEW, few)
        size = block.work[layout.SIZES, few]
        used += size
        earned += size * revenue.of_unit(rules, price, block.bids[few])
    return listed


@inlined
def _least_size(rules: Rules, block: Block, count: int, relaxed: bool) -> float:
    """The size that a block must exceed, so that it does not withhold.

    A block withholds if a bid that it leaves out would fit. Above the size returned it surely does
    not. If `relaxed`, the size is instead the one up to which it surely does.
    """
    if rules.miner_may[WITHHOLD]:
        return -1.0
    smallest, largest = float(rules.capacity), 0.0
    for size in block.work[layout.SIZES, :count]:
        smallest, largest = min(smallest, size), max(largest, size)
    return rules.capacity - (largest if relaxed else smallest)


@compiled
def _from_table(
    space: Workspace,
    price: float,
    offers: ndarray,
    relaxed: bool,
    candidates: Records[Candidate],
    listed: int,
) -> int:
    rules, block, table = space.rules[0], space.block, space.line.knapsack
    count = blocks.gather_eligible(rules, price, offers, block)
    packing.fill_table(rules, price, block, count, table)
    least, packed = _least_size(rules, block, count, relaxed), packing.fullest_best(table[count])
    for grains in range(table.shape[1] - 1, -1, -1):
        used, earned = grains * rules.grain, table[count, grains]
        if earned > -np.inf and (used > least or grains == packed):
            listed = _add(candidates, listed, used, earned, FROM_TABLE, grains)
    return listed


@compiled
def _with_a_split(
    rules: Rules,
    price: float,
    offers: ndarray,
    block: Block,
    survey: ndarray,
    candidates: Records[Candidate],
    listed: int,
) -> int:
    """Try the highest bids, cut off at each surveyed size. No block of that size pays more."""
    count = blocks.gather_eligible(rules, price, offers, block)
    blocks.put_in_order(rules, block, offers, count, Select.HIGHEST.value)
    least, step, used, earned = _least_size(rules, block, count, True), 0, 0.0, 0.0
    for position in range(count):
        size = block.work[layout.SIZES, position]
        size *= size <= rules.capacity
        pays = revenue.of_unit(rules, price, block.bids[position])
        while step < survey.shape[1] and survey[_SIZE, step] <= used + size:
            cut = survey[_SIZE, step]
            if cut > least:
                listed = _add(candidates, listed, cut, earned + (cut - used) * pays, PACKED, 0)
            step += 1
        used, earned = used + size, earned + size * pays
        if least < used <= rules.capacity:
            listed = _add(candidates, listed, used, earned, PACKED, 0)
    return listed


@compiled
def take(space: Workspace, price: float, offers: ndarray, best: Candidate) -> int:
    """Put the real bids of `best`, which must not be HONEST, in the block, and count them."""
    rules, block, table = space.rules[0], space.block, space.line.knapsack
    if best.how == FIRST_FEW:
        line_up(rules, price, offers, block)
        return best.which
    count = blocks.gather_eligible(rules, price, offers, block)
    if best.how == PACKED:
        return packing.pack(rules, price, block, offers, count, float(rules.capacity), table)
    return packing.take_from_table(rules, block, offers, count, table, best.which)
