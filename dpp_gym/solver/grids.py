"""Grids of prices. Each spans every possible price, and is fine where play goes."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine.game import Game
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE
from dpp_gym.solver.programming import Plan

_CORE = 0.15  # The first grid is even within about this much of the honest log price.
_MOST_ATOMS = 40


def _wide(game: Game, points: int) -> ndarray:
    """Log prices, ever further apart away from the honest price."""
    centre = np.log(game.reference_price)
    ends = np.log(np.array([LOWEST_PRICE, HIGHEST_PRICE]) * game.market.values.typical) - centre
    first, last = np.arcsinh(ends / _CORE)
    return centre + _CORE * np.sinh(np.linspace(first, last, points))


def first_grid(game: Game, points: int) -> ndarray:
    return _with_landmarks(game, np.exp(_wide(game, points)), np.empty(0))


def refined_grid(game: Game, plan: Plan, points: int) -> ndarray:
    """A quarter of the points stay spread wide. The rest go where honest or best play goes."""
    logs = np.log(plan.grid)
    visits = (plan.best_visits + plan.honest_visits).sum(axis=0)
    in_cells = np.convolve(visits[1:] + visits[:-1], [1, 2, 1], "same")
    # The square root gives rarely visited prices more than their share.
    busy = np.append(0, np.cumsum(np.sqrt(in_cells * np.minimum(np.diff(logs), _CORE))))
    wide = _wide(game, 400)
    knots = np.union1d(logs, wide)
    spread = np.interp(knots, wide, np.linspace(0, 1, len(wide)))
    placed = 0.75 * np.interp(knots, logs, busy / busy[-1]) + 0.25 * spread
    grid = np.exp(np.interp(np.linspace(0, 1, points), placed, knots))
    visited = plan.grid[np.convolve(visits, [1, 1, 1], "same") > 1e-4]
    return _with_landmarks(game, grid, visited[[0, -1]])


def _with_landmarks(game: Game, grid: ndarray, visited: ndarray) -> ndarray:
    """Add the first price, and both sides of each shared value, where demand drops at once."""
    low, high = visited if len(visited) else (grid[0], grid[-1])
    atoms = game.market.values.atoms(_MOST_ATOMS, low, high)
    landmarks = np.concatenate([[game.initial_price], atoms, atoms * (1 + 1e-9)])
    crowds = (np.abs(grid[:, None] / landmarks - 1) < 1e-7).any(axis=1)
    return np.union1d(grid[~crowds], landmarks)
