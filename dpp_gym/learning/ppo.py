"""Training with Stable-Baselines3's PPO."""

import contextlib
import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dpp_gym.engine.game import Game
from dpp_gym.engine.record import settings_asked
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.envs.sb3 import EngineVecEnv
from dpp_gym.learning.recipes import Recipe
from dpp_gym.menu import MINER_MENUS
from dpp_gym.players.policy import CLIP, Policy

_STEEPNESS = 20.0


class TrainingEnv(EngineVecEnv):
    """Rewards are the gain over the honest twin, which takes the market's noise out of them.

    That gain depends on the twin's price, so one more observation, the gap between the two
    prices, lets the critic predict it. The actor never sees the gap.
    """

    def __init__(self, game: Game, num_envs: int, seed: int) -> None:
        super().__init__(game, num_envs)
        size = self.core.batch.observations.shape[1] + 1
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (size,), np.float32)
        self._gap_size, self._forgetting = 0.1, 0.01
        self.core.batch.seed(lane_keys(seed, Use.TRAINING, num_envs))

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
        result = super().step_wait()
        game = self.core.batch.game
        if game.market.demand.scheduled:  # Nothing after its end counts.
            for lane in np.flatnonzero(result[2]):
                result[3][lane]["TimeLimit.truncated"] = False
        return result

    def _observations(self) -> np.ndarray:
        batch = self.core.batch
        gap = np.log(batch.prices / batch.twin_prices, dtype=np.float64).astype(np.float32)
        self._gap_size += self._forgetting * (np.abs(gap).mean() - self._gap_size)
        return np.column_stack([batch.observations, gap / (self._gap_size + 1e-9)])

    def _rewards(self) -> np.ndarray:
        batch = self.core.batch
        return (batch.rewards - batch.twin_rewards) / batch.game.typical_fee

    def _infos(self) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]


class _WithoutGap(FlattenExtractor):
    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.pad(observations[:, :-1], (0, 1))


class _Networks(ActorCriticPolicy):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["share_features_extractor"] = False
        super().__init__(*args, **kwargs)
        self.pi_features_extractor = _WithoutGap(self.observation_space)
        self.cutoff = math.inf

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Any:
        """Choices that trail the best by the cutoff are no longer tried.

        A rare blunder can cost a thousand times what is to be gained, and would drown it.
        """
        if not (sizes := menu_sizes_of(self.action_space).tolist()):
            return super()._get_action_dist_from_latent(latent_pi)
        parts = self.action_net(latent_pi).split(sizes, dim=1)
        behind = torch.cat([part.detach().amax(1, keepdim=True) - part for part in parts], dim=1)
        logits = -behind - _STEEPNESS * (behind.detach() - self.cutoff).relu()
        return self.action_dist.proba_distribution(action_logits=logits)


@contextlib.contextmanager
def own_process_state() -> Iterator[None]:
    """Learning seeds three global generators and wants one thread. Give the caller its own back."""
    threads, pythons, numpys = torch.get_num_threads(), random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            torch.set_num_threads(1)
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002


def learn(
    game: Game, recipe: Recipe, seed: int, log_folder: Path | None = None
) -> Iterator[tuple[int, Policy]]:
    """Train, and yield the steps so far and the policy after each rollout."""
    env = VecNormalize(
        TrainingEnv(game, recipe.lanes, seed), gamma=recipe.gamma, clip_obs=CLIP, clip_reward=100.0
    )
    model = PPO(
        _Networks,
        env,
        n_steps=recipe.rollout,
        batch_size=recipe.batch,
        n_epochs=recipe.epochs,
        gamma=recipe.gamma,
        gae_lambda=recipe.gae_lambda,
        policy_kwargs={
            "net_arch": list(recipe.layers),
            "activation_fn": torch.nn.ReLU,
            "log_std_init": -1.5,
        },
        seed=int(lane_keys(seed, Use.NETWORK, 1)[0] % 2**32),
        device="cpu",
    )
    writers = [TensorBoardOutputFormat(str(log_folder))] if log_folder else []
    model.set_logger(Logger(None, [*writers]))
    menu_sizes = menu_sizes_of(model.action_space)
    model.policy.cutoff = recipe.cutoff
    with torch.no_grad():  # Start near honest play: most deviations lose.
        starts = np.cumsum(menu_sizes) - menu_sizes
        model.policy.action_net.bias[starts] = recipe.honest_start  # type: ignore[operator]
    try:
        while model.num_timesteps < recipe.steps:
            remaining = 1 - model.num_timesteps / recipe.steps
            rate, model.ent_coef = recipe.rate * remaining, recipe.entropy * remaining
            model.lr_schedule = lambda _, rate=rate: rate  # type: ignore[misc]
            env.ret_rms.count = min(env.ret_rms.count, recipe.lanes * recipe.rollout * recipe.keep)
            model.learn(recipe.lanes * recipe.rollout, reset_num_timesteps=False)
            yield model.num_timesteps, _export(model, env, game, menu_sizes)
    finally:
        model.logger.close()


def menu_sizes_of(space: gymnasium.Space) -> np.ndarray:
    return np.atleast_1d(getattr(space, "nvec", getattr(space, "n", []))).astype(np.int64)


def _export(model: PPO, env: VecNormalize, game: Game, menu_sizes: np.ndarray) -> Policy:
    modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    layers = [
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, torch.nn.Linear)
    ]
    layers[0] = layers[0][0][:-1], layers[0][1]  # Drop the gap's row.
    if game.is_miner and not game.raw:
        # What was not allowed was never trained, so it must stay honest wherever the policy goes.
        ends = np.cumsum(menu_sizes)
        for menu, start, end in zip(game.menus, ends - menu_sizes, ends, strict=True):
            if not set(MINER_MENUS[menu]) & set(game.allow):
                layers[-1][0][:, start:end] = layers[-1][1][start:end] = 0
    statistics: Any = env.obs_rms
    mean = statistics.mean[:-1].astype(np.float32)
    scale = np.sqrt(statistics.var[:-1] + env.epsilon).astype(np.float32)
    return Policy(settings_asked(game), mean, scale, layers, menu_sizes)
