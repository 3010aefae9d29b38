"""A Stable-Baselines3 model, with the wrappers and the settings that it was trained with.

This module loads PyTorch, so it is imported only where such a model has been met.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers
from stable_baselines3.common import vec_env
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.menu import Bid, BidderSees, MinerSees
from dpp_gym.players.guessing.snapshots import comes_from
from dpp_gym.players.spaces import settings_behind
from dpp_gym.settings import deviations_of

MODELS = (BaseAlgorithm, BasePolicy)
# These change neither what a model sees nor what it does.
_BYSTANDERS = (
    *(Monitor, vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder),
    *(wrappers.PassiveEnvChecker, wrappers.OrderEnforcing, wrappers.NormalizeReward),
    *(wrappers.RecordEpisodeStatistics, wrappers.RecordVideo, gymnasium.RewardWrapper),
)
_TRIAL_STEPS = 50
_REMEDY = (
    "Load it with env=VecNormalize.load(STATISTICS, env), or pass as `wrappers` its Gymnasium "
    "wrappers, with the statistics of its training frozen"
)
_HIDDEN_WRAPPERS = (
    "does not show which wrappers it was trained behind, so some may be missing here. Load the "
    "whole model with its environment, or pass `wrappers`, as [] if there were none"
)
_MAY_LACK_ONE = "its file does not say whether it had a normaliser. If not, pass `wrappers=[]`"


class Model:
    """`predict` takes what the environment beneath the model's `VecEnv` wrappers shows."""

    def __init__(self, model: Any) -> None:
        self.model = model
        *layers, self._base = _chain(getattr(model, "env", None), VecEnvWrapper, "venv")
        # The innermost may be no wrapper at all, and only adapt another library's vector.
        self._is_adapted = bool(layers) and not isinstance(self._base, vec_env.VecEnv)
        if self._is_adapted:
            self._base = layers.pop()
        layers = [layer for layer in reversed(layers) if not isinstance(layer, _BYSTANDERS)]
        self._layers = [layer for layer in layers if _is_known(layer)]
        self._unknown = [layer for layer in layers if not _is_known(layer) and _interferes(layer)]
        self._wrappers = []
        self._is_open = isinstance(self._base, DummyVecEnv) or comes_from(self._base, "dpp_gym")
        bare = self._base
        if isinstance(self._base, DummyVecEnv):
            bare = self._base.envs[0].unwrapped
            chain = list(_chain(self._base.envs[0], gymnasium.Wrapper, "env"))[-2::-1]
            chain = [wrapper for wrapper in chain if not isinstance(wrapper, _BYSTANDERS)]
            if not all(isinstance(wrapper, wrappers.TimeLimit) for wrapper in chain):
                self._wrappers = chain
        self.shape = (self._base or model).observation_space.shape
        # `load` and `set_env` forget the last observation, until the model learns again.
        self.learned_here = self._base is not None and model._last_obs is not None
        self.learned_here &= hasattr(model, "_logger")
        self._held = _settings_of(bare) if bare else {}
        self.settings = (self.learned_here and self._held) or _settings_of(model) or self._held
        """What its environment was made with, or nothing if it does not say."""
        self.role, self.actions = _player(self.settings, model)
        allow = tuple(self.settings.get("allow") or ())
        self.limits = () if allow == deviations_of(self.role) else allow
        self.confirms_allow = self._held.get("allow") == self.settings.get("allow")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        **masks: Any,
    ) -> tuple[np.ndarray, Any]:
        own_state, stacks = state or (None, {})
        stacks = dict(stacks)
        for depth, layer in enumerate(self._layers):
            if isinstance(layer, VecNormalize):
                observation = layer.normalize_obs(observation)  # It leaves the statistics alone.
            else:
                observation = _stacked(layer, stacks.get(depth), observation, episode_start)
                stacks[depth] = observation
        action, own_state = self.model.predict(
            observation, own_state, episode_start, deterministic, **masks
        )
        return action, None if own_state is None and not stacks else (own_state, stacks)

    @property
    def needs_wrappers(self) -> bool:
        return bool(self._wrappers)

    @property
    def is_wrapped(self) -> bool:
        """Another library's vector counts as wrappers that are not known to change anything."""
        return self.needs_wrappers or self._is_adapted

    @property
    def changes_observations(self) -> bool:
        normalises = (getattr(layer, "norm_obs", True) for layer in self._layers)
        return any(normalises) or self.needs_wrappers or self.obstacle() is not None

    def wrap(self, env: gymnasium.Env) -> gymnasium.Env:
        """Copies of the Gymnasium wrappers that it was trained behind, which learn no more."""
        for wrapper in self._wrappers:
            env = copy.deepcopy(
                wrapper, {id(wrapper.env): env, id(wrapper.unwrapped): env.unwrapped}
            )
            if isinstance(env, wrappers.NormalizeObservation):
                env.update_running_mean = False
        return env

    def obstacle(self) -> str | None:
        """Why it cannot be played as it was trained, if the user names no wrappers."""
        if self._unknown:
            return (
                f"it was trained behind {type(self._unknown[0]).__name__}, which is not shown "
                "to leave observations and actions alone. Pass Gymnasium wrappers that do the "
                "same as `wrappers`"
            )
        if self._has_lost_a_wrapper():
            return (
                "it was trained on normalised or otherwise changed observations, and does not "
                f"hold what changed them. {_REMEDY}"
            )
        return None

    def misfit(self, env: gymnasium.Env) -> str | None:
        trained = self.shape, self.model.action_space
        offered = env.observation_space.shape, env.action_space
        if trained == offered:
            return None
        return (
            f"it was trained on observations of shape {trained[0]} and the actions {trained[1]}, "
            f"and this game has {offered[0]} and {offered[1]}. Give the settings that it was "
            "trained with. If it was trained behind wrappers, load it with its environment, or "
            "pass them as `wrappers`"
        )

    def doubt(self, env: Any, is_named: bool) -> str | None:
        """Why it may see in an `AgentsEnv` otherwise than it learned to. Wrappers may be named."""
        if not (is_named or self._is_open):
            return _HIDDEN_WRAPPERS
        if self.learned_here and not is_named:
            return None
        why = self._odd_normalisers(env.outer, is_named) or (is_named and self._odd_wrappers(env))
        return f"may not see what it was trained on: {why}. {_REMEDY}" if why else None

    def _odd_normalisers(self, env: gymnasium.Env, is_named: bool) -> str | None:
        """The statistics of a training have seen its steps, and little else."""
        model = self.model
        if not (steps := getattr(model, "num_timesteps", 0)):
            return None
        layers: list[Any] = [each for each in self._layers if isinstance(each, VecNormalize)]
        inner = _chain(env, gymnasium.Wrapper, "env")
        own = [each for each in inner if isinstance(each, wrappers.NormalizeObservation)]
        if len(own) + sum(each.norm_obs for each in layers) > 1:
            return "its observations are normalised twice"
        counts = [(each.obs_rms if each.norm_obs else each.ret_rms).count for each in layers]
        for seen in counts + [each.obs_rms.count * model.n_envs for each in own]:
            if not (self.learned_here and layers) and not steps <= seen <= 1.1 * steps + 512:
                return f"its normaliser has seen {seen:,.0f} steps, and its training {steps:,}"
        if not isinstance(model, OnPolicyAlgorithm):  # Only those record that they had one.
            return None if counts or is_named else _MAY_LACK_ONE
        is_new = model._last_original_obs is None and any(each.norm_obs for each in layers)
        return "it was trained without VecNormalize" if is_new else None

    def _odd_wrappers(self, env: Any) -> str | None:
        keys = lane_keys(0, Use.VALIDATION, 2)
        first = np.array(env.begin(keys, 0))
        if self._has_lost_a_wrapper() and np.array_equal(first, env.batch.observations[0]):
            return "its observations were changed in training, and these wrappers leave them raw"
        env.begin(keys, 1)
        is_steady = np.array_equal(first, env.begin(keys, 0))
        return None if is_steady else "its wrappers change as they go, like a new normaliser"

    def _has_lost_a_wrapper(self) -> bool:
        """A saved model keeps its last observations, but not the wrappers that made them."""
        model, first = self.model, next(iter(self._layers), None)
        last = getattr(first, "old_obs", None) if first else getattr(model, "_last_obs", None)
        normalised = isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
        if last is None:
            if getattr(getattr(first, "obs_rms", None), "count", 1) < 1:  # They have seen nothing.
                return model.num_timesteps > 0
            return normalised and model.get_vec_normalize_env() is None
        if self._wrappers or np.ndim(last) != 2:
            return False
        if self.role == "miner":
            pending, eligible, full = last[:, MinerSees.PENDING : MinerSees.FULL + 1].T
            return not ((eligible >= 0) & (eligible <= pending) & (full == (eligible >= 1))).all()
        if self.role is None:
            return normalised and first is None
        eligible = last[:, BidderSees.ELIGIBLE]
        possible = eligible.clip(0, 1)
        if self.settings.get("bids", 1 if normalised else None) == 1:
            possible = possible.round()
        return bool((eligible != possible).any())


