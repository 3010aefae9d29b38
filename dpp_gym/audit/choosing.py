"""The best of several agents, chosen on episodes that its audit will not use."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import play
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use
from dpp_gym.players.agents import Agent


def choose(game: Game, candidates: list[Agent], episodes: int) -> tuple[Agent, dict[str, Any]]:
    """The best candidate, or the first of equals, and how far they lie apart."""
    if len(candidates) == 1:
        return candidates[0], {}
    settings: Any = game.requested
    gains = {}
    for agent in candidates:
        own = game.played_by(agent.actions)
        played = play(own, agent, settings.seed, episodes, use=Use.SELECTION)
        gains[agent.name] = gain_of(own, played.episodes)
    means = np.array([gain.mean for gain in gains.values()])
    spread = {"min": means.min(), "median": np.median(means), "max": means.max()}
    return candidates[int(means.argmax())], {
        "candidates": {name: asdict(gain) for name, gain in gains.items()},
        "spread": {name: float(number) for name, number in spread.items()},
    }
