"""Compiling the solver ahead of its first use."""

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.engine.observation import ObservationLayout
from dpp_gym.planning.axes import axes_of_prices
from dpp_gym.planning.planning_miner import PlanningMiner
from dpp_gym.settings import Settings
from dpp_gym.solver.solve import solve_roughly


def compile_solver() -> None:
    """All rules share compiled code. A fixed price needs no honest runs, and so not the engine."""
    game = Game(Settings(mechanism="posted-rm", role="miner", actions="raw", demand=3, capacity=2))
    solve_roughly(game, seed=0)
    miner = PlanningMiner(
        game, axes_of_prices(np.array([1.0, 1000.0]), False), np.zeros((1, 2)), is_monotone=True
    )
    miner.predict(np.zeros(ObservationLayout(game).size))
