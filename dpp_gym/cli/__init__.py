"""The command line. Each command calls the public function of its name.

Only light modules are imported here, so that help and refusals come at once.
"""

import contextlib
import inspect
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import dpp_gym
from dpp_gym.cli import flags
from dpp_gym.cli.commands import COMMANDS, GROUPS
from dpp_gym.inputs import checks
from dpp_gym.report import clock


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 1 if work failed, 2 for bad input, 3 as `--fail-on` asks, and 130 after Ctrl-C."""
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
    keywords = flags.parse(name, arguments[1:])
    as_json, function = keywords.pop("json", False), getattr(dpp_gym, name)
    learner = [keywords.pop("learner")] if "learner" in keywords else []
    unwanted, explains = keywords.pop("fail_on", ()), keywords.pop("explain", False)
    parameters = inspect.signature(function).parameters
    if "progress" in parameters:
        keywords["progress"] = True
    with clock.running(name), contextlib.redirect_stdout(sys.stderr):  # A user's agent may print.
        document = function(*learner, **keywords)
    has_failed = document.get("failed") or not document.get("complete", True)
    if as_json:
        print(json.dumps(document, indent=1, allow_nan=False))
    else:
        lacks_report = "out" in parameters and "out" not in document and not has_failed
        _print(document, explains, lacks_report)
    sys.stdout.flush()
    judged = document.get("probes") or document.get("cells", ())
    return 3 if any(each["overall"] in unwanted for each in judged) else 1 if has_failed else 0


def _print(document: Any, explains: bool, lacks_report: bool) -> None:
    from dpp_gym.report.outline import is_detail
    from dpp_gym.report.terminal import show

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    parts = list(document.outline())
    shown = [part for part in parts if explains or not is_detail(part)]
    advice = ["Add --explain for a paragraph on each row."] if len(shown) < len(parts) else []
    advice += ["Add --out DIR for a report with plots."] if lacks_report else []
    show([*shown, " ".join(advice)] if advice else shown)


def _overview() -> str:
    lines = "\n\n".join(
        "\n".join([f"{group}:", *(f"  {each.__name__.lower():12} {each.__doc__}" for each in its)])
        for group, its in GROUPS.items()
    )
    return (
        "usage: dpp-gym COMMAND [FLAGS]\n\n"
        "Can one miner or bidder earn more by deviating from a fee mechanism?\n\n"
        f"{lines}\n\n`dpp-gym COMMAND --help` lists a command's flags."
    )
