"""The three answers that the solver can give about a game."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dpp_gym.report.reasons import SOLVER_REASONS
from dpp_gym.results import ErrorSource, SolverReason
from dpp_gym.solver.solved_model import SolvedModel


@dataclass(frozen=True)
class Proved:
    """An argument that needs no numbers shows that nothing beats honest play."""

    agent: Any
    """Plays honestly."""
    gain = error = numerical_error = upper_bound = 0.0


@dataclass(frozen=True)
class Estimate:
    """The best gain in the window, by the model. Only play can tell whether the model fits."""

    agent: Any
    """Plays the strategy that has this gain."""
    gain: float
    errors: Mapping[ErrorSource, float]
    """The error by source. A short cut that no part covers raises a `doubt` instead."""
    absolute: bool
    """Honest play earns nothing, so gains are in typical fees a decision, and not relative."""
    honest: float
    """What honest play earns a decision."""
    honest_error: float
    endless_gain: float = 0.0
    """The best gain in an endless run, which may take far longer than the window to show."""
    doubt: SolverReason | None = None
    """A short cut that the error does not cover in this game. The game is then never safe."""
    model: SolvedModel | None = None
    """Only a far-sighted miner has one."""
    is_bound: bool = False
    """The gain is that of a miner who knows the coming demand. The `agent` does not know it."""

    @property
    def error(self) -> float:
        return float(sum(self.errors.values()))

    @property
    def numerical_error(self) -> float:
        """The error without the bounds on strategies that the solver's own agent does not try."""
        return self.error - self.errors.get("window", 0.0) - self.errors.get("lookahead", 0.0)

    @property
    def upper_bound(self) -> float:
        return self.gain + self.error


@dataclass(frozen=True)
class Unsolved:
    code: SolverReason
    details: Mapping[str, Any] = field(default_factory=dict)
    """What the code's sentence leaves open."""
    agent: Any = None
    """If the solver got that far: a good strategy, which is not known to be the best."""

    @property
    def reason(self) -> str:
        return SOLVER_REASONS[self.code].cause.format_map(self.details)


Solved = Proved | Estimate
Answer = Solved | Unsolved


def is_a_bound(answer: Answer) -> bool:
    return isinstance(answer, Estimate) and answer.is_bound


def for_any_play(answer: Answer) -> Answer:
    """The answer with continuation values that hold wherever an agent may take the market."""
    if is_a_bound(answer):  # A bound's value function is that of a miner with foresight.
        return Unsolved("replay")
    if isinstance(answer, Estimate) and answer.model:
        return replace(answer, model=answer.model.for_any_play())
    return answer
