"""What a rule asks for by name."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from dpp_gym.inputs import errors
from dpp_gym.mechanisms.base import MAX_NUMBERS, RULE_KINDS, Mechanism

_FIRST = ("price", "bids", "capacity")
_SETTINGS = ("alpha", "delta", "smallest_size")
_OF_THE_BLOCK = {
    "next_price": ("sizes", "used", "memory"),
    "allocate": ("sizes", "used"),
    "payments": ("sizes", "used", "coins"),
}


class Parameters(NamedTuple):
    by_position: tuple[str, ...] = ()
    of_the_block: tuple[str, ...] = ()
    """These and the `numbers` are passed by name."""
    numbers: tuple[str, ...] = ()
    own: Mapping[str, float] = {}
    """The defaults of those numbers that are not settings."""

    def names(self, *names: str) -> bool:
        return any(name in self.of_the_block or name in self.numbers for name in names)

    def values(self, known: Mapping[str, float]) -> list[float]:
        return [{**self.own, **known}[name] for name in self.numbers]

    def call(self, params: Mapping[str, float]) -> str:
        """The arguments as source code. A whole default stays whole if its value is."""
        arguments = [*self.by_position, *(f"{name}={name}" for name in self.of_the_block)]
        for place, name in enumerate(self.numbers):
            is_whole = name in self.own and isinstance(params.get(name, self.own[name]), int)
            arguments.append(f"{name}={'int' if is_whole else ''}(numbers[{place}])")
        return ", ".join(arguments)


def parameters_of(kind: str, function: Callable[..., Any] | None) -> Parameters:
    if function is None:
        return Parameters()
    offered = (*_OF_THE_BLOCK[kind], *_SETTINGS)
    accepted = (
        f"the mechanism's {kind} must be a function of (price, bids, capacity). It may also name "
        f"{', '.join(offered)}, and parameters that have a number as their default"
    )
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
        names = tuple(signature.parameters)
        is_reordered = set(_FIRST) <= set(names) and names[:3] != _FIRST
        taken = signature.bind_partial(*() if is_reordered else _FIRST).arguments
    except TypeError:
        raise ValueError(accepted) from None
    of_the_block, named, own = [], [], {}
    for name, each in signature.parameters.items():
        if name in taken or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        is_number = isinstance(each.default, numbers.Real) and not isinstance(each.default, bool)
        if name in ("alpha", "delta") and is_number and kind != "next_price":
            continue  # Only an update rule gives up its own for the setting.
        if name in ("alpha", "delta") or (name in _SETTINGS and not is_number):
            named.append(name)
        elif name in _FIRST or (name in offered and not is_number):
            of_the_block.append(name)
        elif is_number:
            named.append(name)
            is_whole = isinstance(each.default, numbers.Integral)
            own[name] = int(each.default) if is_whole else float(each.default)
        elif each.default is each.empty:
            raise ValueError(f"{accepted}, but not {name!r}{errors.suggestion(name, offered)}")
    if len(named) > MAX_NUMBERS:
        raise ValueError(f"the mechanism's {kind} takes more than {MAX_NUMBERS} numbers, the limit")
    return Parameters(() if is_reordered else _FIRST, tuple(of_the_block), tuple(named), own)


def own_params(mechanism: Mechanism) -> dict[str, list[float]]:
    """Each of its own parameters, with its default in each rule that has it."""
    found: dict[str, list[float]] = {}
    for kind in RULE_KINDS:
        for name, default in parameters_of(kind, getattr(mechanism, kind)).own.items():
            found.setdefault(name, []).append(default)
    return found


def params_for(mechanism: Mechanism, given: Mapping[str, float]) -> dict[str, float]:
    """Those that are given, and those that have one finite default. JSON can record no others."""
    own = own_params(mechanism)
    params = {
        name: each[0]
        for name, each in own.items()
        if len(set(each)) == 1 and math.isfinite(each[0])
    }
    for name, value in given.items():
        if name not in own:
            known = f"It has {', '.join(own)}" if own else "It has none"
            if name in ("alpha", "delta", "burn"):
                known = f"Give {name} as a setting of its own"
            raise ValueError(
                f"{name!r} is not a parameter of mechanism {mechanism.name!r}"
                f"{errors.suggestion(name, own)}. {known}"
            )
        stays_whole = isinstance(own[name][0], int) and value % 1 == 0 and abs(value) < 2**53
        params[name] = int(value) if stays_whole else float(value)
    mechanism.check_params(params)
    return params
