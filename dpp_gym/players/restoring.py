"""The settings that a saved policy brings along."""

from collections.abc import Callable
from typing import Any

from dpp_gym.inputs import checks
from dpp_gym.markets.demand import named_demand
from dpp_gym.markets.values import is_named
from dpp_gym.mechanisms import MECHANISMS
from dpp_gym.players.finding import is_baseline
from dpp_gym.players.policy import Policy
from dpp_gym.settings import OPPONENTS, Settings


def restored(policy: Policy, given: dict[str, Any]) -> dict[str, Any]:
    """The given settings, and those of its training that still apply beside them."""
    stored = {name: policy.settings[name] for name in Settings.names() if name in policy.settings}
    if named_demand(given.get("demand", stored.get("demand"))) is None:
        stored["values"] = Settings.values  # A replay brings its own.
    if is_named(given.get("values")):
        stored["column"] = stored["block_column"] = stored["unit"] = None  # They belong to a file.
    asked, its = given.get("mechanism", stored.get("mechanism")), stored.get("mechanism")
    if asked != its and not checks.spelt(asked, [str(its)]):
        stored["params"] = None
    else:
        former = policy.settings.get("former_defaults", {})
        stored |= {name: former[name] for name in stored if name in former and stored[name] is None}
    markets = Settings(markets=stored.get("markets")).markets or []
    if any(name in given for own in markets for name in own):
        markets = []
    for own in [] if "markets" in given else markets:
        _require_names(own, lambda _: "markets")
    rest = {name: each for name, each in stored.items() if name not in given}
    for name in (name for own in markets for name in own if "markets" in given):
        rest.pop(name, None)  # It was only the first market's.
    _require_names(rest, str)
    return rest | {"markets": markets or None} | given


def _require_names(stored: dict[str, Any], remedy: Callable[[str], str]) -> None:
    """Only built-in names are followed: a policy must not make us open or run a file."""
    is_built_in: dict[str, Callable[[Any], bool]] = {
        "mechanism": lambda spec: str(spec) in MECHANISMS,
        "demand": lambda spec: named_demand(spec) is not None,
        "values": is_named,
        **dict.fromkeys(OPPONENTS, lambda spec: spec is None or is_baseline(spec)),
    }
    for name in is_built_in.keys() & stored.keys():
        if not is_built_in[name](stored[name]):
            raise ValueError(
                f"this policy was trained with {name} {stored[name]!r}, which it does not "
                f"hold: give {remedy(name)} yourself"
            )
