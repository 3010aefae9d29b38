"""Action and observation spaces, and the one check of actions."""

import functools
import math
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_differing_spaces

from dpp_gym.engine.game import Game
from dpp_gym.engine.observation import LOG_LIMIT, RATIO_LIMIT, ObservationLayout, Part
from dpp_gym.engine.provenance import settings_of_all
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE, MOST_SEEN
from dpp_gym.inputs.declaring import about
from dpp_gym.menu import PLAIN_PARTS, Bid, MinerSees, kinds_of
from dpp_gym.native.compiling import compiled
from dpp_gym.players.policy import Network

_SETTINGS = "dpp_gym_settings"


def action_space(game: Game) -> spaces.Space:
    if not game.player.has_menu:
        return spaces.Box(-1, 1, (game.action_size,), np.float32)
    if not game.player.is_miner:
        return spaces.Discrete(len(Bid))
    sizes, in_parts = [len(menu) for menu in game.menus], game.player.actions == "menu"
    return spaces.MultiDiscrete(sizes) if in_parts else spaces.Discrete(math.prod(sizes))


def spelt_out(game: Game) -> np.ndarray:
    """[discrete action, part]: the last part counts fastest, as in `numpy.unravel_index`."""
    return np.indices([*map(len, game.menus)], float).reshape(len(game.menus), -1).T.copy()


def action_masks(game: Game) -> np.ndarray:
    """Which choices `allow` leaves a meaning. For a menu, those of its parts follow each other."""
    if not game.player.has_menu:
        raise ValueError(f"{game.player.actions} actions have no masks: use menu or discrete ones")
    if not game.player.is_miner:
        return np.array(
            [not bid or bool(_kinds_of(game, bid) & set(game.player.allow)) for bid in Bid]
        )
    parts = [
        np.array([not choice or bool(kinds_of(choice) & set(game.player.allow)) for choice in menu])
        for menu in game.menus
    ]
    if game.player.actions == "menu":
        return np.concatenate(parts)
    return functools.reduce(np.logical_and.outer, parts).ravel()


def sampling_mask(game: Game) -> np.ndarray | tuple[np.ndarray, ...]:
    """`action_masks` in the form that the action space's `sample` takes."""
    masks, sizes = action_masks(game).astype(np.int8), menu_sizes_of(action_space(game))
    return tuple(np.split(masks, np.cumsum(sizes)[:-1])) if len(sizes) > 1 else masks


def _kinds_of(game: Game, bid: Bid) -> set[str]:
    if bid == Bid.ABSTAIN:
        return {"wait" if game.player.role == "patient-bidder" else "underbid"}
    if bid.name.startswith("O"):
        return {"overbid"}
    # With tips, a bid below the value can still be above the truthful one.
    return {"underbid", "overbid"} if game.takes_tips and bid != Bid.AT_PRICE else {"underbid"}


class Observations(spaces.Box):
    """Its bounds depend on the market. Stable-Baselines3 gives a model only an environment whose
    spaces equal its own, so this equals that of any market, and the first release's.
    """

    def __eq__(self, other: object) -> bool:
        kind = self.shape, self.dtype
        if not isinstance(other, spaces.Box) or kind != (other.shape, other.dtype):
            return False
        is_ours = isinstance(other, Observations) or other.high[MinerSees.FULL] == RATIO_LIMIT
        return is_ours or super().__eq__(other)


# Gymnasium looks this up by a space's exact type.
batch_differing_spaces.register(Observations, batch_differing_spaces.dispatch(spaces.Box))


