"""Training from several seeds, and auditing the best."""

import gc
import importlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dpp_gym.audit.choosing import choose
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.probe import Detail, Probe, audit
from dpp_gym.engine.game import Game
from dpp_gym.learning.rounds import best_of, train_policy
from dpp_gym.report import steps
from dpp_gym.settings import LearnSettings


def load_trainer() -> None:
    """It takes seconds, so a worker does this before it gets a task."""
    importlib.import_module("dpp_gym.learning.ppo")
    gc.freeze()  # Or each search for garbage would go through all of PyTorch's objects.


def train_and_audit(
    games: Sequence[Game[LearnSettings]],
    seeds: Sequence[int],
    detail: Detail,
    log_folder: Path | None = None,
) -> list[Probe]:
    """One policy for all the games, from the best of the seeds, and its probe in each."""
    evidence, runs = [Evidence(game, is_brief=True) for game in games], {}
    # What is learned does not hang on `against`.
    plain = [game.changed(against=None) if game.settings.against else game for game in games]
    honest = [each.from_honest for each in evidence]
    for seed in seeds:
        logs = log_folder / f"seed-{seed}" if log_folder and len(seeds) > 1 else log_folder
        with steps.step(f"seed {seed}" if len(seeds) > 1 else ""):
            runs[f"ppo, seed {seed}"] = train_policy(plain, seed, honest, logs)
    agents, best = [run.agent(name) for name, run in runs.items()], 0
    choices = [choose(game, agents, game.settings.episodes)[1] for game in games]
    if len(runs) > 1:
        best = best_of([[each["candidates"][name]["mean"] for each in choices] for name in runs])
    trained, probes = runs[agents[best].name], []
    agent = trained.agent("ppo") if detail == Detail.REPORT else agents[best]
    for number, (known, choice) in enumerate(zip(evidence, choices, strict=True)):
        probe = audit(known, agent, detail)
        result = probe.result | choice | {"training": trained.records[number]}
        if len(runs) > 1:
            result["curves"] = {name: run.records[number]["curve"] for name, run in runs.items()}
        probes.append(replace(probe, result=result, policies=[("", result, trained.policy)]))
    return probes
