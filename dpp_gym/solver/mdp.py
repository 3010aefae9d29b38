"""Finite Markov decision processes, and the algorithms that solve them.

A process has states s = 0, ..., n - 1. In each period an action a earns the expected reward
r(s, a), and leads to the state s' with the chance P(s' | s, a). With the discount d, the optimal
value function V solves the Bellman equation

    V(s) = max over a of  r(s, a) + d * sum over s' of P(s' | s, a) V(s').

The second term is the continuation value of the action. A `Model` never lists its actions, which
may be countless. It gives the *greedy step* for any V: the rewards and transitions of the actions
that attain that maximum. It also gives the *honest step*, which gains are measured against.

`policy_iteration` finds the best policy for an endless run, and `backward_induction` the best one
for a given number of periods. Nothing here knows what a state stands for.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy import ndarray

from dpp_gym.solver import markov

DISCOUNT = 1 - 1e-7
"""Almost 1. At 1, policy iteration fails where a policy splits the states into closed sets."""
_MOST_ITERATIONS = 40


class Step(NamedTuple):
    """One period under one choice of action in each state."""

    transitions: markov.Matrix
    """[state, next state]: the transition matrix."""
    rewards: ndarray
    """[state]: the expected reward."""


def mixture(steps: Sequence[Step], chances: Sequence[float]) -> Step:
    """The step that takes each of the steps with its chance."""
    pairs = list(zip(steps, chances, strict=True))
    return Step(
        sum(chance * step.transitions for step, chance in pairs),
        np.sum([chance * step.rewards for step, chance in pairs], axis=0),
    )


class Model(Protocol):
    start: ndarray
    """[state]: the chance that play starts there."""

    def honest_step(self) -> Step: ...

    def greedy_step(self, values: ndarray, discount: float) -> Step:
        """The step that maximises rewards + discount * transitions @ values in every state."""


class Policy(Protocol):
    """What policy iteration needs of a stationary policy."""

    def values(self) -> ndarray:
        """The policy's value function, up to a constant, in the form that `improved` takes."""

    def improved(self, values: ndarray) -> tuple[Self, float]:
        """The greedy policy for this policy's values, and the Bellman residual.

        The residual is the most that the greedy policy adds in one period. No policy's long-run
        mean reward is higher than this policy's by more than that.
        """


AnyPolicy = TypeVar("AnyPolicy", bound=Policy)


class Iterated(NamedTuple, Generic[AnyPolicy]):
    policy: AnyPolicy
    values: ndarray
    """The values for which `improved` is greedy."""
    improved: AnyPolicy
    residual: float


def policy_iteration(
    policy: AnyPolicy, tolerance: Callable[[AnyPolicy], float]
) -> Iterated[AnyPolicy]:
    """Improve a policy until its Bellman residual is within `tolerance(policy)`.

    If that takes too many iterations, the result's residual is the larger one that was reached.
    """
    for _ in range(_MOST_ITERATIONS):
        values = policy.values()
        improved, residual = policy.improved(values)
        if residual <= tolerance(policy):
            break
        policy = improved
    return Iterated(policy, values, improved, residual)


class MatrixPolicy:
    """The `Policy` that takes the same `step` of a model in every period.

    An *occupancy* is the part of the periods that is spent in each state.
    """

    def __init__(self, model: Model, step: Step, discount: float = DISCOUNT) -> None:
        self.step, self._model, self._discount = step, model, discount
        self._inverse = markov.inverse_of(step.transitions, DISCOUNT)
        self.endless_occupancy = self._occupancy(model.start)
        self.endless_reward = float(self.endless_occupancy @ step.rewards)
        """The mean reward a period in an endless run."""

    def values(self) -> ndarray:
        """Rewards are taken less their long-run mean, which keeps values small and precise."""
        inverse = self._inverse
        if self._discount != DISCOUNT:
            inverse = markov.inverse_of(self.step.transitions, self._discount)
        return inverse.values(self.step.rewards - self.endless_reward)

    def improved(self, values: ndarray) -> tuple[Self, float]:
        own, greedy = self.step, self._model.greedy_step(values, self._discount)
        later = self._discount * (greedy.transitions - own.transitions) @ values
        residual = max(0.0, (greedy.rewards - own.rewards + later).max())
        return type(self)(self._model, greedy, self._discount), residual

    def occupancies(self, burn_in: int, horizon: int) -> tuple[ndarray, ndarray]:
        """The occupancy of the `horizon` periods after the burn-in, and that of both together."""
        transitions, start = self.step.transitions, self._model.start
        opening = markov.chances_after(transitions, burn_in, start, DISCOUNT)
        closing = markov.chances_after(transitions, horizon, opening, DISCOUNT)
        # A stretch of periods is an endless run from its start, less an endless run from its end.
        return self._occupancy(opening - closing), self._occupancy(start - closing)

    def _occupancy(self, start: ndarray) -> ndarray:
        visits = np.maximum(self._inverse.visits(start), 0)
        return visits / visits.sum()


class Stage(NamedTuple):
    """Periods in a row that all take the greedy step of the last of them.

    Stages of one period give the exact optimum. Longer ones save time far from the end, where the
    greedy step hardly changes.
    """

    model: Model
    periods: int


class SolvedStage(NamedTuple):
    stage: Stage
    step: Step
    values_after: ndarray
    values_before: ndarray


def backward_induction(last_first: Iterable[Stage]) -> Iterator[SolvedStage]:
    """Solve the stages from the end of play back to its start. Nothing counts after the end."""
    values = None
    for stage in last_first:
        after = np.zeros(len(stage.model.start)) if values is None else values
        step = stage.model.greedy_step(after - after.max(), 1.0)
        values = markov.values_before(*step, stage.periods, after)
        yield SolvedStage(stage, step, after, values)


def optimistic_values(
    model: Model, periods: int, final_values: ndarray, most_reward: float
) -> ndarray:
    """At least the most that any strategy earns in that many periods, plus the `final_values`.

    This is backward induction in stages that double in length. A stage's step is least apt in the
    stage's first period, so every period of the stage is credited with the Bellman residual there.
    Where play cycles such credits grow fast, and `most_reward` in any period bounds them.
    """
    values, done = final_values, 0
    step = model.greedy_step(values - values.max(), 1.0)
    while done < periods:
        length = min(periods - done, max(1, done))
        values = markov.values_before(*step, length, values)
        centred = values - values.max()
        greedy = model.greedy_step(centred, 1.0)
        residuals = (
            greedy.rewards - step.rewards + (greedy.transitions - step.transitions) @ centred
        )
        credit = Step(step.transitions, np.maximum(0, residuals))
        values = values + markov.values_before(*credit, length - 1, np.zeros(len(values)))
        step, done = greedy, done + length
        values = np.minimum(values, done * most_reward + final_values.max())
    return values


class Unrewarded:
    """Another `Model` without its rewards, so that only the next state counts."""

    WEIGHT = 1e4
    """A continuation value with this weight leaves rewards no say in the choice of an action."""

    def __init__(self, model: Model) -> None:
        self.start, self._model = model.start, model

    def honest_step(self) -> Step:
        return Step(self._model.honest_step().transitions, np.zeros(len(self.start)))

    def greedy_step(self, values: ndarray, discount: float) -> Step:
        step = self._model.greedy_step(values, self.WEIGHT * discount)
        return Step(step.transitions, np.zeros(len(self.start)))
