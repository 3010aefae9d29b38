"""When two rules may share their compiled code.

Numba freezes every outside value that a rule reads, so those are part of what the rule is.
Anything that cannot be compared safely makes a rule equal to no other.
"""

import inspect
from collections.abc import Hashable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from dpp_gym.plugins import names_in


def identity(rule: Any, callers: tuple[Any, ...] = ()) -> Hashable:
    """The folder of its file does not count: each cell of a sweep loads a copy of its own."""
    if rule in callers:
        return callers.index(rule)
    if is_jitted(rule):
        if rule.overloads or rule.py_func.__module__.startswith("dpp_gym."):
            return rule  # It may have frozen other values than those that it would read now.
        return identity(rule.py_func, (*callers, rule)), repr(rule.targetoptions)
    if inspect.ismethod(rule):
        return identity(rule.__func__), _frozen(tuple(attributes_read(rule).items()), ())
    if not inspect.isfunction(rule):
        return object()
    names, known = names_in(rule.__code__), rule.__globals__
    outside = (
        tuple((name, known[name]) for name in names if name in known),
        tuple(cell.cell_contents for cell in rule.__closure__ or ()),
        rule.__defaults__,
        tuple((rule.__kwdefaults__ or {}).items()),
    )
    return rule.__code__, Path(rule.__code__.co_filename).name, _frozen(outside, (*callers, rule))


def attributes_read(method: Any) -> dict[str, Any]:
    owner = method.__self__
    return {
        name: getattr(owner, name) for name in names_in(method.__code__) if hasattr(owner, name)
    }


def _frozen(value: Any, callers: tuple[Any, ...]) -> Hashable:
    if isinstance(value, tuple):
        return type(value), *(_frozen(each, callers) for each in value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, ModuleType):
        return value if value.__name__.partition(".")[0] in ("numpy", "math") else object()
    if is_jitted(value) or inspect.isfunction(value):
        return identity(value, callers)
    if value is None or isinstance(value, int | float | str):
        return type(value).__name__, value
    return object()
