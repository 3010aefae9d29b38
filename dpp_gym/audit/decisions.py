"""A record of single decisions, for the words and the policy map of a report."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpp_gym.engine.batch import Batch, turn_columns
from dpp_gym.engine.game import Game
from dpp_gym.menu import FIT, MINER_MENUS, BidderSees, Fit, MinerSees, Select

_EPISODES = 32
_STEPS = 4000


@dataclass(frozen=True)
class Decisions:
    """The first counted decisions of the first episodes. Each array has one row a decision."""

    price: np.ndarray
    features: np.ndarray
    """The `feature_columns` of the observations."""
    actions: np.ndarray
    """Menu choices. With raw actions, only their first entries."""
    could: np.ndarray
    """For each kind of deviation, whether it could change the outcome."""
    did: np.ndarray
    favours_high: np.ndarray
    """Whether a miner's action prefers the higher of the eligible bids."""


def feature_columns(game: Game) -> list[int]:
    return [*(MinerSees if game.is_miner else BidderSees), *turn_columns(game)]


class Recorder:
    def __init__(self, game: Game) -> None:
        self._columns = np.array(feature_columns(game))
        self._steps: list[tuple[np.ndarray, ...]] = []
        self._left = [_STEPS] * _EPISODES

    def wants(self, batch: Batch, first: int) -> bool:
        """Whether to watch the next step of a batch whose first lane plays episode `first`."""
        if first >= len(self._left) or not self._left[first]:
            return False
        return batch.blocks[: _EPISODES - first].max() >= batch.state.rules["burn_in"][0]

    @contextlib.contextmanager
    def watching(self, batch: Batch, first: int, actions: np.ndarray) -> Iterator[None]:
        """Put around one step."""
        shown = slice(_EPISODES - first)
        totals = [batch.lanes[key][shown] for key in ("decisions", "chances", "deviations")]
        before, seen = [each.copy() for each in totals], batch.observations[shown]
        features = seen[:, self._columns]
        choices = actions[shown, : len(MINER_MENUS)]
        copies = [*map(np.copy, (batch.prices[shown], features, choices))]
        favours_high = _favours_high(batch.game, seen, actions[shown])
        yield
        counted, could, did = map(np.greater, totals, before)
        self._steps.append((counted, *copies, could, did, favours_high))
        self._left[first] -= 1

    def decisions(self) -> Decisions | None:
        if not self._steps:
            return None
        counted, *columns = map(np.concatenate, zip(*self._steps, strict=True))
        return Decisions(*(column[counted] for column in columns)) if counted.any() else None


def _favours_high(game: Game, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
    if game.actions == "continuous":
        return actions[:, 0] > 0
    if not (game.is_miner and game.raw):
        packs = (actions[:, FIT : FIT + 1] == Fit.PACKED.value).any(axis=1)
        return (actions[:, 0] == Select.HIGHEST.value) | packs
    bids = observations[:, len(MinerSees) :][:, : game.most_pending]
    eligible = bids >= 1 if game.mechanism.posts_price else bids > 0
    total, count = (each.sum(axis=1, keepdims=True) for each in (bids * eligible, eligible))
    mean = total / np.maximum(1, count)
    return (eligible * (bids - mean) * actions[:, : bids.shape[1]]).sum(axis=1) > 0
