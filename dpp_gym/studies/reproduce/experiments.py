"""Every experiment in the paper."""

import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from dpp_gym.audit.simulation import Simulation, run_market
from dpp_gym.engine.game import Game
from dpp_gym.results import RestingPoint
from dpp_gym.settings import Settings
from dpp_gym.theory.equilibrium import find_equilibrium
from dpp_gym.theory.iteration import Iteration, damped_iteration

RULES = ("twdpp", "wdpp", "udpp")
DISTRIBUTIONS = ("uniform", "exponential", "pareto")
START = 10.0
EXAMPLE_ALPHA = 0.4
EXAMPLE_STARTS = (0.1, 4.0)
EXAMPLE_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "4 - (x - 2)²": lambda x: 4 - (x - 2) ** 2,
    "(4 - (x - 2)²) / 2": lambda x: (4 - (x - 2) ** 2) / 2,
}
Mean = Literal["mean_price", "mean_welfare_ratio", "mean_fill", "price_volatility"]
_EPISODES = 48
_HORIZON = 600


def _game(rule: str, demand: str, values: str, **more: Any) -> Game:
    return Game(Settings(mechanism=rule, demand=demand, values=values, **more))


class Experiments:
    """Runs each experiment when it is first asked for."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.run = functools.cache(self._run)
        self.equilibrium = functools.cache(self._equilibrium)

    def _run(self, rule: str, demand: str, values: str) -> Simulation:
        horizon = 150 if values == "constant" else _HORIZON
        game = _game(rule, demand, values, initial_price=START, horizon=horizon)
        return run_market(game, self.seed, _EPISODES)

    def _equilibrium(self, rule: str, demand: str, values: str) -> RestingPoint:
        return find_equilibrium(_game(rule, demand, values), 0, self.seed).result

    def means(self, key: Mean, rule: str, demand: str) -> np.ndarray:
        """One mean for each distribution."""
        return np.array([self.run(rule, demand, values).means[key] for values in DISTRIBUTIONS])

    def blocks_to_settle(
        self, rule: str, demand: str, values: str, settled: str, first: int
    ) -> int:
        """Blocks from `first` until the price is within 5% of its long-run mean under `settled`."""
        target = self.run(rule, settled, values).means["mean_price"]
        prices = self.run(rule, demand, values).series["price"][first:]
        side = np.sign(prices[0] - target)
        return int(np.append(side * (prices / target - 1) <= 0.05, True).argmax())

    def fixed_point_example(self) -> dict[tuple[str, float], Iteration]:
        return {
            (name, start): damped_iteration(function, start, EXAMPLE_ALPHA)
            for start in EXAMPLE_STARTS
            for name, function in EXAMPLE_FUNCTIONS.items()
        }
