"""The command line. Each command calls the public function of its name.

Only light modules are imported here, so that help and refusals come at once.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import tyro

import dpp_gym
from dpp_gym import checks, markets, mechanisms, settings


@dataclass(frozen=True, kw_only=True)
class _Command:
    shown_by: ClassVar[str]

    json: bool = False
    """Print one JSON document and nothing else."""

    def __post_init__(self) -> None:
        """Nothing is checked while tyro parses, or it would wrap the message in its own."""

    def check(self) -> None:
        getattr(super(), "__post_init__", lambda: None)()
        if isinstance(self, settings.MarketSettings):
            markets.check_names(self)
            for mechanism in checks.listed(self.mechanism):
                mechanisms.check_name(mechanism)


@dataclass(frozen=True, kw_only=True)
class _Writing(_Command):
    out: str | None = None
    """The folder for results and the report. An earlier run in it is never overwritten."""


@dataclass(frozen=True, kw_only=True)
class Train(_Writing, settings.TrainSettings):
    """Train PPO miners and bidders, and say whether deviating pays."""

    shown_by = "probes.words:show"


@dataclass(frozen=True, kw_only=True)
class Evaluate(_Writing, settings.AuditSettings):
    """Audit a baseline, your own agent or a saved policy."""

    shown_by = "probes.words:show"

    agent: str
    """A baseline's name, FILE.py, FILE.py:NAME or a saved policy."""


@dataclass(frozen=True, kw_only=True)
class Solve(_Writing, settings.AuditSettings):
    """Compute the best possible deviation, or else search for one, and check it by play."""

    shown_by = "probes.words:show"


@dataclass(frozen=True, kw_only=True)
class Equilibrium(_Writing, settings.SeededSettings):
    """Find the equilibrium price, its welfare, and whether prices converge to it."""

    shown_by = "honest.words:show_equilibria"


@dataclass(frozen=True, kw_only=True)
class Simulate(_Writing, settings.SimulateSettings):
    """Run honest markets under several mechanisms, on the same draws."""

    shown_by = "honest.words:show_simulations"


@dataclass(frozen=True, kw_only=True)
class Reproduce(_Writing):
    """Repeat the paper's experiments, and test its claims."""

    shown_by = "reproduce.words:show"

    seed: int = 0
    """The same seed gives the same result."""


@dataclass(frozen=True, kw_only=True)
class Inspect(_Command, settings.FileSettings):
    """Show what is read from a file of transactions."""

    shown_by = "inspecting:show"

    file: tyro.conf.Positional[str]
    """CSV, JSON, JSON Lines or Parquet: a file, a zip, a folder or a pattern."""


@dataclass(frozen=True, kw_only=True)
class Check(_Command, settings.CheckSettings):
    """Test whether a rule gives the base fees in a file of block headers."""

    shown_by = "checking:show"

    file: tyro.conf.Positional[str]
    """Block headers, or a reply of eth_feeHistory."""

    def check(self) -> None:
        super().check()
        mechanisms.check_name(self.mechanism)


@dataclass(frozen=True, kw_only=True)
class Unravel(_Writing, settings.UnravelSettings):
    """Let miners and bidders learn best replies to each other, starting from honest play."""

    shown_by = "unravel.words:show"


@dataclass(frozen=True, kw_only=True)
class _Resuming(_Command):
    file: tyro.conf.Positional[str]
    """What to run, as TOML."""
    out: str | None = None
    """The folder for cells and the report. Unset: runs/ and the file's name."""
    jobs: int | None = None
    """Local processes. Unset: one a core."""
    scheduler: str | None = None
    """Run on the Dask scheduler at this address instead."""


@dataclass(frozen=True, kw_only=True)
class Sweep(_Resuming):
    """Map a grid of settings, and find thresholds. The same command resumes."""

    shown_by = "sweep.words:show"


@dataclass(frozen=True, kw_only=True)
class Design(_Resuming):
    """Search a family of rules for the best that no miner can exploit. The same command resumes."""

    shown_by = "design.words:show"


