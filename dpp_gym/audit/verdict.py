"""The verdict. Only play can show that deviating pays, and only the solver that it cannot."""

from collections.abc import Iterable
from typing import Any

from dpp_gym.audit.gain import Gain
from dpp_gym.players.agents import OPTIMAL
from dpp_gym.theory.solver import Solution


def judge(
    gain: Gain, solution: Solution, tolerance: float, others: Iterable[Gain] = ()
) -> dict[str, Any]:
    """Of the agent that was played. The gains of `others` can only set the solver aside."""
    for each in (gain, *others):
        solution = _unless_contradicted(solution, each)
    optimum, error = solution.gain, solution.error
    if gain.low > tolerance:
        verdict = "profitable"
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


def overall_of(result: dict[str, Any]) -> dict[str, Any]:
    """What all the evidence in a probe's result says of the mechanism in that market."""
    settings, tolerance = result["settings"], result["settings"]["tolerance"]
    played = result.get("baselines", {}) | {result["agent"]: result["gain"]}
    shown = {name: gain["mean"] for name, gain in played.items() if gain["low"] > tolerance}
    if shown:
        witness = result["agent"] if result["agent"] in shown else max(shown, key=shown.__getitem__)
        return {"overall": "exploitable", "witness": witness}
    if (result["optimal_gain"] or 0) - (result["solver"]["error"] or 0) > tolerance:
        return {"overall": "exploitable", "witness": OPTIMAL}
    robust = result["verdict"] == "robust"
    # With all of the price burned and no bidder who tips, no block earns anything.
    burned = result["role"] == "miner" and settings["burn"] == 1 and not settings["other_bidders"]
    if result["gain"]["absolute"] and (robust or burned):
        return {"overall": "vacuous", "witness": None}
    return {"overall": "robust" if robust else "unknown", "witness": None}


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
