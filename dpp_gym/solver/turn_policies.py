"""Policies of a miner whose turns come in runs, or are known ahead.

The state of `model` gains two dimensions: the *phase*, which counts the blocks of the current run,
and the *pattern* of turns. Bit k of a pattern says whether the miner has the k-th turn from now, so
the miner builds in the odd patterns. In each state, a policy takes one of a few *options*: steps
that a search over blocks has found.

There are too many states for a transition matrix. So linear systems are solved by GMRES, a turn at
a time, and preconditioned with the small process that averages over phases and patterns.
"""

import copy
import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gmres

from dpp_gym.native.compiling import compiled, vectorised
from dpp_gym.solver.grid_solution import Performance
from dpp_gym.solver.markov import as_dense
from dpp_gym.solver.mdp import DISCOUNT, Step
from dpp_gym.solver.model import ByLevel, FeeMarket

_OTHERS_BLOCK, _HONEST_BLOCK = 0, 1  # The first two options
_OWN = np.s_[:, 1::2]  # In an array of [phase, pattern], the blocks that the miner builds
_PRECISION, _LEAST_PRECISION = 1e-8, 1e-4
_SETTLED = 1e-4  # An occupancy this close to that of an endless run is taken to stay there.
_MOST_TURNS = 5000


class NotConverged(ArithmeticError):
    pass


class Occupancy(NamedTuple):
    at_start: ndarray
    """[pattern, level, price]: the part of the turns that start in each state."""
    by_state: ndarray
    """[level, price]: the part of the blocks that is spent in each state."""
    revenue_by_phase: ndarray
    """What the blocks of each phase add to the mean revenue."""

    @property
    def revenue(self) -> float:
        return float(self.revenue_by_phase.sum())

    @property
    def swing(self) -> float:
        """The most by which a part of a run earns more, or less, than its share of the whole."""
        excess = self.revenue_by_phase - self.revenue_by_phase.mean()
        return float(np.ptp(np.cumsum(excess)) * len(excess))


class Options:
    """`transitions` is [option, level, price, next price], and `rewards` [option, level, price]."""

    def __init__(self, model: FeeMarket) -> None:
        levels, prices = model.shape
        self.transitions = np.empty((0, levels, prices, prices))
        self.rewards = np.empty((0, levels, prices))
        self.add(model.others_blocks)
        self.add(model.honest_blocks())

    def add(self, by_level: ByLevel) -> None:
        transitions, rewards = zip(*by_level, strict=True)
        self.transitions = np.concatenate([self.transitions, [[*map(as_dense, transitions)]]])
        self.rewards = np.concatenate([self.rewards, [rewards]])


