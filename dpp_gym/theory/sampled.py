"""The kernel and the curves of a market with tips or sizes, for which there is no quadrature."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, layout, series
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.native.compiling import compiled
from dpp_gym.theory.kernel import Level
from dpp_gym.theory.pools import Pools, draw_offers

_NEXT_PRICE, _SOLD, _WELFARE, _DEMAND, _OPTIMAL = range(_COLUMNS := 5)
_CURVE_EFFORT, _WELFARE_EFFORT = 300, 30_000


@compiled
def _honest_blocks(space: Workspace, price: float, pools: Pools, rates: bool, out: ndarray) -> None:
    rules, block = space.rules[0], space.block
    for pool in range(len(out)):
        offers, row = draw_offers(space, pools, 0, pool, price), out[pool]
        count = blocks.fill_honestly(rules, price, offers, block)[1]
        row[_NEXT_PRICE] = blocks.trial_price(rules, price, block, count)
        for position in range(count):
            size = block.work[layout.SIZES, position]
            row[_SOLD] += size
            row[_WELFARE] += size * space.descending[block.members[position]]
        if rates:
            blocks.copy(space.descending[: len(offers)], block.work[layout.KEYS])
            row[_DEMAND], row[_OPTIMAL], _, _ = series.best_uses(rules, price, block, len(offers))


class Sampled(Level):
    """Both its `Kernel` and its `Curves`."""

    def __init__(self, game: Game, level: int, seed: int) -> None:
        super().__init__(game, level, seed)
        self.curves, self.bidders = self, game.market.demand.levels[level]

    def _mean(self, column: int, price: float, effort: int) -> tuple[float, float]:
        pools = self._pools(price, effort)
        table = np.zeros((len(pools.counts), _COLUMNS))
        _honest_blocks(self._space, price, pools, column >= _DEMAND, table)
        mean = pools.weights @ table[:, column]
        return float(mean), float(np.linalg.norm(pools.weights * (table[:, column] - mean)))

    def __call__(self, price: float, effort: int) -> tuple[float, float]:
        after, error = self._mean(_NEXT_PRICE, price, effort)
        return price + (after - price) / self._game.alpha, error / self._game.alpha

    def demand(self, price: float) -> float:
        return self._mean(_DEMAND, price, _CURVE_EFFORT)[0]

    def sold(self, price: float) -> float:
        return self._mean(_SOLD, price, _CURVE_EFFORT)[0]

    def welfare(self, price: float) -> float:
        return self._mean(_WELFARE, price, _WELFARE_EFFORT)[0]

    def optimal_welfare(self) -> float:
        return self._mean(_OPTIMAL, 0.0, _WELFARE_EFFORT)[0]
