"""A user's file with all that it needs, by content, so that any worker can run it."""

import ast
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dpp_gym import plugins


@dataclass(frozen=True)
class Bundle:
    entry: str
    """`file.py`, `file.py:name` or a policy's file name."""
    contents: dict[str, bytes]
    """By path from the entry's folder."""
    elsewhere: list[dict[str, str]]
    """Fingerprints of files outside that folder which the code names. They are not sent."""

    def identity(self) -> list[Any]:
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in self.contents.items()}
        return [self.entry, hashes, self.elsewhere]

    def unpack(self, folder: Path) -> str:
        """Write the files, and return what to load."""
        for name, data in self.contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        return str(folder / self.entry)


def bundle_of(spec: str, extras: Sequence[Path]) -> Bundle:
    """The file, the code beside it that it imports, the files that it names, and the extras."""
    path, name = plugins.split(spec) or (Path(spec), None)
    folder, waiting = path.parent.resolve(), [path, *extras]
    found: set[Path] = set()
    while waiting:
        file = waiting.pop()
        if (file := file.parent.resolve() / file.name) not in found:
            found.add(file)
            waiting += _needed_by(file, folder)
    inside = [file for file in sorted(found) if file.is_relative_to(folder)]
    return Bundle(
        path.name + (f":{name}" if name else ""),
        {file.relative_to(folder).as_posix(): file.read_bytes() for file in inside},
        [plugins.fingerprint(file) for file in sorted(found) if file not in inside],
    )


def _needed_by(file: Path, folder: Path) -> list[Path]:
    if file.suffix.lower() != ".py":
        return []
    try:
        nodes = list(ast.walk(ast.parse(plugins.decoded(file.read_bytes()))))
    except (SyntaxError, ValueError):  # Loading it will say what is wrong.
        return []
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    needed = []
    for top in {module.partition(".")[0] for module in modules} - {"dpp_gym"}:
        needed += [folder / f"{top}.py", *(folder / top).rglob("*.py")]
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            # Stable-Baselines3 adds the ending itself.
            needed += [
                base / f"{node.value}{end}" for base in (folder, Path()) for end in ("", ".zip")
            ]
    return [each for each in needed if os.path.isfile(each)]  # noqa: PTH113 (never raises)
