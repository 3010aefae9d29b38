"""Asking an agent for actions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from dpp_gym import plugins
from dpp_gym.audit.agents import Agent
from dpp_gym.engine.game import Game
from dpp_gym.envs.spaces import ActionReader


class Driver:
    """Gets checked actions from an agent for all lanes of one batch, from their first step on."""

    def __init__(self, agent: Agent, game: Game, lanes: int, seed: int) -> None:
        self.agent, self._reader = agent, ActionReader(game, lanes)
        self._role = game.role
        self._act: Callable[[np.ndarray], Any] | None = None
        self._started = False
        self._memory: Any = None
        self._memories: list[Any] = [None] * lanes
        if callable(getattr(agent.behaviour, "seed", None)):
            self._guarded(agent.behaviour.seed, seed)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        self._act = self._act or self._way_to_ask(observations)
        actions = self._guarded(self._act, observations.copy())
        self._started = True
        try:
            return self._reader.many(actions)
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
