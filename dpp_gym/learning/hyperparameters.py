"""PPO's hyperparameters: one set a role."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

from dpp_gym.engine.game import Game


@dataclass(frozen=True)
class Hyperparameters:
    steps: int = 131_072
    """Of one round, over which the rate and the entropy bonus fall to 0 in a straight line."""
    lanes: int = 128
    rollout: int = 16
    batch: int = 512
    epochs: int = 4
    rate: float = 2e-3
    gamma: float = 0.999
    """Deviations cost now and pay later, so a discount of even 2% a turn hides some."""
    gae_lambda: float = 0.5
    entropy: float = 0.05
    honest_start: float = 2.0
    """The logit of each honest menu choice at the start."""
    cutoff: float = 12.0
    """A choice whose logit trails the best by this much is no longer tried."""
    spread: float = 0.3
    """The standard deviation of continuous and raw actions at the start."""
    layers: tuple[int, ...] = (64, 64)


# Neighbouring bids earn almost the same, so bidders must keep trying them for longer.
_BIDDER = Hyperparameters(steps=65_536, gae_lambda=0.6, honest_start=1.0, cutoff=20.0)
_BY_ROLE = {
    "miner": Hyperparameters(),
    "bidder": dataclasses.replace(_BIDDER, gamma=0.0),
    "repeat-bidder": dataclasses.replace(_BIDDER, steps=131_072, entropy=0.01),
    "patient-bidder": dataclasses.replace(_BIDDER, steps=131_072, entropy=0.02, gamma=0.98),
}


# For few steps: small rollouts, each of which is used many times.
_FRUGAL = Hyperparameters(
    lanes=16, batch=128, epochs=8, gae_lambda=0.8, honest_start=3.0, cutoff=8.0
)
_FRUGAL_BY_ROLE = {
    "miner": _FRUGAL,
    "bidder": dataclasses.replace(_FRUGAL, gamma=0.0, honest_start=2.0),
}


def within_a_budget(role: str, steps: int) -> Hyperparameters:
    """For one round of at most that many steps, or else of one small rollout."""
    hyper = _FRUGAL_BY_ROLE[role]
    lanes = max(1, min(hyper.lanes, steps // hyper.rollout))
    rollout = lanes * hyper.rollout
    whole_rollouts = max(1, steps // rollout) * rollout
    return dataclasses.replace(
        hyper, lanes=lanes, steps=whole_rollouts, batch=min(hyper.batch, rollout)
    )


def known_blocks(game: Game) -> int:
    """The most blocks, from the current one on, of which a miner knows whether they are its own."""
    return game.settings.run_length * (1 + game.settings.lookahead)


def hyperparameters_for(
    game: Game, steps: int | None, given: Mapping[str, float] | None
) -> Hyperparameters:
    hyper, changes = _BY_ROLE[game.player.role], dict(given or {})
    if game.player.is_miner and game.tip:
        # A burned base fee makes blunders far dearer than any tip.
        hyper = dataclasses.replace(hyper, gae_lambda=0.6, entropy=0.02, cutoff=5.0)
    if game.miners > 1:  # All miners' play shifts at once, so the critic lags and is trusted less.
        hyper = dataclasses.replace(hyper, gae_lambda=0.8)
    if game.miners > 1 and game.tip:  # In self-play a blunder's cost is known without noise.
        hyper = dataclasses.replace(hyper, entropy=0.05, cutoff=8.0)
    if game.player.is_miner and game.player.myopic:
        hyper = dataclasses.replace(hyper, gamma=0.0)
    if game.miners > 1 and known_blocks(game) > hyper.rollout / 4:
        # A miner is credited with its known blocks only as far as the rollout goes.
        longer = min(8, 2 ** math.ceil(math.log2(4 * known_blocks(game) / hyper.rollout)))
        hyper = dataclasses.replace(
            hyper, rollout=hyper.rollout * longer, lanes=hyper.lanes // longer
        )
    layers = (changes.pop("width", hyper.layers[0]),) * int(changes.pop("depth", len(hyper.layers)))
    hyper = dataclasses.replace(hyper, layers=layers, **changes)  # type: ignore[arg-type]
    rollout = hyper.lanes * hyper.rollout
    whole_rollouts = math.ceil((steps or hyper.steps) / rollout) * rollout
    return dataclasses.replace(hyper, steps=whole_rollouts, batch=min(hyper.batch, rollout))
