"""When training should end, from a policy's gain and the solver's answer."""

from dpp_gym.audit.gain import Gain
from dpp_gym.audit.gathering import is_loose
from dpp_gym.audit.verdict import is_bounded
from dpp_gym.settings import AuditSettings
from dpp_gym.solver.answers import Answer, Unsolved

_ROUNDS_TO_FIND_SOMETHING = 5
_PROGRESS = 0.01  # of the gain so far
NEAR = 0.93  # of the optimum
_ENOUGH = 0.97  # of the optimum, to end training
_SURELY = 0.8  # of the optimum, for the low end of an interval
NEARLY_NOTHING = AuditSettings.tolerance


def has_nothing_left(best: Gain, solution: Answer) -> bool:
    """Whether a policy earns about all that the solver says can be earned."""
    if is_nothing(solution):
        return best.mean >= -NEARLY_NOTHING
    return not is_loose(solution) and reaches(_ENOUGH, best, solution)


def reaches(part: float, best: Gain, solution: Answer) -> bool:
    """Whether the gain is that part of the optimum, and not by luck alone."""
    if isinstance(solution, Unsolved):
        return False
    return best.mean >= part * solution.gain and best.low >= _SURELY * solution.gain


def is_nothing(solution: Answer) -> bool:
    return is_bounded(solution, NEARLY_NOTHING)


def falls_short(best: Gain, solution: Answer, rounds: int) -> bool:
    """Whether there is reason to go on after a round that has added nothing."""
    if isinstance(solution, Unsolved):  # A small gain shows only once the blunders have stopped.
        return best.low <= NEARLY_NOTHING and rounds < _ROUNDS_TO_FIND_SOMETHING
    return solution.gain - solution.numerical_error > max(NEARLY_NOTHING, best.high)


def improves(gain: Gain, before: Gain) -> bool:
    return gain.mean - before.mean > _PROGRESS * abs(gain.mean) + 1e-6
