"""What a design asks of a cell, besides an audit. Each is part of a stored cell's key, by name."""

from collections.abc import Mapping
from typing import Any

from dpp_gym.audit.probe import honest_means
from dpp_gym.audit.surge import blocks_to_settle
from dpp_gym.engine.game import Game
from dpp_gym.settings import LearnSettings
from dpp_gym.solver.answers import Unsolved
from dpp_gym.solver.solve import solve_roughly


def simulated(game: Game[LearnSettings], _: str) -> Mapping[str, Any]:
    means = honest_means(game, game.settings.episodes)
    return {
        "welfare_ratio": means["mean_welfare_ratio"],
        "off_chain_gain": means["off_chain_gain"],
        "price_volatility": means["price_volatility"],
    }


def surged(game: Game[LearnSettings], _: str) -> Mapping[str, Any]:
    honest = game.changed(role=None, allow=None, burn_in=None)
    return {"blocks_to_settle": blocks_to_settle(honest, game.settings.seed)}


def roughly_solved(game: Game[LearnSettings], _: str) -> Mapping[str, Any]:
    found = solve_roughly(game, game.settings.seed)
    if isinstance(found, Unsolved):
        return {"gain": None, "absolute": False, "reason": found.reason}
    return {"gain": found.gain, "absolute": found.absolute, "reason": None}
