"""Training a policy in rounds, and choosing among its checkpoints on episodes of their own.

PPO climbs the peak nearest to where it starts. So where it stops short of a holder, which is
found in play alone, a second attempt starts from that holder.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dpp_gym.audit import budget
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.gain import Gain, gain_of
from dpp_gym.audit.holder import holder_for, polished
from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import settings_of_all
from dpp_gym.learning.checkpoints import (
    CHECKPOINTS_A_ROUND,
    Checkpoint,
    Trained,
    checkpoint_of,
    pauses_in_a_round,
    trained,
    validated,
)
from dpp_gym.learning.hyperparameters import hyperparameters_for
from dpp_gym.learning.stopping import (
    NEAR,
    NEARLY_NOTHING,
    falls_short,
    has_nothing_left,
    improves,
    is_nothing,
    reaches,
)
from dpp_gym.planning.target_prices import portable
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import HOLDER, find_agent
from dpp_gym.players.policy import Network, Policy, Targeting
from dpp_gym.report import steps
from dpp_gym.results import SecondAttempt, Stop
from dpp_gym.settings import LearnSettings
from dpp_gym.solver.answers import Unsolved

_MOST_ROUNDS = 12
_LEAD = 0.03  # of the gain so far: a holder that cannot add this much is not worth a play-off
_SMALLEST_UNIT = 0.002  # of gain, or noise would decide where there is nothing to gain


def train_policy(
    games: Sequence[Game[LearnSettings]],
    seed: int,
    evidence: Sequence[Evidence] = (),
    log_folder: Path | None = None,
    episodes: int = 48,
) -> Trained:
    """In one round of the settings' `steps`, or else in rounds until learning stops in all games.

    Of each game's `evidence`, the optimum only decides when that is. A checkpoint plays `episodes`.
    """
    from dpp_gym.learning.ppo import learning  # PyTorch takes seconds to load.

    evidence = evidence or list(map(Evidence, games))
    with learning(log_folder) as logger:
        return _Training(games, seed, evidence, episodes, logger).run()


class _Training:
    def __init__(
        self,
        games: Sequence[Game],
        seed: int,
        evidence: Sequence[Evidence],
        episodes: int,
        logger: Any,
    ) -> None:
        self._games, self._seed, self._evidence = games, seed, evidence
        self._episodes, self._logger = episodes, logger
        self._steps = games[0].settings.steps
        self._hyper = hyperparameters_for(games[0], self._steps, games[0].settings.hyper)
        self._checkpoints: list[Checkpoint] = []
        self._second: Checkpoint | None = None  # where the second attempt began

    def run(self) -> Trained:
        start = getattr(self._games[0].settings, "start_from", None)
        policy: Policy | None = start and start.behaviour
        self._first = policy.network if policy else None
        """The network for the game's own actions, once a learner of targets has taken over."""
        if policy and policy.targeting:
            self._begin(*policy.targeting)
        else:
            self._begin(None, self._first)
        if policy:
            self._validate()
        bests: list[list[Gain]] = []  # after each round of this attempt, in each game
        has_met_holder = False
        for number in range(_MOST_ROUNDS):
            with steps.step("training" if self._steps else f"training round {number + 1}"):
                self._round()
            bests.append(self._best().gains)
            if self._steps:
                return self._trained("steps")
            optima = [each.optimum for each in self._evidence]
            if all(map(has_nothing_left, bests[-1], optima)):
                return self._trained("optimum")
            if not self._has_levelled_off(bests):
                continue
            if self._targets is not None:
                return self._trained("plateau")
            if not has_met_holder and self._starts_from_holder():
                bests = []
                continue
            has_met_holder = True  # The best so far only grows.
            if not any(map(falls_short, bests[-1], optima, [len(bests)] * len(self._games))):
                return self._trained("plateau")
        return self._trained("limit")

    def _round(self) -> None:
        for _ in pauses_in_a_round(self._learner, bool(self._steps)):
            if self._validate().is_honest and not self._steps and self._has_nothing_to_gain():
                return

    def _has_nothing_to_gain(self) -> bool:
        return all(is_nothing(each.optimum) for each in self._evidence)

    def _has_levelled_off(self, bests: list[list[Gain]]) -> bool:
        """Whether the last round added nothing or, near the optimum, its later checkpoints did."""
        if len(bests) < 2:
            return False
        before, optima = bests[-2], (each.optimum for each in self._evidence)
        if all(reaches(NEAR, *pair) for pair in zip(bests[-1], optima, strict=True)):
            before = self._best(self._checkpoints[: 1 - CHECKPOINTS_A_ROUND]).gains
        return not any(map(improves, bests[-1], before))

    def _begin(self, targets: np.ndarray | None, start: Network | None) -> None:
        from dpp_gym.learning.ppo import Learner
        from dpp_gym.learning.training_env import TargetingEnv, TrainingEnv

        if targets is None:
            market = TrainingEnv(self._games, self._hyper.lanes, self._seed)
        elif len(self._games) == 1:
            market = TargetingEnv(self._games[0], targets, self._hyper.lanes, self._seed)
        else:
            raise ValueError("start_from aims at a price, so it can go on in one market only")
        self._targets = targets
        self._learner = Learner(market, self._hyper, self._seed, start, self._logger)

    def _starts_from_holder(self) -> bool:
        """Begin the second attempt, if there is a holder that earns more."""
        game, evidence, best = self._games[0], self._evidence[0], self._best()
        if not isinstance(evidence.optimum, Unsolved):
            most = evidence.optimum.gain + evidence.optimum.numerical_error
            if most <= NEARLY_NOTHING or best.gains[0].low > NEAR * most:
                return False
        if (
            len(self._games) > 1
            or game.player.actions != "menu"
            or (targets := evidence.targets) is None
        ):
            return False
        targets = polished(game, targets)
        rivals = holder_for(game, targets), find_agent(best.policy)
        held, own = (validated(game, each, self._seed, self._episodes).episodes for each in rivals)
        may_lead = gain_of(game, held, own).high > _LEAD * best.gains[0].mean
        if gain_of(game, held).low <= NEARLY_NOTHING or not may_lead:
            return False
        if not improves(*self._play_off(rivals)):
            return False
        self._first = best.policy.network
        self._begin(portable(game, targets), None)
        self._learner.model.num_timesteps = self._checkpoints[-1].steps
        self._second = self._validate()
        return True

    def _play_off(self, agents: Sequence[Agent]) -> list[Gain]:
        """On more episodes, and new ones: agents of different kinds share little of their luck."""
        episodes = budget.for_play_off(game := self._games[0], self._episodes)
        runs = (validated(game, agent, self._seed, episodes, self._episodes) for agent in agents)
        return [gain_of(game, run.episodes) for run in runs]

    def _validate(self) -> Checkpoint:
        network, settings = self._learner.network(), settings_of_all(self._games)
        policy = Policy(settings, network)
        if self._first and self._targets is not None:
            policy = Policy(settings, self._first, Targeting(self._targets, network))
        checkpoint = checkpoint_of(policy, self._learner, self._games, self._seed, self._episodes)
        self._checkpoints.append(checkpoint)
        return checkpoint

    def _best(self, among: Sequence[Checkpoint] = ()) -> Checkpoint:
        """The latest of equals."""
        latest_first = (among or self._checkpoints)[::-1]
        return latest_first[best_of([[gain.mean for gain in each.gains] for each in latest_first])]

    def _trained(self, stopped: Stop) -> Trained:
        best, second = self._judged(self._second) if self._second else (self._best(), None)
        return trained(best, self._checkpoints, self._learner, self._seed, stopped, second)

    def _judged(self, start: Checkpoint) -> tuple[Checkpoint, SecondAttempt]:
        """The best of the first attempt, the start of the second, and the best that came of it."""
        at = self._checkpoints.index(start)
        before, after = self._checkpoints[:at], self._checkpoints[at + 1 :]
        finalists = [start, self._best(after or [start]), self._best(before)]
        gains = [each.mean for each in self._play_off([find_agent(f.policy) for f in finalists])]
        winner = finalists[int(np.argmax(gains))]
        return winner, {
            "started_from": HOLDER,
            "at": start.steps,
            "start_gain": gains[0],
            "added": max(0.0, gains[1] - gains[0]),
            "kept": winner.policy.targeting is not None,
        }


def best_of(gains: Sequence[Sequence[float]]) -> int:
    """From [candidate, game]. Each game counts alike, by the part of its best gain that is had."""
    units = np.maximum(np.max(gains, axis=0), _SMALLEST_UNIT)
    return int((gains / units).sum(axis=1).argmax())
