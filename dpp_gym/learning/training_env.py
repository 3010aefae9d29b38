"""The environment as the trainer sees it."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.sb3 import EngineVecEnv

_FORGETTING = 0.01  # a step
_FARTHEST_START = 10.0  # times the price of honest play, or that part of it


class TrainingEnv(EngineVecEnv):
    """Rewards are the gain over the honest twin, which takes the market's noise out of them.

    That gain depends on the twin's price, so one more observation, the gap between the two
    prices, lets the critic predict it. The actor never sees the gap. It is scaled by its recent
    size, which shrinks as blunders stop.
    """

    def __init__(self, game: Game, num_envs: int, seed: int) -> None:
        super().__init__(game, num_envs, None, "gain")
        size = self.core.batch.observations.shape[1] + 1
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (size,), np.float32)
        self._gap_size, self.mean_reward = 0.1, 0.0
        if not game.market.demand.scheduled:  # Or all lanes could get lost at prices of no return.
            self.core.batch.lanes["most_steps"] = np.geomspace(32, 2048, num_envs)
        self.core.batch.seed(lane_keys(seed, Use.TRAINING, num_envs))
        self._starts: np.random.Generator | None = None

    def start_anywhere(self, seed: int) -> None:
        """From now on, half of the episodes start at a price far from that of honest play.

        The best price to hold can lie beyond worse ones, which no small change of play crosses.
        """
        game = self.core.batch.game
        if game.mechanism.next_price and not game.market.demand.scheduled:
            self._starts = np.random.default_rng(seed)

    def seed(self, seed: int | None = None) -> list[None]:
        """Training has streams of its own, which the constructor has set."""
        return [None] * self.num_envs

    def reset(self) -> np.ndarray:
        super().reset()
        if self.core.batch.game.market.demand.scheduled:
            # Spread the lanes over the schedule, so that every rollout sees all of it.
            horizon = self.core.batch.game.horizon
            self.core.batch.blocks[:] = np.arange(self.num_envs) * horizon // self.num_envs
        return self._observations()

    def step_wait(self) -> VecEnvStepReturn:
        game = self.core.batch.game
        if self._starts:
            far = game.reference_price * _FARTHEST_START ** self._starts.uniform(-1, 1)
            first = far if self._starts.random() < 0.5 else game.initial_price
            self.core.batch.state.rules["initial_price"] = first
        result = super().step_wait()
        self.mean_reward += _FORGETTING * (result[1].mean() - self.mean_reward)
        if game.market.demand.scheduled:  # Nothing after its end counts.
            for lane in np.flatnonzero(result[2]):
                result[3][lane]["TimeLimit.truncated"] = False
        else:  # With so little discount, the mean would swamp the critic.
            result[1][:] -= self.mean_reward
        return result

    def _observations(self) -> np.ndarray:
        batch = self.core.batch
        gap = np.log(batch.prices / batch.twin_prices, dtype=np.float64).astype(np.float32)
        self._gap_size += _FORGETTING * (np.abs(gap).mean() - self._gap_size)
        return np.column_stack([batch.observations, gap / (self._gap_size + 1e-9)])

    def _infos(self) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]
