"""The block with the highest score, with tips or sizes, under a rule that reads only the size used.

As in `block_search`, the score is revenue plus the continuation value of the next price. Here that
value depends only on the block's size, so a *survey* lists it once for each price, with and without
the best fake bid on top. The candidates of a pool are the blocks that pay the most for their size.

Where a block is few grains wide, a knapsack table has all candidates. Otherwise the candidates are
the highest bids down to some point. A `relaxed` search, which may split a transaction, gives an
upper bound on what that misses.
"""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, layout, packing, revenue
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import PAD, SELECT, WITHHOLD, Block, Record, Rules, Workspace
from dpp_gym.menu import Select
from dpp_gym.native.compiling import compiled, inlined
from dpp_gym.planning import block_search
from dpp_gym.planning.block_search import Continuation, tie_at

_MOST_SIZES = 512  # A survey has every size of a block that is at most this many grains wide.
_COARSE_SIZES = 256  # The steps of the survey of a wider block
# The rows of a survey
_SIZE = 0
_VALUE = 1  # The continuation value after a block of that size
_PADDED = 2  # The same with the best fake bid on top, less what the fake bid costs
_END = 3  # The size that the best fake bid fills the block up to
# Where the real bids of a block come from
HONEST = 0  # The honest block
FIRST_FEW = 1  # The first `which` bids of `line_up`
FROM_TABLE = 2  # The knapsack table's entry for `which` grains
PACKED = 3  # `packing.pack`


class BestSizedBlock(Record):
    score: float
    revenue: float
    used: float  # The size of the real bids
    fake: float  # The size of the fake bid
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
    last = survey.shape[1] - 1
    for step in range(last, -1, -1):
        size = survey[_SIZE, step]
        cell, along = place_after(rules, continuation.grid, price, block, size)
        value = block_search.value_in(continuation, cell, along)
        survey[_VALUE, step], survey[_PADDED, step], survey[_END, step] = value, value, size
        if step < last and rules.miner_may[PAD]:
            cost = -revenue.of_fake_unit(rules, price) * (survey[_SIZE, step + 1] - size)
            if survey[_PADDED, step + 1] - cost > value + tie_at(rules, price):
                survey[_PADDED, step] = survey[_PADDED, step + 1] - cost
                survey[_END, step] = survey[_END, step + 1]


@inlined
def _consider(
    rules: Rules,
    price: float,
    survey: ndarray,
    used: float,
    earned: float,
    how: int,
    which: int,
    best: BestSizedBlock,
) -> None:
    """Improve `best` with real bids of the size `used` that bring `earned`, padded or not."""
    last = survey.shape[1] - 1
    step = min(last, int(used * last / rules.capacity))
    step += survey[_SIZE, step] < used
    value, above = survey[_VALUE, step], survey[_SIZE, step] - used
    if above > 0 and step > 0:
        width = survey[_SIZE, step] - survey[_SIZE, step - 1]
        value += (survey[_VALUE, step - 1] - value) * above / width
    fake, padded = 0.0, survey[_PADDED, step] + revenue.of_fake_unit(rules, price) * above
    if rules.miner_may[PAD] and padded > value + tie_at(rules, price):
        value, fake = padded, survey[_END, step] - used
    if earned + value > best.score + tie_at(rules, price):
        best.score, best.revenue = (
            earned + value,
            earned + revenue.of_fake_unit(rules, price) * fake,
        )
        best.used, best.fake, best.how, best.which = used, fake, how, which


@compiled
def line_up(rules: Rules, price: float, offers: ndarray, block: Block) -> int:
    """Build the full block from which a miner withholds the last bids. Returns its count."""
    order = Select.HIGHEST.value if rules.miner_may[SELECT] else rules.honest_order
    eligible = blocks.gather_eligible(rules, price, offers, block)
    blocks.put_in_order(rules, block, offers, eligible, order)
    return blocks.take_what_fits(rules, block, offers, eligible, float(rules.capacity), True)


@compiled
def find_best(
    space: Workspace,
    price: float,
    offers: ndarray,
    survey: ndarray,
    relaxed: bool,
    best: BestSizedBlock,
) -> tuple[float, float]:
    """Write the best block to `best`. Returns the honest block's size and revenue."""
    rules, block, table = space.rules[0], space.block, space.line.knapsack
    selects, withholds = rules.miner_may[SELECT] > 0, rules.miner_may[WITHHOLD] > 0
    eligible, count = blocks.fill_honestly(rules, price, offers, block)
    honest = blocks.used_by(rules, block, count), revenue.of_real_bids(rules, price, block, count)
    best.score = -np.inf
    _consider(rules, price, survey, honest[0], honest[1], HONEST, 0, best)
    if selects and table.size and (withholds or count < eligible):
        _from_table(space, price, offers, survey, relaxed, best)
        return honest
    if withholds:
        used = earned = 0.0
        kept = line_up(rules, price, offers, block)
        for few in range(kept + 1):
            _consider(rules, price, survey, used, earned, FIRST_FEW, few, best)
            size = block.work[layout.SIZES, few]
            used += size
            earned += size * revenue.of_unit(rules, price, block.bids[few])
    if selects and count < eligible:
        blocks.gather_eligible(rules, price, offers, block)
        kept = packing.pack(rules, price, block, offers, eligible, float(rules.capacity), table)
        used, earned = (
            blocks.used_by(rules, block, kept),
            revenue.of_real_bids(rules, price, block, kept),
        )
        _consider(rules, price, survey, used, earned, PACKED, 0, best)
    if selects and relaxed and (withholds or count < eligible):
        _with_a_split(rules, price, offers, block, survey, best)
    return honest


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
    survey: ndarray,
    relaxed: bool,
    best: BestSizedBlock,
) -> None:
    rules, block, table = space.rules[0], space.block, space.line.knapsack
    count = blocks.gather_eligible(rules, price, offers, block)
    packing.fill_table(rules, price, block, count, table)
    least, packed = _least_size(rules, block, count, relaxed), packing.fullest_best(table[count])
    for grains in range(table.shape[1] - 1, -1, -1):
        used, earned = grains * rules.grain, table[count, grains]
        if earned > -np.inf and (used > least or grains == packed):
            _consider(rules, price, survey, used, earned, FROM_TABLE, grains, best)


@compiled
def _with_a_split(
    rules: Rules, price: float, offers: ndarray, block: Block, survey: ndarray, best: BestSizedBlock
) -> None:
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
                _consider(rules, price, survey, cut, earned + (cut - used) * pays, PACKED, 0, best)
            step += 1
        used, earned = used + size, earned + size * pays
        if least < used <= rules.capacity:
            _consider(rules, price, survey, used, earned, PACKED, 0, best)


@compiled
def take(space: Workspace, price: float, offers: ndarray, best: BestSizedBlock) -> int:
    """Put the real bids of `best`, which must not be HONEST, in the block, and count them."""
    rules, block, table = space.rules[0], space.block, space.line.knapsack
    if best.how == FIRST_FEW:
        line_up(rules, price, offers, block)
        return best.which
    count = blocks.gather_eligible(rules, price, offers, block)
    if best.how == PACKED:
        return packing.pack(rules, price, block, offers, count, float(rules.capacity), table)
    return packing.take_from_table(rules, block, offers, count, table, best.which)
