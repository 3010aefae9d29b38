"""Policy iteration for a miner whose turns come in runs, or are known ahead.

A search over blocks for each phase and pattern of turns would take too long. But many of those
states have almost the same continuation values. So each iteration searches only for the few that
are least like those searched before, and every state chooses among all the results.
"""

from typing import Self

import numpy as np
from numpy import ndarray

from dpp_gym.engine.game import Game
from dpp_gym.solver import mdp
from dpp_gym.solver.grid_solution import (
    GridSolution,
    leaves_floor,
    negligible_revenue,
    performance_of,
)
from dpp_gym.solver.model import FeeMarket
from dpp_gym.solver.option_search import distances
from dpp_gym.solver.turn_policies import Options, TurnPolicy

_MOST_PATTERNS = 128  # The limit on patterns of coming turns, times the phases of a run
_MOST_PATTERNS_WITH_MEMORY = 8
_LEAST_LOOKAHEAD = 2  # However long the runs are, this many turns are solved.
_FIRST_SEARCHES, _LATER_SEARCHES = 8, 4  # The options that an iteration adds
_RESIDUAL_OF_THE_GAIN = 0.02  # Iteration stops at a residual of this part of the gain so far.


def depends_on_turns(game: Game) -> bool:
    return game.knows_turns and game.share < 1


def solved_lookahead(game: Game) -> int:
    most = _MOST_PATTERNS_WITH_MEMORY if game.has_memory else _MOST_PATTERNS
    affordable = (most // game.settings.run_length).bit_length() - 1
    return min(game.settings.lookahead, max(_LEAST_LOOKAHEAD, affordable))


def solve_with_turns(model: FeeMarket, guess: GridSolution | None) -> GridSolution:
    game, lookahead = model.game, solved_lookahead(model.game)
    honest, options = mdp.MatrixPolicy(model, model.honest_step()), Options(model)
    negligible = negligible_revenue(model, honest)

    def tolerance(policy: TurnPolicy) -> float:
        extra = policy.endless.revenue - honest.endless_reward
        return negligible + _RESIDUAL_OF_THE_GAIN * extra

    first = _SearchingPolicy(model, options, lookahead)
    values = guess.continuation_on(model.grid) if guess else first.values()
    found = mdp.policy_iteration(first.improved(values, _FIRST_SEARCHES)[0], tolerance)
    best, residual = found.improved.performance(), found.residual
    if game.horizon % game.settings.run_length:  # The window cuts a run, in an unknown phase.
        residual += found.policy.endless.swing / game.horizon
    return GridSolution(
        grid=model.grid,
        continuation=found.values,
        best=best,
        honest=performance_of(model, honest),
        residual=residual,
        leaves_floor=leaves_floor(model, found.improved.mean_step()),
    )


class _SearchingPolicy(TurnPolicy):
    """Each improvement first adds new options, which all later policies can choose too."""

    def __init__(self, model: FeeMarket, options: Options, lookahead: int) -> None:
        super().__init__(model, options, lookahead)
        self._searched: list[ndarray] = []

    def improved(self, values: ndarray, searches: int = _LATER_SEARCHES) -> tuple[Self, float]:
        for continuation in self._least_alike(values, searches):
            self._searched.append(continuation)
            self._options.add(self._model.best_blocks(continuation))
        return super().improved(values)

    def _least_alike(self, values: ndarray, count: int) -> list[ndarray]:
        """The [level, price] tables in `values` that are likely, and far from those searched."""
        tables, chances = values.reshape(-1, *values.shape[2:]), self.own_chances.ravel()

        def distances_from(table: ndarray) -> ndarray:
            return distances(tables, table, self.endless.by_state)

        known = [np.zeros_like(tables[0]), *self._searched]
        nearest = np.min([distances_from(table) for table in known], axis=0)
        found: list[ndarray] = []
        while len(found) < count and nearest.any():
            found.append(tables[np.argmax(chances * nearest)].copy())
            nearest = np.minimum(nearest, distances_from(found[-1]))
        return found
