"""A miner who holds a price: each block takes it as near to an aim as is worth the stake."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine.game import Game
from dpp_gym.engine.miner import FEATURES
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE
from dpp_gym.mechanisms import MECHANISMS
from dpp_gym.planning.planning_miner import PlanningMiner, levels_in, levels_of, turns_in

# What a learner may multiply each part of an `Aim` by. Saved policies depend on these.
_STAKES = 1.0, 0.3, 0.1, 0.0, 3.0
NUDGES = (1.0, 0.97, 1.03, 0.9, 1.1, 0.75, 1.3), _STAKES, _STAKES


class Aim(NamedTuple):
    """A next price costs the miner `stake * capacity` for each unit that it is from `price`."""

    price: float
    stake_below: float
    stake_above: float


Aims = tuple[Aim, ...]  # One for each situation


def _blocks_foreseen(game: Game) -> int:
    """The next two matter most."""
    return 2 if game.settings.run_length > 1 else min(2, game.settings.lookahead)


def situations_of(game: Game) -> ndarray:
    """[which of the next blocks it knows to be its own, as bits; level of demand]: the bidders."""
    return np.tile(levels_of(game), (2 ** _blocks_foreseen(game), 1))


def situations_in(game: Game, seen: ndarray) -> ndarray:
    """For each observation, a position in the flattened `situations_of`."""
    if not game.turn_features:
        return levels_in(game, seen)
    (phases, coming), ahead = turns_in(game, seen), np.arange(_blocks_foreseen(game))
    has_turn = np.pad(coming, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))  # This one first
    turns = (phases[:, None] + 1 + ahead) // game.settings.run_length
    bits = np.take_along_axis(has_turn, turns, 1) @ 2**ahead
    return levels_in(game, seen) + bits * len(levels_of(game))


class Holder(PlanningMiner):
    """It can play as any of several entrants, and unless it is told which, as the first."""

    def __init__(self, game: Game, entrants: Sequence[Aims]) -> None:
        price, below, above = np.array(entrants).reshape(-1, 3).T[..., None]
        grid = np.geomspace(LOWEST_PRICE, HIGHEST_PRICE, 100) * game.market.values.typical
        grid = np.union1d(grid, np.append(price, game.initial_price))
        worth = game.capacity * np.minimum(below * (grid - price), above * (price - grid))
        # One more bid never lowers a built-in rule's price. Nobody has shown that of a user's.
        super().__init__(game, grid, worth, grows=game.mechanism.name in MECHANISMS)
        self._entrants = entrants

    def __reduce__(self) -> tuple:
        return type(self), (self._game, self._entrants)

    def rows_for(self, seen: ndarray) -> ndarray:
        return situations_in(self._game, seen)

    def act_as(self, entrants: ndarray, seen: ndarray) -> ndarray:
        return self.act(seen, entrants * len(self._entrants[0]) + self.rows_for(seen))


def portable(game: Game, aims: Aims) -> ndarray:
    """A row for each situation: its bidders, and its aim with the price in median values."""
    return np.column_stack(
        [situations_of(game).ravel(), np.divide(aims, (game.market.values.typical, 1, 1))]
    )


class Aimer:
    """Plays a learner's choices among the `NUDGES` to `portable` aims. All zeros changes none."""

    def __init__(self, game: Game, aims: ndarray) -> None:
        self._game = game = game.played_by("raw")
        bidders = np.unique(aims[:, 0])
        nearest = np.abs(levels_of(game)[:, None] - bidders).argmin(axis=1)
        own = aims.reshape(-1, len(bidders), 4)[:, nearest, 1:].reshape(-1, 3)
        own = own * (game.market.values.typical, 1, 1)
        every = [tuple(map(Aim._make, own * nudge)) for nudge in itertools.product(*NUDGES)]
        self._holder = Holder(game, every)

    def shown(self, seen: ndarray) -> ndarray:
        """What the menu's learner would see: raw observations without the single bids."""
        bids = self._game.most_pending * (1 + self._game.is_sized)
        return np.delete(seen, slice(FEATURES, FEATURES + bids), axis=-1)

    def raw_actions(self, seen: ndarray, choices: ndarray) -> ndarray:
        nudges = np.ravel_multi_index(tuple(choices.T), tuple(map(len, NUDGES)))
        return self._holder.act_as(nudges, seen)
