"""What a miner could gain in a block that the solver's sample is too small to hold."""

import numpy as np
from numpy import ndarray
from scipy import special

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.native.compiling import compiled
from dpp_gym.planning import size_search
from dpp_gym.solver.assumptions import next_prices
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.solver.memory_grid import MemoryGrid
from dpp_gym.solver.samples import goes_by_size
from dpp_gym.theory.pools import usual_top_tail

_MET = 3e-4  # All samples together meet a kind of pool that has at least this chance.
_PRICES, _CROWDS, _MOST_STATES = 12, 40, 8  # How many of each are tried


def most_at_stake(game: Game, solution: GridSolution) -> float:
    """The most that one block can change the continuation value, averaged over where play goes."""
    grid, (tables, chances) = solution.grid, _tables_of(game, solution.continuation)
    sizes, cap = size_search.surveyed_sizes(game), game.settings.fake_bid_cap
    if "pad" not in game.player.allow:  # Then a block holds only what bidders bring.
        cap, sizes = 1.0, sizes.clip(max=game.most_bidders * game.traits.sizes.max())
    visited = (solution.best.visits + solution.honest.visits) / 2
    if isinstance(grid, MemoryGrid):
        spans = np.apply_along_axis(_spans_by_size, -1, tables, grid, sizes)[..., visited > 1e-9]
    else:
        space = new_workspace(game)
        each = [
            _span(space, game, tables, grid.prices, price, sizes, cap)
            for price in grid.prices[visited > 1e-9]
        ]
        spans = np.stack(each, axis=-1)
    total = chances @ spans.max(axis=1) @ visited[visited > 1e-9]
    # Where a price can rest for good, the values of an endless run are far beyond any episode's.
    most = game.window.end * game.share * _most_in_a_block(game, grid.axes.prices)
    return float(min(total, most))


def _span(
    space: Workspace,
    game: Game,
    tables: ndarray,
    grid: ndarray,
    price: float,
    sizes: ndarray,
    cap: float,
) -> ndarray:
    """The range of each table's values over all prices that one block can lead to."""
    top = max(game.market.values.at(usual_top_tail(game)), price * cap)
    ends = _reach(space, price, sizes, top)
    within = grid[(ends[0] < grid) & (grid < ends[1])]
    return np.ptp(_at(tables, grid, np.append(ends, within)), axis=-1)


def _spans_by_size(table: ndarray, grid: MemoryGrid, sizes: ndarray) -> ndarray:
    """For each point, the range of the table's values over all states that one block leads to."""
    return np.ptp(grid.values_after(table)[:, : sizes.argmax() + 1], axis=1)


def _most_in_a_block(game: Game, grid: ndarray) -> float:
    """At least the mean revenue of a block, at whichever price and however it is built."""
    demand = max(game.market.demand.levels) * game.traits.sizes.max()
    used = np.minimum(game.capacity, demand * np.array([*map(game.market.values.tail, grid)]))
    return float(((grid + game.traits.tips.max()) * used).max())


def payoff_from_rare_values(game: Game, tail: float) -> float:
    """The mean tips or utility a decision that come from values rarer than the chance `tail`."""
    values, price, size = game.market.values, game.reference_price, game.traits.sizes.mean()
    most, bids = float(values.table[0]), 1.0
    if game.player.is_miner:  # A file's tips are met row by row, or else raise a doubt.
        most = price + (0.0 if game.tip == "file" else game.traits.tips.max())
        bids = max(game.market.demand.levels)
    beyond = values.mean_up_to(most) - values.mean_up_to(max(price, values.at(min(tail, 0.5))))
    return float(bids * size * max(0.0, beyond))


def tips_left_to_chance(game: Game) -> float:
    """What a miner could add a block by never leaving a rare, huge tip to the lottery."""
    if game.allocation != "rm" or "select" not in game.player.allow:
        return 0.0
    return payoff_from_rare_values(game, usual_top_tail(game))


def at_stake_in_crowds(game: Game, solution: GridSolution) -> float:
    """What crowds of high bids can change of the continuation value, as a mean over all blocks.

    The sample holds every single high bid, and the usual crowds. From those it knows what one more
    high bid does. But a rule may answer only to a larger crowd, as one that trims outliers does.
    """
    if goes_by_size(game):  # The rule is tested not to read bids.
        return 0.0
    values, space, bidders = game.market.values, new_workspace(game), max(game.market.demand.levels)
    tables, chances = _tables_of(game, solution.continuation)
    tables = tables[:, :: max(1, tables.shape[1] // _MOST_STATES)]
    visited = np.cumsum(solution.best.visits + solution.honest.visits)
    quantiles = (np.arange(_PRICES) + 0.5) / _PRICES * visited[-1]
    prices, total = solution.grid.prices[np.searchsorted(visited, quantiles)], 0.0
    crowds = np.append(0, np.unique(np.rint(np.geomspace(1, game.slots, _CROWDS))).astype(int))
    more = np.diff(crowds)
    for high in values.typical * 2.0 ** np.arange(np.log2(values.table[0] / values.typical)):
        chance = special.pdtrc(crowds[:-1], bidders * values.tail(high))  # of a larger crowd
        is_met = (chance > _MET) | (crowds[:-1] == 0)
        for price in prices:
            top = max(price, min(2 * high, values.table[0]))
            rows = np.where(np.arange(crowds[-1]) < crowds[:, None], top, price)
            usual = min(game.slots, round(bidders * values.tail(price)))
            sizes = np.maximum(crowds, usual)
            next_prices(space, price, rows, sizes, after := np.empty(len(crowds)))
            changes = np.abs(np.diff(_at(tables, solution.grid.prices, after)))
            known = (changes / more)[..., is_met].max(axis=-1, keepdims=True)
            beyond = np.maximum(0, changes - 2 * known * more) * (sizes[1:] == sizes[:-1])
            total += chances @ (beyond @ (chance * ~is_met)).max(axis=1) / len(prices)
    return float(total)


def _at(tables: ndarray, grid: ndarray, prices: ndarray) -> ndarray:
    """The tables' continuation values at those prices."""
    places = np.interp(prices, grid, np.arange(len(grid)))
    below, above = (tables[..., end(places).astype(int)] for end in (np.floor, np.ceil))
    return below + places % 1 * (above - below)


def _tables_of(game: Game, continuation: ndarray) -> tuple[ndarray, ndarray]:
    """[pattern of known turns, any other state, next point], and the chance of each pattern."""
    if continuation.ndim == 2:
        return continuation[None], np.ones(1)
    _, patterns, _, prices = continuation.shape
    own = np.bitwise_count(np.arange(patterns))
    chances = game.share**own * (1 - game.share) ** (own.max() - own)
    return continuation.swapaxes(0, 1).reshape(patterns, -1, prices), chances


@compiled
def _reach(space: Workspace, price: float, sizes: ndarray, top: float) -> tuple[float, float]:
    """The lowest and the highest next price, after blocks of those sizes with bids up to `top`."""
    rules, lowest, highest = space.rules[0], np.inf, 0.0
    for size in sizes:
        for bid in (price, top):
            count = blocks.add_fakes(rules, space.block, 0, size, bid)
            after = blocks.trial_price(rules, price, space.block, count)
            lowest, highest = min(lowest, after), max(highest, after)
    return lowest, highest
