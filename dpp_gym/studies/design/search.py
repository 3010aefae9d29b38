"""The optimiser's loop. Its sampler is seeded, so the stored cells replay a search that was cut."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

from threadpoolctl import threadpool_limits

from dpp_gym.studies.design.candidates import Candidate
from dpp_gym.studies.design.judge import Judge
from dpp_gym.studies.design.ranges import Range

_AT_ONCE = 4  # Fixed, so that the number of workers cannot change what is tried.


def search(judge: Judge, optuna: Any) -> Iterator[Candidate]:
    """Yield each trial. One that would be the best so far has been solved in full."""
    spec, best = judge.spec, -1.0
    at_random = _AT_ONCE * (1 + len(spec.ranges))
    with _quiet_and_exact(optuna):
        sampler = optuna.samplers.GPSampler(seed=spec.seed % 2**32, n_startup_trials=at_random)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        if (defaults := spec.defaults()) is not None:
            study.enqueue_trial(defaults)
        for first in range(0, spec.trials, _AT_ONCE):
            trials = [study.ask() for _ in range(min(_AT_ONCE, spec.trials - first))]
            points = [
                {name: _drawn(trial, name, span) for name, span in spec.ranges.items()}
                for trial in trials
            ]
            if defaults is not None and not first:
                points[0] = defaults  # Not rounded
            rules = [Candidate(spec, point, spec.markets) for point in points]
            judge.screen(rules)
            for rule in sorted(rules, key=lambda rule: -rule.welfare):
                if not rule.miss and rule.welfare > best:
                    judge.solve(rule)
                    best = best if rule.miss else rule.welfare
            for trial, rule in zip(trials, rules, strict=True):
                for kind, excess in rule.excesses.items():
                    trial.set_constraint(kind, excess)
                study.tell(trial, max(0.0, best) if rule.errors else rule.welfare)
            yield from rules


def _drawn(trial: Any, name: str, span: Range) -> float:
    if span.is_whole:
        return trial.suggest_int(name, int(span.low), int(span.high), log=span.is_wide)
    return span.rounded(trial.suggest_float(name, span.low, span.high, log=span.is_wide))


@contextlib.contextmanager
def _quiet_and_exact(optuna: Any) -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with threadpool_limits(1), warnings.catch_warnings():  # Threads would round otherwise.
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
