"""A miner who holds a price: it trades revenue against the next price's distance from a target."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine.game import Game
from dpp_gym.engine.observation import ObservationLayout, Part
from dpp_gym.planning.axes import axes_of_prices
from dpp_gym.planning.planning_miner import (
    PlanningMiner,
    every_price,
    levels_in,
    levels_of,
    turns_in,
)

# What a learner may multiply each field of a `Target` by. Saved policies depend on these numbers.
_WEIGHT_FACTORS = 1.0, 0.3, 0.1, 0.0, 3.0
NUDGES = (1.0, 0.97, 1.03, 0.9, 1.1, 0.75, 1.3), _WEIGHT_FACTORS, _WEIGHT_FACTORS


class Target(NamedTuple):
    """A target price, and a penalty weight for next prices on either side of it.

    The penalty is `weight * capacity` for each unit of distance.
    """

    price: float
    weight_below: float
    weight_above: float


Targets = tuple[Target, ...]  # One for each situation


def _blocks_foreseen(game: Game) -> int:
    """How many coming blocks a holder tells apart as its own or not. The next two matter most."""
    return 2 if game.settings.run_length > 1 else min(2, game.settings.lookahead)


def situations_of(game: Game) -> ndarray:
    """The bidders a block in each situation for which a holder has a target of its own.

    The shape is [which foreseen blocks are the miner's, as bits; level of demand].
    """
    return np.tile(levels_of(game), (2 ** _blocks_foreseen(game), 1))


def situations_in(game: Game, shown: ObservationLayout, seen: ndarray) -> ndarray:
    """For each observation, a position in the flattened `situations_of`."""
    if not game.knows_turns:
        return levels_in(game, shown, seen)
    (phases, coming), ahead = turns_in(game, shown, seen), np.arange(_blocks_foreseen(game))
    # The current turn is the miner's, and the one after the known turns is taken not to be.
    has_turn = np.pad(coming, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
    turns = (phases[:, None] + 1 + ahead) // game.settings.run_length
    bits = np.take_along_axis(has_turn, turns, 1) @ 2**ahead
    return levels_in(game, shown, seen) + bits * len(levels_of(game))


class Holder(PlanningMiner):
    """Plays the first of the `entrants`. With `act_as`, each lane can play another of them."""

    def __init__(self, game: Game, entrants: Sequence[Targets]) -> None:
        price, below, above = np.array(entrants).reshape(-1, 3).T[..., None]
        grid = np.union1d(every_price(game), np.append(price, game.initial_price))
        values = game.capacity * np.minimum(below * (grid - price), above * (price - grid))
        axes = axes_of_prices(grid, game.takes_tips)
        super().__init__(game, axes, values, game.mechanism.declared.is_monotone)
        self._entrants = entrants

    def __reduce__(self) -> tuple:
        return type(self), (self._game, self._entrants)

    def rows_for(self, seen: ndarray) -> ndarray:
        return situations_in(self._game, self._shown, seen)

    def act_as(self, entrants: ndarray, seen: ndarray) -> ndarray:
        return self.act(seen, entrants * len(self._entrants[0]) + self.rows_for(seen))


def portable(game: Game, targets: Targets) -> ndarray:
    """A table to save. Each situation's row has its bidders and its target, in median values."""
    return np.column_stack(
        [situations_of(game).ravel(), np.divide(targets, (game.market.values.typical, 1, 1))]
    )


class Targeter:
    """Plays `portable` targets, changed by a learner's choice of `NUDGES`. Zero is no nudge."""

    def __init__(self, game: Game, targets: ndarray) -> None:
        game = game.played_by("raw")
        shown = ObservationLayout(game)
        self._single_bids = slice(shown[Part.BIDS].start, shown[Part.SIZES].stop)
        bidders = np.unique(targets[:, 0])
        nearest = np.abs(levels_of(game)[:, None] - bidders).argmin(axis=1)
        own = targets.reshape(-1, len(bidders), 4)[:, nearest, 1:].reshape(-1, 3)
        own = own * (game.market.values.typical, 1, 1)
        every = [tuple(map(Target._make, own * nudge)) for nudge in itertools.product(*NUDGES)]
        self._holder = Holder(game, every)

    def shown(self, seen: ndarray) -> ndarray:
        """What the menu's learner would see: raw observations without the single bids."""
        return np.delete(seen, self._single_bids, axis=-1)

    def raw_actions(self, seen: ndarray, choices: ndarray) -> ndarray:
        nudges = np.ravel_multi_index(tuple(choices.T), tuple(map(len, NUDGES)))
        return self._holder.act_as(nudges, seen)
