"""A grid over the price and one or two numbers of memory, for a rule that reads only the size used.

It keeps only the points that some sequence of blocks can reach from the start. So where the memory
fixes the price, as a backlog does, the points lie along a curve, and the axes can be much finer.
"""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from scipy import ndimage, sparse

from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.engine.trying import PRICE, states_after
from dpp_gym.planning import size_search
from dpp_gym.planning.axes import Axes, corners_of
from dpp_gym.solver import markov
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.memory import explored, start_of

_AT_ONCE = 100_000  # Blocks that are tried in one call


class Lattice:
    """All combinations of the entries of some axes, numbered with the price counting slowest."""

    def __init__(self, game: Game, prices: ndarray, levels: Sequence[ndarray]) -> None:
        """`levels` begins with an axis for each number of memory that changes."""
        self._start, found = start_of(game), explored(game)
        # A number that never changes fills each axis that is left over.
        idle = self._start[found.columns[found.numbers :], None] + np.arange(2.0)
        first, second = list(levels[: found.numbers]) + list(idle)
        shape = len(prices), len(first), len(second)
        numbers = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
        self.axes = Axes(
            prices, first, second, found.columns, found.origin, numbers, game.takes_tips
        )
        corners, weights = corners_of(self.axes, self._start)
        self.start = int(corners[weights.argmax()])

    def states(self, numbers: ndarray) -> ndarray:
        axes, states = self.axes, np.tile(self._start, (len(numbers), 1))
        places = np.unravel_index(numbers, axes.points.shape)
        for column, axis, place in zip((PRICE, *axes.columns), axes[:3], places, strict=True):
            states[:, column] = axis[place]
        states[:, axes.columns[1]] += np.interp(states[:, axes.columns[0]], *axes.origin)
        return states

    def reachable(self, space: Workspace, sizes: ndarray, most: float = np.inf) -> ndarray:
        """The numbers that blocks of those sizes lead to, or more than `most` of them."""
        is_reached, newest = np.zeros(self.axes.points.size, bool), np.array([self.start])
        is_reached[newest], count = True, 1
        while len(newest) and count <= most:
            following = []
            for part in _in_parts(newest, len(sizes)):
                corners, weights = corners_of(self.axes, _after(space, self.states(part), sizes)[0])
                following.append(corners[(weights > 0) & ~is_reached[corners]])
            newest = np.unique(np.concatenate(following))
            is_reached[newest], count = True, count + len(newest)
        return np.flatnonzero(is_reached)


class MemoryGrid(Grid):
    def __init__(self, game: Game, lattice: Lattice) -> None:
        space, sizes = new_workspace(game), size_search.surveyed_sizes(game)
        numbers = lattice.reachable(space, sizes)
        axes = lattice.axes._replace(points=_nearest_points(numbers, lattice.axes.points.shape))
        super().__init__(axes, lattice.states(numbers), int(axes.points.flat[lattice.start]))
        self.places = np.unravel_index(numbers, axes.points.shape)
        """For each axis, where on it each point is."""
        splits, failures = [], []
        for states in _in_parts(self.states, len(sizes)):
            after, fails = _after(space, states, sizes)
            splits.append(self.splits(after))
            failures.append(fails.any(axis=1))
        self._successors = sparse.vstack(splits, format="csr")  # [point and size, point]
        self.fails = np.concatenate(failures)
        """For each point, whether the rule fails there on some block."""

    def values_after(self, values: ndarray) -> ndarray:
        """[point, surveyed size]: the value of the state that such a block leads to."""
        return (self._successors @ values).reshape(len(self), -1)

    def transitions_with(self, chances: ndarray) -> sparse.csr_array:
        """The transitions, from the chance of each size at each point: [point, surveyed size]."""
        (taken,) = chances.ravel().nonzero()
        starts = np.searchsorted(taken, np.arange(len(self) + 1) * chances.shape[1])
        by_size = chances.flat[taken], taken.astype(np.int32), starts.astype(np.int32)
        return sparse.csr_array(by_size, (len(self), chances.size)) @ self._successors

    def interpolated(self, tables: ndarray, other: Grid) -> ndarray:
        flat = tables.reshape(-1, len(self)) @ self.splits(other.states).T
        return flat.reshape(*tables.shape[:-1], len(other))

    def as_matrix(self, transitions: markov.Matrix) -> markov.Matrix:
        return transitions


def _after(space: Workspace, states: ndarray, sizes: ndarray) -> tuple[ndarray, ndarray]:
    """`states_after`, and where the rule fails. There the state is taken to stay as it is."""
    after = states_after(space, states, sizes)
    fails = ~np.isfinite(after.sum(axis=-1))
    after[fails] = states[fails.nonzero()[0]]
    return after, fails


def _in_parts(rows: ndarray, sizes: int) -> list[ndarray]:
    return np.array_split(rows, 1 + len(rows) * sizes // _AT_ONCE)


def _nearest_points(numbers: ndarray, shape: tuple[int, ...]) -> ndarray:
    """For each entry of a lattice the nearest point that is kept, so no state is worthless."""
    points = np.full(shape, -1, np.int32)
    points.flat[numbers] = np.arange(len(numbers))
    nearest = ndimage.distance_transform_edt(
        points < 0, return_distances=False, return_indices=True
    )
    return points[tuple(nearest)]
