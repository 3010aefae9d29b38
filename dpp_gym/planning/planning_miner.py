"""A miner who builds the block with the most revenue plus continuation value."""

import functools
from typing import Any

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import controls_for, new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.observation import ObservationLayout, Part, memory_in
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE, NO_MEMORY
from dpp_gym.engine.trying import states_after, states_at
from dpp_gym.menu import MinerSees
from dpp_gym.planning import best_actions, block_search, size_search
from dpp_gym.planning.axes import Axes, values_at
from dpp_gym.planning.best_actions import LOW
from dpp_gym.planning.block_search import Continuation


class PlanningMiner:
    """An agent with raw actions, which is greedy for the continuation `values` on a grid.

    `values` has one of four shapes:

    - [level, point], with a row for each of `levels_of`;
    - [table, level, point], for a `MixedMiner`;
    - [block, point], if it is `timed`;
    - [phase of the run, coming turns as bits, level, point], to use what the miner knows of turns.

    The grid's points are prices. The rule's memory moves the next price, and has no value itself.
    """

    role, actions = "miner", "raw"

    def __init__(
        self, game: Game, axes: Axes, values: ndarray, is_monotone: bool, timed: bool = False
    ) -> None:
        self._game = game.played_by("raw")
        self._axes, self._values, self._is_monotone, self._timed = axes, values, is_monotone, timed
        self._space = new_workspace(self._game)
        self._shown, self._controls = ObservationLayout(self._game), controls_for(self._game)
        self._survey, self._candidates = (
            size_search.new_survey(game),
            size_search.new_candidates(game),
        )

    def __reduce__(self) -> tuple:
        """A workspace holds addresses, which mean nothing in another process."""
        return type(self), (self._game, self._axes, self._values, self._is_monotone, self._timed)

    @property
    def _tables(self) -> ndarray:
        return self._values.reshape(-1, self._values.shape[-1])

    @functools.cached_property
    def _continuations(self) -> Continuation:
        return block_search.new_continuation(self._axes.prices, self._tables, self._is_monotone)

    def continuation_values(self, seen: ndarray, states: ndarray) -> ndarray:
        """[observation, state]: the values of the states that may follow each observation."""
        return values_at(self._axes, self._tables, self.rows_for(seen), states)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[ndarray, None]:
        return self.by_tables(observation, 0), None

    def by_tables(self, observation: Any, tables: ndarray | int) -> ndarray:
        """The action for each observation, by its own table if `values` has several."""
        if np.shape(observation)[-1:] != (self._shown.size,):
            raise ValueError('this miner needs the market that it was made for, with actions="raw"')
        seen = np.ascontiguousarray(np.atleast_2d(observation), dtype=np.float32)
        actions = self.act(seen, tables * self._values.shape[-2] + self.rows_for(seen))
        return actions if np.ndim(observation) > 1 else actions[0]

    def rows_for(self, seen: ndarray) -> ndarray:
        """For each observation, the row of the flattened `values` that applies."""
        game, shown, shape = self._game, self._shown, self._values.shape[:-1]
        if self._timed:
            return np.rint(seen[:, MinerSees.PROGRESS].astype(float) * game.horizon).astype(int)
        if len(shape) <= 2:
            return levels_in(game, shown, seen)
        (phases, coming), known = turns_in(game, shown, seen), shape[1].bit_length() - 1
        patterns = coming[:, :known] @ 2 ** np.arange(known)
        return np.ravel_multi_index((phases, patterns, levels_in(game, shown, seen)), shape)

    def act(self, seen: ndarray, rows: ndarray) -> ndarray:
        """An action for each observation, by its row of `values`."""
        if self._timed:
            needed, rows = np.unique(rows, return_inverse=True)
            continuations = block_search.new_continuation(
                self._axes.prices, self._values[needed], self._is_monotone
            )
        else:
            continuations = self._continuations
        shown = self._space, self._controls, seen, self._states_in(seen)
        actions = np.zeros((len(seen), self._game.action_size), dtype=np.float32)
        if size_search.applies(self._game):
            best_actions.by_size(
                *shown, continuations, rows, self._survey, self._candidates, actions
            )
        else:
            best_actions.by_bids(
                *shown, continuations, rows, block_search.BestBlock.zeros(1)[0], actions
            )
        return actions

    def _states_in(self, seen: ndarray) -> ndarray:
        """The state that each observation shows. A price within rounding of a grid point is that.

        The point may be a tick of the rule's, from which a hair less would lead somewhere else.
        """
        game, grid = self._game, self._axes.prices
        prices = game.reference_price * np.exp(seen[:, MinerSees.LOG_PRICE], dtype=float)
        above = grid[np.searchsorted(grid[1:-1], prices * LOW, "right") + 1]
        memory = memory_in(seen[:, self._shown[Part.MEMORY]]) if game.has_memory else NO_MEMORY
        return states_at(np.where(above * LOW < prices, above, prices * LOW), memory)


