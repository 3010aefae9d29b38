"""The native vector environments behind `gymnasium.make_vec`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dpp_gym.envs.core import Core, Seeds
from dpp_gym.envs.render import METADATA
from dpp_gym.envs.single import BidderEnv, MinerEnv, WithShares
from dpp_gym.envs.spec import Bound
from dpp_gym.inputs import checks, errors
from dpp_gym.players.games import Games
from dpp_gym.players.spaces import widen


class _VectorEnv(VectorEnv):
    """As in Gymnasium's own, the step after an episode's end resets that lane and pays 0."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    roles: tuple[str, ...]
    _new_core: Callable[..., Core] = Core

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        reward: str = "payoff",
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        self._games = Games(self.roles, settings)
        self._core = self._new_core(self._games.each, num_envs, render_mode, reward)
        # To Gymnasium, -1 is no limit.
        if max_episode_steps not in (None, -1) and not isinstance(max_episode_steps, Bound):
            limit = checks.in_range("max_episode_steps", max_episode_steps, 1, 10**18)
            self._core.batch.lanes["most_steps"] = limit
        self.num_envs, self.render_mode = self._core.batch.size, render_mode
        self.single_action_space = self._core.action_space
        self.single_observation_space = self._core.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space: Any = batch_space(self.single_observation_space, self.num_envs)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "np_random":
            self._core.draw_from(value)

    def action_masks(self) -> np.ndarray:
        return self._core.masks()

    def action_values(self) -> np.ndarray:
        return self._core.action_values()

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        chosen = (settings := dict(options or {})).pop("reset_mask", None)
        if chosen is not None:
            self._core.batch.require_reset("a partial reset")
            if np.shape(chosen) != (self.num_envs,):
                raise errors.refusal("reset_mask", chosen, f"{self.num_envs} booleans")
            chosen = np.array(chosen, dtype=bool)
        if settings:
            if chosen is not None and not chosen.all():
                raise ValueError("settings change for all lanes, so give them without reset_mask")
            self._core.change((games := self._games.changed(settings)).each)
            self._games = games
            widen(self.observation_space, self._core.observation_space)
        self._core.reset(seed, chosen)
        if isinstance(seed, int):
            super().reset(seed=seed)
        return self._core.batch.observations.copy(), self._info(chosen)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        batch = self._core.batch
        batch.require_reset("step")
        ended = ~batch.running
        self._core.step(self._core.reader.many(actions))
        if ended.any():
            self._core.restart(ended)
            batch = self._core.batch
        self._core.viewer.remember()
        terminated = np.zeros(self.num_envs, dtype=bool)
        observations, rewards = batch.observations.copy(), self._core.rewards().copy()
        return observations, rewards, terminated, ~batch.running, self._info()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(self._core.viewer.frame(lane) for lane in range(self.num_envs))

    def _info(self, chosen: np.ndarray | None = None) -> dict[str, Any]:
        """Its masks mark the chosen lanes, or all."""
        info, marked = (
            self._core.infos(),
            np.ones(self.num_envs, bool) if chosen is None else chosen,
        )
        return info | {f"_{name}": marked.copy() for name in info}


class MinerVectorEnv(_VectorEnv):
    """Many `MinerEnv` in one call."""

    roles = MinerEnv.roles


class MinersVectorEnv(WithShares, _VectorEnv):
    """Many `MinersEnv` in one call."""

    roles = MinerEnv.roles


class BidderVectorEnv(_VectorEnv):
    """Many `BidderEnv` in one call."""

    roles = BidderEnv.roles
