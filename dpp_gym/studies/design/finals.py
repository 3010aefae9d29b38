"""Certifying the best trials. A search finds the solver's blind spots, so all is measured anew."""

from dpp_gym.studies.design.candidates import Candidate, frontier_of
from dpp_gym.studies.design.judge import Judge

_ALTERNATIVES = 2


def hold_finals(judge: Judge, trials: list[Candidate]) -> dict[Candidate, Candidate]:
    """For each trial that was tested afresh, the same rule with what that found."""
    finals: dict[Candidate, Candidate] = {}

    def test(trial: Candidate, despite_limits: bool = False) -> Candidate:
        rule = judge.measured_afresh(trial.point, trial.markets)
        if despite_limits or not rule.miss:
            judge.certify(rule)
        finals[trial] = rule
        return rule

    distinct = list({tuple(each.point.values()): each for each in reversed(trials)}.values())
    passing = sorted((each for each in distinct if not each.miss), key=lambda each: -each.welfare)
    failures = due = 0
    for rank, trial in enumerate(passing):
        if rank < min(due, len(passing) - 1):
            continue
        if not (rule := test(trial)).miss:
            break
        # Neighbours tend to fail alike, so after each dear failure more of them are passed over.
        failures += rule.stage == "afresh"
        due = rank + 2 ** max(0, failures - 2)
    else:
        if not any(rule.stage == "afresh" for rule in finals.values()):
            test(min(distinct, key=lambda each: (each.miss, -each.welfare)), despite_limits=True)
        return finals
    # What less off-chain gain would cost: the far end of the frontier, and its middle.
    others = [each for each in frontier_of(distinct) if each.welfare < trial.welfare]
    for place in sorted({(len(others) - 1) // part for part in range(1, _ALTERNATIVES + 1)} - {-1}):
        test(others[place])
    return finals
