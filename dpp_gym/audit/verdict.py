"""From findings to words: the one place where any command's `overall` and `verdict` are decided.

Nothing here plays or solves. `docs/solver.md` states the same rules, under the same numbers.
"""

from dataclasses import dataclass

from dpp_gym.audit.findings import Findings, Measurement
from dpp_gym.results import NotCounted, Overall, OverallReason, SolverReason, Verdict, VerdictReason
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
    """That of the findings, unless an agent has beaten it."""
    doubt: SolverReason | None
    """Why an optimum within the tolerance does not make the game safe."""
    not_counted: dict[str, NotCounted]
    """Where there is no witness: the built-in agents that seem to be one, and why they are not."""


def decide(findings: Findings) -> Decision:
    tolerance, audited = findings.tolerance, findings.audited

    # 1. The witness: the audited agent if it is one, and else the one that gains the most.
    played = [
        each for each in (audited, *findings.others) if counts(each, findings.solver_sees_a_gain)
    ]
    witnesses = [each for each in played if each.surely_gains > tolerance]
    if witnesses and witnesses[0] is audited:
        witness: Measurement | None = audited
    else:
        witness = max(witnesses, key=lambda each: each.all_looks.mean, default=None)

    # 2. The optimum is withdrawn if an agent beats it.
    optimum = findings.optimum
    for each in played:
        optimum = unless_beaten(optimum, each, tolerance)

    # 3. The game is safe if the optimum's upper bound is within the tolerance, beyond doubt.
    is_bounded = not isinstance(optimum, Unsolved) and optimum.upper_bound <= tolerance
    doubt = _doubt(optimum, findings) if is_bounded else None
    is_safe = is_bounded and not doubt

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

    # 5. The word on the audited agent, which rests on its first look alone.
    verdict: Verdict = "robust" if is_safe else "none_found"
    shown: VerdictReason = "not_shown"
    if audited.first_look.low > tolerance:
        if witness is audited:
            verdict, shown = "profitable", "gains"
        else:
            shown = "bought_in_burn_in"

    not_counted = {} if witness else _not_counted(findings)
    return Decision(overall, why, verdict, shown, witness, optimum, doubt, not_counted)


def counts(measurement: Measurement, solver_sees_a_gain: bool) -> bool:
    """Whether an agent's play is evidence.

    A gain that is bought with a larger loss in the uncounted burn-in is not. But where the solver
    sees a gain too, such a loss is an investment that pays in the long run.
    """
    return solver_sees_a_gain or not measurement.loses_in_all


def unless_beaten(optimum: Answer, played: Measurement, tolerance: float) -> Answer:
    """The optimum, or `Unsolved` if that agent's play contradicts it."""
    if isinstance(optimum, Unsolved):
        return optimum
    # Twice the interval's margin is allowed, so that chance does not set the solver aside.
    gain = played.first_look
    clearly_gains = gain.mean - 2 * (gain.mean - gain.low)
    window_gap = optimum.window_gap if isinstance(optimum, Estimate) else 0.0
    most = (optimum.upper_bound - window_gap) * (1 + UNMODELLED_GAIN) + _ROUNDING
    if clearly_gains > most or optimum.upper_bound <= tolerance < played.surely_gains:
        return Unsolved("beaten", {"agent": played.agent}, optimum.agent)
    return optimum


def _doubt(optimum: Answer, findings: Findings) -> SolverReason | None:
    tolerance = findings.tolerance
    if isinstance(optimum, Estimate) and (optimum.endless_gain > tolerance or optimum.may_climb):
        return "gain_in_a_longer_run"
    if findings.end_effect > tolerance:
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


def _not_counted(findings: Findings) -> dict[str, NotCounted]:
    groups: dict[NotCounted, tuple[Measurement, ...]] = {
        "bought_in_burn_in": findings.others,
        "played_for_the_report": findings.for_the_report,
    }
    return {
        each.agent: why
        for why, group in groups.items()
        for each in group
        if each.first_look.low > findings.tolerance
    }
