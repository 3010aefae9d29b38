"""Gains, their intervals, and the verdict."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from dpp_gym.engine.game import LOWEST_PRICE, Game

CONFIDENCE = 0.99


@dataclass(frozen=True)
class Gain:
    mean: float
    low: float
    high: float
    absolute: bool = False
    """The honest payoff is 0, so this is payoff a decision, in units of the median value."""


def is_nothing(game: Game, payoff_a_decision: float) -> bool:
    """Whether a payoff is 0, or is only what a price that fell to its floor still brings in."""
    most_at_floor = game.capacity * LOWEST_PRICE if game.is_miner else 0.0
    return payoff_a_decision <= 10 * most_at_floor * game.market.values.typical


def gain_of(game: Game, episodes: np.ndarray, rival_payoffs: np.ndarray | None = None) -> Gain:
    """What the agent earns beyond its twin, or beyond a rival, as a part of the twin's payoff."""
    twin, decisions = episodes["twin_payoff"], episodes["decisions"]
    if not decisions.any():
        raise ValueError(
            f"the {game.role} had no turn in {len(episodes)} episodes of {game.horizon} blocks: "
            "raise horizon, episodes or share"
        )
    extra = episodes["payoff"] - (twin if rival_payoffs is None else rival_payoffs)
    absolute = bool(is_nothing(game, twin.sum() / decisions.sum()))
    base = decisions * game.market.values.typical if absolute else twin
    return Gain(*ratio_interval(extra, base), absolute)


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> tuple[float, float, float]:
    """sum(top) / sum(bottom) with its interval, from independent pairs, by the delta method."""
    count = len(top)
    ratio = float(top.sum() / bottom.sum())
    residuals = (top - ratio * bottom) / bottom.mean()
    margin = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * residuals.std(ddof=1) / count**0.5)
    return ratio, ratio - margin, ratio + margin


def verdict(gain: Gain, tolerance: float) -> str:
    return "profitable" if gain.low > tolerance else "none_found"
