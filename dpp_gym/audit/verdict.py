"""From findings to words: the one place where any command's `overall` and `verdict` are decided.

Nothing here plays or solves. `docs/solver.md` states the same rules, under the same numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from dpp_gym.audit.findings import Findings, Measurement
from dpp_gym.audit.gain import Gain
from dpp_gym.report.reasons import SOLVER_REASONS
from dpp_gym.results import (
    ErrorSource,
    NotCounted,
    Overall,
    OverallReason,
    SolverReason,
    Verdict,
    VerdictReason,
)
from dpp_gym.solver.answers import Answer, Estimate, Proved, Unsolved

UNMODELLED_GAIN = 0.02
"""The part of the optimum that no error of the solver's covers, such as float32 observations."""
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Decision:
    overall: Overall
    overall_reason: OverallReason
    verdict: Verdict
    verdict_reason: VerdictReason
    witness: Measurement | None
    optimum: Answer
    """The findings' optimum, or `Unsolved` if an agent has beaten it."""
    solver_reason: SolverReason | None
    """Why there is no optimum, or why the one that there is leaves the game `unknown`."""
    not_counted: dict[str, NotCounted]
    """Where there is no witness: the built-in agents that seem to be one, and why they are not."""


def decide(findings: Findings) -> Decision:
    tolerance, audited = findings.tolerance, findings.audited

    # 1. What counts of each agent's gain, and the witness: the audited agent, or else the best.
    counted = {
        each: counted_gain(each, findings.optimum, findings.solver_sees_a_gain, tolerance)
        for each in (audited, *findings.others)
    }
    witnesses = [each for each in counted if is_witness(each, counted[each], tolerance)]
    best = max(witnesses, key=lambda each: each.all_looks.mean, default=None)
    witness = audited if audited in witnesses else best

    # 2. The optimum is withdrawn if an agent beats it.
    optimum = findings.optimum
    for each in counted:
        optimum = unless_beaten(optimum, each, tolerance, counted[each])

    # 3. The game is safe if the optimum's upper bound is within the tolerance, beyond doubt.
    doubt = _doubt(optimum, findings, tolerance) if is_bounded(optimum, tolerance) else None
    is_safe = is_bounded(optimum, tolerance) and not doubt

    # 4. The word on the mechanism.
    honest_earns_nothing = audited.first_look.absolute
    best_earns_nothing = not isinstance(optimum, Unsolved) and optimum.gain <= findings.nothing
    overall: Overall
    why: OverallReason
    if witness:
        overall, why = "exploitable", _whose_gain(witness, findings)
    elif honest_earns_nothing and findings.burns_everything:
        overall, why = "vacuous", "all_is_burned"
    elif honest_earns_nothing and best_earns_nothing and is_safe:
        overall, why = "vacuous", "nothing_to_earn"
    elif is_safe:
        overall, why = "robust", "proved" if isinstance(optimum, Proved) else "bounded"
    elif isinstance(optimum, Unsolved):
        overall, why = "unknown", "no_optimum"
    else:
        overall, why = "unknown", "bound_in_doubt" if doubt else "bound_above_tolerance"

    # 5. The word on the audited agent. Only its first look can make it `profitable`.
    verdict: Verdict = "robust" if is_safe else "none_found"
    shown: VerdictReason = "not_shown"
    if audited.first_look.low > tolerance:
        if witness is audited:
            verdict, shown = "profitable", "gains"
        else:
            shown = _why_not_counted(audited)

    solver_reason = optimum.code if isinstance(optimum, Unsolved) else doubt
    if why == "bound_above_tolerance" and isinstance(optimum, Estimate):
        solver_reason = _why_above(optimum, tolerance)
    not_counted = {} if witness else _not_counted(findings)
    return Decision(overall, why, verdict, shown, witness, optimum, solver_reason, not_counted)


@dataclass(frozen=True)
class Regret:
    """What one miner of a profile gains by leaving it."""

    best_response: str
    gain: Gain
    bound: float | None
    why_no_bound: str | None


