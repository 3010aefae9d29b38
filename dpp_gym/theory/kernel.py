"""The expected update E(q) = alpha * kernel(q) + (1 - alpha) * q, from the rule itself."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, streams
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.native.compiling import compiled
from dpp_gym.theory.curves import Curves
from dpp_gym.theory.pools import Pools, affordable, draw_pool, sample_pools


@compiled
def _honest_blocks(
    space: Workspace, price: float, pools: Pools, nexts: ndarray, sums: ndarray
) -> None:
    for pool in range(len(nexts)):
        size = draw_pool(space, pools, 0, pool, price)
        blocks.copy(space.in_order[:size], space.block.bids)
        sums[pool] = space.in_order[:size].sum()
        nexts[pool] = blocks.trial_price(space.rules[0], price, space.block, size)


class Level:
    """One level of demand, and what it takes to sample honest blocks at it."""

    def __init__(self, game: Game, level: int, seed: int) -> None:
        self._game, self._level, self._space = game, level, new_workspace(game, has_floor=False)
        self._key = streams.lane_keys(seed, streams.Use.THEORY, 1)[0]

    def _pools(self, price: float, effort: int) -> Pools:
        size = affordable(self._game, effort, 64, 3 * effort)
        return sample_pools(self._game, self._level, np.array([price]), size, self._key)


class Kernel(Level):
    def __init__(self, game: Game, level: int, seed: int) -> None:
        super().__init__(game, level, seed)
        self.curves = Curves(game, level)

    def __call__(self, price: float, effort: int) -> tuple[float, float]:
        """The kernel at `price` and its standard error, from about `effort` sampled blocks."""
        game, pools = self._game, self._pools(price, effort)
        nexts, sums = np.empty((2, len(pools.counts)))
        _honest_blocks(self._space, price, pools, nexts, sums)
        moves = (nexts - price) / game.alpha

        # The mean sum of bids is known exactly, so the noise that goes with it can be taken out.
        # Without that, heavy-tailed values would swamp the estimate.
        move_noise, sum_noise = (_within_counts(each, pools.counts) for each in (moves, sums))
        spread = pools.weights @ sum_noise**2
        slope = (
            pools.weights @ (move_noise * sum_noise) / spread if spread > 1e-18 * price**2 else 0
        )
        mean = pools.weights @ moves + slope * (self.curves.welfare(price) - pools.weights @ sums)
        error = np.linalg.norm(pools.weights * (move_noise - slope * sum_noise))
        return float(price + mean), float(error)


def _within_counts(numbers: ndarray, counts: ndarray) -> ndarray:
    group = np.unique(counts, return_inverse=True)[1]
    return numbers - (np.bincount(group, numbers) / np.bincount(group))[group]
