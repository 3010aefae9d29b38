"""Upper bounds on what a miner can gain in an episode, if it knows when that starts and ends.

The best stationary policy ignores both. But a miner can spend freely in the burn-in, which is not
counted, and stop investing as the end comes near.
"""

from typing import NamedTuple

import numpy as np

from dpp_gym.solver import markov, mdp
from dpp_gym.solver.model import FeeMarket


class Bounds(NamedTuple):
    """Each is a revenue a block beyond that of honest play."""

    window: float
    """In the counted blocks, where the burn-in costs nothing."""
    episode: float
    """In all blocks of the episode, burn-in included."""
    endless: float = 0.0
    """In an endless run, where the miner knows more than the stationary policy does."""


def window_bounds(model: FeeMarket) -> Bounds:
    """By backward induction, for a miner who knows nothing of its turns."""
    burn_in, horizon = model.game.window
    nothing = np.zeros(len(model.start))
    most = model.greedy_step(nothing, 1.0).rewards.max()
    at_opening = mdp.optimistic_values(model, horizon, nothing, most)
    free = mdp.optimistic_values(mdp.Unrewarded(model), burn_in, at_opening, 0.0)
    paid = mdp.optimistic_values(model, burn_in, at_opening, most)
    return beyond_honest_play(model, float(model.start @ free), float(model.start @ paid))


def beyond_honest_play(model: FeeMarket, in_window: float, in_episode: float) -> Bounds:
    """From the most revenue in the window, and the most in the whole episode."""
    window, honest = model.game.window, model.honest_step()
    at_opening = markov.values_before(*honest, window.horizon, np.zeros(len(model.start)))
    free = markov.values_before(*mdp.Unrewarded(model).honest_step(), window.burn_in, at_opening)
    paid = markov.values_before(*honest, window.burn_in, at_opening)
    return Bounds(
        window=float(in_window - model.start @ free) / window.horizon,
        episode=float(in_episode - model.start @ paid) / window.end,
    )