def regret_in(findings: Findings) -> Regret:
    """From the findings on a miner whose gains are measured against the profile."""
    decision, tolerance = decide(findings), findings.tolerance
    best, optimum = decision.witness or findings.audited, decision.optimum
    is_bought = not decision.witness and best.deciding.low > tolerance
    gain = best.in_all if is_bought else best.deciding
    if isinstance(optimum, Unsolved):
        return Regret(best.agent, gain, None, optimum.reason)
    if doubt := _doubt(optimum, findings, max(tolerance, optimum.upper_bound)):
        return Regret(best.agent, gain, None, SOLVER_REASONS[doubt].cause)
    return Regret(best.agent, gain, optimum.upper_bound, None)


def is_equilibrium(regrets: Sequence[Regret], tolerance: float) -> bool | None:
    """It takes a bound for every miner to say yes, and one miner's gain in play to say no."""
    if any(each.gain.low > tolerance for each in regrets):
        return False
    return all(each.bound is not None and each.bound <= tolerance for each in regrets) or None


def counted_gain(
    played: Measurement, optimum: Answer, solver_sees_a_gain: bool, tolerance: float
) -> float:
    """The most that counts of an agent's gain in the window.

    The burn-in is not measured, so an agent could spend any amount in it to buy a small gain.
    """
    if solver_sees_a_gain:  # Then a loss in the burn-in is an investment that pays in the long run.
        return math.inf
    if is_bounded(optimum, tolerance):
        return played.in_all.low
    return -math.inf if played.loses_in_all else math.inf


def is_witness(played: Measurement, counted: float, tolerance: float) -> bool:
    return min(played.deciding.low, counted) > tolerance


def unless_beaten(
    optimum: Answer, played: Measurement, tolerance: float, counted: float = math.inf
) -> Answer:
    """The optimum, or `Unsolved` if that agent's play contradicts it."""
    if isinstance(optimum, Unsolved):
        return optimum
    # Twice the interval's margin is allowed, so that chance does not set the solver aside.
    gain = played.first_look
    clearly_gains = min(gain.mean - 2 * (gain.mean - gain.low), counted)
    is_far_above = clearly_gains > optimum.upper_bound * (1 + UNMODELLED_GAIN) + _ROUNDING
    if is_far_above or (is_witness(played, counted, tolerance) and is_bounded(optimum, tolerance)):
        return Unsolved("beaten", {"agent": played.agent}, optimum.agent)
    return optimum


def is_bounded(optimum: Answer, tolerance: float) -> bool:
    return not isinstance(optimum, Unsolved) and optimum.upper_bound <= tolerance


def _doubt(optimum: Answer, findings: Findings, limit: float) -> SolverReason | None:
    """Why a gain above the `limit` is not ruled out, although the upper bound is within it."""
    if isinstance(optimum, Estimate) and optimum.endless_gain > limit:
        return "gain_in_a_longer_run"
    if isinstance(optimum, Estimate) and optimum.doubt:
        return optimum.doubt
    if findings.end_effect > limit:
        return "end_of_window_matters"
    return None


def _whose_gain(witness: Measurement, findings: Findings) -> OverallReason:
    audited = findings.audited
    if witness is audited and audited.first_look.low > findings.tolerance:
        return "agent_gains"
    # A user's agent may have a built-in one's name, and is another agent all the same.
    if witness is audited or (audited.is_built_in and witness.agent == audited.agent):
        return "agent_gains_in_longer_play"
    return "built_in_agent_gains"


def _why_above(optimum: Estimate, tolerance: float) -> ErrorSource | Literal["not_shown_in_play"]:
    """Either the optimum itself is above the tolerance, or the largest part of its error is why."""
    if optimum.gain > tolerance:
        return "not_shown_in_play"
    return max(optimum.errors, key=optimum.errors.__getitem__)


def _why_not_counted(played: Measurement) -> Literal["bought_in_burn_in", "only_in_the_window"]:
    return "bought_in_burn_in" if played.loses_in_all else "only_in_the_window"


def _not_counted(findings: Findings) -> dict[str, NotCounted]:
    found: dict[str, NotCounted] = {}
    for each in (*findings.others, *findings.for_the_report):
        if each.first_look.low > findings.tolerance:
            is_evidence = each in findings.others
            found[each.agent] = _why_not_counted(each) if is_evidence else "played_for_the_report"
    return found
