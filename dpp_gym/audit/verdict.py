"""The verdict. Only play can show that deviating pays, and only the solver that it cannot."""

from typing import Any

from dpp_gym.audit.gain import Gain
from dpp_gym.theory.solver import Solution


def judge(gain: Gain, solution: Solution, tolerance: float) -> dict[str, Any]:
    solution = _unless_contradicted(solution, gain)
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
