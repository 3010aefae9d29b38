"""Equal strategic miners who each play an agent of their own, as one of them meets the others."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from dpp_gym.engine.game import Game
from dpp_gym.players.agents import Agent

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
