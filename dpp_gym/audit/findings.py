"""All that an audit has found out, frozen. `verdict` gives its words from these values alone."""

from dataclasses import dataclass

from dpp_gym.audit.gain import Gain
from dpp_gym.solver.answers import Answer


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one agent earned in play. It may have had several *looks*, each with more episodes."""

    agent: str
    is_built_in: bool
    first_look: Gain
    all_looks: Gain
    deciding: Gain
    """The gain in all looks: at 99% after the first look alone, and else at 99.9%."""
    in_all: Gain
    """The gain over whole episodes, burn-in included, at the same confidence."""
    loses_in_all: bool
    """The agent clearly loses more in the burn-in than it gains in the window."""


@dataclass(frozen=True)
class Findings:
    tolerance: float
    audited: Measurement
    """The agent that the user asked about."""
    others: tuple[Measurement, ...]
    """The solver's agent and the challengers, as far as the words needed them."""
    for_the_report: tuple[Measurement, ...]
    """Challengers that only a report needed. Asking for a report must not change a word."""
    optimum: Answer
    """The solver's answer. It is `Unsolved` too if the solver's own agent did not earn it."""
    solver_sees_a_gain: bool
    """The solver's answer, before any play, was a gain above the tolerance."""
    end_effect: float
    """The part of the honest payoff that depends on where the window ends. 0 if not measured."""
    nothing: float
    """The largest absolute gain that a price at its floor can explain."""
    burns_everything: bool
    """The player is a miner, the whole price is burned, and nobody tips."""
