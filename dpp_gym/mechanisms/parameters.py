"""What a rule asks for by name."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from dpp_gym import checks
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

    def call(self, params: Mapping[str, float]) -> str:
        """The arguments as source code. A whole default stays whole if its value is."""
        arguments = [*self.by_position, *(f"{name}={name}" for name in self.of_the_block)]
        for place, name in enumerate(self.numbers):
            is_whole = name in self.own and isinstance(params[name], int)
            arguments.append(f"{name}={'int' * is_whole}(numbers[{place}])")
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
        if name in ("alpha", "delta") or (name in _SETTINGS and not is_number):
            named.append(name)
        elif name in _FIRST or (name in offered and not is_number):
            of_the_block.append(name)
        elif is_number:
            named.append(name)
            is_whole = isinstance(each.default, numbers.Integral)
            own[name] = int(each.default) if is_whole else float(each.default)
        elif each.default is each.empty:
            raise ValueError(f"{accepted}, but not {name!r}{checks.suggestion(name, offered)}")
    if len(named) > MAX_NUMBERS:
        raise ValueError(f"the mechanism's {kind} takes more than {MAX_NUMBERS} numbers, the limit")
    return Parameters(() if is_reordered else _FIRST, tuple(of_the_block), tuple(named), own)


def own_params(mechanism: Mechanism) -> dict[str, float]:
    """The defaults of all its rules' own parameters. One name is one parameter."""
    found: dict[str, float] = {}
    for kind in RULE_KINDS:
        for name, default in parameters_of(kind, getattr(mechanism, kind)).own.items():
            if found.setdefault(name, default) != default:
                raise ValueError(f"mechanism {mechanism.name!r} has two defaults for {name!r}")
    return found


def params_for(mechanism: Mechanism, given: Mapping[str, float]) -> dict[str, float]:
    params = own_params(mechanism)
    for name, value in given.items():
        if name not in params:
            known = f"It has {', '.join(params)}" if params else "It has none"
            if name in ("alpha", "delta", "burn"):
                known = f"Give {name} as a setting of its own"
            raise ValueError(
                f"{name!r} is not a parameter of mechanism {mechanism.name!r}"
                f"{checks.suggestion(name, params)}. {known}"
            )
        stays_whole = isinstance(params[name], int) and value % 1 == 0 and abs(value) < 2**53
        params[name] = int(value) if stays_whole else float(value)
    mechanism.check_params(params)
    return params
