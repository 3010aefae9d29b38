"""The points at which the solver keeps values. Any other state is split among those around it."""

from typing import Self

import numpy as np
from numpy import ndarray
from scipy import sparse

from dpp_gym.engine.game import Game
from dpp_gym.engine.trying import PRICE, states_at
from dpp_gym.planning.axes import CORNERS, Axes, axes_of_prices, corners_of
from dpp_gym.solver import markov


class Grid:
    """Its points are the `states`, in ascending order of their prices."""

    def __init__(self, axes: Axes, states: ndarray, start: int) -> None:
        self.axes, self.states, self.start = axes, states, start
        self.prices = states[:, PRICE]
        """The price of each point. `axes.prices` has each price once."""
        self.rows = np.searchsorted(axes.prices, self.prices)
        """For each point, where its price is in `axes.prices`."""

    @classmethod
    def of_prices(cls, game: Game, prices: ndarray) -> Self:
        start = int(np.abs(prices - game.initial_price).argmin())
        states = states_at(prices, game.settled_memory)
        return cls(axes_of_prices(prices, game.takes_tips), states, start)

    def __len__(self) -> int:
        return len(self.states)

    def by_price(self, visits: ndarray) -> ndarray:
        """From the visits to each point, those to each of `axes.prices`."""
        return np.bincount(self.rows, visits, len(self.axes.prices))

    def splits(self, states: ndarray) -> sparse.csr_array:
        """[state, point]: the weights that stand for each of any states."""
        points, weights = corners_of(self.axes, states)
        starts = np.arange(0, points.size + 1, CORNERS, dtype=np.int32)
        shape = len(starts) - 1, len(self)
        splits = sparse.csr_array((weights.ravel(), points.ravel(), starts), shape)
        splits.eliminate_zeros()
        return splits

    def interpolated(self, tables: ndarray, other: "Grid") -> ndarray:
        """From [..., point] on this grid to the same on another."""
        return np.apply_along_axis(
            lambda row: np.interp(other.prices, self.prices, row), -1, tables
        )

    def as_matrix(self, transitions: markov.Matrix) -> markov.Matrix:
        """Transitions in the form that suits a grid of this size."""
        return markov.as_dense(transitions)
