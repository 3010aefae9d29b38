"""Action and observation spaces, and the one check of actions."""

import reprlib
from typing import Any

import numpy as np
from gymnasium import spaces

from dpp_gym.compiling import compiled
from dpp_gym.engine.batch import observation_size
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import LOG_LIMIT, RATIO_LIMIT
from dpp_gym.engine.record import settings_asked
from dpp_gym.mechanisms.base import MEMORY_SIZE
from dpp_gym.menu import PLAIN_PARTS, Bid, BidderSees, MinerSees

_SETTINGS = "dpp_gym_settings"


def action_space(game: Game) -> spaces.Space:
    if game.raw:
        return spaces.Box(-1, 1, (game.action_size,), np.float32)
    if game.is_miner:
        return spaces.MultiDiscrete([len(menu) for menu in game.menus])
    return spaces.Discrete(len(Bid))


def observation_space(game: Game) -> spaces.Box:
    low = np.zeros(observation_size(game), np.float32)
    high = np.full_like(low, RATIO_LIMIT)
    for feature in MinerSees if game.is_miner else BidderSees:
        if feature.name.startswith("LOG_"):
            low[feature], high[feature] = -LOG_LIMIT, LOG_LIMIT
    if game.is_miner and game.has_memory:
        low[-MEMORY_SIZE:], high[-MEMORY_SIZE:] = -LOG_LIMIT, LOG_LIMIT
    return spaces.Box(low, high, dtype=np.float32)


def marked(space: spaces.Space, game: Game) -> Any:
    """A saved model keeps its spaces, and so through them the settings of its training."""
    vars(space)[_SETTINGS] = settings_asked(game)
    return space


def settings_behind(space: spaces.Space) -> dict[str, Any]:
    return getattr(space, _SETTINGS, {})


@compiled
def _first_outside(actions: np.ndarray, low: float, high: np.ndarray, whole: bool) -> int:
    for lane in range(len(actions)):
        for part in range(len(high)):
            entry = actions[lane, part]
            if not low <= entry <= high[part] or (whole and entry != np.floor(entry)):
                return lane
    return -1


class ActionReader:
    """Checks the actions of `lanes` lanes, and puts them in the form that the engine takes."""

    def __init__(self, game: Game, lanes: int) -> None:
        self.space = space = action_space(game)
        self.shape: tuple[int, ...] = space.shape or ()
        self._whole = not game.raw
        self._is_long_menu = game.is_miner and not (game.raw or game.is_the_papers)
        self._low = 0.0 if self._whole else -1.0
        if isinstance(space, spaces.Box):
            self._high = space.high.astype(float)
        else:
            self._high = np.atleast_1d(getattr(space, "nvec", len(Bid))) - 1.0
        self._actions = np.zeros((lanes, len(self._high)))

    def one(self, action: Any) -> np.ndarray:
        self._actions[0] = self._numbers(action, self.shape)
        return self._checked()

    def many(self, actions: Any, lanes: int | None = None) -> np.ndarray:
        if lanes not in (None, len(self._actions)):
            self._actions = np.zeros((lanes or 0, len(self._high)))
        try:
            array = self._numbers(actions, (len(self._actions), *self.shape))
        except ValueError:
            if isinstance(actions, list) and len(actions) == len(self._actions):
                for action in actions:  # Point at the one that is wrong.
                    self._numbers(action, self.shape)
            raise
        self._actions[:] = array.reshape(self._actions.shape)
        return self._checked()

    def _numbers(self, given: Any, shape: tuple[int, ...]) -> np.ndarray:
        try:
            array = np.asarray(self._filled_up(given) if self._is_long_menu else given)
        except (ValueError, TypeError):
            array = np.empty(0, dtype=object)
        if self._is_long_menu and array.shape == (*shape[:-1], PLAIN_PARTS):
            array = np.concatenate(
                [array, np.zeros_like(array[..., PLAIN_PARTS - shape[-1] :])], -1
            )
        if array.shape != shape or array.dtype.kind not in "biuf":
            raise ValueError(
                f"the action {reprlib.repr(given)} must be numbers of shape {shape}: "
                f"the action space is {self.space}"
            )
        return array

    def _filled_up(self, given: Any) -> Any:
        """A list of actions may mix short ones and whole ones."""
        if not (isinstance(given, list) and all(isinstance(each, tuple) for each in given)):
            return given
        missing = (0,) * (self.shape[0] - PLAIN_PARTS)
        return [each + missing if len(each) == PLAIN_PARTS else each for each in given]

    def _checked(self) -> np.ndarray:
        lane = _first_outside(self._actions, self._low, self._high, self._whole)
        if lane >= 0:
            shown = np.array2string(self._actions[lane].reshape(self.shape), threshold=12)
            raise ValueError(f"the action {shown} is outside the action space {self.space}")
        return self._actions
