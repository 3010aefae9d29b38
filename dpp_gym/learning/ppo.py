"""Training with Stable-Baselines3's PPO."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.vec_env import VecNormalize

from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.learning.dice import dice_left_alone
from dpp_gym.learning.hyperparameters import Hyperparameters
from dpp_gym.learning.networks import NEVER, Networks
from dpp_gym.learning.training_env import TrainingEnv
from dpp_gym.players.policy import CLIP, Network
from dpp_gym.players.spaces import menu_sizes_of

_REMEMBERED_ROLLOUTS = 2  # by the scale of rewards, which shrinks as blunders stop
_CRITICS_HEAD_START = 8  # rollouts, before a policy that was brought along may change
_COOLING = 0.8  # from round to round


class _Crediting(BaseCallback):
    """Lets the environment say which part of each advantage is the acting player's own."""

    def __init__(self, market: TrainingEnv, normaliser: VecNormalize) -> None:
        super().__init__()
        self._market, self._normaliser = market, normaliser

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        advantages = self.locals["rollout_buffer"].advantages
        advantages[:] = self._market.credited(advantages, self._normaliser.normalize_reward)


class Learner:
    """One network, in one environment. It may go on from a `start`."""

    def __init__(
        self,
        market: TrainingEnv,
        hyper: Hyperparameters,
        seed: int,
        start: Network | None,
        logger: Logger,
    ) -> None:
        if start:
            layers = tuple(len(bias) for _, bias in start.layers[:-1])
            hyper = dataclasses.replace(hyper, layers=layers)
        self.hyper, self._market, self._start, self._rounds = hyper, market, start, 0
        self._env = VecNormalize(
            market, gamma=min(0.9, hyper.gamma), clip_obs=CLIP, clip_reward=100.0
        )
        self._barred = ~market.allowed()
        self.model = PPO(
            Networks,
            self._env,
            n_steps=hyper.rollout,
            batch_size=hyper.batch,
            n_epochs=hyper.epochs,
            gamma=hyper.gamma,
            gae_lambda=hyper.gae_lambda,
            policy_kwargs={
                "net_arch": list(hyper.layers),
                "activation_fn": torch.nn.ReLU,
                "log_std_init": math.log(hyper.spread),
                "barred": self._barred,
                "cutoff": hyper.cutoff,
            },
            seed=int(lane_keys(seed, Use.NETWORK, 1)[0] % 2**32),
            device="cpu",
        )
        self.model.set_logger(logger)
        modules = [*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net]
        self._actor = [module for module in modules if isinstance(module, torch.nn.Linear)]
        self._menu_sizes = menu_sizes_of(self.model.action_space)
        with torch.no_grad():  # Start near honest play: most deviations lose.
            self._actor[-1].bias[np.cumsum(self._menu_sizes) - self._menu_sizes] = (
                hyper.honest_start
            )
            if start:
                self._take_over(start)

    def _take_over(self, start: Network) -> None:
        for module, (weight, bias) in zip(self._actor, start.layers, strict=True):
            module.weight[:, : len(weight)] = torch.tensor(weight.T)
            module.bias[:] = torch.tensor(
                np.where(bias < NEVER / 2, -self.hyper.honest_start, bias)
            )
        statistics: Any = self._env.obs_rms
        statistics.mean[:-1], statistics.var[:-1] = start.mean, start.scale**2 - self._env.epsilon
        statistics.var, statistics.count = np.maximum(0, statistics.var), 1e15  # So they stay.

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def round(self) -> Iterator[float]:
        """Train for one round's steps, and yield the part that is done after each rollout."""
        hyper, model = self.hyper, self.model
        rollout, number = hyper.lanes * hyper.rollout, self._rounds
        head_start = min(_CRITICS_HEAD_START * rollout, hyper.steps // 4)
        for done in range(0, hyper.steps, rollout):
            heat = (1 - done / hyper.steps) * _COOLING**number
            model.ent_coef = hyper.entropy * heat
            model.lr_schedule = lambda _, rate=hyper.rate * heat: rate  # type: ignore[misc]
            is_waiting = self._start is not None and number == 0 and done < head_start
            for module in self._actor:
                module.requires_grad_(not is_waiting)
            self._env.ret_rms.count = min(self._env.ret_rms.count, _REMEMBERED_ROLLOUTS * rollout)
            model.learn(rollout, _Crediting(self._market, self._env), reset_num_timesteps=False)
            self.log({"rollout/mean_reward": self._market.mean_rewards.mean()})
            yield (done + rollout) / hyper.steps
        self._rounds += 1

    def log(self, figures: Mapping[str, float]) -> None:
        for name, figure in figures.items():
            self.model.logger.record(name, figure)
        self.model.logger.dump(self.steps)

    def network(self) -> Network:
        layers = [
            (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
            for module in self._actor
        ]
        layers[0] = layers[0][0][:-1], layers[0][1]  # Drop the gap's row.
        layers[-1][0][:, self._barred], layers[-1][1][self._barred] = 0, NEVER
        statistics: Any = self._env.obs_rms
        mean = statistics.mean[:-1].astype(np.float32)
        scale = np.sqrt(statistics.var[:-1] + self._env.epsilon).astype(np.float32)
        return Network(mean, scale, layers, self._menu_sizes)


@contextlib.contextmanager
def learning(log_folder: Path | None) -> Iterator[Logger]:
    """Put around all work with learners."""
    writers = [TensorBoardOutputFormat(str(log_folder))] if log_folder else []
    with _own_process_state(), contextlib.closing(Logger(None, [*writers])) as logger:
        yield logger


@contextlib.contextmanager
def _own_process_state() -> Iterator[None]:
    """Learning seeds three global generators and wants one thread. Give the caller its own back."""
    threads = torch.get_num_threads()
    try:
        with dice_left_alone():
            torch.set_num_threads(1)
            yield
    finally:
        torch.set_num_threads(threads)
