"""Known rules in a design's markets, to compare with."""

from dpp_gym.results import Keywords, TestedRule
from dpp_gym.studies.design.judge import Judge

_OWN_PARAMETERS: Keywords = {"alpha": None, "delta": 1.0, "params": None}
_KNOWN: dict[str, Keywords] = {"wdpp": {}, "udpp": {}, "twdpp": {}, "ethereum": {"burn": None}}


def references_for(judge: Judge) -> dict[str, TestedRule]:
    """Each has its own parameters, and Ethereum its own burn. Their gains are rough ones."""
    found = {}
    for name, own_settings in _KNOWN.items():
        point = {"mechanism": name} | _OWN_PARAMETERS | own_settings
        rule = judge.measured_afresh(point, judge.spec.markets)
        judge.solve_roughly([rule])
        if not rule.errors:  # Such as a setting that it cannot take
            found[name] = rule.record() | {"settings": {"mechanism": name}}
    return found
