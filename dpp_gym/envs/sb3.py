"""The engine as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from dpp_gym.engine.game import Game
from dpp_gym.envs.core import Core
from dpp_gym.inputs import checks, errors
from dpp_gym.players.games import Games
from dpp_gym.players.spaces import action_masks
from dpp_gym.settings import ROLES


def make_sb3_env(
    num_envs: int = 128, render_mode: str | None = None, reward: str = "payoff", **settings: Any
) -> VecEnv:
    """A `VecEnv` of `num_envs` markets. `role` picks the player; the default is a miner."""
    return ChangingVecEnv(Games(ROLES, settings), num_envs, render_mode, reward)


class EngineVecEnv(VecEnv):
    """A lane that ends is reset in the same step. Its info then has the `terminal_observation`,
    and the `episode` as a `Monitor` gives it.
    """

    def __init__(
        self, games: Sequence[Game], num_envs: int, render_mode: str | None, reward: str
    ) -> None:
        self.core = Core(games, num_envs, render_mode, reward)
        self._next_games: Sequence[Game] = ()
        self.render_mode, num_envs = render_mode, self.core.batch.size
        self._next_seed: int | None = None
        self._returns, self._began = np.zeros(num_envs), time.time()
        super().__init__(num_envs, self.core.observation_space, self.core.action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        # The base class would seed lane i with seed + i, and so share streams between seeds.
        self._next_seed = None if seed is None else checks.seed(seed)
        return [seed] * self.num_envs

    def reset(self) -> np.ndarray:
        self._change_if_asked()
        self.core.reset(self._next_seed)
        self._next_seed, self._returns[:] = None, 0
        self.reset_infos = self._infos()
        return self._observations()

    def _change_if_asked(self) -> None:
        if self._next_games:
            self.core.change(self._next_games)
            self._next_games = ()

    def step_async(self, actions: np.ndarray) -> None:
        self.core.batch.require_reset("step")
        self._actions = self.core.reader.many(actions)

    def step_wait(self) -> VecEnvStepReturn:
        batch = self.core.batch
        self.core.step(self._actions)
        rewards, ended, infos = self.core.rewards().copy(), ~batch.running, self._infos()
        self._returns += rewards
        if ended.any():
            ended |= bool(self._next_games)  # All lanes share a change of settings.
            last = self._observations()
            for lane in np.flatnonzero(ended):
                infos[lane] |= {"terminal_observation": last[lane], "TimeLimit.truncated": True}
                steps, seconds = batch.lanes["steps"].item(lane), time.time() - self._began
                infos[lane]["episode"] = {"r": self._returns.item(lane), "l": steps, "t": seconds}
            self._returns[ended] = 0
            self._change_if_asked()
            self.core.restart(ended)
        self.core.viewer.remember()
        return self._observations(), rewards, ended, infos

    def _observations(self) -> np.ndarray:
        return self.core.batch.observations.copy()

    def action_masks(self) -> np.ndarray:
        return action_masks(self.core.batch.game)

    def _infos(self) -> list[dict[str, Any]]:
        info = self.core.info
        rows = zip(*(column.tolist() for column in info.values()), strict=True)
        return [dict(zip(info, row, strict=True)) for row in rows]

    def get_images(self) -> list[Any]:
        return [self.core.viewer.frame(lane) for lane in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        return "".join(self.get_images()) if self.render_mode == "ansi" else super().render(mode)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise ValueError(f"cannot set {attr_name!r}: set_options changes settings")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        by_lane = {"action_masks": self.core.masks, "action_values": self.core.action_values}
        if method_name in by_lane:
            return list(by_lane[method_name]()[list(self._get_indices(indices))])
        raise ValueError(f"cannot call {method_name!r}: the lanes are not separate environments")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """The infos are those of a `Monitor`."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


class ChangingVecEnv(EngineVecEnv):
    def __init__(self, games: Games, num_envs: int, render_mode: str | None, reward: str) -> None:
        super().__init__(games.each, num_envs, render_mode, reward)
        self._games = games

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        """Settings for all lanes or for each, from the next reset on or the next episode's end."""
        each = [options or {}] if not isinstance(options, list) else options
        if all(own == each[0] for own in each):
            options = each[0]
        elif len(each) == self.num_envs:
            games = map(self.core.batch.game_of, range(self.num_envs))
            now = [(game.settings.markets or [{}])[0] for game in games]
            options = {"markets": [old | new for old, new in zip(now, each, strict=True)]}
        else:
            raise errors.refusal("options", options, f"one dict, or a list of {self.num_envs}")
        if options:
            self._games = self._games.changed(options)
            self._next_games = self._games.each
