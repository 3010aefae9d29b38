"""An agent, with a fixed way of playing it."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.engine.observation import turn_lengths
from dpp_gym.inputs import errors
from dpp_gym.planning.planning_miner import MixedMiner, PlanningMiner
from dpp_gym.players.policy import Policy
from dpp_gym.results import File

if TYPE_CHECKING:
    from dpp_gym.players.guessing.models import Model

_LEARNED = "name", "allow", "memory", "wrappers", "notes"  # since its file was run


class Memory(IntEnum):
    NONE = 0
    STATE = 1  # It is in the state that `predict` returns, so episodes can run side by side.
    OWN = 2


@dataclass(frozen=True, eq=False)
class Agent:
    """A user's function or object, with what is known about it."""

    name: str
    behaviour: Any
    role: str | None = None
    actions: str | None = None
    file: File | None = None
    reload: "Callable[[], Agent] | None" = None
    """Runs its Python file again, as that was when it was first read."""
    allow: tuple[str, ...] | None = None
    """The deviations that it was trained to use. None: all."""
    observe: tuple[str, ...] | None = None
    """The settings that it was trained to see. None: whichever the game shows."""
    is_ours: bool = False
    """A baseline, a policy or a solution, which is known to have no memory."""
    is_solvers: bool = False
    stateless: bool | None = None
    """What its user declares. None leaves its `memory` to be guessed."""
    memory: Memory = Memory.NONE
    reset: Callable[[], Any] | None = None
    wrappers: tuple[Callable[[gymnasium.Env], gymnasium.Env], ...] | None = None
    """Those that the user names, innermost first. They replace a model's Gymnasium wrappers."""
    model: "Model | None" = None
    """The behaviour, if it is a Stable-Baselines3 model."""
    notes: tuple[str, ...] = ()
    """Reasons to doubt that it is played as its user means it."""
    advice: str = ""
    """What to add to the error if it raises."""

    @property
    def plans(self) -> bool:
        """Whether it searches over blocks at each of its turns, which is slow."""
        return isinstance(self.behaviour, PlanningMiner | MixedMiner)

    @property
    def takes_seed(self) -> bool:
        return callable(getattr(self.behaviour, "seed", None))

    @property
    def takes_masks(self) -> bool:
        predict = getattr(self.model.model if self.model else self.behaviour, "predict", None)
        return predict is not None and "action_masks" in inspect.signature(predict).parameters

    @property
    def own_objects(self) -> Any:
        """Where it could keep memory. A model keeps all of its in the state of `predict`."""
        return None if self.is_ours or self.model or self.stateless else self.behaviour

    @property
    def is_wrapped(self) -> bool:
        return self.wrappers is not None or bool(self.model and self.model.is_wrapped)

    def playing(self, game: Game) -> Game:
        """The game with this agent's kind of actions and observations."""
        if self.observe not in (None, tuple(game.settings.observe or ())):
            game = game.changed(observe=self.observe)
        return game.played_by(self.actions)

    def as_rival(self, game: Game) -> Game:
        """As `playing`, and with its own deviations."""
        return self.playing(game.changed(allow=self.allow))

    def in_game(self, game: Game) -> "Agent":
        """Ready to be asked there."""
        self.require_its_turns(game)
        if not isinstance(self.behaviour, Policy):
            return self
        return dataclasses.replace(self, behaviour=self.behaviour.in_game(game))

    def require_its_turns(self, game: Game) -> None:
        """Observations of one length can still mean different things."""
        if isinstance(self.behaviour, Policy):
            trained = self.behaviour.settings
        else:
            trained = self.model.settings if self.model and self.wrappers is None else {}
        blocks, known = trained.get("run_length", 1), trained.get("lookahead", 0)
        shown = turn_lengths(game.settings.run_length, game.settings.lookahead)
        if trained and game.player.is_miner and turn_lengths(blocks, known) != shown:
            raise ValueError(
                f"agent {self.name!r} was trained with run_length {blocks} and lookahead {known}, "
                "and cannot read this game's observations. Give it that lookahead, and runs only "
                "if it had them"
            )

    def burn_in(self, game: Game) -> int:
        """What has memory may act on the time, so it has a burn-in only if the user sets one."""
        is_set = getattr(game.settings, "burn_in", None) is not None
        return game.window.burn_in if is_set or not (self.is_wrapped or self.memory) else 0

    @property
    def obstacle(self) -> str | None:
        return self.model.obstacle() if self.model and self.wrappers is None else None

    @property
    def obstacle_to_sharing(self) -> str | None:
        """Why it cannot answer for many players at once."""
        own = self.model and self.model.needs_wrappers if self.wrappers is None else self.wrappers
        if own or (self.is_wrapped and self.memory):
            return self.obstacle or "it needs wrappers of its own"
        return self.obstacle

    def wrap(self, env: gymnasium.Env) -> gymnasium.Env:
        if self.wrappers is None:
            return self.model.wrap(env) if self.model else env
        for wrapper in self.wrappers:
            if not isinstance(env := wrapper(env), gymnasium.Env):
                raise TypeError(f"a wrapper must return an environment, not {env!r}")
        return env

    def behind(self, wrappers: Any) -> "Agent":
        listed = tuple(wrappers) if isinstance(wrappers, list | tuple) else (wrappers,)
        if not all(map(callable, listed)):
            accepted = "a function from an environment to a wrapped one, or a list of them"
            raise errors.refusal("wrappers", wrappers, accepted)
        return dataclasses.replace(self, wrappers=listed)

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[np.ndarray, Any]:
        """The action for one observation or a batch of them, as in Stable-Baselines3."""
        if hasattr(self.behaviour, "predict"):
            return self.behaviour.predict(observation, *args, **kwargs)
        if np.ndim(observation) > 1:
            return np.array([self.behaviour(row) for row in observation]), None
        return np.array(self.behaviour(observation)), None

    def __deepcopy__(self, _: Any) -> "Agent":
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.reload is None:
            return super().__reduce_ex__(protocol)
        learned = {name: getattr(self, name) for name in _LEARNED}
        return self.reload, (), learned


def require_role(agent: Agent, role: str, setting: str = "role") -> None:
    """All kinds of bidder share their agents."""
    if agent.role and (role == "miner") != (agent.role == "miner"):
        raise ValueError(f"{setting} asks for a {role}, but agent {agent.name!r} is a {agent.role}")
