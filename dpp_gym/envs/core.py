"""What the single, vector and Stable-Baselines3 environments have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpp_gym import checks
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.render import Viewer
from dpp_gym.players import spaces
from dpp_gym.players.stand_ins import new_batch


class Core:
    """A batch, with its spaces, its seeding and its viewer."""

    def __init__(self, game: Game, lanes: int, render_mode: str | None) -> None:
        self.batch = new_batch(game, lanes)
        self.reader = spaces.ActionReader(game, lanes)
        self.viewer = Viewer(self.batch, render_mode)
        self.action_space = spaces.marked(self.reader.space, game)
        self.observation_space = spaces.marked(spaces.observation_space(game), game)
        self.batch.seed(lane_keys(None, Use.ENVIRONMENT, lanes))

    def reset(self, seed: int | Sequence[int] | None, chosen: np.ndarray | None = None) -> None:
        """Start new episodes.

        One seed gives every lane a stream of its own, the first lane that of a single
        environment. A list gives each lane the stream of a single environment with that seed.
        """
        lanes = self.batch.size
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != lanes:
                raise checks.refusal("seed", seed, f"one whole number, or a list of {lanes}")
            keys = [lane_keys(checks.seed(each), Use.ENVIRONMENT, 1)[0] for each in seed]
            self.batch.seed(np.array(keys), chosen)
        elif seed is not None:
            self.batch.seed(lane_keys(checks.seed(seed), Use.ENVIRONMENT, lanes), chosen)
        self.batch.reset(chosen)
        self.viewer.remember()

    def info(self) -> dict[str, np.ndarray]:
        """Live views of what `info` reports, one entry a lane."""
        batch = self.batch
        return {
            "block": batch.blocks,
            "price": batch.prices,
            "twin_price": batch.twin_prices,
            "twin_reward": batch.twin_rewards,
        }

    def info_of(self, lane: int) -> dict[str, Any]:
        return {name: column.item(lane) for name, column in self.info().items()}
