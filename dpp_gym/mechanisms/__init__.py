"""Finding a mechanism by name, file or object. Nothing heavy loads until one is found."""

import importlib
from typing import Any, Literal, NamedTuple

from dpp_gym.inputs import checks, errors, plugins
from dpp_gym.mechanisms.base import Mechanism
from dpp_gym.mechanisms.custom import from_file, from_object


class Declaration(NamedTuple):
    """What the package knows about a mechanism beyond its rules. The defaults assume nothing."""

    is_built_in: bool = False
    """The package's tests cover the rules, so they are known to be pure functions."""
    is_monotone: bool = False
    """One more bid in a block never lowers the next price."""
    headers: Literal["op_stack", "blobs"] | None = None
    """The kind of block headers that state the mechanism's constants."""
    starts_without_memory: bool = False
    """The mechanism's specification starts it with an empty memory, settled or not."""
    former_burn: float | None = None
    """The default `burn` in version 0.1, where that differs from today's."""
    block_time: float | None = None
    """In seconds, on the chain that runs the rule or that it is proposed for."""


_USERS = Declaration()
_BUILT_IN = Declaration(is_built_in=True, is_monotone=True)
_WITH_MEMORY = _BUILT_IN._replace(starts_without_memory=True)
_ON_ETHEREUM = _BUILT_IN._replace(block_time=12.0)


class _Entry(NamedTuple):
    module: str
    class_name: str
    declared: Declaration = _BUILT_IN


MECHANISMS = {
    "wdpp": _Entry("posted", "WDPP"),
    "udpp": _Entry("posted", "UDPP"),
    "twdpp": _Entry("posted", "TWDPP"),
    "twdpp-two-sided": _Entry("posted", "TwoSidedTWDPP"),
    "tipless": _Entry("posted", "Tipless"),
    "posted-mv": _Entry("posted", "PostedMV"),
    "posted-rm": _Entry("posted", "PostedRM"),
    "eip1559": _Entry("auctions", "EIP1559", _ON_ETHEREUM),
    "ethereum": _Entry("chains", "Ethereum", _ON_ETHEREUM),
    "base": _Entry("chains", "Base", _BUILT_IN._replace(headers="op_stack", block_time=2.0)),
    "blobs": _Entry("chains", "Blobs", _ON_ETHEREUM._replace(headers="blobs")),
    "moving-average": _Entry("chains", "MovingAverage", _WITH_MEMORY._replace(block_time=12.0)),
    "monad": _Entry("chains", "Monad", _WITH_MEMORY._replace(block_time=0.4)),
    "aimd": _Entry("chains", "AIMD", _WITH_MEMORY._replace(former_burn=0.0)),
    "first-price": _Entry("auctions", "FirstPrice"),
    "second-price": _Entry("auctions", "SecondPrice"),
    "monopolistic": _Entry("auctions", "Monopolistic"),
    "rsop": _Entry("auctions", "RSOP"),
    "modified-gsp": _Entry("auctions", "ModifiedGSP"),
}


def check_name(spec: Any) -> None:
    if isinstance(spec, str) and not checks.spelt(spec, MECHANISMS) and not plugins.split(spec):
        accepted = f"one of {', '.join(MECHANISMS)}, or a .py file"
        raise errors.refusal("mechanism", spec, accepted + errors.suggestion(spec, MECHANISMS))


def declaration_of(spec: Any) -> Declaration:
    name = checks.spelt(spec, MECHANISMS)
    return MECHANISMS[name].declared if name else _USERS


def find_mechanism(spec: Any) -> Mechanism:
    check_name(spec)
    if built_in := checks.spelt(spec, MECHANISMS):
        module, name, _ = MECHANISMS[built_in]
        mechanism = getattr(importlib.import_module(f"dpp_gym.mechanisms.{module}"), name)()
        mechanism.name = built_in
        return mechanism
    found = plugins.split(spec)
    mechanism = from_file(*found) if found else from_object(spec)
    if mechanism.name in MECHANISMS:  # A result or a policy must not pass for the built-in's.
        mechanism.name += " (custom)"
    return mechanism
