"""Comparing many strategies by successive halving."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy import ndarray

from dpp_gym.engine.game import AuditedGame, Game
from dpp_gym.engine.streams import Use, lane_keys

Entrant = TypeVar("Entrant")
_SURVIVING = 3  # One in this many entrants survives each heat.
_LONGEST_SCHEDULE = 3000  # A search plays at most this many blocks of a schedule.


def shortened(game: Game, actions: str) -> AuditedGame:
    """The game with episodes just long enough for a strategy to show its effect."""
    longest = _LONGEST_SCHEDULE if game.market.demand.scheduled else max(100, game.settling)
    return game.changed(actions=actions, horizon=min(game.horizon, longest))


def race(
    entrants: Sequence[Entrant],
    extras: Callable[[Sequence[Entrant], ndarray], ndarray],
    seed: int,
    budget: int,
) -> tuple[list[Entrant], ndarray]:
    """The entrants that survive all heats, best first, and their extra payoff in each episode.

    `extras` plays some entrants on the same lane keys, and returns [entrant, episode]. The
    `budget` is in episodes.
    """
    heats = math.ceil(math.log(max(2, len(entrants)), _SURVIVING))
    left, extra = list(entrants), np.empty((len(entrants), 0))
    for heat_seed in lane_keys(seed, Use.TRAINING, heats):
        if not left:
            break
        episodes = min(256, max(1, budget // heats // (len(left) + 1)))
        extra = np.hstack([extra, extras(left, lane_keys(int(heat_seed), Use.TRAINING, episodes))])
        # Entrants that change nothing are dropped, or they would crowd out an unlucky good one.
        ranked = [at for at in np.argsort(-extra.sum(axis=1), kind="stable") if extra[at].any()]
        kept = ranked[: math.ceil(len(left) / _SURVIVING)]
        left, extra = [left[at] for at in kept], extra[kept]
    return left, extra
