"""Whether a grid follows a rule's memory. Where it does not, the solver has no optimum."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.trying import PRICE, states_after
from dpp_gym.planning import size_search
from dpp_gym.planning.axes import corners_of
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.solver.memory import explored, states_to_test
from dpp_gym.solver.memory_axis import MemoryAxis
from dpp_gym.solver.memory_grid import Lattice, MemoryGrid

_OVERSHOOT = 0.1  # Of a number's range: how far beyond it the rest of an episode could push it
_NEVER = 1e-6  # A smaller part of the blocks
_TRIALS = 20_000


def how_memory_escapes(game: Game, solution: GridSolution) -> str | None:
    """What the update rule does that the solution's grid misses, or None."""
    grid, found = solution.grid, explored(game)
    assert isinstance(grid, MemoryGrid)
    if (solution.best.visits + solution.honest.visits) @ grid.fails > _NEVER:
        return "fails on some memory between values that it can have"
    low, high = found.states[-2:]
    beyond = np.maximum(low - grid.extremes[0], grid.extremes[1] - high)
    beyond *= max(1, game.window.end - found.blocks)
    if (beyond > _OVERSHOOT * (high - low) + 1e-9 * np.abs(high))[1:].any():
        return "can push its memory further than the solver had found"
    generator = np.random.default_rng(0)
    states = states_to_test(game, generator.choice(grid.prices, _TRIALS), generator)
    if _counts_blocks(game, states):
        return "counts more blocks than a grid has levels for"
    if _has_a_spike(game, grid, states, generator):
        return "treats a narrow range of its memory apart"
    return None


def _counts_blocks(game: Game, states: ndarray) -> bool:
    """Whether a number moves on whatever the blocks hold. A grid would blur such a clock."""
    found, sizes = explored(game), size_search.surveyed_sizes(game)
    some = states[:: len(states) // 200]
    after = states_after(new_workspace(game), some, sizes)
    elsewhere = some.copy()
    others = np.ones(some.shape[1], bool)
    for column in found.columns:
        others[:] = True
        others[column] = False
        elsewhere[:] = some
        elsewhere[:, others] = np.roll(some, 1, axis=0)[:, others]
        there = states_after(new_workspace(game), elsewhere, sizes[:1])
        moves_alone = np.ptp(np.hstack([after, there])[..., column], axis=1) == 0
        if moves_alone.all() and not MemoryAxis(found, column).is_exact:
            return True
    return False


def _has_a_spike(
    game: Game, grid: MemoryGrid, states: ndarray, generator: np.random.Generator
) -> bool:
    """Whether a block leads far outside the range of where it leads from the points around.

    Far is by more than that range, and by more than the width of the grid's cell there.
    """
    space, axes, columns = new_workspace(game), grid.axes, explored(game).columns
    lattice = Lattice(game, axes.prices, [axes.first, axes.second][: len(columns)])
    corners, weights = corners_of(lattice.axes, states)
    # A corner without weight stands for the heaviest one.
    heaviest = np.take_along_axis(corners, weights.argmax(axis=1)[:, None], axis=1)
    around = lattice.states(np.where(weights > 0, corners, heaviest).ravel())
    sizes = generator.choice(size_search.surveyed_sizes(game), (len(states), 1))
    own = states_after(space, states, sizes)[:, 0]
    others = states_after(space, around, sizes.repeat(corners.shape[1], axis=0))
    others = others.reshape(*corners.shape, -1)
    low, high = others.min(axis=1), others.max(axis=1)
    for column, axis in zip((PRICE, *columns), axes[:3], strict=False):
        cells = np.searchsorted(axis[1:-1], own[:, column])
        widths = np.convolve(np.diff(axis), [1, 1, 1])[1:-1][cells] / 3
        outside = np.maximum(low - own, own - high)[:, column]
        if (outside > np.maximum((high - low)[:, column], widths)).any():
            return True
    return False
