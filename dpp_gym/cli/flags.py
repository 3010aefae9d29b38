"""From the words of a command line to keywords, and the help that lists them."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn

from dpp_gym.cli.commands import COMMANDS
from dpp_gym.inputs import checks, errors
from dpp_gym.inputs.declaring import TOPICS, about, as_typed
from dpp_gym.settings import market_keys

# Repeating one of these adds to its list.
_ADDING = ("agent", "mechanism", "allow", "params", "hyper", "observe", "fail_on", "tasks")
_REPEATED = "markets", "vary"  # Each is one entry of a list, and may have commas of its own.


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. `{self.prog} --help` lists the flags")


def parse(name: str, arguments: Sequence[str]) -> dict[str, Any]:
    """Only what was typed, so that a saved policy's own settings can fill the rest."""
    command = COMMANDS[name]
    fields = command.__dataclass_fields__
    needed = " FILE" if "file" in fields else ""
    needed += "".join(f" --{key} {key.upper()}" for key in fields.keys() & {"agent", "learner"})
    usage = f"%(prog)s{needed} [FLAGS]"
    parser = _Parser(f"dpp-gym {name}", usage, command.__doc__, add_help=False, allow_abbrev=False)
    helps = command.helps() if {"-h", "--help"} & set(arguments) else {}
    for topic in TOPICS:
        group = parser.add_argument_group(topic)
        for field in (field for each, field in fields.items() if about(each)["topic"] == topic):
            _add(group, field, helps.get(field.name, ""))
    group.add_argument("-h", "--help", action="help", help="Show this help.")
    parsed = vars(parser.parse_args(_tidied(arguments, fields)))
    keywords = {key: as_typed(key, value) for key, value in parsed.items()}
    checked = command(**keywords)
    return keywords | ({"fail_on": vars(checked)["fail_on"]} if "fail_on" in keywords else {})


def _add(group: Any, field: dataclasses.Field, text: str) -> None:
    is_needed, flag = field.default is dataclasses.MISSING, _flag_of(field.name)
    options: dict[str, Any] = {"help": text.replace("%", "%%"), "default": argparse.SUPPRESS}
    if field.name == "file":
        group.add_argument("file", metavar="FILE", help=options["help"])
    elif isinstance(field.default, bool):
        group.add_argument(flag, action="store_true", **options)
    elif field.name in _REPEATED:
        group.add_argument(flag, dest=field.name, action="append", metavar="TEXT", **options)
    else:
        kind = "N" if "int" in str(field.type) or "float" in str(field.type) else "TEXT"
        group.add_argument(flag, required=is_needed, metavar=kind, **options)


def _flag_of(name: str) -> str:
    return "--market" if name == "markets" else f"--{name.replace('_', '-')}"


def _tidied(arguments: Sequence[str], fields: dict[str, dataclasses.Field]) -> list[str]:
    """Each flag once, with its value as the parser takes it, so that refusals are ours."""
    words, values, rest = [], {}, iter(arguments)  # type: ignore[var-annotated]
    for word in rest:
        name, equals, text = word[2:].partition("=")
        if word[:2] != "--" or (name := name.replace("-", "_")) in ("help", ""):
            words.append(word)
            continue
        errors.known_keys([name := "markets" if name == "market" else name], fields, "flag")
        if isinstance(fields[name].default, bool):
            words.append(_flag_of(name) + equals + text)
            continue
        if not equals and (text := next(rest, "--"))[:2] == "--":
            raise ValueError(f"{word} needs a value")
        if name in _REPEATED:
            words.append(f"{_flag_of(name)}={text}")
            continue
        value = str(_one_value(name, text, fields))
        if name in values and name in _ADDING:
            value = f"{values[name]},{value}"
        elif values.get(name, value) != value:
            raise ValueError(f"{_flag_of(name)} is given twice: {values[name]} and {value}")
        values[name] = value
    return [*(f"{_flag_of(name)}={value}" for name, value in values.items()), *words]


def _one_value(name: str, text: str, fields: dict[str, dataclasses.Field]) -> Any:
    """A list of values that are each accepted is refused with the ways to run them all."""
    try:
        return as_typed(name, text)
    except ValueError:
        parts = checks.listed(text)
        if len(parts) < 2 or not all(_is_accepted(name, part) for part in parts):
            raise
    ways = ["a list in a file for `dpp-gym sweep`"]
    if "vary" in fields:
        ways.insert(0, f"--vary {name}={','.join(parts)}")
    elif "markets" in fields and name in market_keys():
        ways.insert(0, " ".join(f"--market {name}={part}" for part in parts))
    raise ValueError(
        f"{_flag_of(name)} takes one value, written without a comma, and {text!r} looks like "
        f"several. For several, use {', or '.join(ways)}"
    )


def _is_accepted(name: str, text: str) -> bool:
    try:
        as_typed(name, text)
    except ValueError:
        return False
    return True
