"""Reading a sweep or a design: a TOML file, or a dict of the same form."""

import hashlib
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dpp_gym.inputs import errors, paths, plugins
from dpp_gym.report.storage import Out

MAX_BYTES = 2**20
TABLES = ("params", "hyper")


class TomlFile:
    """Its paths start at `folder`. A run resumes, so the same source has the same `out`."""

    def __init__(self, given: str | os.PathLike | Mapping, kind: str, out: Out) -> None:
        if isinstance(given, Mapping):
            self.table, self.folder, self.label = _as_toml(given), Path(), f"the {kind}"
            name = f"{kind}-{hashlib.sha256(repr(self.table).encode()).hexdigest()[:8]}"
        elif isinstance(given, str | os.PathLike):
            path = paths.expanded(given)
            self.table, self.folder, name = _read_toml(path, kind), path.parent, path.stem
            self.label = f"the {kind} {str(path)!r}"
        else:
            raise errors.refusal(f"the {kind}", given, "a TOML file or a dict")
        self.out = Path("runs", name) if out is None else paths.expanded(out)


def _as_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_toml(each) for key, each in value.items() if each is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return list(map(_as_toml, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _read_toml(path: Path, kind: str) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("it is larger than 1 MiB, the limit")
        source = plugins.decoded(path.read_bytes())
        text = source if isinstance(source, str) else source.decode("utf-8-sig", errors="replace")
        return tomllib.loads(text)
    except (OSError, ValueError, RecursionError) as error:
        reason = getattr(error, "strerror", None) or error
        lacks_quotes = "Expected newline" in str(error)  # tomllib's errors have no codes.
        hint = '. A value such as "1/16" or "30%" needs quotes' if lacks_quotes else ""
        raise ValueError(f"cannot read the {kind} {str(path)!r}: {reason}{hint}") from error


def require_known(keys: Iterable[str], known: list[str]) -> None:
    """A key that is no slip of the pen is most likely a parameter of the rule."""
    for key in keys:
        try:
            errors.known_keys([key], known, "key")
        except ValueError as error:
            if errors.suggestion(key, known, likeness=0.8):
                raise
            raise ValueError(f"{error}. A rule's own parameter is set as params.NAME") from None


def flattened(table: dict[str, Any], where: str) -> dict[str, Any]:
    """Tables only group keys, except that those of `params` and `hyper` get a prefix."""
    keys: dict[str, Any] = {}
    for name, value in table.items():
        for key, entry in _entries(name, value):
            if key in keys:
                raise ValueError(f"{where} sets {key!r} twice")
            keys[key] = entry
    return keys


def nested(keys: dict[str, Any]) -> dict[str, Any]:
    """As keywords: with `params` and `hyper` as tables again."""
    keywords: dict[str, Any] = {}
    for name, value in keys.items():
        table, dot, key = name.partition(".")
        keywords[table] = keywords.get(table, {}) | {key: value} if dot else value
    return keywords


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _entries(name: str, value: Any) -> list[tuple[str, Any]]:
    if not isinstance(value, dict):
        return [(name, value)]
    if name in TABLES:
        return [(f"{name}.{key}", entry) for key, entry in value.items()]
    return [pair for key, entry in value.items() for pair in _entries(key, entry)]
