"""Checks of users' input. Every refusal names the setting, the value and what is accepted."""

import contextlib
import difflib
import importlib
import numbers
import os
import reprlib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

MAX_SEED = 2**64 - 1
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 200


class Notice(UserWarning):
    """Input that can be used, though not quite as its user may expect."""


def notice(text: str) -> None:
    warnings.warn(text, Notice, stacklevel=1)


class Notices:
    """Gives each notice once."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def give(self, texts: Iterable[str]) -> None:
        for text in texts:
            if text not in self._given:
                self._given.add(text)
                notice(text)


def refusal(setting: str, value: object, accepted: str) -> ValueError:
    return ValueError(f"{setting} is {_SHORT.repr(value)}, but it must be {accepted}")


def suggestion(word: object, known: Iterable[str], likeness: float = 0.6) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(known), 1, likeness)
    return f" (did you mean {close[0]!r}?)" if close else ""


def one_of(setting: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise refusal(setting, value, f"one of {', '.join(choices)}{suggestion(value, choices)}")
    return value


def number(setting: str, value: object, low: float, high: float) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high:  # type: ignore[operator]
        raise refusal(setting, value, f"a number from {low:g} to {high:g}")
    return float(value)  # type: ignore[arg-type]


def whole_number(setting: str, value: object, low: int, high: int) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
        if low <= whole <= high:
            return whole
    raise refusal(setting, value, f"a whole number from {low:,} to {high:,}")


def in_range(setting: str, value: object, low: Any, high: Any) -> Any:
    """Whole bounds ask for a whole number."""
    return (whole_number if isinstance(low, int) else number)(setting, value, low, high)


def typed_number(value: object) -> object:
    """The number that a text spells. Anything else comes back as it is, for a check to refuse."""
    with contextlib.suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value


def named_numbers(setting: str, given: object) -> dict[str, float]:
    """From a mapping, or from text such as `step=0.1,target=0.6`."""
    pairs = list(given.items()) if isinstance(given, Mapping) else []
    if isinstance(given, str):
        pairs = [tuple(map(str.strip, part.split("=", 1))) for part in listed(given)]
    is_listed = all(len(pair) == 2 and str(pair[0]).isidentifier() for pair in pairs)
    if not isinstance(given, str | Mapping) or not is_listed or len(dict(pairs)) < len(pairs):
        raise refusal(setting, given, "different names with numbers, as in step=0.1,target=0.6")
    return {
        name: number(f"{name} in {setting}", typed_number(value), -1e100, 1e100)
        for name, value in pairs
    }


def flag(setting: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise refusal(setting, value, "true or false")
    return value


def seed(value: object) -> int:
    return whole_number("seed", value, 0, MAX_SEED)


def path(spec: str | os.PathLike) -> Path:
    """A user's path. No shell has read the `~` in a keyword, in TOML or in `--out=~/runs`."""
    return Path(os.path.expanduser(spec))  # noqa: PTH111 (never raises)


def is_file(spec: object) -> bool:
    return isinstance(spec, str | os.PathLike) and os.path.isfile(path(spec))  # noqa: PTH113 (nor this)


def known_keys(given: Iterable[str], known: Iterable[str], kind: str = "setting") -> None:
    known = list(known)
    for key in given:
        if key not in known:
            raise ValueError(
                f"{key!r} is not a {kind} here{suggestion(key, known)}. "
                f"Accepted: {', '.join(known)}"
            )


def listed(value: object) -> list:
    """Read a setting that takes several values: a list, or one text with commas."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return list(value) if isinstance(value, list | tuple | set | frozenset) else [value]


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(
            f"{purpose} needs the {name!r} extra: run pip install '.[{name}]' in the checkout"
        ) from error
