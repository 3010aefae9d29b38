"""What solving a game on one grid and one sample gives. Revenues are the miner's mean a block."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from dpp_gym.engine.setup import LOWEST_PRICE
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.mdp import MatrixPolicy, Step
from dpp_gym.solver.model import FeeMarket


@dataclass(frozen=True)
class Performance:
    """What one policy earns, and where it takes the market."""

    revenue: float
    """In the window: the blocks that an episode counts."""
    endless_revenue: float
    occupancy: ndarray
    """[level, point]: the part of the window that is spent in each state."""
    visits: ndarray
    """[point]: the occupancy of whole episodes and of an endless run. A grid must be fine there."""


@dataclass(frozen=True, eq=False)
class GridSolution:
    grid: Grid
    continuation: ndarray
    """The best policy's continuation values, in one of the shapes that a `PlanningMiner` takes."""
    best: Performance
    honest: Performance
    residual: float = 0.0
    """The Bellman residual, plus the most revenue a block that cutting a run short can shift."""
    leaves_floor: bool = False
    """Under the best policy, a price near its floor rises on average."""

    @property
    def extra_revenue(self) -> float:
        return self.best.revenue - self.honest.revenue

    def continuation_on(self, grid: Grid) -> ndarray:
        return self.grid.interpolated(self.continuation, grid)


def performance_of(model: FeeMarket, policy: MatrixPolicy) -> Performance:
    in_window, in_episode = policy.occupancies(*model.game.window)
    visited = ((in_episode + policy.endless_occupancy) / 2).reshape(model.shape).sum(axis=0)
    revenue = float(in_window @ policy.step.rewards)
    return Performance(revenue, policy.endless_reward, in_window.reshape(model.shape), visited)


def leaves_floor(model: FeeMarket, step: Step) -> bool:
    prices = model.grid.prices
    times_the_floor = prices / (LOWEST_PRICE * model.game.market.values.typical)
    next_prices = step.transitions @ np.broadcast_to(prices, model.shape).ravel()
    rises = next_prices.reshape(model.shape).mean(axis=0) > prices * (1 + 1e-9)
    return bool(rises[(times_the_floor > 10) & (times_the_floor < 1000)].any())


def negligible_revenue(model: FeeMarket, honest: MatrixPolicy) -> float:
    """A Bellman residual that is too small to iterate for."""
    game, scale = model.game, honest.endless_reward
    if game.is_nothing(scale / game.share):
        scale = 1e-3 * game.share * game.typical_fee
    return 2e-5 * scale