def observation_space(game: Game, bids_are_free: bool = False) -> spaces.Box:
    """No play leaves these bounds. Only a strategic bidder can bid above every value."""
    values, largest = game.market.values, game.traits.sizes.max() / game.capacity
    cheapest = dearest = game.initial_price
    if game.mechanism.next_price:
        cheapest = min(cheapest, LOWEST_PRICE * values.typical)
        dearest = max(dearest, HIGHEST_PRICE * values.typical)
    price = _logs(cheapest / game.reference_price, dearest / game.reference_price)
    top = values.table[0] / cheapest
    if game.player.is_miner:
        top = np.inf if game.settings.other_bidders or bids_are_free else top
        size = 0, game.most_pending * min(1, largest)
        market = [price, size, size, (0, 1), _logs(game.mechanism.posts_price, max(1, top)), (0, 1)]
    else:
        unlimited = 0 if game.mechanism.limited_supply else game.most_pending
        extra = 2 * game.mechanism.extra_bids + unlimited
        least = values.table[-1] * (1 - game.settings.waiting_cost) ** game.patience / dearest
        market = [price, _logs(least, top), (0, 1), (0, 1 + extra / game.capacity), (0, 1), (0, 1)]
    by_part: dict[Part, Any] = {
        Part.MARKET: market,
        Part.VALUES: (0, min(top, RATIO_LIMIT)),
        Part.BIDS: (0, min(top, RATIO_LIMIT)),
        Part.SIZES: (0, min(largest, RATIO_LIMIT)),
        Part.MEMORY: (-LOG_LIMIT, LOG_LIMIT),
        Part.RUN: (0, 1),
        Part.COMING_TURNS: (0, 1),
        Part.SETTINGS: [_range_of(game, name) for name in game.settings.observe or ()],
    }
    shown = ObservationLayout(game)
    bounds = np.empty((shown.size, 2))
    for part in Part:
        bounds[shown[part]] = np.reshape(by_part[part], (-1, 2))
    low, high = bounds.T
    margin = 1e-6 * np.where(low % 1 + high % 1 > 0, np.maximum(1, high - low), 0)  # for rounding
    low, high = np.where(low, low - margin, 0), np.maximum(high + margin, low + 1e-3)
    return Observations(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


def _range_of(game: Game, setting: str) -> tuple[float, float]:
    accepts = None if setting in game.params else about(setting)["accepts"]
    low, high = accepts if isinstance(accepts, tuple) else (-MOST_SEEN, MOST_SEEN)
    return min(low, 0), min(high, MOST_SEEN)


def _logs(low: float, high: float) -> tuple[float, float]:
    with np.errstate(divide="ignore"):
        ends = np.clip(np.log([float(low), high]), -LOG_LIMIT, LOG_LIMIT)
    return ends[0], ends[1]


def menu_sizes_of(space: spaces.Space) -> np.ndarray:
    return np.atleast_1d(getattr(space, "nvec", getattr(space, "n", []))).astype(np.int64)


def require_same_spaces(network: Network, game: Game) -> None:
    outputs = menu_sizes_of(action_space(game)).sum() or game.action_size
    its, ours = (
        (len(network.mean), len(network.layers[-1][1])),
        (ObservationLayout(game).size, outputs),
    )
    if its != ours:
        raise ValueError(
            f"start_from has {its[0]} inputs and {its[1]} outputs, and this game needs "
            f"{ours[0]} and {ours[1]}. Tips, sizes, memory, turns, observe and actions change those"
        )


def mark(space: spaces.Space, games: Sequence[Game]) -> None:
    """A saved model keeps its spaces, and so through them the settings of its training."""
    vars(space)[_SETTINGS] = settings_of_all(games)


def widen(space: spaces.Box, other: spaces.Box) -> None:
    """In place, because wrappers and learners hold the space."""
    np.minimum(space.low, other.low, out=space.low)
    np.maximum(space.high, other.high, out=space.high)


def require_same_shapes(games: Sequence[Game], what: str) -> None:
    """Observations of one length can mean different things, so their parts must agree too."""
    shapes = list(map(_spaces_in_words, games))
    for other in set(shapes) - {shapes[0]}:
        raise ValueError(
            f"{what} must keep the shapes of the spaces, but one game has the actions {shapes[0]}, "
            f"and another {other}. Tips, sizes, memory, lookahead and runs change those, and with "
            "raw actions demand and capacity too"
        )


def _spaces_in_words(game: Game) -> str:
    return f"{action_space(game)} and {ObservationLayout(game).in_words()}"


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


def detached(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [detached(each) for each in given]
    return given.detach().cpu().tolist() if hasattr(given, "detach") else given


class WrongShape(ValueError):
    """Of an action."""


class ActionReader:
    """Checks the actions of `lanes` lanes, and puts them in the form that the engine takes."""

    def __init__(self, game: Game, lanes: int) -> None:
        self.space = space = action_space(game)
        self.shape: tuple[int, ...] = space.shape or ()
        self._whole = game.player.has_menu
        self._is_long_menu = (
            game.player.is_miner and game.player.actions == "menu" and game.has_tips_or_sizes
        )
        self._spelt_out = (
            spelt_out(game) if game.player.is_miner and game.player.actions == "discrete" else None
        )
        self._low = 0.0 if self._whole else -1.0
        if isinstance(space, spaces.Box):
            self._high = space.high.astype(float)
        else:
            self._high = np.atleast_1d(getattr(space, "nvec", getattr(space, "n", 0))) - 1.0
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
        except RuntimeError:  # A tensor with a gradient
            return self._numbers(detached(given), shape)
        except (ValueError, TypeError):
            array = np.empty(0, dtype=object)
        if self._is_long_menu and array.shape == (*shape[:-1], PLAIN_PARTS):
            array = np.concatenate(
                [array, np.zeros_like(array[..., PLAIN_PARTS - shape[-1] :])], -1
            )
        if array.shape != shape or array.dtype.kind not in "biuf":
            raise WrongShape(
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
        if self._spelt_out is None:
            return self._actions
        return self._spelt_out[self._actions[:, 0].astype(int)]