class TurnPolicy:
    """An `mdp.Policy` that chooses among the options in each state. A new one is honest.

    Its values are continuation values, in the miner's own blocks alone. Their shape is
    [phase, coming turns, level, next price].
    """

    def __init__(self, model: FeeMarket, options: Options, lookahead: int) -> None:
        self._model, self._options = model, options
        self._newest_turn = np.array([1 - model.game.share, model.game.share])
        self._pattern_chances = functools.reduce(np.kron, [self._newest_turn] * (lookahead + 1))
        self._shape = len(self._pattern_chances), *model.shape
        self._start = np.outer(self._pattern_chances, model.start).reshape(self._shape)
        self._turn_values = np.zeros(self._shape)  # At a turn's start. GMRES begins from these.
        phases = model.game.settings.run_length
        self._choices = np.full((phases, *self._shape), _OTHERS_BLOCK, np.int16)
        self._choices[_OWN] = _HONEST_BLOCK
        self.own_chances = np.tile(self._pattern_chances[1::2] / phases, (phases, 1))
        """[phase, coming turns]: the part of all blocks that the miner builds in each."""

    def values(self) -> ndarray:
        rewards, factors = self._rewards(), self._coarse_factors()

        def roughly_inverse(values: ndarray) -> ndarray:
            mean = np.tensordot(self._pattern_chances, values, 1)
            return values + linalg.lu_solve(factors, mean.ravel()).reshape(mean.shape) - mean

        def less_a_turn_later(values: ndarray) -> ndarray:
            return values - self._backward(values, np.zeros(len(rewards)))[0]

        in_a_turn = self._backward(np.zeros(self._shape), rewards)[0]
        size = float(np.linalg.norm(in_a_turn))
        values = _solved(less_a_turn_later, in_a_turn, roughly_inverse, self._turn_values, size)
        self._turn_values = values
        return np.array(self._backward(values - values.max(), rewards)[1])[_OWN]

    def improved(self, values: ndarray) -> tuple[Self, float]:
        """The residual is a mean over phases and patterns, at the worst level and price."""
        greedy, options = copy.copy(self), self._options
        vars(greedy).pop("endless", None)
        greedy._choices = self._choices.copy()
        before, best = np.zeros(values.shape), np.full(values.shape, -np.inf)
        tie = 1e-10 * np.abs(options.rewards[_HONEST_BLOCK])
        for option in range(_HONEST_BLOCK, len(options.rewards)):
            score = np.einsum("lpq,ablq->ablp", options.transitions[option], values, optimize=True)
            score += options.rewards[option]
            np.copyto(before, score, where=self._choices[_OWN] == option)
            np.copyto(greedy._choices[_OWN], option, where=score > best + tie)
            np.maximum(best, score, out=best)
        return greedy, float(np.tensordot(self.own_chances, best - before).max())

    @functools.cached_property
    def endless(self) -> Occupancy:
        return self._endless_from(self._start)

    def performance(self) -> Performance:
        """A run that the window cuts counts as a part of a whole run, whichever part it is."""
        (burn_in, _), end = self._model.game.window, self._model.game.window.end
        here, length = self._start, len(self._choices)
        window, episode = np.zeros((2, *self._shape))
        for first in range(0, end, length):
            is_settled = np.abs(here - self.endless.at_start).sum() < _SETTLED
            last = end if is_settled else min(first + length, end)
            here = self._endless_from(here).at_start if is_settled else here
            window += here * max(0, last - max(first, burn_in))
            episode += here * (last - first)
            if is_settled:
                break
            if first > _MOST_TURNS * length:
                raise NotConverged
            here = (after := self._forward(here)[-1]) / after.sum()
        counted, whole = self._occupancy(window), self._occupancy(episode)
        visited = (whole.by_state + self.endless.by_state).sum(axis=0) / 2
        return Performance(counted.revenue, self.endless.revenue, counted.by_state, visited)

    def mean_step(self) -> Step:
        """The step over levels and prices alone, averaged over phases and patterns."""
        options = self._options
        used = np.array(
            [
                np.tensordot(self._pattern_chances, (self._choices == option).mean(axis=0), 1)
                for option in range(len(options.rewards))
            ]
        )
        transitions = np.einsum("klp,klpq->lpq", used, options.transitions)
        by_level = map(Step, transitions, (used * options.rewards).sum(axis=0))
        return self._model.with_demand(list(by_level))

    def _endless_from(self, start: ndarray) -> Occupancy:
        """The discount leaves a trace of the `start` in the result."""
        factors = self._coarse_factors()

        def roughly_inverse(visits: ndarray) -> ndarray:
            total = visits.sum(axis=0)
            spread = linalg.lu_solve(factors, total.ravel(), trans=1).reshape(total.shape)
            return visits + self._pattern_chances[:, None, None] * (spread - total)

        def less_a_turn_later(visits: ndarray) -> ndarray:
            return visits - self._forward(visits)[-1]

        first = start * (1 - DISCOUNT ** len(self._choices))
        visits = _solved(less_a_turn_later, first, roughly_inverse, roughly_inverse(first), 0.01)
        return self._occupancy(np.maximum(0, visits))

    def _occupancy(self, at_start: ndarray) -> Occupancy:
        phases = np.array(self._forward(at_start)[:-1])
        phases /= phases.sum()
        by_phase = (phases * self._rewards()).sum(axis=(1, 2, 3))
        return Occupancy(at_start / at_start.sum(), phases.sum(axis=(0, 1)), by_phase)

    def _rewards(self) -> ndarray:
        return self._options.rewards[(self._choices, *np.indices(self._shape[1:]))]

    def _backward(self, values: ndarray, rewards: ndarray) -> tuple[ndarray, list[ndarray]]:
        """Go back one turn from the `values` at the next turn's start.

        Returns the values at this turn's start, and the continuation values of each phase.
        """
        coming = np.tensordot(self._newest_turn, values.reshape(2, -1, *self._shape[1:]), 1)
        values, continuations = coming.repeat(2, axis=0), []
        for choices, earned in zip(self._choices[::-1], rewards[::-1], strict=True):
            continuations.append(DISCOUNT * self._model.switching @ values)
            values = np.empty(self._shape)
            _expect(self._options.transitions, choices, continuations[-1], values)
            values += earned
        return values, continuations[::-1]

    def _forward(self, visits: ndarray) -> list[ndarray]:
        """From the visits at a turn's start: those in each phase, and at the next turn's start."""
        phases = [visits]
        for choices in self._choices:
            after = np.zeros(self._shape)
            _spread(self._options.transitions, choices, phases[-1], after)
            phases.append(DISCOUNT * self._model.switching.T @ after)
        coming = phases[-1][::2] + phases[-1][1::2]
        return [*phases[:-1], np.multiply.outer(self._newest_turn, coming).reshape(self._shape)]

    def _coarse_factors(self) -> tuple:
        transitions = DISCOUNT * self.mean_step().transitions
        in_a_turn = np.linalg.matrix_power(transitions, len(self._choices))
        return linalg.lu_factor(np.eye(len(transitions)) - in_a_turn)


