"""`design`: search a family of rules, and certify the best."""

import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

from dpp_gym.engine.provenance import settings_used
from dpp_gym.inputs import errors
from dpp_gym.report import storage
from dpp_gym.report.outline import outlined_by
from dpp_gym.report.progress import Bars, counting
from dpp_gym.report.storage import Out
from dpp_gym.report.words import turns_assumed
from dpp_gym.results import Design, Keywords, TestedRule
from dpp_gym.studies.design import words
from dpp_gym.studies.design.candidates import Candidate, frontier_of
from dpp_gym.studies.design.finals import hold_finals
from dpp_gym.studies.design.judge import Judge
from dpp_gym.studies.design.references import references_for
from dpp_gym.studies.design.search import search
from dpp_gym.studies.design.spec import DesignSpec
from dpp_gym.studies.sweep.ledger import open_ledger
from dpp_gym.studies.sweep.toml_file import TomlFile, nested


@outlined_by(words.outline)
def design(
    file: str | os.PathLike | Mapping[str, Any],
    *,
    out: Out = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Design:
    """Find the rule with the most welfare that is robust in all markets of a TOML file or a dict.

    `best` is None if no rule is certified. Cells that are already in `out`, by default `runs/` and
    the file's name, are not run again.
    """
    spec, folder = DesignSpec(source := TomlFile(file, "design", out)), source.out
    optuna = errors.extra("optuna", "design", "design")
    with open_ledger(folder, "finalists", jobs, scheduler, progress=False) as ledger:
        judge = Judge(spec, ledger)
        trials = list(counting(search(judge, optuna), spec.trials, "trials", progress))
        with Bars(["certifying"], progress) as bars:
            bars.update(0, 0)
            finals = hold_finals(judge, trials)
            finalists = sorted(
                (rule for rule in finals.values() if rule.stage == "afresh"),
                key=lambda rule: (rule.miss, -rule.welfare),
            )
            leader = finalists[0]
            bars.update(0, 0.7)
            unseen = _in_unseen_markets(judge, leader) if spec.unseen and not leader.miss else None
            caveats = [*spec.notes, *spec.points.caveats.texts()]
            references = references_for(judge)
            bars.finish(0)
    if not leader.miss and "miner" in spec.roles:
        games = (spec.game(leader.point, market) for market in spec.markets)
        caveats += turns_assumed(settings_used(game) | {"role": "miner"} for game in games)
    tested = {tuple(trial.point.values()): rule for trial, rule in finals.items()}
    latest = [tested.get(tuple(trial.point.values()), trial) for trial in trials]
    # One that beats the winner has been passed over, after others like it failed.
    open_ones = [rule for rule in latest if not leader.miss and rule.welfare <= leader.welfare]
    document: Design = {
        **storage.stamp(),
        "mechanism": spec.game(spec.middle, spec.markets[0]).mechanism.name,
        "best": None if leader.miss else leader.record(),
        "nearest": leader.record() if leader.miss else None,
        "frontier": [rule.record() for rule in frontier_of(open_ones)],
        "finalists": [rule.record() for rule in finalists],
        "unseen": unseen,
        "references": references,
        "commands": [_command(spec, leader.point, market) for market in spec.markets],
        "trials": [rule.record() for rule in latest],
        "settings": nested(spec.fixed) | {"seed": spec.seed, "tolerance": spec.tolerance},
        "search": {name: [span.low, span.high] for name, span in spec.ranges.items()},
        "limits": spec.limits,
        "roles": spec.roles,
        "allow_vacuous": spec.allow_vacuous,
        "failed": sum(bool(rule.errors) for rule in latest),
        "computed": ledger.computed,
        "caveats": caveats,
    }
    from dpp_gym.studies.design.page import design_page  # Loads Matplotlib.

    return storage.save_run(folder, document, {"report.html": design_page(document)})


def _in_unseen_markets(judge: Judge, winner: Candidate) -> TestedRule:
    rule = judge.measured_afresh(winner.point, judge.spec.unseen)
    judge.certify(rule)
    return rule.record()


def _command(spec: DesignSpec, rule: Keywords, market: Keywords) -> str:
    point = spec.fixed | market | rule
    words = ["dpp-gym", "solve"]
    for name, value in nested(point).items():
        if isinstance(value, dict):
            value = [f"{key}={number}" for key, number in value.items()]
        text = ",".join(value) if isinstance(value, list) else spec.points.located(name, value)
        flag = f"--{name.replace('_', '-')}"
        words += [flag] * value if isinstance(value, bool) else [flag, str(text)]
    return command_line(words, is_windows=os.name == "nt")


def command_line(words: list[str], is_windows: bool) -> str:
    """Both of Windows' shells read double quotes. PowerShell also needs them around a comma."""
    if not is_windows:
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.:/\\+-]+", word) else f'"{word}"' for word in words)