class MemoryMiner(PlanningMiner):
    """A `PlanningMiner` whose grid has the rule's memory too. The rule reads only the size used."""

    def act(self, seen: ndarray, rows: ndarray) -> ndarray:
        states, space = self._states_in(seen), self._space
        after = states_after(space, states, size_search.surveyed_sizes(self._game))
        values = values_at(self._axes, self._tables, rows, after)
        actions = np.zeros((len(seen), self._game.action_size), dtype=np.float32)
        shown = space, self._controls, seen, states
        best_actions.on_surveys(*shown, values, self._survey, self._candidates, actions)
        return actions


class MixedMiner:
    """A mixed strategy: for each block it draws one of several tables of continuation values."""

    role, actions = "miner", "raw"

    def __init__(self, planner: PlanningMiner, chances: ndarray) -> None:
        """The planner's values are [table, level, point], and each table has its chance."""
        self._planner, self._cumulative = planner, np.cumsum(chances)[:-1]
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[ndarray, None]:
        draws = self._generator.random(len(np.atleast_2d(observation)))
        return self._planner.by_tables(observation, np.searchsorted(self._cumulative, draws)), None


def planner_for(
    game: Game, axes: Axes, values: ndarray, is_monotone: bool, timed: bool = False
) -> PlanningMiner:
    kind = MemoryMiner if game.has_memory else PlanningMiner
    return kind(game, axes, values, is_monotone, timed)


def every_price(game: Game) -> ndarray:
    """A coarse grid from the lowest price that a game can have to the highest."""
    return np.geomspace(LOWEST_PRICE, HIGHEST_PRICE, 100) * game.market.values.typical


def levels_of(game: Game) -> ndarray:
    """The bidders a block at each level of demand that a miner can tell from the others."""
    demand = game.market.demand
    return np.unique(demand.levels if demand.recorded is None else demand.usual)


def levels_in(game: Game, shown: ObservationLayout, seen: ndarray) -> ndarray:
    """For each observation, the level whose usual count of pending bids is nearest."""
    levels = levels_of(game)
    usual = levels + game.patience * np.maximum(0, levels - game.slots)
    pending = seen[:, MinerSees.PENDING] * game.capacity
    if game.is_sized:
        pending = np.count_nonzero(seen[:, shown[Part.SIZES]], axis=1)
    return np.abs(pending[:, None] - usual).argmin(axis=1)


def turns_in(game: Game, shown: ObservationLayout, seen: ndarray) -> tuple[ndarray, ndarray]:
    """For each observation: the blocks of its run that are gone, and a 0 or 1 for each turn."""
    length = game.settings.run_length
    left = np.rint(seen[:, shown[Part.RUN]].sum(axis=1) * length).astype(int)
    return length - 1 - left, seen[:, shown[Part.COMING_TURNS]].astype(int)
