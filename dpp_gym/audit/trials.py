"""An agent's play in one game, which can be extended until it shows whether the agent gains."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dpp_gym.audit import budget
from dpp_gym.audit.findings import Measurement
from dpp_gym.audit.gain import Gain, gain_in_all, gain_of
from dpp_gym.audit.play import Played, play
from dpp_gym.engine.game import AuditedGame
from dpp_gym.players.agents import Agent
from dpp_gym.theory.margins import CONFIDENCE, margin_of

SURE = 0.999
"""The confidence of each look after the first, so that ten more looks err as often as the first."""
_GROWTH = 3  # Each look multiplies the number of episodes by this.


@dataclass(frozen=True, eq=False)
class Trial:
    game: AuditedGame
    """The game as this agent plays it, with the agent's kind of actions."""
    agent: Agent
    played: Played
    """The first look."""
    later_looks: tuple[np.ndarray, ...] = ()

    @classmethod
    def of(cls, game: AuditedGame, agent: Agent, episodes: int, **detail: Any) -> Self:
        game = agent.playing(game)
        return cls(game, agent, play(game, agent, game.settings.seed, episodes, **detail))

    @functools.cached_property
    def episodes(self) -> np.ndarray:
        """The totals of each episode of all looks."""
        return np.concatenate([self.played.episodes, *self.later_looks])

    @functools.cached_property
    def gain(self) -> Gain:
        """The gain in the first look."""
        return gain_of(self.game, self.played.episodes)

    @property
    def _confidence(self) -> float:
        return SURE if self.later_looks else CONFIDENCE

    @functools.cached_property
    def _deciding_gain(self) -> Gain:
        return gain_of(self.game, self.episodes, confidence=self._confidence)

    @functools.cached_property
    def measurement(self) -> Measurement:
        episodes = self.episodes
        in_all = episodes["burn_in_extra"] + episodes["payoff"] - episodes["twin_payoff"]
        return Measurement(
            agent=self.agent.name,
            is_built_in=self.agent.is_ours,
            first_look=self.gain,
            all_looks=gain_of(self.game, episodes),
            deciding=self._deciding_gain,
            in_all=gain_in_all(self.game, episodes, self._confidence),
            loses_in_all=bool(in_all.mean() + margin_of(in_all) < 0),
        )

    def played_on(self, most: int, expected: float | None = None) -> Self:
        """With more looks, while `most` episodes could show on which side of the tolerance it is.

        `expected` is the gain that there is reason to expect, if not the one seen so far.
        """
        game, count, gain = self.game, len(self.episodes), self._deciding_gain
        tolerance = game.settings.tolerance
        if 1.5 * count > most or not gain.low <= tolerance < gain.high:
            return self
        last_margin = (gain.high - gain.low) / 2 * (count / most) ** 0.5
        if last_margin > 3 * abs((gain.mean if expected is None else expected) - tolerance):
            return self
        return self._with(min(most, _GROWTH * count)).played_on(most, expected)

    @property
    def episodes_to_narrow(self) -> int:
        gain, count = self.measurement.all_looks, len(self.episodes)
        return budget.to_narrow(self.game, gain.low, gain.high, count, self.agent.plans)

    def narrowed(self) -> Self:
        return self._with(self.episodes_to_narrow) if self.episodes_to_narrow else self

    def _with(self, episodes: int) -> Self:
        """With a look that brings all looks to that many episodes."""
        game, count = self.game, len(self.episodes)
        look = play(game, self.agent, game.settings.seed, episodes - count, skipping=count).episodes
        return replace(self, later_looks=(*self.later_looks, look))
