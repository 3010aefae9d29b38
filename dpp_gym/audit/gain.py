"""Gains and their intervals."""

from dataclasses import asdict, dataclass
from typing import cast

import numpy as np
from numpy import ndarray
from scipy.special import stdtrit

from dpp_gym.audit.honest_play import usual_payoff
from dpp_gym.engine.game import Game
from dpp_gym.results import Interval
from dpp_gym.theory.margins import CONFIDENCE, margin_of

_ENOUGH_EVENTS = 16  # A gain is sparse if under this many episodes differ from their twins.
_SHAKY = 0.25  # A mean is in doubt if its margin is a larger part of it.


@dataclass(frozen=True)
class Gain:
    mean: float
    low: float
    high: float
    absolute: bool = False
    """Honest play earns next to nothing, so the gain is in typical fees a decision."""
    sparse: bool = False
    """Few episodes differ from their twins at all, so the interval may be too narrow."""

    def record(self) -> Interval:
        return cast(Interval, asdict(self))


def gain_of(
    game: Game, episodes: ndarray, rival: ndarray | None = None, confidence: float = CONFIDENCE
) -> Gain:
    """What the agent earns beyond its twin, as a part of the twin's payoff.

    With `rival`, the payoffs of those episodes are subtracted in place of the twin's.
    """
    twin, decisions = totals(episodes, "twin_payoff"), totals(episodes, "decisions")
    if not decisions[0].any():
        raise ValueError(
            f"the {game.player.role} had no turn in {len(episodes)} episodes of {game.horizon} "
            "blocks: raise horizon, episodes or share"
        )
    extra = totals(episodes, "payoff") - (twin if rival is None else totals(rival, "payoff"))
    absolute, base = _base_of(game, episodes)
    sparse = bool(0 < np.count_nonzero(extra[0]) < min(_ENOUGH_EVENTS, len(episodes)))
    a_decision = max(abs(episodes["payoff"].sum()), twin[0].sum()) / decisions[0].sum()
    least_cut = a_decision / 2 / base[0].mean()
    mean, low, high = window_interval(extra, base, confidence, least_cut)
    if game.against and margin_of(base[0]) > _SHAKY * base[0].mean():
        # Doubt about the rival's payoff widens the ratio's interval even where the difference
        # has a clear sign. The difference over the largest likely payoff keeps that sign.
        most = base[0].mean() + margin_of(base[0])
        least, largest = ratio_interval(extra[0], np.full(len(episodes), most), confidence)[1:]
        low = max(low, least) if least > 0 else low
        high = min(high, largest) if largest < 0 else high
    return Gain(mean, float(low), float(high), absolute, sparse)


def _base_of(game: Game, episodes: ndarray) -> tuple[bool, ndarray]:
    """Whether gains are absolute, and the `totals` that they are a part of."""
    twin, decisions = totals(episodes, "twin_payoff"), totals(episodes, "decisions")
    sampled = twin[0].sum() / decisions[0].sum()
    usual = usual_payoff(game, sampled, int(episodes["burn_in"][0]))
    if game.is_nothing(usual):
        return True, decisions * game.typical_fee
    return False, decisions * usual if game.is_nothing(sampled) else twin


def gain_in_all(game: Game, episodes: ndarray, confidence: float = CONFIDENCE) -> Gain:
    """The gain over whole episodes, burn-in included, in the unit of the window's gain."""
    absolute, base = _base_of(game, episodes)
    extra = episodes["burn_in_extra"] + episodes["payoff"] - episodes["twin_payoff"]
    longer_by = 1 + episodes["burn_in"] / game.horizon
    return Gain(*ratio_interval(extra, longer_by * base[0], confidence), absolute)


def totals(episodes: ndarray, name: str) -> ndarray:
    """Two rows: each episode's plain total, and the one that tapers off at the window's ends."""
    return np.array([episodes[name], episodes[f"tapered_{name}"]], dtype=float)


def window_interval(
    top: ndarray, bottom: ndarray, confidence: float, least_cut: float = 0.0
) -> tuple[float, float, float]:
    """The ratio of two `totals`. Its interval covers chance, and where the window is cut.

    A taper does not remove all of a slow cycle. So where the cut matters at all, it widens each
    side of the interval by at least `least_cut`.
    """
    ratio, low, high = ratio_interval(top[0], bottom[0], confidence)
    if effect := cut_effect(top, bottom):
        low, high = low + min(2 * effect, -least_cut), high + max(2 * effect, least_cut)
    return ratio, float(low), float(high)


def cut_effect(top: ndarray, bottom: ndarray) -> float:
    """How far tapering moves the ratio of two `totals`, beyond all doubt. As a rule, exactly 0.

    Where prices cycle without chance, the window cuts the cycle at the same point in every
    episode. More episodes do not average that out, but a taper does.
    """
    if bottom[1].sum() <= 0:
        return 0.0
    (plain, residuals), (tapered, its_residuals) = map(_ratio, top, bottom)
    doubt = 2 * margin_of(its_residuals - residuals) + 1e-9 * abs(plain)
    return float(np.sign(tapered - plain) * max(0, abs(tapered - plain) - doubt))


def _ratio(top: ndarray, bottom: ndarray) -> tuple[float, ndarray]:
    """sum(top) / sum(bottom), and the delta method's residuals."""
    ratio = float(top.sum() / bottom.sum())
    return ratio, (top - ratio * bottom) / bottom.mean()


def ratio_interval(
    top: ndarray, bottom: ndarray, confidence: float = CONFIDENCE
) -> tuple[float, float, float]:
    """sum(top) / sum(bottom) with its interval, from independent pairs.

    This is Student's interval on the delta method's residuals. Heavy tails and rare events skew
    the residuals, so each end moves out to where Hall's (1992) correction for skew puts it, if
    that is further.
    """
    count, (ratio, residuals) = len(top), _ratio(top, bottom)
    spread = residuals.std(ddof=1)
    if not spread:
        return ratio, ratio, ratio
    ends = stdtrit(count - 1, (1 + confidence) / 2) * np.array([1, -1])
    bend = ((residuals / spread) ** 3).mean() / (3 * count**0.5)
    bent = (np.cbrt(1 + 3 * bend * (ends - bend / 2)) - 1) / bend if abs(bend) > 1e-9 else ends
    below, above = np.maximum(np.abs(ends), np.abs(bent)) * spread / count**0.5
    return ratio, float(ratio - below), float(ratio + above)
