"""Whether a grid follows a rule's memory. Where it does not, the solver has no optimum."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.trying import MEMORY, PRICE, states_after
from dpp_gym.planning import size_search
from dpp_gym.planning.axes import corners_of
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.solver.memory import explored, states_to_test
from dpp_gym.solver.memory_axis import MemoryAxis
from dpp_gym.solver.memory_grid import Lattice, MemoryGrid

_OVERSHOOT = 0.1  # Of a number's range: how far beyond it the rest of an episode could push it
_BEND_OF_A_PRICE = 0.2  # Of its usual move in a block. Memory may bend by a whole such move.
_NEVER = 1e-6  # A smaller part of the blocks
_TRIALS, _TRIED_WITH_EVERY_SIZE = 20_000, 1000


def how_memory_escapes(game: Game, solution: GridSolution) -> str | None:
    """What the update rule does that the solution's grid misses, or None."""
    grid, generator = solution.grid, np.random.default_rng(0)
    assert isinstance(grid, MemoryGrid)
    states = states_to_test(game, generator.choice(grid.prices, _TRIALS), generator)
    if (solution.best.visits + solution.honest.visits) @ grid.fails > _NEVER:
        return "fails on some memory between values that it can have"
    if _goes_further(game, states[:_TRIED_WITH_EVERY_SIZE]):
        return "can push its memory further than the solver had found"
    if _counts_blocks(game, states[:_TRIED_WITH_EVERY_SIZE]):
        return "counts more blocks than a grid has levels for"
    if _has_a_spike(game, grid, states, generator):
        return "treats a narrow range of its memory apart"
    return None


def _goes_further(game: Game, states: ndarray) -> bool:
    """Whether blocks take those states, or the most extreme ones, far beyond all that were met."""
    found = explored(game)
    met = found.states[:, MEMORY]
    states = np.vstack([states, found.states[[*met.argmin(axis=0), *met.argmax(axis=0)]]])
    after = states_after(new_workspace(game), states, size_search.surveyed_sizes(game))
    after = after[np.isfinite(after).all(axis=-1)][:, MEMORY]
    low, high = met.min(axis=0), met.max(axis=0)
    beyond = np.maximum(low - after, after - high) * max(1, game.window.end - found.blocks)
    return bool((beyond > _OVERSHOOT * (high - low) + 1e-9 * np.abs(high)).any())


def _counts_blocks(game: Game, states: ndarray) -> bool:
    """Whether a number moves on whatever the blocks hold. A grid would blur such a clock."""
    found, space = explored(game), new_workspace(game)
    for number, column in enumerate(found.columns[: found.numbers]):
        shuffled = np.roll(states, 1, axis=0)
        shuffled[:, column] = states[:, column]
        sizes = size_search.surveyed_sizes(game)
        after = np.hstack([states_after(space, each, sizes) for each in (states, shuffled)])
        if not (np.ptp(after[..., column], axis=1).any() or MemoryAxis(found, number).is_exact):
            return True
    return False


def _has_a_spike(
    game: Game, grid: MemoryGrid, states: ndarray, generator: np.random.Generator
) -> bool:
    """Whether a block leads far outside the range of where it leads from the points around.

    Far is by more than that range, than the grid's cell there, and than a smooth rule bends.
    """
    space, axes, found = new_workspace(game), grid.axes, explored(game)
    lattice = Lattice(game, axes.prices, [axes.first, axes.second])
    corners, weights = corners_of(lattice.axes, states)
    # A corner without weight stands for the heaviest one.
    heaviest = np.take_along_axis(corners, weights.argmax(axis=1)[:, None], axis=1)
    around = lattice.states(np.where(weights > 0, corners, heaviest).ravel())
    sizes = generator.choice(size_search.surveyed_sizes(game), (len(states), 1))

    def places_after(before: ndarray, sizes: ndarray) -> ndarray:
        after = states_after(space, before, sizes)[:, 0]
        return np.column_stack([after[:, PRICE], found.places_of(after)])

    own = places_after(states, sizes)
    others = places_after(around, sizes.repeat(corners.shape[1], axis=0))
    others = others.reshape(*corners.shape, -1)
    low, high = others.min(axis=1), others.max(axis=1)
    prices = states[:, PRICE]
    bends = [_BEND_OF_A_PRICE * np.nanstd(np.log(own[:, 0] / prices)) * prices]
    bends += list(np.nanstd(own[:, 1:] - found.places_of(states), axis=0))
    for number, axis in enumerate(axes[:3][: 1 + found.numbers]):
        cells = np.searchsorted(axis[1:-1], own[:, number])
        widths = np.convolve(np.diff(axis), [1, 1, 1])[1:-1][cells] / 3
        outside = np.maximum(low - own, own - high)[:, number]
        if (outside > np.maximum((high - low)[:, number], widths).clip(bends[number])).any():
            return True
    return False
