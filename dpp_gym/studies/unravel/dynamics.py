"""Miners and bidders take turns to learn a best reply. What one adopts, its whole side plays."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

from dpp_gym.audit.drift import drift_of
from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import play
from dpp_gym.audit.simulation import run_market
from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import provenance_of
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.learning.rounds import train_policy
from dpp_gym.players.agents import Agent
from dpp_gym.players.policy import Policy
from dpp_gym.report import steps
from dpp_gym.results import Drift, Means, Round, Unravelling
from dpp_gym.settings import UnravelSettings

# Stand-ins make every block dearer, so a reply gets a fixed budget.
_STEPS = {"miner": 250_000, "bidder": 125_000}
_EPISODES_A_LOOK = 16
_OUTCOME_EPISODES = 32


@dataclass(frozen=True)
class Strategy:
    """What all miners, or all bidders, play. Without an agent they are honest."""

    agent: Agent | None = None
    drift: dict[str, Drift] = dataclasses.field(default_factory=dict)

    @property
    def outline(self) -> frozenset:
        """Two trainings never give the same network, so strategies are compared by this."""
        return frozenset((kind, *list(drift["choices"])[:1]) for kind, drift in self.drift.items())


class Dynamics(NamedTuple):
    result: Unravelling
    policies: list[tuple[str, Round, Policy]]


def best_response_dynamics(game: Game[UnravelSettings]) -> list[Dynamics]:
    """`game` is the first miner's."""
    settings = game.settings
    playing = {"miner": Strategy(), "bidder": Strategy()}
    rounds: list[Round] = [{"round": 0, "outcome": _outcome(game, playing)}]
    outlines, policies = [_outlines(playing)], []
    ending, cycle_from = "unfinished", None
    for number in range(1, settings.rounds + 1):
        role = "miner" if number % 2 else "bidder"
        seed = int(lane_keys(settings.seed, Use.NETWORK, number)[-1])
        with steps.step(f"round {number} of at most {settings.rounds}"):
            playing[role], record = _best_response(
                _game_of(game, role, playing), playing[role], seed
            )
        outcome = rounds[-1]["outcome"] if record["change"] == "none" else _outcome(game, playing)
        rounds.append({"round": number, "role": role, **record, "outcome": outcome})
        if record["change"] == "adopted" and (agent := playing[role].agent):
            policies.append((f"-round-{number}", rounds[-1], agent.behaviour))
        outlines.append(_outlines(playing))
        if [each.get("change") for each in rounds[-2:]] == ["none", "none"]:
            ending = "settled"
            break
        if (cycle_from := cycle_start(outlines)) is not None:
            ending = "cycle"
            break
    ends: Unravelling = {
        **provenance_of(game),
        "ending": ending,
        "cycle_from": cycle_from,
        "rounds": rounds,
    }
    return [Dynamics(ends, policies)]


def cycle_start(outlines: list[Any]) -> int | None:
    """The earlier round that play has just come back to, with the same side to move."""
    last = len(outlines) - 1
    if outlines[last] == outlines[last - 1]:
        return None
    return next((at for at in range(last % 2, last, 2) if outlines[at] == outlines[last]), None)


def _outlines(playing: dict[str, Strategy]) -> list[frozenset]:
    return [strategy.outline for strategy in playing.values()]


def _game_of(
    game: Game[UnravelSettings], role: str | None, playing: dict[str, Strategy]
) -> Game[UnravelSettings]:
    return game.changed(
        role=role,
        allow=game.player.allow if role == "miner" else None,
        allocation=None if game.allocation == "own" else game.allocation,
        other_miners=playing["miner"].agent,
        other_bidders=playing["bidder"].agent,
    )


def _outcome(game: Game[UnravelSettings], playing: dict[str, Strategy]) -> Means:
    settings = game.settings
    episodes = min(settings.episodes, _OUTCOME_EPISODES)
    return run_market(_game_of(game, None, playing), settings.seed, episodes).means


def _best_response(
    game: Game[UnravelSettings], current: Strategy, seed: int
) -> tuple[Strategy, Round]:
    """One player learns against the rest. Its side then plays on only what is shown to pay."""
    settings = game.settings
    episodes, tolerance = settings.episodes, settings.tolerance
    budgeted = game.changed(steps=settings.steps or _STEPS[game.player.role])
    trained = train_policy([budgeted], seed, episodes=_EPISODES_A_LOOK)
    policy = trained.policy
    learned = Agent("ppo", policy, game.player.role, policy.actions, is_ours=True)
    played = play(game, learned, seed, episodes, in_detail=True)
    drift = drift_of(game, learned, seed, played)
    paying = {kind: each for kind, each in drift.items() if each["low"] > 0}
    idle = [kind for kind in drift if kind not in paying]
    if any(drift[kind]["rate"] for kind in idle):
        played = play(game, learned, seed, episodes, made_honest=idle)
    gain = gain_of(game, played.episodes)
    record: Round = {"gain": gain.record(), "drift": drift, "carried": list(paying)}

    improves, still_pays = gain.low > tolerance, False
    if current.agent is not None:
        barred = [kind for kind in game.player.allow if kind not in current.drift]
        before = play(game, current.agent, seed, episodes, made_honest=barred).episodes
        record["former_gain"] = (former := gain_of(game, before)).record()
        still_pays = former.low > tolerance
        improves &= not still_pays or gain_of(game, played.episodes, before).low > tolerance
    if improves:
        policy.settings["allow"] = list(paying)
        adopted = dataclasses.replace(learned, allow=tuple(paying))
        return Strategy(adopted, paying), record | {"change": "adopted"}
    if current.agent is None or still_pays:
        return current, record | {"change": "none"}
    return Strategy(), record | {"change": "dropped"}