def _solved(
    linear: Callable, target: ndarray, roughly_inverse: Callable, start: ndarray, size: float
) -> ndarray:
    """The x for which `linear(x)` is the target, to a precision that is relative to `size`."""

    def both(flat: ndarray) -> ndarray:
        return linear(roughly_inverse(flat.reshape(target.shape))).ravel()

    operator = LinearOperator((target.size, target.size), both, dtype=float)
    left = (target - linear(start)).ravel()
    found, failed = gmres(operator, left, rtol=0, atol=_PRECISION * size, restart=60, maxiter=10)
    # Where a policy nearly splits the prices into closed sets, rounding can stall the iteration.
    if failed and np.linalg.norm(left - both(found)) > _LEAST_PRECISION * size:
        raise NotConverged
    return start + roughly_inverse(found.reshape(target.shape))


@vectorised
def _dot(first: ndarray, second: ndarray) -> float:
    total = 0.0
    for position in range(len(first)):
        total += first[position] * second[position]
    return total


@compiled
def _expect(transitions: ndarray, choices: ndarray, continuation: ndarray, values: ndarray) -> None:
    """Write to `values` the expected continuation value of each state's option."""
    for level, price in np.ndindex(choices.shape[1:]):
        for pattern in range(len(choices)):
            chances = transitions[choices[pattern, level, price], level, price]
            values[pattern, level, price] = _dot(chances, continuation[pattern, level])


@compiled
def _spread(transitions: ndarray, choices: ndarray, visits: ndarray, after: ndarray) -> None:
    """Add to `after` where each state's option takes the visits of that state."""
    for pattern, level, price in np.ndindex(choices.shape):
        chances, row = (
            transitions[choices[pattern, level, price], level, price],
            after[pattern, level],
        )
        here = visits[pattern, level, price]
        for position in range(len(row)):
            row[position] += here * chances[position]
