"""Gains and their intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from dpp_gym.engine.game import Game

CONFIDENCE = 0.99


@dataclass(frozen=True)
class Gain:
    mean: float
    low: float
    high: float
    absolute: bool = False
    """The honest payoff is 0, so this is payoff a decision, in units of the median value."""


def gain_of(game: Game, episodes: np.ndarray, rival_payoffs: np.ndarray | None = None) -> Gain:
    """What the agent earns beyond its twin, or beyond a rival, as a part of the twin's payoff."""
    twin, decisions = episodes["twin_payoff"], episodes["decisions"]
    if not decisions.any():
        raise ValueError(
            f"the {game.role} had no turn in {len(episodes)} episodes of {game.horizon} blocks: "
            "raise horizon, episodes or share"
        )
    extra = episodes["payoff"] - (twin if rival_payoffs is None else rival_payoffs)
    absolute = game.is_nothing(twin.sum() / decisions.sum())
    base = decisions * game.market.values.typical if absolute else twin
    return Gain(*ratio_interval(extra, base), absolute)


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> tuple[float, float, float]:
    """sum(top) / sum(bottom) with its interval, from independent pairs, by the delta method."""
    count = len(top)
    ratio = float(top.sum() / bottom.sum())
    residuals = (top - ratio * bottom) / bottom.mean()
    margin = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * residuals.std(ddof=1) / count**0.5)
    return ratio, ratio - margin, ratio + margin
