"""Equal strategic miners who each play an agent of their own, as one of them meets the others."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.inputs import plugins
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.asking import Asker

AnyGame = TypeVar("AnyGame", bound=Game)


@dataclass(frozen=True, eq=False)
class Lineup:
    """A game's `other_miners`, where the player is the miner in one `seat` of a profile.

    The other seats' agents are its *rivals*. They are honest in the twin's market.
    """

    agents: tuple[Agent, ...]
    seat: int
    name = "the profile"

    @property
    def own(self) -> Agent:
        """What the profile has the player play."""
        return self.agents[self.seat]

    @functools.cached_property
    def rivals(self) -> Counter[Agent]:
        """How many of the other seats each agent has."""
        return Counter(self.agents[: self.seat] + self.agents[self.seat + 1 :])


def lineup_of(game: Game) -> Lineup | None:
    others = game.settings.other_miners
    return others if isinstance(others, Lineup) else None


def alone(game: AnyGame) -> AnyGame:
    """The game of one of the `miners`, among honest others."""
    return game.changed(miners=None, share=game.share)


def as_cartel(game: AnyGame) -> AnyGame:
    """The game of one miner who has all the turns of the `miners`."""
    return game.changed(miners=None, share=game.joint_share)


def in_seat(game: AnyGame, agents: Sequence[Agent], seat: int) -> AnyGame:
    """The game of one of the `miners`, while the others play their agents."""
    held = {
        agent: dataclasses.replace(
            agent, allow=game.player.allow, actions=agent.actions or game.player.actions
        )
        for agent in set(agents)
    }
    return alone(game).changed(other_miners=Lineup(tuple(held[each] for each in agents), seat))


def copier_of(agent: Agent) -> Callable[[], Agent]:
    """Makes copies of the agent as it is now. If it cannot be copied, that call says so."""
    if agent.reload or agent.own_objects is None:
        return agent.reload or (lambda: agent)
    try:
        return functools.partial(cloudpickle.loads, cloudpickle.dumps(agent))
    except Exception as error:  # Pickling runs the agent's own code.
        return functools.partial(_refuse_to_copy, agent.name, plugins.describe(error))


def _refuse_to_copy(name: str, cause: str) -> Agent:
    raise ValueError(
        f"agent {name!r} has memory, so each miner needs a copy of it, and copying raised {cause}. "
        "Give it as a .py file, or let `predict` return its memory as its state"
    )


def in_copies(agent: Agent, copier: Callable[[], Agent]) -> Agent:
    """An agent with memory of its own, as one whose state is a new copy of it for each player."""
    copier()  # Fail now, and not in play.
    copies = {"behaviour": _Copies(copier), "memory": Memory.STATE, "reset": None, "reload": None}
    return dataclasses.replace(agent, **copies, stateless=None)  # type: ignore[arg-type]


class _Copies:
    def __init__(self, copier: Callable[[], Agent]) -> None:
        self._copier = copier
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    def predict(self, observation: np.ndarray, state: Asker | None = None) -> tuple[Any, Asker]:
        if np.ndim(observation) > 1:
            raise ValueError("a copy plays one player")
        if state is None:
            state = Asker(self._copier(), None)
            state.seed(int(self._generator.integers(2**32)))
            state.begin()
        return state.one(observation), state
