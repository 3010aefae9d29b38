"""A far-sighted miner's game once it is solved, for the questions that only some audits ask."""

import functools
from dataclasses import dataclass

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.planning.planning_miner import PlanningMiner, planner_for
from dpp_gym.players.opponents import OpponentPolicy
from dpp_gym.solver.grid_solution import GridSolution, performance_of
from dpp_gym.solver.mdp import MatrixPolicy
from dpp_gym.solver.model import FeeMarket
from dpp_gym.solver.opponents import UnfitOpponent
from dpp_gym.solver.replicates import Replicator
from dpp_gym.solver.threads import one_blas_thread
from dpp_gym.solver.with_turns import depends_on_turns


@dataclass(frozen=True)
class SolvedModel:
    game: Game
    replicator: Replicator
    fine: list[GridSolution]
    is_monotone: bool

    @functools.cached_property
    def planner(self) -> PlanningMiner:
        """The strategy that is greedy for the solutions' mean continuation values."""
        axes, timed = self.fine[0].grid.axes, self.game.market.demand.scheduled
        continuation = np.mean([each.continuation for each in self.fine], axis=0)
        return planner_for(self.game, axes, continuation, self.is_monotone, timed)

    def for_any_play(self) -> "SolvedModel":
        """Solved once more, on a grid that is fine also where neither honest nor best play goes."""
        solution = self.replicator.for_any_play(self.fine[-1])
        return SolvedModel(self.game, self.replicator, [solution], self.is_monotone)

    def extra_revenue_of(self, policy: OpponentPolicy) -> float | None:
        """What that policy earns a decision beyond honest play, or None if the model cannot say."""
        game = self.game
        if depends_on_turns(game) or game.market.demand.scheduled:
            return None
        model = FeeMarket.steady(game, self.replicator.sample_for_any_play(self.fine[-1]))
        try:
            steps = model.step_with(model.blocks_played_by(policy)), model.honest_step()
        except UnfitOpponent:
            return None
        with one_blas_thread():
            own, honest = (performance_of(model, MatrixPolicy(model, step)) for step in steps)
        return (own.revenue - honest.revenue) / game.share
