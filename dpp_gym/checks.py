"""Checks of users' input. Every refusal names the setting, the value and what is accepted."""

import difflib
import glob
import importlib
import numbers
import os
import re
import reprlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

MAX_SEED = 2**64 - 1
_DECIMAL = r"[+-]?[\d_.]{1,99}(?:e[+-]?\d{1,3})?"
_JOINERS = re.compile(r"[-_ ]")
_TYPED = re.compile(rf"(?P<top>{_DECIMAL})(?:\s*/\s*(?P<bottom>{_DECIMAL}))?\s*(?P<suffix>[%km]?)")
_SUFFIXES = {"": Fraction(1), "%": Fraction(1, 100), "k": Fraction(10**3), "m": Fraction(10**6)}
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 200


class Notice(UserWarning):
    """Input that can be used, though not quite as its user may expect."""


class UnknownKeyword(ValueError, TypeError):
    """Also what Python raises for one, because libraries such as TorchRL probe for that."""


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
    """The choice that the value spells."""
    choices = list(choices)
    if (choice := spelt(value, choices)) is None:
        raise refusal(setting, value, f"one of {', '.join(choices)}{suggestion(value, choices)}")
    return choice


def spelt(word: object, names: Iterable[str]) -> str | None:
    """The name that a word is, whatever its letter case, hyphens and underscores."""
    if not isinstance(word, str):
        return None
    plain = _JOINERS.sub("", word.lower())
    return next((name for name in names if _JOINERS.sub("", name) == plain), None)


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
    """Read a number as people type it. Whole bounds ask for a whole one."""
    try:
        return (whole_number if isinstance(low, int) else number)(
            setting, typed_number(value), low, high
        )
    except ValueError as error:
        accepted = str(error).rpartition("but it must be ")[2]
        has_comma = isinstance(value, str) and "," in value
        raise refusal(setting, value, accepted + ", written without a comma" * has_comma) from None


def typed_number(value: object) -> Any:
    """The number in `1/16`, `30%`, `1e6` or `200k`, as an int if it is whole.

    Anything else comes back as it is, for a check to refuse.
    """
    if isinstance(value, np.number):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        return int(value)
    if not isinstance(value, str) or not (typed := _TYPED.fullmatch(value.strip().lower())):
        return value
    try:
        exact = Fraction(typed["top"]) / Fraction(typed["bottom"] or 1) * _SUFFIXES[typed["suffix"]]
        return int(exact) if exact.denominator == 1 and abs(exact) <= MAX_SEED else float(exact)
    except (ValueError, ArithmeticError):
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
    if not isinstance(value, bool | np.bool_):
        raise refusal(setting, value, "true or false")
    return bool(value)


def seed(value: object) -> int:
    return whole_number("seed", value, 0, MAX_SEED)


def path(spec: str | os.PathLike) -> Path:
    """A user's path. No shell has read the `~` in a keyword, in TOML or in `--out=~/runs`."""
    return Path(os.path.expanduser(spec))  # noqa: PTH111 (never raises)


def is_file(spec: object) -> bool:
    return isinstance(spec, str | os.PathLike) and os.path.isfile(path(spec))  # noqa: PTH113 (nor this)


def matches(spec: str | os.PathLike) -> Iterator[Path]:
    """What is directly in a folder, or what fits a pattern such as `blocks_*.csv`."""
    if os.path.isdir(place := path(spec)):  # noqa: PTH112 (never raises)
        return place.iterdir()
    return map(Path, glob.iglob(str(place), recursive=True))  # noqa: PTH207 (takes absolute ones)


def is_data(spec: object) -> bool:
    """Whether it is a file, a folder, or a pattern that something fits."""
    if not isinstance(spec, str | os.PathLike) or not os.fspath(spec) or "\0" in str(spec):
        return False
    return os.path.exists(path(spec)) or any(matches(spec))  # noqa: PTH110 (never raises)


def known_keys(given: Iterable[str], known: Iterable[str], kind: str = "setting") -> None:
    known = list(known)
    for key in given:
        if key not in known:
            raise ValueError(_unknown(key, known, kind))


def known_keywords(given: Iterable[str], known: Sequence[str]) -> None:
    """For an environment's settings."""
    for key in given:
        if key not in known:
            message = _unknown(key, known, "setting")
            raise UnknownKeyword(f"unexpected keyword argument {key!r}: {message}")


def _unknown(key: str, known: Sequence[str], kind: str) -> str:
    return f"{key!r} is not a {kind} here{suggestion(key, known)}. Accepted: {', '.join(known)}"


def listed(value: object) -> list:
    """Read a setting that takes several values: a list, or one text with commas."""
    if isinstance(value, str):
        return [part.strip() for part in _split(value.split(",")) if part.strip()]
    if isinstance(value, np.ndarray):
        return np.ravel(value).tolist()
    return list(value) if isinstance(value, Sequence | set | frozenset) else [value]


def _split(pieces: list[str]) -> Iterator[str]:
    """A comma that lies in the path of a file separates nothing."""
    while pieces:
        joined = (",".join(pieces[:count]) for count in range(min(len(pieces), 20), 1, -1))
        first = next(
            (each for each in joined if is_file(re.sub(r":\w+$", "", each.strip()))), pieces[0]
        )
        pieces = pieces[first.count(",") + 1 :]
        yield first


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(
            f"{purpose} needs the {name!r} extra: run pip install '.[{name}]' in the checkout"
        ) from error
