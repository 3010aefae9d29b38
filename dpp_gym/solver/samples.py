"""The sampled pools of bids at each price of a grid, corrected for their sampling noise.

With tips or sizes, revenue depends on the draws, and the solver would park the price where the
draws happen to be good. So each price's sample is corrected to the known mean size, by its weights,
and to the known mean tip, by a control variate.

Using the same draws at every price would stop the parking too, but their noise would not average
out over the prices. That is done only for a file's rows, whose few huge tips defeat a correction.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine import layout, streams
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.calibration import price_after
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.native.compiling import compiled
from dpp_gym.planning import size_search
from dpp_gym.theory.pools import (
    Pools,
    draw_offers,
    sample_markets,
    sample_pools,
    usual_top_tail,
    with_rare_values,
)

_CLOSE = 1.05  # The ratio of two values, or of two next prices, that count as alike


class Sample(NamedTuple):
    level: int
    pools: Pools
    control_variate: ndarray
    """For each price: how far the tips exceed their known mean, in pools that fit in a block."""


def goes_by_size(game: Game) -> bool:
    """Whether the solver's search over blocks is by size. The rule must then read nothing else."""
    return size_search.applies(game) or game.has_memory


def pools_for(
    game: Game, level: int, grid: ndarray, size: int, key: streams.Key, deviations: float
) -> Pools:
    if _has_heavy_rows(game):
        return sample_markets(game, level, grid, size, key, deviations)
    pools = sample_pools(game, level, grid, size, key, deviations)
    # Where the search goes by size, the rule is tested not to read bids, however high.
    if goes_by_size(game) or _are_rare_values_usual(game, grid):
        return pools
    return with_rare_values(game, pools)


def _are_rare_values_usual(game: Game, grid: ndarray) -> bool:
    """Whether the highest value is close to those that any sample meets, also for the rule."""
    values, space = game.market.values, new_workspace(game)
    usual, top = max(values.at(usual_top_tail(game)), values.typical), values.table[0]
    if top > _CLOSE * usual:
        return False
    return all(
        price_after(space, price, size, top / price)
        <= _CLOSE * price_after(space, price, size, max(1, usual / price))
        for price in grid[grid <= top]
        for size in (game.grain, game.capacity)
    )


def _has_heavy_rows(game: Game) -> bool:
    return game.tip == "file" or (game.sizes == "file" and game.traits.sizes_vary)


def meets_every_row(game: Game, size: int) -> bool:
    """Whether a sample of that size draws each row of a file whose tips or sizes are used."""
    draws = size * min(game.market.demand.levels)
    return not _has_heavy_rows(game) or len(game.market.values.table) <= draws


def corrected(game: Game, level: int, pools: Pools, grid: ndarray) -> Sample:
    if len(pools.whole) or not size_search.applies(game):
        return Sample(level, pools, np.zeros(len(grid)))
    sizes, tips = np.zeros((2, len(pools.counts)))
    _add_up(new_workspace(game), pools, grid, sizes, tips)
    if game.traits.sizes_vary:
        pools = pools._replace(weights=_balanced_weights(game, pools, sizes))
    if not game.tip:
        return Sample(level, pools, np.zeros(len(grid)))
    mean_up_to, tip = game.market.values.mean_up_to, game.traits.tips[0]
    mean_tips = np.array([mean_up_to(price + tip) - mean_up_to(price) for price in grid])
    mean_tips = np.repeat(mean_tips / np.maximum(pools.tails, 1e-300), np.diff(pools.starts))
    excess = pools.weights * (tips - sizes * mean_tips) * (sizes <= game.capacity)
    return Sample(level, pools, np.add.reduceat(excess, pools.starts[:-1]))


def _balanced_weights(game: Game, pools: Pools, sizes: ndarray) -> ndarray:
    """Weights that give each price's pools the true mean size, and keep their mean count."""
    every, rows = game.traits.sizes, np.repeat(np.arange(len(pools.tails)), np.diff(pools.starts))
    excess = sizes - pools.counts * (every * (every <= game.capacity)).mean()

    def means(figures: ndarray) -> ndarray:
        """The weighted mean over the pools of each price."""
        return np.add.reduceat((pools.weights * figures.T).T, pools.starts[:-1])

    figures = np.column_stack([excess, pools.counts])
    centred = figures - means(figures)[rows]
    inverses = np.linalg.pinv(means(centred[:, :, None] * centred[:, None]), 1e-9, hermitian=True)
    tilts = inverses[:, 0] * means(excess)[:, None]
    factors = np.maximum(0, 1 - (centred * tilts[rows]).sum(axis=1))
    return pools.weights * factors / means(factors)[rows]


@compiled
def _add_up(space: Workspace, pools: Pools, grid: ndarray, sizes: ndarray, tips: ndarray) -> None:
    """Total each pool's sizes and tips, over the bids that could fit in a block."""
    for row in range(len(grid)):
        for pool in range(pools.starts[row], pools.starts[row + 1]):
            offers = draw_offers(space, pools, row, pool, grid[row])
            for position in range(len(offers)):
                size = space.block.work[layout.OFFERED, position]
                if size <= space.rules[0].capacity:
                    sizes[pool] += size
                    tips[pool] += size * (offers[position] - grid[row])
