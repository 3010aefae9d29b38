"""Whether anything that an agent can reach has changed, wherever it keeps it."""

import contextlib
import functools
import gc
import inspect
import io
import random
import sys
import weakref
from collections import deque
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from dpp_gym.inputs import freezing, plugins

_MOST_OBJECTS = 200_000
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic)
_OPAQUE = ("stable_baselines3", "numba")
_DICE = (random.Random, np.random.Generator, np.random.RandomState)


class Snapshot:
    """Attributes, closures, and the globals and classes of the user's own code, nearest first.

    Random generators are kept apart as `dice`. Left out are the insides
    of models and of compiled functions.
    """

    def __init__(self, root: Any) -> None:
        found = list(_reachable(root))
        self.dice = [each for each in found if isinstance(each, _DICE)]
        # The objects are kept, so that no others take their ids.
        self.objects = [each for each in found if not isinstance(each, _DICE)]
        self._stamps = [_stamp(each) for each in self.objects]

    def differs_from(self, other: "Snapshot") -> bool:
        return self._stamps != other._stamps

    @property
    def holds_iterator(self) -> bool:
        """An iterator is memory that cannot be looked at."""
        kinds = set(map(type, self.objects))
        return any(issubclass(each, Iterator) and not issubclass(each, io.IOBase) for each in kinds)


def comes_from(thing: Any, library: str) -> bool:
    """Whether its class, or a parent of that, is the library's. This does not import it."""
    kind: Any = type(thing)
    return _descends(kind, library)


@functools.cache
def _descends(kind: type, library: str) -> bool:
    return any(str(parent.__module__).partition(".")[0] == library for parent in kind.__mro__)


def _reachable(root: Any) -> Iterator[Any]:
    waiting, seen = deque([root]), set()
    for _ in range(_MOST_OBJECTS):
        if not waiting:
            return
        thing = waiting.popleft()
        if type(thing) in weakref.ProxyTypes:  # A dead one raises at any question.
            continue
        if isinstance(thing, _PLAIN):
            yield thing
        elif id(thing) not in seen:
            seen.add(id(thing))
            yield thing
            waiting += () if isinstance(thing, _DICE) else _parts(thing)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, ModuleType | type):
        home = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
        if home and freezing.is_library(getattr(home, "__file__", None), home.__name__):
            return []
        members = [each for name, each in vars(thing).items() if not name.startswith("__")]
        return [*members, *getattr(thing, "__bases__", ()), vars(thing).get("__call__")]
    if inspect.isfunction(thing):
        code = thing.__code__
        names = () if freezing.is_library(code.co_filename) else plugins.names_in(code)
        own = thing.__closure__, thing.__defaults__, thing.__kwdefaults__, vars(thing)
        return [*own, *map(thing.__globals__.get, names)]
    if isinstance(thing, CodeType) or any(comes_from(thing, each) for each in _OPAQUE):
        return []
    with contextlib.suppress(AttributeError):  # Python makes it on first use, which is no change.
        object.__getattribute__(thing, "__dict__")
    return gc.get_referents(thing)


def _stamp(thing: Any) -> Any:
    if isinstance(thing, _PLAIN):
        return thing if thing == thing else "nan"
    if isinstance(thing, np.ndarray):
        return hash(thing.tobytes())
    if comes_from(thing, "torch"):
        with contextlib.suppress(Exception):  # It is no tensor, or not a dense one.
            return hash(thing.detach().cpu().numpy().tobytes())
    return len(thing) if type(thing) in (list, tuple, dict, set, deque) else id(thing)
