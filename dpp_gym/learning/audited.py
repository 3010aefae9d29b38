"""Training from several seeds, and auditing the best."""

import functools
import gc
import importlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dpp_gym.audit.choosing import choose
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.probe import Detail, Probe, audit
from dpp_gym.audit.profiles import audit_profile
from dpp_gym.engine.game import Game
from dpp_gym.learning.checkpoints import Trained
from dpp_gym.learning.rounds import best_of, train_policy
from dpp_gym.learning.self_play import rough_regret, train_by_self_play
from dpp_gym.players.agents import Agent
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
    if games[0].miners > 1:
        return _train_and_audit_profile(games, seeds, detail, log_folder)
    evidence = [Evidence(game, is_brief=True) for game in games]
    # What is learned does not hang on `against`.
    plain = [game.changed(against=None) if game.settings.against else game for game in games]
    honest = [each.from_honest for each in evidence]
    runs = _Runs(
        games, seeds, log_folder, lambda seed, logs: train_policy(plain, seed, honest, logs)
    )
    best = best_of(runs.gains) if len(seeds) > 1 else 0
    agent = runs.agent(best, detail)
    return runs.noted(best, [audit(known, agent, detail) for known in evidence])


def _train_and_audit_profile(
    games: Sequence[Game[LearnSettings]], seeds: Sequence[int], detail: Detail, folder: Path | None
) -> list[Probe]:
    """The best of the seeds is the one with the least regret."""
    runs = _Runs(games, seeds, folder, functools.partial(train_by_self_play, games))
    regrets = [rough_regret(run.policy, games) for run in runs.each] if len(seeds) > 1 else [0]
    agent = runs.agent(best := int(np.argmin(regrets)), detail)
    return runs.noted(best, [audit_profile(game, [agent], detail)[0] for game in games])


class _Runs:
    """One training for each seed, compared on episodes that no audit uses."""

    def __init__(
        self,
        games: Sequence[Game[LearnSettings]],
        seeds: Sequence[int],
        log_folder: Path | None,
        train: Callable[[int, Path | None], Trained],
    ) -> None:
        self.each: list[Trained] = []
        self._names = [f"ppo, seed {seed}" for seed in seeds]
        for seed in seeds:
            logs = log_folder / f"seed-{seed}" if log_folder and len(seeds) > 1 else log_folder
            with steps.step(f"seed {seed}" if len(seeds) > 1 else ""):
                self.each.append(train(seed, logs))
        agents = list(map(Trained.agent, self.each, self._names))
        self._choices = [choose(game, agents, game.settings.episodes)[1] for game in games]

    @property
    def gains(self) -> list[list[float]]:
        """[seed, game], if there are several seeds."""
        return [
            [each["candidates"][name]["mean"] for each in self._choices] for name in self._names
        ]

    def agent(self, best: int, detail: Detail) -> Agent:
        return self.each[best].agent("ppo" if detail == Detail.REPORT else self._names[best])

    def noted(self, best: int, probes: list[Probe]) -> list[Probe]:
        """The probe of each game, with the record of the training and the policy."""
        kept, noted = self.each[best], []
        for number, (probe, choice) in enumerate(zip(probes, self._choices, strict=True)):
            result = probe.result | choice | {"training": kept.records[number]}
            if len(self.each) > 1:
                curves = (run.records[number]["curve"] for run in self.each)
                result["curves"] = dict(zip(self._names, curves, strict=True))
            noted.append(replace(probe, result=result, policies=[("", result, kept.policy)]))
        return noted
