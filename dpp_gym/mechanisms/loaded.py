"""A mechanism as a game holds it."""

import functools
import pickle
import uuid
import weakref
from collections.abc import Callable, Mapping
from typing import Any

from dpp_gym.inputs import freezing
from dpp_gym.mechanisms import Declaration, declaration_of, find_mechanism
from dpp_gym.mechanisms.base import MEMBERS, RULE_KINDS, Mechanism
from dpp_gym.mechanisms.parameters import parameters_of
from dpp_gym.mechanisms.rules import Rule

_ALIVE = weakref.WeakValueDictionary[str, "Loaded"]()


class Loaded(Mechanism):
    """It never changes, so a copy is itself. Another process gets it as it was when it was loaded.

    Only if it cannot be pickled, as when it holds a lock, does that process call `load` instead.
    """

    def __init__(
        self, load: Callable[[], Mechanism], declared: Declaration, token: str | None = None
    ) -> None:
        source, self._load, self.declared = load(), load, declared
        vars(self).update({name: getattr(source, name) for name in MEMBERS})
        if not declared.is_built_in:
            vars(self).update({kind: freezing.frozen(getattr(source, kind)) for kind in RULE_KINDS})
            if content := freezing.by_value(source):
                self._load = functools.partial(pickle.loads, content)
        self.parameters = {kind: parameters_of(kind, getattr(self, kind)) for kind in RULE_KINDS}
        self._rule = functools.cache(functools.partial(Rule, self))
        self._token = token or uuid.uuid4().hex
        _ALIVE[self._token] = self

    def rule(self, kind: str, params: Mapping[str, float]) -> Rule:
        """The values of `params` are passed at each call, so changing them compiles nothing."""
        return self._rule(kind, self.parameters[kind].call(params))

    def __deepcopy__(self, _: Any) -> "Loaded":
        return self

    def __reduce__(self) -> tuple:
        return _restored, (self._load, self.declared, self._token)


def load_mechanism(spec: Any) -> Loaded:
    spec = "twdpp" if spec is None else spec
    if isinstance(spec, Loaded):
        return spec
    return Loaded(functools.partial(find_mechanism, spec), declaration_of(spec))


def _restored(load: Callable[[], Mechanism], declared: Declaration, token: str) -> Loaded:
    return _ALIVE.get(token) or Loaded(load, declared, token)
