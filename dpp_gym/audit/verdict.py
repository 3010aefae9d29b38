"""The verdict. Only play can show that deviating pays, and only the solver that it cannot."""

from collections.abc import Iterable

from dpp_gym.audit.gain import Gain
from dpp_gym.players.agents import OPTIMAL
from dpp_gym.results import Judgement, Overall, ProbeResult, Verdict
from dpp_gym.solver.solution import Solution


def judge(
    gain: Gain, solution: Solution, tolerance: float, others: Iterable[Gain] = ()
) -> Judgement:
    """Of the agent that was played. The gains of `others` can only set the solver aside."""
    for each in (gain, *others):
        solution = _unless_contradicted(solution, each)
    optimum, error = solution.gain, solution.error
    if gain.low > tolerance:
        verdict: Verdict = "profitable"
    elif optimum is not None and optimum + error <= tolerance:
        verdict = "robust"
    else:
        verdict = "none_found"
    has_something_to_reach = optimum is not None and optimum > max(error, tolerance)
    return {
        "optimal_gain": optimum,
        "reached": gain.mean / optimum if optimum and has_something_to_reach else None,
        "verdict": verdict,
        "solver": {"error": None if optimum is None else error, "reason": solution.reason},
    }


def overall_of(result: ProbeResult) -> tuple[Overall, str | None]:
    """What all the evidence says of the mechanism in that market, and the witness to it."""
    settings, tolerance = result["settings"], result["settings"]["tolerance"]
    played = result.get("baselines", {}) | {result["agent"]: result["gain"]}
    shown = {name: gain["mean"] for name, gain in played.items() if gain["low"] > tolerance}
    if shown:
        witness = result["agent"] if result["agent"] in shown else max(shown, key=shown.__getitem__)
        return "exploitable", witness
    if (result["optimal_gain"] or 0) - (result["solver"]["error"] or 0) > tolerance:
        return "exploitable", OPTIMAL
    robust = result["verdict"] == "robust"
    # With all of the price burned and no bidder who tips, no block earns anything.
    tipped = settings.get("tip") or settings["other_bidders"]
    burned = result["role"] == "miner" and settings["burn"] == 1 and not tipped
    if result["gain"]["absolute"] and (robust or burned):
        return "vacuous", None
    return "robust" if robust else "unknown", None


def witness_gain(result: ProbeResult) -> float:
    """Where the witness is not the agent that was played."""
    baseline = result.get("baselines", {}).get(result["witness"] or "")
    return baseline["mean"] if baseline else result["optimal_gain"] or 0


def unless_unearned(solution: Solution, gain: Gain) -> Solution:
    """`gain` is that of the solution's own agent, after a burn-in."""
    if solution.gain and gain.high < min(0, -solution.error):
        return Solution(None, reason="its strategy lost when played, so its model does not fit")
    return solution


def _unless_contradicted(solution: Solution, gain: Gain) -> Solution:
    if solution.gain is None:
        return solution
    if solution.absolute != gain.absolute and (solution.gain or solution.error):
        return Solution(None, reason="honest revenue is too close to 0 for a gain to compare with")
    # Twice the interval's margin, and 2% for the ends of a finite episode, so that neither of
    # those alone sets the solver aside.
    if 2 * gain.low - gain.mean > 1.02 * solution.gain + solution.error + 1e-6:
        reason = "play beat its optimum, so its model does not fit this mechanism or horizon"
        return Solution(None, reason=reason)
    return solution
