"""Training a policy, and choosing among its checkpoints on episodes of their own."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import play
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use
from dpp_gym.learning.recipes import recipe_for
from dpp_gym.players.agents import find_agent
from dpp_gym.players.policy import Policy
from dpp_gym.results import Training

_CHECKPOINTS = 12


@dataclass(frozen=True)
class Trained:
    policy: Policy
    record: Training
    """Hyperparameters and the learning curve, for JSON."""


def train_policy(
    game: Game,
    seed: int,
    steps: int | None,
    log_folder: Path | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
    validation_episodes: int = 48,
) -> Trained:
    from dpp_gym.learning.ppo import learn, own_process_state  # PyTorch takes seconds to load.

    recipe = recipe_for(game, steps)
    record: Training = {"ppo": asdict(recipe), "curve": [], "chosen_at": 0}
    best: tuple[float, int, Policy] | None = None
    passed = 0
    with own_process_state():
        for done, policy in learn(game, recipe, seed, log_folder):
            on_progress(min(1.0, done / recipe.steps))
            if (due := math.floor(_CHECKPOINTS * done / recipe.steps)) > passed:
                passed = due
                played = play(
                    game, find_agent(policy), seed, validation_episodes, use=Use.VALIDATION
                )
                gain = gain_of(game, played.episodes)
                record["curve"].append(
                    {"steps": done, "mean": gain.mean, "low": gain.low, "high": gain.high}
                )
                if best is None or gain.mean >= best[0]:
                    best = gain.mean, done, policy
    assert best is not None  # The last rollout is always a checkpoint.
    return Trained(best[2], record | {"chosen_at": best[1]})
