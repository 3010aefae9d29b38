"""Names, numbers and lists as users write them. Each check returns the value as it is kept."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from dpp_gym.inputs.errors import refusal, suggestion
from dpp_gym.inputs.paths import is_file

MAX_SEED = 2**64 - 1
_DECIMAL = r"[+-]?[\d_.]{1,99}(?:e[+-]?\d{1,3})?"
_JOINERS = re.compile(r"[-_ ]")
_TYPED = re.compile(rf"(?P<top>{_DECIMAL})(?:\s*/\s*(?P<bottom>{_DECIMAL}))?\s*(?P<suffix>[%km]?)")
_SUFFIXES = {"": Fraction(1), "%": Fraction(1, 100), "k": Fraction(10**3), "m": Fraction(10**6)}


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


def in_range(setting: str, given: object, low: Any, high: Any) -> Any:
    """A number, which may be written as people type it. Whole bounds ask for a whole one."""
    value, is_whole = typed_number(given), isinstance(low, int)
    is_number = isinstance(value, numbers.Integral if is_whole else numbers.Real)
    if is_number and not isinstance(value, bool) and low <= value <= high:
        return int(value) if is_whole else float(value)
    kind, form = ("a whole number", ",") if is_whole else ("a number", "g")
    hint = ", written without a comma" if isinstance(given, str) and "," in given else ""
    raise refusal(setting, given, f"{kind} from {low:{form}} to {high:{form}}{hint}")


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
    return {name: in_range(f"{name} in {setting}", each, -1e100, 1e100) for name, each in pairs}


def assigned(text: str, names: Sequence[str]) -> dict[str, str] | None:
    """From text such as `demand=slack,allow=select,pad`. None if it is not of that form."""
    found: dict[str, str] = {}
    for piece in re.split(r",\s*(?=[\w-]+=)", text.strip()):
        name, equals, value = piece.partition("=")
        if (name := name.replace("-", "_")) not in names and list(found)[-1:] == ["params"]:
            found["params"] += f",{piece}"
        elif not equals or name in found:
            return None
        else:
            found[name] = value
    return found


def flag(setting: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refusal(setting, value, "true or false")
    return bool(value)


def seed(value: object) -> int:
    return in_range("seed", value, 0, MAX_SEED)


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
