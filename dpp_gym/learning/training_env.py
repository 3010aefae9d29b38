"""The environment as the trainer sees it."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.sb3 import EngineVecEnv
from dpp_gym.planning.target_prices import NUDGES, Targeter

_FORGETTING = 0.01  # a step
_LEAST_SPREAD = 0.01  # of rewards


class TrainingEnv(EngineVecEnv):
    """Rewards are the gain over the honest twin, which takes the market's noise out of them.

    That gain depends on the twin's price, so one more observation, the gap between the two
    prices, lets the critic predict it. The actor never sees the gap. It is scaled by its recent
    size, which shrinks as blunders stop.
    """

    def __init__(self, games: Sequence[Game], num_envs: int, seed: int) -> None:
        super().__init__(games, num_envs, None, "gain")
        size = self._shown().shape[1] + 1
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (size,), np.float32)
        self._gap_sizes = np.full(len(games), 0.1, np.float32)
        self.mean_rewards, self._spreads = np.zeros(len(games)), np.ones(len(games))
        self._parts = self.core.batch.parts
        self._lanes = [np.flatnonzero(self.core.markets == number) for number in range(len(games))]
        for part in self._parts:
            if not _is_scheduled(part):  # Or all lanes could get lost at prices of no return.
                part.lanes["most_steps"] = np.geomspace(32, 2048, part.size)
        self.core.batch.seed(lane_keys(seed, Use.TRAINING, num_envs))

    def allowed(self) -> np.ndarray:
        """For each output of a network, whether it means anything in any of the games."""
        game = self.core.games[0]
        masks = self.core.masks() if game.player.has_menu else np.ones((1, game.action_size), bool)
        return masks.sum(axis=0) > 0

    def seed(self, seed: int | None = None) -> list[None]:
        """Training has streams of its own, which the constructor has set."""
        return [None] * self.num_envs

    def reset(self) -> np.ndarray:
        super().reset()
        for part in filter(_is_scheduled, self._parts):
            # Spread the lanes over the schedule, so that every rollout sees all of it.
            part.blocks[:] = np.arange(part.size) * part.game.horizon // part.size
        return self._observations()

    def step_wait(self) -> VecEnvStepReturn:
        _, rewards, ended, infos = result = super().step_wait()
        for number, (part, lanes) in enumerate(zip(self._parts, self._lanes, strict=True)):
            mean = _remembered(self.mean_rewards, number, rewards[lanes].mean())
            if _is_scheduled(part):  # Nothing after its end counts.
                for lane in lanes[ended[lanes]]:
                    infos[lane]["TimeLimit.truncated"] = False
            else:  # With so little discount, the mean would swamp the critic.
                rewards[lanes] -= mean
            if len(self._parts) > 1:  # Or the market with the largest stakes would be all it hears.
                spread = _remembered(self._spreads, number, np.mean(rewards[lanes] ** 2))
                rewards[lanes] /= np.sqrt(spread) + _LEAST_SPREAD
        return result

    def _observations(self) -> np.ndarray:
        batch = self.core.batch
        gap = np.log(batch.prices / batch.twin_prices, dtype=np.float64).astype(np.float32)
        for number, lanes in enumerate(self._lanes):
            gap[lanes] /= _remembered(self._gap_sizes, number, np.abs(gap[lanes]).mean()) + 1e-9
        return np.column_stack([self._shown(), gap])

    def _shown(self) -> np.ndarray:
        return self.core.batch.observations

    def _infos(self) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]


class TargetingEnv(TrainingEnv):
    """Its actions nudge a holder's targets, so a new network starts by playing as the holder."""

    def __init__(self, game: Game, targets: np.ndarray, num_envs: int, seed: int) -> None:
        self._targeter = Targeter(game, targets)
        super().__init__([game.played_by("raw")], num_envs, seed)
        self.action_space = gymnasium.spaces.MultiDiscrete(list(map(len, NUDGES)))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self._targeter.raw_actions(self.core.batch.observations, actions).astype(
            float
        )

    def _shown(self) -> np.ndarray:
        return self._targeter.shown(self.core.batch.observations)

    def allowed(self) -> np.ndarray:
        return np.ones(sum(map(len, NUDGES)), bool)


def _is_scheduled(batch: Batch) -> bool:
    return batch.game.market.demand.scheduled


def _remembered(recent: np.ndarray, market: int, newest: Any) -> Any:
    """Move one market's running mean towards the newest figure, and return it."""
    recent[market] += _FORGETTING * (newest - recent[market])
    return recent[market]
