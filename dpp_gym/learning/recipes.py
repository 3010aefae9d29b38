"""PPO's hyperparameters: one set a role."""

import dataclasses
from dataclasses import dataclass

from dpp_gym.engine.game import Game


@dataclass(frozen=True)
class Recipe:
    steps: int
    lanes: int = 256
    rollout: int = 32
    batch: int = 1024
    epochs: int = 4
    rate: float = 2e-3
    gamma: float = 0.98
    gae_lambda: float = 0.7
    entropy: float = 0.005
    """Like the rate, it falls from this to 0 in a straight line."""
    honest_start: float = 1.0
    """The logit of each honest menu choice at the start."""
    layers: tuple[int, ...] = (64, 64)


_MINER = Recipe(steps=1_300_000)
# Neighbouring bids earn almost the same, so the bidder must keep trying them for longer.
_BIDDER = Recipe(steps=400_000, entropy=0.05)


def recipe_for(game: Game, steps: int | None) -> Recipe:
    recipe = _MINER if game.is_miner else _BIDDER
    # A myopic player counts the current block alone.
    gamma = 0.0 if game.myopic else recipe.gamma
    return dataclasses.replace(recipe, steps=steps or recipe.steps, gamma=gamma)
