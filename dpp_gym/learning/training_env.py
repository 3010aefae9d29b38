"""The environment as the trainer sees it."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.engine.trying import Tryout
from dpp_gym.envs.rewards import gain_unit
from dpp_gym.envs.sb3 import EngineVecEnv
from dpp_gym.learning.hyperparameters import known_blocks
from dpp_gym.planning.target_prices import NUDGES, Targeter

_FORGETTING = 0.01  # a step
_LEAST_SPREAD = 0.01  # of rewards
Normalise = Callable[[np.ndarray], np.ndarray]  # What the learner does to rewards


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
        self._parts, self._divisors = self.core.batch.parts, np.ones(num_envs)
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
                self._divisors[lanes] = np.sqrt(spread) + _LEAST_SPREAD
        rewards /= self._divisors
        return result

    def credited(self, advantages: np.ndarray, normalised: Normalise) -> np.ndarray:
        """From a rollout's advantages, those that the actor learns from: [step, lane]."""
        return advantages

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


class SelfPlayEnv(TrainingEnv):
    """Each step is the block of one of N equal miners, who all draw from the learner's policy.

    The critic learns what all of them earn together. But the mover bears the whole of what its
    block costs it now, and gets only 1 / N of what follows, or the blocks that it knows to be its
    own. So it learns its own best response, and not the cartel's strategy.
    """

    def __init__(self, games: Sequence[Game], num_envs: int, seed: int) -> None:
        super().__init__(games, num_envs, seed)
        self._tryouts = [Tryout(part.state, part.game) for part in self._parts]
        self._known_steps = max(map(known_blocks, games))
        self._steps: list[tuple[np.ndarray, ...]] = []

    def step_wait(self) -> VecEnvStepReturn:
        lanes, own = self.core.batch.lanes, np.empty(self.num_envs)
        miners = np.column_stack([lanes["episode"], lanes["builder"]])
        for part, tryout, rows in zip(self._parts, self._tryouts, self._lanes, strict=True):
            actions = self._actions[rows]
            earned = [
                tryout.outcomes(np.arange(part.size), each)[0] for each in (actions, 0 * actions)
            ]
            own[rows] = (earned[0] - earned[1]) / gain_unit(part.game)
        result = super().step_wait()
        self._steps.append((miners, result[1].copy(), own / self._divisors))
        return result

    def credited(self, advantages: np.ndarray, normalised: Normalise) -> np.ndarray:
        miners, rewards, over_honest = map(np.array, zip(*self._steps, strict=True))
        self._steps, part = [], 1 / self.core.games[0].miners
        credit = part * advantages + (1 - part) * normalised(over_honest)
        if_honest = rewards - over_honest  # A baseline, which the mover's action does not change
        for ahead in range(1, min(self._known_steps, len(rewards))):
            is_same = miners[ahead:] == miners[:-ahead]  # [step, lane, episode or miner]
            later = normalised(rewards[ahead:] - if_honest[:-ahead])
            credit[:-ahead] += is_same[..., 0] * (is_same[..., 1] - part) * later
        return credit


def _is_scheduled(batch: Batch) -> bool:
    return batch.game.market.demand.scheduled


def _remembered(recent: np.ndarray, market: int, newest: Any) -> Any:
    """Move one market's running mean towards the newest figure, and return it."""
    recent[market] += _FORGETTING * (newest - recent[market])
    return recent[market]
