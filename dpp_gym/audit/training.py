"""Training a policy in rounds, and choosing among its checkpoints on episodes of their own."""

import itertools
import operator
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from dpp_gym.audit.drift import rates_of
from dpp_gym.audit.gain import Gain, gain_of
from dpp_gym.audit.play import play
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use
from dpp_gym.learning.recipes import recipe_for
from dpp_gym.players.agents import Agent, find_agent
from dpp_gym.players.policy import Policy
from dpp_gym.results import Stop, Training
from dpp_gym.settings import AuditSettings
from dpp_gym.solver.solution import Solution

_CHECKPOINTS, _CHECKPOINTS_A_ROUND = 12, 3
_MOST_ROUNDS = 12
_ROUNDS_TO_FIND_SOMETHING = 5
_PROGRESS = 0.01  # of the gain so far
_NEARLY_NOTHING = AuditSettings.tolerance
_mean = operator.attrgetter("mean")


@dataclass(frozen=True)
class Aids:
    hyper: Mapping[str, float] | None = None
    start_from: Policy | None = None
    solution: Solution | None = None
    """Only its gain is read, and only to decide when to stop."""
    log_folder: Path | None = None
    on_progress: Callable[[float], None] = lambda _: None
    validation_episodes: int = 48


@dataclass(frozen=True)
class Trained:
    policy: Policy
    record: Training
    """Hyperparameters and the learning curve, for JSON."""

    def agent(self, name: str) -> Agent:
        return Agent(name, self.policy, is_ours=True)


def train_policy(game: Game, seed: int, steps: int | None, aids: Aids | None = None) -> Trained:
    """In one round of that many `steps`, or else in rounds until learning stops."""
    from dpp_gym.learning.ppo import learning  # PyTorch takes seconds to load.

    aids = aids or Aids()
    recipe = recipe_for(game, steps, aids.hyper)
    checkpoints: list[tuple[Gain, int, Policy]] = []
    with learning(game, recipe, seed, aids.start_from, aids.log_folder) as learner:

        def validate() -> None:
            policy = learner.policy()
            played = play(
                game, find_agent(policy), seed, aids.validation_episodes, use=Use.VALIDATION
            )
            checkpoints.append((gain := gain_of(game, played.episodes), learner.steps, policy))
            drift = {f"drift/{kind}": rate for kind, rate in rates_of(game, played).items()}
            learner.log(
                {"gain/mean": gain.mean, "gain/low": gain.low, "gain/high": gain.high} | drift
            )

        if aids.start_from:
            validate()
        count, bests = _CHECKPOINTS if steps else _CHECKPOINTS_A_ROUND, []
        attempt: list[Gain] = []
        for number in itertools.count():
            passed = 0
            for part in learner.round():
                # Nobody knows how many rounds there will be, so the bar fills ever more slowly.
                aids.on_progress(part if steps else 1 - 0.6 ** (number + part))
                if int(count * part) > passed:
                    passed = int(count * part)
                    validate()
            best = max(reversed(checkpoints), key=lambda checkpoint: checkpoint[0].mean)
            bests.append(best[0])
            if reason := "steps" if steps else why_stop(bests, aids.solution):
                stopped: Stop = reason
                break
            attempt.append(max((each[0] for each in checkpoints[-count:]), key=_mean))
            if is_stuck(attempt) and not learner.is_cooling_slowly:
                learner.start_over()
                attempt = []
    record: Training = {
        "ppo": asdict(learner.recipe),
        "curve": [
            {"steps": at, "mean": gain.mean, "low": gain.low, "high": gain.high}
            for gain, at, _ in checkpoints
        ],
        "chosen_at": best[1],
        "steps": learner.steps,
        "stopped": stopped,
        "seed": seed,
    }
    return Trained(best[2], record)


def why_stop(bests: list[Gain], solution: Solution | None) -> Stop | None:
    """From the best gain so far at the end of each round. None if it should go on."""
    best, optimum = bests[-1], solution.gain if solution else None
    if len(bests) >= _MOST_ROUNDS:
        return "limit"
    if len(bests) < 2 or _improves(best, bests[-2]):
        return None
    if optimum is None:  # A small gain shows only once the blunders have stopped.
        is_early = best.low <= _NEARLY_NOTHING and len(bests) < _ROUNDS_TO_FIND_SOMETHING
        return None if is_early else "plateau"
    least = optimum - (solution.error if solution else 0)
    return None if least > max(_NEARLY_NOTHING, best.high) else "plateau"


def is_stuck(rounds: list[Gain]) -> bool:
    """Whether one network has found a gain, and two more rounds have added nothing to it."""
    if len(rounds) < 3:
        return False
    before, since = max(rounds[:-2], key=_mean), max(rounds[-2:], key=_mean)
    return before.low > _NEARLY_NOTHING and not _improves(since, before)


def _improves(gain: Gain, before: Gain) -> bool:
    return gain.mean - before.mean > _PROGRESS * abs(gain.mean) + 1e-6
