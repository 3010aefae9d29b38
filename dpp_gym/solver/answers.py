"""The three answers that the solver can give about a game."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dpp_gym.report.reasons import SOLVER_REASONS
from dpp_gym.results import SolverReason


@dataclass(frozen=True)
class Proved:
    """An argument that needs no numbers shows that nothing beats honest play."""

    agent: Any
    """Plays honestly."""
    gain = error = upper_bound = 0.0


@dataclass(frozen=True)
class Estimate:
    """The best gain in the window, by the model. Only play can tell whether the model fits."""

    agent: Any
    """Plays the strategy that has this gain."""
    gain: float
    error: float
    absolute: bool
    """Honest play earns nothing, so gains are in typical fees a decision, and not relative."""
    honest: float
    """What honest play earns a decision."""
    honest_error: float
    window_gap: float = 0.0
    """The part of `error` that stands for strategies which are made for the window alone."""
    endless_gain: float = 0.0
    """The best gain in an endless run, which may take far longer than the window to show."""
    may_climb: bool = False
    """The honest price is at its floor, and the miner can lift it. No grid follows such a climb."""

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
        return SOLVER_REASONS[self.code].format_map(self.details)


Solved = Proved | Estimate
Answer = Solved | Unsolved
