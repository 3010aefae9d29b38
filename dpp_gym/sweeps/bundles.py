"""A user's file with all that it needs, by content, so that any worker can run it."""

import ast
import hashlib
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

    def identity(self) -> list[Any]:
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in self.contents.items()}
        return [self.entry, hashes]

    def unpack(self, folder: Path) -> str:
        """Write the files, and return what to load."""
        folder.mkdir()
        for name, data in self.contents.items():
            (folder / name).write_bytes(data)
        return str(folder / self.entry)


def bundle_of(spec: str, extras: Sequence[Path]) -> Bundle:
    """The file, the modules beside it that it imports, and the extra files."""
    path, name = plugins.split(spec) or (Path(spec), None)
    contents = {extra.name: extra.read_bytes() for extra in extras}
    waiting = [path]
    while waiting:
        file = waiting.pop()
        contents[file.name] = source = file.read_bytes()
        beside = (path.with_name(f"{module}.py") for module in _imports(file, source))
        waiting += [each for each in beside if each.is_file() and each.name not in contents]
    return Bundle(path.name + (f":{name}" if name else ""), contents)


def _imports(file: Path, source: bytes) -> set[str]:
    if file.suffix.lower() != ".py":
        return set()
    try:
        nodes = list(ast.walk(ast.parse(plugins.decoded(source))))
    except (SyntaxError, ValueError):  # Loading it will say what is wrong.
        return set()
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {
        node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module
    }