def _chain(outermost: Any, kind: type, inner: str) -> Iterator[Any]:
    """Wrappers from the outside in, and then what they wrap."""
    while isinstance(outermost, kind):
        yield outermost
        outermost = getattr(outermost, inner)
    yield outermost


def _is_known(layer: Any) -> bool:
    if isinstance(layer, VecFrameStack):
        return len(layer.observation_space.shape or ()) == 1
    return isinstance(layer, VecNormalize)


def _stacked(layer: VecFrameStack, frames: Any, observation: Any, starts: Any) -> np.ndarray:
    """The newest frame comes last, and those before an episode's start are zeros."""
    observation = np.asarray(observation)
    if frames is None:
        frames = np.tile(0 * observation, layer.stacked_obs.n_stack)
    elif starts is not None:
        frames = frames * ~np.reshape(starts, (*observation.shape[:-1], 1)).astype(bool)
    return np.concatenate([frames[..., observation.shape[-1] :], observation], axis=-1)


def _interferes(layer: Any) -> bool:
    """Try a copy of a user's own `VecEnv` wrapper. Most change only the reward."""
    size, generator = layer.num_envs, np.random.default_rng(0)
    action_space = copy.deepcopy(layer.action_space)
    action_space.seed(0)
    try:
        shown = generator.normal(0, 5, (_TRIAL_STEPS, size, *layer.venv.observation_space.shape))
        given = np.array([[action_space.sample() for _ in range(size)] for _ in shown[1:]])
        frames, taken = iter(shown.copy()), []  # type: ignore[var-annotated]
        nothing = np.zeros(size), np.zeros(size, bool), [defaultdict[str, float](float)] * size
        beneath = SimpleNamespace(reset=lambda: next(frames), step_async=taken.append)
        beneath.step_wait = lambda: (next(frames), *copy.deepcopy(nothing))
        replaced = {id(layer.venv): beneath, id(layer.class_attributes): layer.class_attributes}
        trial = copy.deepcopy(vars(layer), replaced)
        vars(stand_in := object.__new__(type(layer))).update(trial)
        seen = [stand_in.reset(), *(stand_in.step(actions)[0] for actions in given.copy())]
        return not (np.allclose(seen, shown) and np.array_equal(taken, given))
    except Exception:  # It cannot be shown to be harmless.
        return True


def _settings_of(holder: Any) -> dict[str, Any]:
    return settings_behind(holder.action_space) or settings_behind(holder.observation_space)


def _player(settings: dict[str, Any], model: Any) -> tuple[str | None, str | None]:
    """Its role and kind of actions. Where it does not say, its action space may."""
    if settings:
        return settings["role"], settings["actions"]
    if isinstance(model.action_space, spaces.MultiDiscrete):
        return "miner", "menu"
    if isinstance(model.action_space, spaces.Discrete) and model.action_space.n > len(Bid):
        return "miner", "discrete"
    if isinstance(model.action_space, spaces.Box) and model.observation_space.shape:
        own_bids = model.observation_space.shape[-1] - len(BidderSees)
        return "bidder" if model.action_space.shape == (own_bids,) else "miner", "raw"
    return None, None
