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
    cutoff: float = 4.0
    """A choice whose logit trails the best by this much is no longer tried."""
    keep: float = 2.0
    """Rollouts that the scale of rewards remembers. It shrinks as blunders stop."""
    layers: tuple[int, ...] = (64, 64)


# Neighbouring bids earn almost the same, so bidders must keep trying them for longer.
_RECIPES = {
    "miner": Recipe(steps=1_300_000),
    "bidder": Recipe(steps=400_000, entropy=0.05, gamma=0.0),
    "repeat-bidder": Recipe(steps=1_000_000, entropy=0.01),
    "patient-bidder": Recipe(steps=600_000, entropy=0.02),
}


def recipe_for(game: Game, steps: int | None) -> Recipe:
    recipe = _RECIPES[game.role]
    if game.is_miner and game.myopic:
        recipe = dataclasses.replace(recipe, gamma=0.0)
    return dataclasses.replace(recipe, steps=steps or recipe.steps)
