"""Asking an agent for actions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from dpp_gym import plugins
from dpp_gym.engine.game import Game
from dpp_gym.players.agents import Agent
from dpp_gym.players.spaces import ActionReader


class Driver:
    """Gets checked actions from an agent, one for each row of observations.

    If it `remembers`, each row is the same lane at every call, and `predict` gets its state back.
    """

    def __init__(self, agent: Agent, game: Game, seed: int, remembers: bool = True) -> None:
        self.agent, self._reader, self._remembers = agent, ActionReader(game, 1), remembers
        self._role = game.role
        self._act: Callable[[np.ndarray], Any] | None = None
        self._started = False
        self._memory: Any = None
        self._memories: list[Any] = []
        self.seed(seed)

    def seed(self, seed: int) -> None:
        self._seed = seed
        if callable(getattr(self.agent.behaviour, "seed", None)):
            self._guarded(self.agent.behaviour.seed, seed)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        if self._act is None:
            self._act = self._way_to_ask(observations)
            self.seed(self._seed)  # Finding that out may have used random numbers.
        if not self._started:
            self._memory, self._memories = None, [None] * len(observations)
        actions = self._guarded(self._act, observations.copy())
        self._started = self._remembers
        try:
            return self._reader.many(actions, len(observations))
        except ValueError as error:
            message = f"agent {self.agent.name!r}, playing a {self._role}: {error}"
            raise ValueError(message) from None

    def _guarded(self, function: Callable[[Any], Any], argument: Any) -> Any:
        try:
            return function(argument)
        except (Exception, SystemExit) as error:
            message = f"agent {self.agent.name!r} raised {plugins.describe(error)}"
            raise ValueError(message) from error

    def _way_to_ask(self, observations: np.ndarray) -> Callable[[np.ndarray], Any]:
        behaviour = self.agent.behaviour
        if not hasattr(behaviour, "predict"):
            return lambda batch: [behaviour(observation) for observation in batch]
        self._accepted = set(inspect.signature(behaviour.predict).parameters)
        # An odd number of rows, which no answer for a single observation has by accident.
        trial = observations[[0] * (observations.shape[1] + 7)]
        try:
            answer = np.shape(self._predict(trial, None)[0])
        except Exception:  # It will be asked one observation at a time, and fail there if it must.
            answer = ()
        return self._all_at_once if answer == (len(trial), *self._reader.shape) else self._in_turn

    def _predict(self, observation: np.ndarray, memory: Any) -> tuple[Any, Any]:
        starts = np.full(observation.shape[:-1] or 1, not self._started)
        offered = {"state": memory, "episode_start": starts, "deterministic": True}
        keywords = {name: value for name, value in offered.items() if name in self._accepted}
        answer = self.agent.behaviour.predict(observation, **keywords)
        return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)

    def _all_at_once(self, observations: np.ndarray) -> Any:
        actions, self._memory = self._predict(observations, self._memory)
        return actions

    def _in_turn(self, observations: np.ndarray) -> list[Any]:
        answers = list(map(self._predict, observations, self._memories))
        self._memories = [memory for _, memory in answers]
        return [action for action, _ in answers]
