"""From gains to scores, and from the scores of all runs to one figure with its interval."""

import numpy as np
from scipy.stats import trim_mean

from dpp_gym.results import Interval
from dpp_gym.tasks import TASKS
from dpp_gym.theory.margins import CONFIDENCE

LOWEST_SCORE = -1.0
_FEWEST_SEEDS = 3  # Fewer say next to nothing about their own spread.
_DRAWS, _UNSEEN_RUNS = 5000, 0.5


def score_of(task_id: str, gain: float) -> float:
    return max(LOWEST_SCORE, gain / TASKS[task_id].optimum)


def aggregate(scores: np.ndarray) -> Interval:
    """The mean of the middle half of [task, seed], and an interval for that of endless seeds.

    The interval is a Bayesian bootstrap within each task. A few seeds may all have missed a rare
    failure or a rare success, so its low end adds half an unseen run with the lowest score, and
    its high end half a run with the highest. With too few seeds it is the whole range of scores.
    """
    mean, highest = float(trim_mean(scores, 0.25, axis=None)), max(1.0, float(scores.max()))
    (tasks, seeds), tail = scores.shape, (1 - CONFIDENCE) / 2
    if seeds < _FEWEST_SEEDS:
        return {"mean": mean, "low": LOWEST_SCORE, "high": highest}
    dice = np.random.default_rng(0)
    # With these shapes a task's mean gets the variance of its seeds' mean, which is otherwise low.
    shapes = [*[1 - 2 / seeds] * seeds, _UNSEEN_RUNS / tasks]
    weights = dice.dirichlet(shapes, size=(_DRAWS, tasks)).reshape(_DRAWS, -1) / tasks
    low, high = (
        np.quantile(_middle_means(np.c_[scores, [unseen] * tasks].ravel(), weights), part)
        for unseen, part in ((LOWEST_SCORE, tail), (highest, 1 - tail))
    )
    return {"mean": mean, "low": min(mean, float(low)), "high": max(mean, float(high))}


def _middle_means(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of weights, the mean of the scores between their quartiles."""
    order = np.argsort(scores)
    below = np.cumsum(weights[:, order], axis=1).clip(0.25, 0.75)
    return 2 * np.diff(below, axis=1, prepend=0.25) @ scores[order]


def has_interval(score: Interval) -> bool:
    """One that spans all scores says nothing, and is not shown."""
    return score["low"] > LOWEST_SCORE + 1e-9 or score["high"] < 1 - 1e-9
