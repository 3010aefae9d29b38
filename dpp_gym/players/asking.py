"""Asking an agent for actions."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.inputs import plugins
from dpp_gym.menu import MINER_MENUS, PLAIN_PARTS
from dpp_gym.players.agents import Agent
from dpp_gym.players.spaces import ActionReader, WrongShape, action_masks

_KEYWORDS = ("state", "episode_start", "deterministic")
_MASKS = "action_masks"
Who = tuple[int, int]  # A lane, and a player in it


class Asker:
    """Calls an agent in the form that it takes, and gives `predict` its state back.

    `shape` is that of one action. Between two calls of `begin`, ask only `one` or only `many`.
    """

    def __init__(
        self, agent: Agent, shape: tuple[int, ...] | None, masks: Callable[[], Any] | None = None
    ) -> None:
        self.agent, self._shape = agent, shape
        self._masks = masks if agent.takes_masks else None
        self._predicts = hasattr(agent.behaviour, "predict")
        self._keywords, self._optional = _keywords_of(
            agent.behaviour.predict if self._predicts else None
        )
        self._needs_rows: bool | None = None
        self._takes_rows: bool | None = None
        self._seed = 0
        self.forget()

    def seed(self, seed: int) -> None:
        self._seed = seed
        if self.agent.takes_seed:
            with self.guarding():
                self.agent.behaviour.seed(seed)

    def forget(self) -> None:
        self.state: Any = None
        self._started = False

    @property
    def has_state(self) -> bool:
        """Whether the agent's last answer came with a state that holds anything."""
        return _holds_anything(self.state)

    def resume(self, state: Any) -> None:
        """Go on with an episode in which the agent has returned that state."""
        self.state, self._started = state, True

    def begin(self) -> None:
        """Start an episode."""
        self.forget()
        if self.agent.reset:
            with self.guarding():
                self.agent.reset()

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            message = f"agent {self.agent.name!r} raised {plugins.describe(error)}"
            raise ValueError(message + self.agent.advice) from error

    def one(self, observation: Any) -> Any:
        with self.guarding():
            if not self._predicts:
                return self.agent.behaviour(observation)
            action, self.state = self._predict_one(observation, self.state)
        self._started = True
        return action

    def many(self, observations: Any, rows: int) -> Any:
        """Each row is the same episode at every call."""
        with self.guarding():
            if not self._predicts:
                return [self.agent.behaviour(observation) for observation in observations]
            if self._takes_rows is None:
                self._takes_rows = self.agent.model is not None or self._answers_rows(observations)
            if self._takes_rows:
                actions, self.state = self._predict(observations, self.state, rows)
            else:
                answers = list(map(self._predict_one, observations, self.state or [None] * rows))
                actions, self.state = (list(part) for part in zip(*answers, strict=True))
        self._started = True
        return actions

    def _answers_rows(self, observations: np.ndarray) -> bool:
        # An odd number of rows, which no answer for a single observation has by accident.
        rows = observations.shape[1] + 7
        try:
            answer = np.shape(self._predict(observations[[0] * rows], None, rows)[0])
        except Exception:  # It will be asked one observation at a time, and fail there if it must.
            answer = ()
        self.seed(self._seed)  # Finding out may have used random numbers.
        return answer[:1] == (rows,) and self._is_one_action(answer[1:])

    def _is_one_action(self, shape: tuple[int, ...]) -> bool:
        is_short_menu = (shape, self._shape) == ((PLAIN_PARTS,), (len(MINER_MENUS),))
        return shape == (self._shape or ()) or is_short_menu

    def _predict_one(self, observation: Any, state: Any) -> tuple[Any, Any]:
        if self._needs_rows is None:
            with contextlib.suppress(Exception):
                answer = self._predict(observation, state, 1)
                if self._shape is None or self._is_one_action(np.shape(answer[0])):
                    self._needs_rows = False
                    return answer
            self._needs_rows = self._answers_rows(np.asarray(observation)[None])
        if not self._needs_rows:
            return self._predict(observation, state, 1)
        actions, state = self._predict(observation[None], state, 1)
        return actions[0], state

    def _predict(self, observation: Any, state: Any, rows: int) -> tuple[Any, Any]:
        offered = dict(zip(_KEYWORDS, (state, np.full(rows, not self._started), True), strict=True))
        given = {name: offered[name] for name in self._keywords}
        if self._masks:
            given[_MASKS] = np.tile(self._masks(), (rows, 1)) if rows > 1 else self._masks()
        try:
            answer = self.agent.behaviour.predict(observation, **given)
        except TypeError as error:
            # It passes `**kwargs` on to something that does not want them all.
            unwanted = {name for name in self._optional if repr(name) in str(error)}
            if not unwanted & self._keywords:
                raise
            self._keywords -= unwanted
            return self._predict(observation, state, rows)
        return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)


def _holds_anything(state: Any) -> bool:
    if isinstance(state, list | tuple):
        return any(map(_holds_anything, state))
    return bool(state) if isinstance(state, dict) else state is not None


def _keywords_of(predict: Any) -> tuple[set[str], set[str]]:
    """The keywords that it takes, and those of them that only its `**kwargs` take."""
    parameters = inspect.signature(predict).parameters if predict else {}
    named = set(_KEYWORDS) & set(parameters)
    if any(each.kind == each.VAR_KEYWORD for each in parameters.values()):
        return set(_KEYWORDS), set(_KEYWORDS) - named
    return named, set()


class Responder:
    """Gets checked actions from an agent, one for each row of observations."""

    def __init__(self, agent: Agent, game: Game, seed: int) -> None:
        self._reader, self._role = ActionReader(game, 1), game.player.role
        masks = functools.cache(lambda: action_masks(game))
        self.asker = Asker(agent.in_game(game), self._reader.shape, masks)
        self.asker.seed(seed)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self._checked(self.asker.many(observations.copy(), len(observations)), observations)

    def _checked(self, actions: Any, observations: np.ndarray) -> np.ndarray:
        try:
            return self._reader.many(actions, len(observations))
        except ValueError as error:
            raise misplay(self.asker.agent, self._role, error) from None


class SharedResponder(Responder):
    """One agent that plays for many players, so that a row is another player's at each call."""

    def __init__(self, agent: Agent, game: Game, seed: int) -> None:
        super().__init__(agent, game, seed)
        self.states: dict[Who, Any] = {}
        """What `predict` has last returned for each player."""
        self.keeps_states = bool(agent.memory)

    def for_players(self, observations: np.ndarray, players: Iterable[Who]) -> np.ndarray:
        """Each row's player gets its own state back.

        A state cannot be cut into rows, so from its first state on the agent is asked row by row.
        """
        asker = self.asker
        if not self.keeps_states:
            asker.forget()
            actions = Responder.__call__(self, observations)
            if not asker.has_state:
                return actions
            self.keeps_states = True
        answers = []
        for seen, player in zip(observations.copy(), players, strict=True):
            if player in self.states:
                asker.resume(self.states[player])
            else:
                asker.forget()
            answers.append(asker.one(seen))
            self.states[player] = asker.state
        return self._checked(answers, observations)


def misplay(agent: Agent, role: str, cause: object) -> ValueError:
    may_be_a_bidder = isinstance(cause, WrongShape) and role == "miner" and agent.role is None
    hint = ". If it is a bidder, give it that role" if may_be_a_bidder else ""
    return ValueError(f"agent {agent.name!r}, playing a {role}: {cause}{hint}")
