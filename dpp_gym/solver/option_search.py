"""The best block for thousands of continuation values, from a few searches over blocks."""

import functools

import numpy as np
from numpy import ndarray

from dpp_gym.solver.mdp import Unrewarded
from dpp_gym.solver.model import ByLevel, FeeMarket
from dpp_gym.solver.turn_policies import NotConverged

LEFT_OUT = 0.02
"""An option that adds under this part of the gain is dropped, so bounds grow by this part."""
_LONGEST_WAIT = 64
_MOST_OPTIONS = 200


def distances(tables: ndarray, table: ndarray, occupancy: ndarray) -> ndarray:
    """How unlike one [level, price] table of continuation values each of several others is.

    It is the variance of their difference, because a constant changes no choice of block.
    """
    weights = occupancy + 1e-3 / occupancy.size
    weights /= weights.sum(axis=1, keepdims=True)
    apart = tables - table
    apart -= (weights * apart).sum(axis=-1, keepdims=True)
    return (weights * apart**2).sum(axis=(1, 2))


class OptionSearch:
    """Takes the best of the options so far, and tests that against a search over all blocks.

    The test is made on the table that is least like those searched before. If the search finds a
    clearly better block, that becomes an option, and the next call tests again. Each test in vain
    doubles the wait for the next one.
    """

    def __init__(self, model: FeeMarket, occupancy: ndarray, negligible: float) -> None:
        self._model, self._occupancy, self._negligible = model, occupancy, negligible
        self._honest, self._others = model.honest_blocks(), model.others_blocks
        self._options, self._searched = [self._honest], [np.zeros(model.shape)]
        self._wait = self._calls_left = 1

    def test_next_call(self) -> None:
        self._wait = self._calls_left = 1

    def others_block(self, continuation: ndarray) -> ndarray:
        """The values before another miner's block. Both arrays are [table, level, price]."""
        return _values_of(self._others, continuation, is_rewarded=False)

    def honest_block(self, continuation: ndarray, is_rewarded: bool) -> ndarray:
        return _values_of(self._honest, continuation, is_rewarded)

    def best_block(self, continuation: ndarray, is_rewarded: bool) -> ndarray:
        self._calls_left -= 1
        if not self._calls_left:
            was_useful = self._search(
                continuation if is_rewarded else Unrewarded.WEIGHT * continuation
            )
            self._wait = self._calls_left = 1 if was_useful else min(2 * self._wait, _LONGEST_WAIT)
        return self._best_option(continuation, is_rewarded)

    def _best_option(self, continuation: ndarray, is_rewarded: bool) -> ndarray:
        each = (_values_of(option, continuation, is_rewarded) for option in self._options)
        return functools.reduce(np.maximum, each)

    def _search(self, tables: ndarray) -> bool:
        nearest = np.min([distances(tables, each, self._occupancy) for each in self._searched], 0)
        table = tables[nearest.argmax()]
        table = table - table.max()
        self._searched.append(table)
        blocks = self._model.best_blocks(table)
        best = _values_of(blocks, table[None], is_rewarded=True)
        added = best - self._best_option(table[None], is_rewarded=True)
        earned = best - self.honest_block(table[None], is_rewarded=True)
        # A gain at prices that play does not yet visit may be the first step to a gain in play.
        is_useful = added.max() > LEFT_OUT * earned.max() + self._negligible
        is_useful |= (self._occupancy * (added - LEFT_OUT * earned)).sum() > self._negligible
        if is_useful:
            self._options.append(blocks)
        if len(self._options) >= _MOST_OPTIONS:
            raise NotConverged
        return bool(is_useful)


def _values_of(steps: ByLevel, continuation: ndarray, is_rewarded: bool) -> ndarray:
    values = np.empty(continuation.shape)
    for level, step in enumerate(steps):
        values[:, level] = (step.transitions @ continuation[:, level].T).T
        if is_rewarded:
            values[:, level] += step.rewards
    return values