_ADDING = ("mechanism", "allow", "params", "hyper")  # Repeating one of these adds to its list.
_ALL: list[type[_Command]] = [
    Train,
    Evaluate,
    Solve,
    Equilibrium,
    Simulate,
    Reproduce,
    Inspect,
    Check,
    Unravel,
]
_ALL += [Sweep, Design]
COMMANDS: dict[str, type[_Command]] = {command.__name__.lower(): command for command in _ALL}


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 1 if a cell, a check or a write failed, 2 for bad input, 130 after Ctrl-C."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("notice", message)
            return _run(list(sys.argv[1:] if arguments is None else arguments))
    except ValueError as error:
        _complain("error", error)
        return 2
    except KeyboardInterrupt as interrupt:
        _complain("stopped", " ".join(getattr(interrupt, "__notes__", ["interrupted"])))
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        _complain("error", error)
        return 1


def _complain(kind: str, message: object) -> None:
    print(f"dpp-gym: {kind}: {message}", file=sys.stderr)


def _run(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "--version"):
        print(dpp_gym.__version__ if arguments[:1] == ["--version"] else _overview())
        return 0 if arguments else 2
    name = checks.one_of("the command", arguments[0], COMMANDS)
    words = _tidied(arguments[1:], dataclasses.fields(COMMANDS[name]))
    command = _parse(name, words)
    # Only what was typed is passed on, so that a saved policy's own settings can fill the rest.
    typed = {_name_of(word) for word in words if word[:2] == "--"}
    keywords: dict[str, Any] = {
        field.name: getattr(command, field.name)
        for field in dataclasses.fields(command)
        if field.name != "json" and (field.name in typed or field.default is dataclasses.MISSING)
    }
    command.check()
    function = getattr(dpp_gym, name)
    if "progress" in inspect.signature(function).parameters:
        keywords["progress"] = True
    with contextlib.redirect_stdout(sys.stderr):  # A user's agent may print.
        document = function(**keywords)
    if command.json:
        print(json.dumps(document, indent=1, allow_nan=False))
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")
        pkgutil.resolve_name(f"dpp_gym.studies.{command.shown_by}")(document)
    sys.stdout.flush()
    return 1 if document.get("failed") else 0


def _name_of(flag: str) -> str:
    return flag[2:].partition("=")[0].replace("-", "_")


def _tidied(arguments: list[str], fields: Sequence[dataclasses.Field]) -> list[str]:
    """Each flag once, with its value as the parser takes it, so that refusals are ours."""
    takes_value = {field.name: not isinstance(field.default, bool) for field in fields}
    words, values, rest = [], {}, iter(arguments)  # type: ignore[var-annotated]
    for word in rest:
        if word[:2] != "--" or (name := _name_of(word)) in ("help", ""):
            words.append(word)
            continue
        checks.known_keys([name], takes_value, "flag")
        if not takes_value[name]:
            words.append(word)
            continue
        text = word.partition("=")[2] if "=" in word else next(rest, "--")
        if text[:2] == "--" and "=" not in word:
            raise ValueError(f"{word} needs a value")
        value = str(settings.as_typed(name, text))
        if name in values and name in _ADDING:
            value = f"{values[name]},{value}"
        elif values.get(name, value) != value:
            raise ValueError(
                f"--{name.replace('_', '-')} is given twice: {values[name]} and {value}"
            )
        values[name] = value
    return [*(f"--{name.replace('_', '-')}={value}" for name, value in values.items()), *words]


def _parse(name: str, arguments: list[str]) -> _Command:
    config = (tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone)
    return tyro.cli(COMMANDS[name], prog=f"dpp-gym {name}", args=arguments, config=config)


def _overview() -> str:
    lines = [f"  {name:12} {command.__doc__}" for name, command in COMMANDS.items()]
    return "\n".join(
        [
            "usage: dpp-gym COMMAND [OPTIONS]\n",
            "Can one miner or bidder earn more by deviating from a fee mechanism?\n",
            *lines,
            "\n`dpp-gym COMMAND --help` lists a command's options.",
        ]
    )
