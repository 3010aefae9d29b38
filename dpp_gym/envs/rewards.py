"""The kinds of reward that an environment can give."""

import numpy as np

from dpp_gym.engine.game import Game

REWARDS = ("payoff", "gain", "squashed")


def reward_of(kind: str, payoffs: np.ndarray, twins: np.ndarray, units: np.ndarray) -> np.ndarray:
    if kind == "payoff":
        return payoffs
    gains = (payoffs - twins) / units
    return gains if kind == "gain" else np.sign(gains) * np.log1p(np.abs(gains))


def gain_unit(game: Game) -> float:
    """About the most that a good deviation changes in one decision.

    In a smaller unit, the blunders of a learner that explores at random swamp what it can gain.
    """
    if not game.player.is_miner:
        return game.typical_fee * game.settings.bids**0.5
    kept = game.mean_tip * game.traits.mean_size + (1 - game.burn) * game.typical_fee
    return 3 * (kept or game.typical_fee) * game.slots**0.5
