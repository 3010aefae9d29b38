"""A record of single decisions, for the words and the policy map of a report."""

import itertools
from dataclasses import dataclass

import numpy as np

from dpp_gym.audit.regrets import Regrets
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.observation import ObservationLayout, Part
from dpp_gym.menu import FIT, MINER_MENUS, BidderSees, Fit, MinerSees, Select
from dpp_gym.players.rollout import Watcher
from dpp_gym.results import Regret

RECORDED_EPISODES, _STEPS = 32, 4000
_BANDS = 10  # A box of states is made of deciles.


@dataclass(frozen=True)
class Decisions:
    """The first counted decisions of the first episodes. Each array has one row a decision."""

    price: np.ndarray
    features: np.ndarray
    """The `feature_columns` of the observations."""
    actions: np.ndarray
    """The menu choices. Of a raw action, only the first entries are kept."""
    could: np.ndarray
    """For each kind of deviation, whether it could change the outcome."""
    did: np.ndarray
    """For each kind of deviation, whether it was used."""
    favours_high: np.ndarray
    """Whether a miner's action prefers the higher of the eligible bids."""
    regret: np.ndarray
    """0 throughout where decisions were not valued."""

    def states(self, is_miner: bool, capacity: int) -> np.ndarray:
        """Two rows: the price, and a miner's eligible size or a bidder's value over the price."""
        features = self.features.astype(float)
        if is_miner:
            return np.array([self.price, np.rint(features[:, MinerSees.ELIGIBLE] * capacity)])
        return np.array([self.price, np.exp(features[:, BidderSees.LOG_VALUE])])


def regret_record(game: Game, decisions: Decisions) -> Regret:
    """The box of `states` whose part of the regret most exceeds its part of the decisions."""
    states, regret = decisions.states(game.player.is_miner, game.capacity), decisions.regret
    edges = np.quantile(states, np.arange(1, _BANDS) / _BANDS, axis=1).T
    bands = np.array([*map(np.searchsorted, edges, states)])
    excess = np.zeros((_BANDS, _BANDS))
    np.add.at(excess, tuple(bands), regret / regret.sum() - 1 / len(regret))
    spans = list(itertools.starmap(slice, itertools.combinations(range(_BANDS + 1), 2)))
    largest_first = sorted(itertools.product(spans, spans), key=lambda box: -excess[box].size)
    box = max(largest_first, key=lambda box: round(excess[box].sum(), 2))
    within = [(span.start <= own) & (own < span.stop) for span, own in zip(box, bands, strict=True)]
    is_worst = within[0] & within[1]
    names = "price", "eligible" if game.player.is_miner else "value"
    return {
        "where": {
            name: [float(figures[is_worst].min()), float(figures[is_worst].max())]
            for name, figures, own in zip(names, states, within, strict=True)
            if not own.all()
        },
        "part_of_decisions": float(is_worst.mean()),
        "part_of_regret": float(regret[is_worst].sum() / regret.sum()),
    }


def feature_columns(game: Game) -> list[int]:
    """Where an observation shows the market, and what a miner knows of its turns."""
    return ObservationLayout(game).columns(Part.MARKET, Part.RUN, Part.COMING_TURNS)


class Recorder(Watcher):
    def __init__(self, game: Game, regrets: Regrets | None = None) -> None:
        self._regrets = regrets
        self._columns, self._bids = (
            np.array(feature_columns(game)),
            ObservationLayout(game)[Part.BIDS],
        )
        self._steps: list[tuple[np.ndarray, ...]] = []
        self._steps_left = [_STEPS] * RECORDED_EPISODES
        self._before: tuple[list[np.ndarray], list[np.ndarray]] | None = None

    def before_step(self, batch: Batch, first: int, actions: np.ndarray) -> None:
        self._before, lanes = None, slice(RECORDED_EPISODES - first)
        if first >= RECORDED_EPISODES or not self._steps_left[first]:
            return
        if batch.blocks[lanes].max() < batch.state.meter["burn_in"][0]:
            return
        seen, choices = batch.observations[lanes], actions[lanes, : len(MINER_MENUS)]
        favours_high = _favours_high(batch.game, seen[:, self._bids], actions[lanes])
        state = [batch.prices[lanes].copy(), seen[:, self._columns], choices.copy(), favours_high]
        self._before = state, [count.copy() for count in _counts(batch, lanes)]

    def after_step(self, batch: Batch, first: int, actions: np.ndarray) -> None:
        if self._before:
            (*state, favours_high), counts = self._before
            now = _counts(batch, slice(RECORDED_EPISODES - first))
            counted, could, did = map(np.greater, now, counts)
            regret = self._regrets.latest[: len(counted)] if self._regrets else 0.0 * counted
            self._steps.append((counted, *state, could, did, favours_high, regret))
            self._steps_left[first] -= 1

    def decisions(self) -> Decisions | None:
        if not self._steps:
            return None
        counted, *columns = map(np.concatenate, zip(*self._steps, strict=True))
        return Decisions(*(column[counted] for column in columns)) if counted.any() else None


def _counts(batch: Batch, lanes: slice) -> list[np.ndarray]:
    return [batch.accounts[key][lanes, 0] for key in ("decisions", "chances", "deviations")]


def _favours_high(game: Game, bids: np.ndarray, actions: np.ndarray) -> np.ndarray:
    if game.player.actions == "continuous":
        return actions[:, 0] > 0
    if not (game.player.is_miner and game.player.raw):
        packs = (actions[:, FIT : FIT + 1] == Fit.PACKED.value).any(axis=1)
        return (actions[:, 0] == Select.HIGHEST.value) | packs
    eligible = bids >= 1 if game.mechanism.posts_price else bids > 0
    total, count = (each.sum(axis=1, keepdims=True) for each in (bids * eligible, eligible))
    mean = total / np.maximum(1, count)
    return (eligible * (bids - mean) * actions[:, : bids.shape[1]]).sum(axis=1) > 0
