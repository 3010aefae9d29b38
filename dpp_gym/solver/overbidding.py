"""The myopic bidder's best response to a posted price.

The bidder pays the price whatever it bids, so it wants a slot exactly when its value reaches the
price. Under MV it makes sure of a slot by outbidding everyone.
"""

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.theory.curves import TailIntegral, among_highest, cell_middles

_MOST_COUNTS = 40


class Overbidding:
    """The gain of outbidding under MV, for any distribution of prices."""

    def __init__(self, game: Game) -> None:
        values, self._size = game.market.values, game.traits.smallest
        self._always_served = TailIntegral(values)
        self._truthful = [
            TailIntegral(values, _chance_of_a_slot(game, level))
            for level in range(len(game.market.demand.levels))
        ]

    def utilities(self, solution: GridSolution) -> tuple[float, float]:
        """The best and the truthful bidder's expected utility a block."""
        best = solution.honest.occupancy.sum(axis=0) @ [
            self._always_served.surplus(q) for q in solution.grid.prices
        ]
        truthful = sum(
            occupancy @ [integral.surplus(price) for price in solution.grid.prices]
            for occupancy, integral in zip(solution.honest.occupancy, self._truthful, strict=True)
        )
        return float(best) * self._size, float(truthful) * self._size


def _chance_of_a_slot(game: Game, level: int) -> np.ndarray:
    """A truthful bidder's chance of a slot, by cell of values, in a block that has a bidder."""
    chances = game.market.demand.count_chances(level)
    counts = np.flatnonzero(chances > 1e-7)
    counts = counts[counts > 0]
    counts = counts[:: 1 + len(counts) // _MOST_COUNTS]
    tails = cell_middles(game.market.values)
    total = sum(chances[count] * among_highest(int(count), game.slots, tails) for count in counts)
    return np.asarray(total / chances[counts].sum())
