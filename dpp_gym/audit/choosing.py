"""The best of several agents, chosen on episodes that the winner's audit will not use."""

import numpy as np

from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import play
from dpp_gym.engine.game import AuditedGame
from dpp_gym.engine.streams import Use
from dpp_gym.players.agents import Agent
from dpp_gym.results import Selection


def choose(game: AuditedGame, candidates: list[Agent], episodes: int) -> tuple[Agent, Selection]:
    """The best candidate, or the first of equals, and a record of all candidates' gains."""
    if len(candidates) == 1:
        return candidates[0], {}
    gains = {}
    for agent in candidates:
        own = agent.playing(game)
        played = play(own, agent, game.settings.seed, episodes, use=Use.SELECTION)
        gains[agent.name] = gain_of(own, played.episodes)
    means = np.array([gain.mean for gain in gains.values()])
    low, middle, high = np.quantile(means, [0, 0.5, 1]).tolist()
    return candidates[int(means.argmax())], {
        "candidates": {name: gain.record() for name, gain in gains.items()},
        "spread": {"min": low, "median": middle, "max": high},
    }
