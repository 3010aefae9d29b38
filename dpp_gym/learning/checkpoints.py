"""Policies that a training has passed through, each measured on episodes of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from dpp_gym.audit.drift import rates_of
from dpp_gym.audit.gain import Gain, gain_of
from dpp_gym.audit.play import Played, play
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import find_agent
from dpp_gym.players.policy import Policy
from dpp_gym.report import steps
from dpp_gym.results import SecondAttempt, Stop, Training

if TYPE_CHECKING:
    from dpp_gym.learning.ppo import Learner

CHECKPOINTS_A_ROUND = 3
_CHECKPOINTS_OF_A_SINGLE_ROUND = 12


@dataclass(frozen=True)
class Trained:
    policy: Policy
    records: list[Training]
    """For each game: hyperparameters and the learning curve, for JSON."""

    def agent(self, name: str) -> Agent:
        return replace(find_agent(self.policy), name=name)


class Checkpoint(NamedTuple):
    gains: list[Gain]  # in each game
    steps: int
    policy: Policy
    is_honest: bool


def pauses_in_a_round(learner: "Learner", is_the_only_one: bool) -> Iterator[None]:
    """Train for a round, and yield wherever a checkpoint is due. The last is at the round's end."""
    passed = 0
    count = _CHECKPOINTS_OF_A_SINGLE_ROUND if is_the_only_one else CHECKPOINTS_A_ROUND
    for part in learner.round():
        if int(count * part) > passed:
            passed = int(count * part)
            yield
        steps.reached(part)


def validated(game: Game, agent: Agent, seed: int, episodes: int, skipping: int = 0) -> Played:
    return play(agent.playing(game), agent, seed, episodes, use=Use.VALIDATION, skipping=skipping)


def checkpoint_of(
    policy: Policy, learner: "Learner", games: Sequence[Game], seed: int, episodes: int
) -> Checkpoint:
    """Measure the policy in each game, and log that."""
    agent = replace(find_agent(policy), name="a checkpoint")
    gains, figures, is_honest = [], dict[str, float](), True
    for number, game in enumerate(games):
        played = validated(game, agent, seed, episodes)
        gains.append(gain := gain_of(game, played.episodes))
        is_honest &= not played.episodes["deviations"].any()
        own = {f"drift/{kind}": rate for kind, rate in rates_of(game, played).items()}
        own |= {"gain/mean": gain.mean, "gain/low": gain.low, "gain/high": gain.high}
        suffix = f"/market_{number}" if len(games) > 1 else ""
        figures |= {name + suffix: figure for name, figure in own.items()}
    learner.log(figures)
    return Checkpoint(gains, learner.steps, policy, is_honest)


def trained(
    kept: Checkpoint,
    checkpoints: Sequence[Checkpoint],
    learner: "Learner",
    seed: int,
    stopped: Stop,
    second: SecondAttempt | None = None,
) -> Trained:
    records: list[Training] = [
        {
            "ppo": asdict(learner.hyper),
            "curve": [_point(each.steps, each.gains[number]) for each in checkpoints],
            "chosen_at": kept.steps,
            "steps": learner.steps,
            "stopped": stopped,
            "seed": seed,
            "second_attempt": second,
        }
        for number in range(len(kept.gains))
    ]
    return Trained(kept.policy, records)


def _point(steps: int, gain: Gain) -> Any:
    return {"steps": steps, "mean": gain.mean, "low": gain.low, "high": gain.high}
