"""The prices of a grid. They span every possible price, and lie close where play goes."""

import weakref

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.calibration import price_after
from dpp_gym.engine.game import Game
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE
from dpp_gym.solver.opponents import faces_opponents, sharpest_changes

_CORE = 0.15  # The first grid is even within about this much of the honest log price.
_MOST_ATOMS = 40  # An atom is a value that many bidders share.
_EVEN_SPAN = 1.2  # A longer way than this, in the log price, gets no more points.
_MOST_PEAKS = 10
_MOST_STOPS = 24
_SIZES_TRIED = 9
_PRICES_FOR_OPPONENTS = 1000
_CHANGES = weakref.WeakKeyDictionary[Game, ndarray]()
_A_HAIR = 1 + 1e-9  # The factor from a price to one just above it


def _wide(game: Game, points: int) -> ndarray:
    """Log prices, ever further apart away from the honest price."""
    centre = np.log(game.reference_price)
    ends = np.log(np.array([LOWEST_PRICE, HIGHEST_PRICE]) * game.market.values.typical) - centre
    first, last = np.arcsinh(ends / _CORE)
    return centre + _CORE * np.sinh(np.linspace(first, last, points))


def wide_prices(game: Game, points: int) -> ndarray:
    return np.exp(_wide(game, points))


def first_prices(game: Game, points: int) -> ndarray:
    prices = _with_landmarks(game, wide_prices(game, points), np.empty(0))
    return merged(prices, _where_opponents_change(game))


def likely_prices(game: Game) -> ndarray:
    """Prices at which to test a rule: most near the honest price, and some everywhere else."""
    near = game.reference_price * np.geomspace(1 / 4, 4, 100)
    return np.concatenate([near, near, _with_landmarks(game, wide_prices(game, 50), np.empty(0))])


def where_play_goes(
    axis: ndarray, visits: ndarray, wide: ndarray, widest: float, points: int
) -> ndarray:
    """A new axis with a quarter of its points spread as `wide` is, and the rest by the visits.

    A cell of the old axis that is wider than `widest` draws no more points for that.
    """
    in_cells = np.convolve(visits[1:] + visits[:-1], [1, 2, 1])[1:-1]
    # The square root gives rarely visited cells more than their share.
    busy = np.append(0, np.cumsum(np.sqrt(in_cells * np.minimum(np.diff(axis), widest))))
    knots = np.union1d(axis, wide)
    spread = np.interp(knots, wide, np.linspace(0, 1, len(wide)))
    placed = 0.75 * np.interp(knots, axis, busy / busy[-1]) + 0.25 * spread
    return np.interp(np.linspace(0, 1, points), placed, knots)


def refined_prices(game: Game, prices: ndarray, visits: ndarray, points: int) -> ndarray:
    logs = where_play_goes(np.log(prices), visits, _wide(game, 400), _CORE, points)
    visited = prices[np.convolve(visits, [1, 1, 1], "same") > 1e-4]
    prices = _with_landmarks(game, np.exp(logs), visited[[0, -1]])
    return merged(prices, _where_opponents_change(game))


def with_a_way(prices: ndarray, ends: ndarray, points: int) -> ndarray:
    """The prices, and more that lie evenly between two `ends`."""
    low, high = sorted(ends)
    steps = int(min(points, points * np.log(high / low) / _EVEN_SPAN))
    return merged(prices, np.geomspace(low, high, steps + 2)[1:-1])


def merged(prices: ndarray, more: ndarray) -> ndarray:
    return np.union1d(prices, more[np.abs(more[:, None] / prices - 1).min(axis=1) > 1e-7])


def _with_landmarks(game: Game, grid: ndarray, visited: ndarray) -> ndarray:
    """Add prices that play can rest at, and both sides of shared values and of revenue's peaks."""
    low, high = visited if len(visited) else (grid[0], grid[-1])
    atoms = game.market.values.atoms(_MOST_ATOMS, low, high)
    peaks = _missed_peaks(game, np.union1d(grid, atoms))
    sides = np.concatenate([atoms, peaks])
    landmarks = np.concatenate([_stops(game), sides, sides * _A_HAIR, _ticks(game, grid)])
    crowds = (np.abs(grid[:, None] / landmarks - 1) < 1e-7).any(axis=1)
    return np.union1d(grid[~crowds], landmarks)


def _where_opponents_change(game: Game) -> ndarray:
    if not faces_opponents(game):
        return np.empty(0)
    if game not in _CHANGES:
        _CHANGES[game] = sharpest_changes(game, wide_prices(game, _PRICES_FOR_OPPONENTS))
    return _CHANGES[game]


def _missed_peaks(game: Game, grid: ndarray) -> ndarray:
    """Prices at which a block would take in clearly more than at the grid's prices around them.

    A narrow cluster of high values makes such a peak, far from where honest play goes.
    """
    values, bidders = game.market.values, max(game.market.demand.levels)
    edges, prices = values.cells()
    takings = prices * np.minimum(game.slots, bidders * edges[1:])
    on_grid = grid * np.minimum(game.slots, bidders * np.array([*map(values.tail, grid)]))
    cells = np.clip(np.searchsorted(grid, prices), 1, len(grid) - 1)
    missed = np.flatnonzero(takings > 1.1 * np.maximum(on_grid[cells - 1], on_grid[cells]))
    highest_first = missed[np.argsort(-takings[missed], kind="stable")]
    first_in_cell = np.sort(np.unique(cells[highest_first], return_index=True)[1])
    return prices[highest_first[first_in_cell[:_MOST_PEAKS]]].clip(grid[0], grid[-1])


def _some_sizes(game: Game) -> ndarray:
    return np.unique(np.rint(np.linspace(0, game.capacity / game.grain, _SIZES_TRIED))) * game.grain


def _stops(game: Game) -> list[float]:
    """The first price and, if the rule has a dead zone, the prices that full or empty blocks reach.

    In a dead zone the price stands still, so the exact point at which it stops matters.
    """
    space, first = new_workspace(game), game.initial_price
    stays = [price_after(space, first, size, 1) == first for size in _some_sizes(game)]
    stops = [first]
    for size in (0, game.capacity) if sum(stays) > 1 else ():
        price = first
        for _ in range(_MOST_STOPS):
            stops.append(price := price_after(space, price, size, 1))
    return stops


def _ticks(game: Game, grid: ndarray) -> list[float]:
    """Prices that the rule rounds to or stops at: the nearest one to each price of the grid.

    From a price between two ticks, a rule can drift in a way that it never does in play.
    """
    space, sizes, ticks = new_workspace(game), _some_sizes(game), []
    for price in grid:
        after = {size: price_after(space, price, size, 1) for size in sizes}
        size = min(after, key=lambda size: (after[size] == price, abs(after[size] - price)))
        if price_after(space, price * _A_HAIR, size, 1) == after[size]:
            ticks.append(after[size])
    return ticks
