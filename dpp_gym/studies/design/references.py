"""Known rules in a design's markets, to compare with."""

from dpp_gym.results import Rule
from dpp_gym.studies.design.judge import Judge

_KNOWN = ("wdpp", "udpp", "twdpp", "ethereum")


def references_for(judge: Judge) -> dict[str, Rule]:
    """Each has its own parameters, and Ethereum its own burn. Their gains are rough ones."""
    found = {}
    for name in _KNOWN:
        own = {"mechanism": name, "alpha": None, "delta": 1.0, "params": None}
        point = own | ({"burn": None} if name == "ethereum" else {})
        rule = judge.measured_afresh(point, judge.brief.markets)
        judge.solve_roughly([rule])
        if not rule.errors:  # Such as a setting that it cannot take
            found[name] = rule.record() | {"settings": {"mechanism": name}}
    return found
