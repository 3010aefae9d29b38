"""A user's code with the values that it has now, out of reach of later changes."""

import contextlib
import copy
import functools
import inspect
import sys
import sysconfig
from pathlib import Path
from types import CellType, FunctionType, MethodType
from typing import Any

import cloudpickle

from dpp_gym.inputs import plugins

_LIBRARIES = Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]


@functools.cache
def is_library(file: str | None, module: str = "") -> bool:
    """Whether code is installed, and not the user's own."""
    if file is None:
        return module != "__main__"  # A notebook has no file.
    is_installed = bool({"site-packages", "dist-packages"} & set(Path(file).parts))
    return is_installed or any(map(Path(file).is_relative_to, _LIBRARIES))


def by_value(thing: Any) -> bytes | None:
    """A pickle that holds all of the user's code and values that it uses. None if there is none."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo, contextlib.suppress(Exception):
        for name, module in list(sys.modules.items()):
            own = object.__getattribute__(module, "__dict__") if inspect.ismodule(module) else {}
            is_its_name = own.get("__name__") == name and name not in registered
            if is_its_name and not is_library(own.get("__file__")):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(thing)
    return None


def frozen(thing: Any) -> Any:
    """A deep copy, as far as there can be one. A function gets its own globals and closure."""
    with contextlib.suppress(Exception):
        if inspect.ismethod(thing):
            return MethodType(frozen(thing.__func__), frozen(thing.__self__))
        if not inspect.isfunction(thing):
            return copy.deepcopy(thing)
        cells = tuple(CellType(cell.cell_contents) for cell in thing.__closure__ or ())
        own = FunctionType(thing.__code__, dict(thing.__globals__), None, thing.__defaults__, cells)
        own.__kwdefaults__ = thing.__kwdefaults__
        vars(own).update(vars(thing))
        return own
    return thing


def separate(thing: Any) -> Any:
    """As `frozen`, and a function gets deep copies of the values that it uses, too."""
    if (own := frozen(thing)) is thing or not inspect.isfunction(own):
        return own
    for cell in own.__closure__ or ():
        cell.cell_contents = _deep_or_same(cell.cell_contents)
    used = own.__globals__.keys() & plugins.names_in(own.__code__)
    own.__globals__.update({name: _deep_or_same(own.__globals__[name]) for name in used})
    own.__defaults__ = _deep_or_same(own.__defaults__)
    return own


def _deep_or_same(thing: Any) -> Any:
    with contextlib.suppress(Exception):  # Such as a module, or a lock
        return copy.deepcopy(thing)
    return thing
