"""Gains and their intervals."""

from dataclasses import asdict, dataclass
from typing import cast

import numpy as np
from scipy.special import stdtrit

from dpp_gym.engine.game import Game
from dpp_gym.results import Interval

CONFIDENCE = 0.99
_ENOUGH_EVENTS = 16


@dataclass(frozen=True)
class Gain:
    mean: float
    low: float
    high: float
    absolute: bool = False
    """The honest payoff is 0, so this is payoff a decision, in units of the median value."""
    sparse: bool = False
    """Few episodes differ from their twins at all, so the interval may be too narrow."""

    def record(self) -> Interval:
        return cast(Interval, asdict(self))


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
    base = decisions * game.typical_fee if absolute else twin
    differing = np.count_nonzero(extra)
    sparse = bool(0 < differing < min(_ENOUGH_EVENTS, len(extra)))
    return Gain(*ratio_interval(extra, base), absolute, sparse)


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> tuple[float, float, float]:
    """sum(top) / sum(bottom) with its interval, from independent pairs.

    It is Student's interval on the delta method's residuals. Heavy tails and rare events skew
    those, so each end moves out to where Hall's (1992) correction for skew puts it, if further.
    """
    count = len(top)
    ratio = float(top.sum() / bottom.sum())
    residuals = (top - ratio * bottom) / bottom.mean()
    spread = residuals.std(ddof=1)
    if not spread:
        return ratio, ratio, ratio
    ends = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.array([1, -1])
    bend = ((residuals / spread) ** 3).mean() / (3 * count**0.5)
    bent = (np.cbrt(1 + 3 * bend * (ends - bend / 2)) - 1) / bend if abs(bend) > 1e-9 else ends
    below, above = np.maximum(np.abs(ends), np.abs(bent)) * spread / count**0.5
    return ratio, float(ratio - below), float(ratio + above)
