"""The grids of a game: a first one, and then finer ones where its solutions go.

A grid's *fineness* is 1 for the solutions that give the optimum. At 1/2, each axis has half the
entries.
"""

import bisect
import functools

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.trying import PRICE
from dpp_gym.planning import size_search
from dpp_gym.solver import price_axis
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.solver.memory import explored
from dpp_gym.solver.memory_axis import MemoryAxis
from dpp_gym.solver.memory_grid import Lattice, MemoryGrid
from dpp_gym.solver.opponents import faces_opponents
from dpp_gym.solver.with_turns import depends_on_turns

_PRICES = 160
_NEARLY_BEST = 0.99  # As a part of the most continuation value that a change of state can add
# With memory: the prices and the levels of each number, from the finest choice down
_SHAPES = (
    *((160, 320), (160, 160), (128, 80), (112, 56), (100, 40), (90, 28)),
    *((80, 20), (72, 14), (64, 12), (60, 10), (52, 8), (44, 6), (36, 5)),
)
_MOST_POINTS = 6000
_MOST_STATES_WITH_TURNS = 800
_MOST_COSTLY_POINTS = 1500  # For many rounds or stages, or where other miners are asked
_LARGEST_LATTICE = 2_000_000
_SIZES_TO_COUNT = 20  # About this many sizes show how many points can be reached.


def grids_for(game: Game, has_many_rounds: bool = False) -> "PriceGrids | MemoryGrids":
    return MemoryGrids(game, has_many_rounds) if game.has_memory else PriceGrids(game)


class PriceGrids:
    def __init__(self, game: Game) -> None:
        self._game = game

    def first(self) -> Grid:
        return Grid.of_prices(self._game, price_axis.first_prices(self._game, _PRICES * 2 // 3))

    def refined(self, solution: GridSolution, fineness: float) -> Grid:
        return Grid.of_prices(self._game, _prices(self._game, solution, round(fineness * _PRICES)))

    def for_an_episode(self, solution: GridSolution, fineness: float) -> Grid:
        """A refined grid that is also even on the way to the best continuation value.

        Stationary play may never go there, but a miner who spends freely in the burn-in does.
        """
        prices, ends = self.refined(solution, fineness).prices, _way_to_the_best(solution)
        prices = price_axis.with_a_way(prices, ends[:, PRICE], round(fineness * _PRICES))
        return Grid.of_prices(self._game, prices)

    def for_any_play(self, solution: GridSolution) -> Grid:
        wide = price_axis.first_prices(self._game, 2 * _PRICES)
        return Grid.of_prices(self._game, price_axis.merged(solution.grid.prices, wide))

    def follows_play(self, solution: GridSolution) -> bool:
        """Whether honest and best play each cover many points."""
        return min((each.visits > 1e-3).sum() for each in (solution.best, solution.honest)) > 15


class MemoryGrids:
    """As `PriceGrids`, with the finest of the `_SHAPES` that does not reach too many points."""

    def __init__(self, game: Game, has_many_rounds: bool = False) -> None:
        self._game, self._found = game, (found := explored(game))
        self._axes = [MemoryAxis(found, number) for number in range(found.numbers)]
        self._shape_for = functools.cache(self._finest_shape)
        self._most_points = _MOST_POINTS
        if depends_on_turns(game):
            self._most_points = _MOST_STATES_WITH_TURNS // len(game.market.demand.levels)
        elif has_many_rounds or game.market.demand.scheduled or faces_opponents(game):
            self._most_points = _MOST_COSTLY_POINTS

    def first(self) -> Grid:
        return MemoryGrid(self._game, self._lattice(None, self._shape_for(None), 2 / 3))

    def refined(self, solution: GridSolution, fineness: float) -> Grid:
        return MemoryGrid(self._game, self._lattice(solution, self._shape_for(solution), fineness))

    def for_an_episode(self, solution: GridSolution, fineness: float) -> Grid:
        shape, ends = self._shape_for(solution), _way_to_the_best(solution)
        prices, *levels = self._lattice(solution, shape, fineness).axes[:3]
        prices = price_axis.with_a_way(prices, ends[:, PRICE], round(fineness * shape[0] / 2))
        if not depends_on_turns(self._game):  # With turns, matrices are dense and must stay small.
            each = zip(self._axes, levels, self._found.places_of(ends).T, strict=False)
            levels = [axis.with_a_way(own, its_ends) for axis, own, its_ends in each]
        return MemoryGrid(self._game, Lattice(self._game, prices, levels))

    def for_any_play(self, solution: GridSolution) -> Grid:
        """It has more prices, and fewer levels of memory to make up for that."""
        _, *levels = self._lattice(solution, self._shape_for(solution), 3 / 4).axes[:3]
        wide = price_axis.first_prices(self._game, _PRICES)
        prices = price_axis.merged(solution.grid.axes.prices, wide)
        return MemoryGrid(self._game, Lattice(self._game, prices, levels))

    def follows_play(self, solution: GridSolution) -> bool:
        """Whether honest and best play each cover a third of every axis."""
        return all(
            (_visits_by_entry(solution.grid, each.visits, axis) > 1e-3).mean() > 1 / 3
            for each in (solution.best, solution.honest)
            for axis in range(1 + len(self._axes))
        )

    def _lattice(
        self, solution: GridSolution | None, shape: tuple[int, int], fineness: float
    ) -> Lattice:
        game, (prices, levels) = self._game, (round(fineness * count) for count in shape)
        if solution is None:
            first = [axis.first(levels) for axis in self._axes]
            return Lattice(game, price_axis.first_prices(game, prices), first)
        grid, visits = solution.grid, solution.best.visits + solution.honest.visits
        refined = [
            axis.refined(grid.axes[:3][number], _visits_by_entry(grid, visits, number), levels)
            for number, axis in enumerate(self._axes, start=1)
        ]
        return Lattice(game, _prices(game, solution, prices), refined)

    def _finest_shape(self, solution: GridSolution | None) -> tuple[int, int]:
        space, every = new_workspace(self._game), size_search.surveyed_sizes(self._game)
        sizes = np.union1d(every[:: 1 + len(every) // _SIZES_TO_COUNT], every[-1])

        def fits(shape: tuple[int, int]) -> bool:
            if shape[0] * shape[1] ** len(self._axes) > _LARGEST_LATTICE:
                return False
            reached = self._lattice(solution, shape, 1).reachable(space, sizes, self._most_points)
            return len(reached) <= self._most_points

        return _SHAPES[bisect.bisect(_SHAPES[:-1], False, key=fits)]


def _prices(game: Game, solution: GridSolution, count: int) -> ndarray:
    visits = solution.grid.by_price(solution.best.visits + solution.honest.visits)
    return price_axis.refined_prices(game, solution.grid.axes.prices, visits, count)


def _visits_by_entry(grid: Grid, visits: ndarray, axis: int) -> ndarray:
    """From the visits to each point, those to each entry of an axis. Axis 0 has the prices."""
    assert isinstance(grid, MemoryGrid)
    return np.bincount(grid.places[axis], visits, grid.axes.points.shape[axis])


def _way_to_the_best(solution: GridSolution) -> ndarray:
    """Two states: the start, and the nearest whose continuation value is about the highest."""
    grid, tables = solution.grid, solution.continuation
    lead = (tables - tables[..., grid.start, None]).reshape(-1, len(grid)).mean(axis=0)
    best = np.flatnonzero(lead >= _NEARLY_BEST * lead.max())
    return grid.states[[grid.start, best[np.abs(best - grid.start).argmin()]]]
