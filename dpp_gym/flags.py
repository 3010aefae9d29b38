"""From the words of a command line to keywords, and the help that lists them."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn

from dpp_gym import checks, settings
from dpp_gym.commands import COMMANDS

_ADDING = ("mechanism", "allow", "params", "hyper")  # Repeating one of these adds to its list.
_TOPICS = {
    "common": "file agent mechanism role demand values share allow seed out json",
    "the mechanism": "params alpha delta burn allocation capacity",
    "the market": "horizon initial_price tip sizes patience waiting_cost",
    "the players": "myopic actions fake_bid_cap bids other_miners other_bidders",
    "learning": "steps hyper seeds start_from rounds tensorboard",
    "measuring": "episodes burn_in tolerance skip_solver",
    "reading a file": "column block_column unit",
    "running": "jobs scheduler",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. `{self.prog} --help` lists the flags")


def parse(name: str, arguments: Sequence[str]) -> dict[str, Any]:
    """Only what was typed, so that a saved policy's own settings can fill the rest."""
    command = COMMANDS[name]
    fields = {field.name: field for field in dataclasses.fields(command)}
    usage = (
        f"%(prog)s{' FILE' * ('file' in fields)}{' --agent AGENT' * ('agent' in fields)} [FLAGS]"
    )
    parser = _Parser(f"dpp-gym {name}", usage, command.__doc__, add_help=False, allow_abbrev=False)
    helps = _helps(command) if {"-h", "--help"} & set(arguments) else {}
    for topic, names in _TOPICS.items():
        group = parser.add_argument_group(topic)
        for field in (fields[each] for each in names.split() if each in fields):
            _add(group, field, helps.get(field.name, ""))
    group.add_argument("-h", "--help", action="help", help="Show this help.")
    parsed = vars(parser.parse_args(_tidied(arguments, fields)))
    keywords = {key: settings.as_typed(key, value) for key, value in parsed.items()}
    command(**keywords)  # Checks them.
    return keywords


def _add(group: Any, field: dataclasses.Field, text: str) -> None:
    is_needed, flag = field.default is dataclasses.MISSING, _flag_of(field.name)
    options: dict[str, Any] = {"help": text.replace("%", "%%"), "default": argparse.SUPPRESS}
    if field.name == "file":
        group.add_argument("file", metavar="FILE", help=options["help"])
    elif isinstance(field.default, bool):
        group.add_argument(flag, action="store_true", **options)
    else:
        if not is_needed and field.default is not None:
            options["help"] += f" Unset: {field.default}."
        is_number = any(kind in str(field.type) for kind in ("int", "float"))
        group.add_argument(
            flag, required=is_needed, metavar="N" if is_number else "TEXT", **options
        )


def _helps(command: type) -> dict[str, str]:
    import docstring_parser

    return {
        each.arg_name: each.description or ""
        for base in reversed(command.__mro__[:-1])
        for each in docstring_parser.parse_from_object(base).params
    }


def _flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _tidied(arguments: Sequence[str], fields: dict[str, dataclasses.Field]) -> list[str]:
    """Each flag once, with its value as the parser takes it, so that refusals are ours."""
    words, values, rest = [], {}, iter(arguments)  # type: ignore[var-annotated]
    for word in rest:
        name, equals, text = word[2:].partition("=")
        if word[:2] != "--" or (name := name.replace("-", "_")) in ("help", ""):
            words.append(word)
            continue
        checks.known_keys([name], fields, "flag")
        if isinstance(fields[name].default, bool):
            words.append(_flag_of(name) + equals + text)
            continue
        if not equals and (text := next(rest, "--"))[:2] == "--":
            raise ValueError(f"{word} needs a value")
        value = str(settings.as_typed(name, text))
        if name in values and name in _ADDING:
            value = f"{values[name]},{value}"
        elif values.get(name, value) != value:
            raise ValueError(f"{_flag_of(name)} is given twice: {values[name]} and {value}")
        values[name] = value
    return [*(f"{_flag_of(name)}={value}" for name, value in values.items()), *words]
