"""What a miner could gain in a block that the solver's sample is too small to hold."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.native.compiling import compiled
from dpp_gym.planning import size_search
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.theory.pools import usual_top_tail


def most_at_stake(game: Game, solution: GridSolution) -> float:
    """The most that one block can change the continuation value, averaged over where play goes."""
    grid, space, sizes = solution.grid, new_workspace(game), size_search.surveyed_sizes(game)
    tables, chances = _tables_of(game, solution.continuation)
    visited = (solution.best.prices_visited + solution.honest.prices_visited) / 2
    usual_top, total = game.market.values.at(usual_top_tail(game)), 0.0
    for price, weight in zip(grid[visited > 1e-9], visited[visited > 1e-9], strict=True):
        ends = _reach(space, price, sizes, max(usual_top, price * game.settings.fake_bid_cap))
        places = np.interp(ends, grid, np.arange(len(grid)))
        places = np.append(places, np.arange(np.ceil(places[0]), places[1]))
        below, above = (
            tables[..., np.floor(places).astype(int)],
            tables[..., np.ceil(places).astype(int)],
        )
        spans = np.ptp(below + places % 1 * (above - below), axis=-1)
        total += weight * chances @ spans.max(axis=1)
    return float(total)


def _tables_of(game: Game, continuation: ndarray) -> tuple[ndarray, ndarray]:
    """[pattern of known turns, any other state, next price], and the chance of each pattern."""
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
