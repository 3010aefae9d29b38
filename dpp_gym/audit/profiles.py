"""The audit of a profile: what several equal miners do, what that earns, and whether it lasts.

Three questions are kept apart. The profile's `gain` is over the market in which all are honest. A
miner's *regret* is what it gains by leaving the profile. And `overall` is about a miner alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dpp_gym.audit import budget
from dpp_gym.audit.best_response import regret_of
from dpp_gym.audit.optimal import equilibrium_agent, made_for
from dpp_gym.audit.play import examined
from dpp_gym.audit.probe import Detail, Probe, audit, record_of
from dpp_gym.audit.solving import audit_holder, audit_optimal
from dpp_gym.audit.trials import Trial
from dpp_gym.audit.verdict import Regret, is_equilibrium
from dpp_gym.audit.yardsticks import Yardsticks
from dpp_gym.engine.game import AuditedGame
from dpp_gym.engine.provenance import provenance_of
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.copies import copy_of, in_copies, shared_memory
from dpp_gym.players.finding import HOLDER
from dpp_gym.players.guessing import memory_at_any_price, notes_on, snapshot_of
from dpp_gym.players.lineups import alone, in_seat
from dpp_gym.report import steps
from dpp_gym.report.words import witness_gain
from dpp_gym.results import Judgement, ProbeResult
from dpp_gym.solver.answers import Unsolved

_OF_THE_LONE_MINER = "off_chain", "without_mempool"


def audit_made(name: str, game: AuditedGame, detail: Detail, set_episodes: bool) -> Probe:
    """Audit one of the agents that are made for a game, with or without `miners`."""
    if game.miners == 1:
        return (audit_holder if name == HOLDER else audit_optimal)(game, detail, set_episodes)
    if name == HOLDER:
        holder = made_for(game, HOLDER, game.settings.seed)
        return audit_profile(_for_a_planner(game, set_episodes), [holder], detail)[0]
    return _audit_equilibrium(game, detail, set_episodes)


def _audit_equilibrium(game: AuditedGame, detail: Detail, set_episodes: bool) -> Probe:
    """Find an equilibrium and audit it. Where the solver has none, give the lone miner's answer."""
    known = Yardsticks(game)
    if isinstance(known.equilibrium, Unsolved):
        with steps.step("a miner alone"):
            probe = audit_optimal(alone(game), detail, set_episodes)
        probe.result["settings"]["miners"] = game.miners
        probe.result["profile"] = known.record(None, probe.result["gain"]["absolute"])
        return probe
    with steps.step("a miner alone"):
        lone = audit_optimal(known.lone.game, Detail.GAIN, set_episodes).result
    seat = _seat_of(_for_a_planner(game, set_episodes), [equilibrium_agent(known.equilibrium)], 0)
    return _probes(known, [seat], [lone], detail)[0]


def _for_a_planner(game: AuditedGame, set_episodes: bool) -> AuditedGame:
    fewer = budget.for_audit_of_searched(game, plans=True)
    return game.changed(episodes=fewer) if set_episodes else game


def audit_profile(game: AuditedGame, agents: Sequence[Agent], detail: Detail) -> list[Probe]:
    """One agent for all the miners gives one probe, and one for each miner a probe for each."""
    known = Yardsticks(game)
    watched = {agent: _examined(agent, known.lone.game) for agent in dict.fromkeys(agents)}
    untouched = {agent: snapshot_of(agent) for agent in watched}  # Only copies of them are played.
    while True:
        before = {agent: snapshot_of(own) for agent, own in watched.items()}
        seats = _seats(game, agents, watched)
        for agent, snapshot in untouched.items():
            if snapshot.differs_from(snapshot_of(agent)):
                raise shared_memory(agent)
        # An agent may write its memory for the first time when another miner deviates.
        changed = [
            agent
            for agent, own in watched.items()
            if own.memory != Memory.OWN and before[agent].differs_from(snapshot_of(own))
        ]
        if not changed:
            break
        watched |= {each: replace(watched[each], memory=Memory.OWN) for each in changed}
    with steps.step("a miner alone"):
        lone = {
            agent: audit(known.lone, _as_played(agent, own, game), Detail.GAIN).result
            for agent, own in watched.items()
        }
    probes = _probes(known, seats, [lone[agent] for agent in agents], detail)
    for probe in probes:
        probe.result["notes"] = [note for own in watched.values() for note in _notes_on(own)]
    return probes


def _examined(agent: Agent, lone: AuditedGame) -> Agent:
    """A copy of the agent, with all the memory that it shows."""
    game = agent.playing(lone)
    copy = examined(copy_of(agent), game)
    if obstacle := copy.obstacle_to_sharing:
        raise ValueError(f"agent {agent.name!r} cannot play in a profile: {obstacle}")
    if agent.own_objects is None:
        return copy
    if memory_at_any_price(copy_of(agent), game, watched=agent) == Memory.OWN:
        raise shared_memory(agent)
    return replace(copy, memory=max(copy.memory, memory_at_any_price(copy, game, watched=copy)))


def _as_played(agent: Agent, watched: Agent, game: AuditedGame) -> Agent:
    return in_copies(agent, game) if watched.memory == Memory.OWN else watched


def _notes_on(agent: Agent) -> list[str]:
    if agent.memory != Memory.OWN:
        return notes_on(agent)
    return [
        *agent.notes,
        f"agent {agent.name!r} has memory, or random numbers that no `seed` method sets. So each "
        "miner plays a new copy of it in each episode, with no burn-in unless `burn_in` is set",
    ]


class _Seat(NamedTuple):
    """One miner's play in the profile, or that of all if they play one agent."""

    trial: Trial
    regret: Regret


def _seats(game: AuditedGame, agents: Sequence[Agent], watched: dict[Agent, Agent]) -> list[_Seat]:
    ready = {agent: _as_played(agent, own, game) for agent, own in watched.items()}
    game = game.changed(burn_in=min(agent.burn_in(game) for agent in ready.values()))
    lineup = [ready[agent] for agent in agents]
    # Miners who play the same agent are alike, so the first of them stands for all.
    firsts = {agent: _seat_of(game, lineup, agents.index(agent)) for agent in ready}
    return [firsts[agent] for agent in agents]


def _seat_of(game: AuditedGame, agents: Sequence[Agent], seat: int) -> _Seat:
    settings, is_shared = game.settings, len(agents) == 1
    own = in_seat(game, [*agents] * (game.miners if is_shared else 1), seat)
    with steps.step("" if is_shared else f"miner {seat}"):
        played = game if is_shared else own
        trial = Trial.of(
            played, agents[seat], settings.episodes, in_detail=True, traced=settings.trace
        )
        with steps.step("best response"):
            return _Seat(trial, regret_of(own))


def _probes(
    known: Yardsticks, seats: list[_Seat], lone: list[ProbeResult], detail: Detail
) -> list[Probe]:
    game, tolerance = known.game, known.game.settings.tolerance
    gains = [seat.trial.gain for seat in seats]
    shared = known.record(float(np.mean([gain.mean for gain in gains])), gains[0].absolute)
    shared["is_equilibrium"] = is_equilibrium([seat.regret for seat in seats], tolerance)
    telling = _most_telling(lone)
    probes = []
    for number, ((trial, regret), alones) in enumerate(zip(seats, lone, strict=True)):
        result = record_of(trial, _judgement(trial, telling), detail)
        used = {"episodes": len(trial.episodes), "actions": trial.game.player.actions}
        result["settings"] = provenance_of(game)["settings"] | used
        result.update({key: telling[key] for key in _OF_THE_LONE_MINER if key in telling})  # type: ignore
        result["alone"] = {
            "agent": alones["agent"],
            "gain": alones["gain"],
            "verdict": alones["verdict"],
            "reached": alones["reached"],
        }
        played, decisions = trial.played, trial.played.decisions
        result["profile"] = shared | {
            "blocks_changed": float(decisions.did.any(axis=1).mean()) if decisions else None,
            "regret": regret.gain.record(),
            "regret_bound": regret.bound,
            "best_response": regret.best_response,
            "why_no_bound": regret.why_no_bound,
            "miner": number if len(seats) > 1 else None,
        }
        if game.settings.trace and played.trace:
            result["trace"] = played.trace.rows(has_optimum=False)
        sampled = [(trial.agent.name, decisions)] if decisions else []
        probes.append(Probe(result, sampled, played.trace))
    return probes


def _most_telling(lone: list[ProbeResult]) -> ProbeResult:
    """`overall` is about the game, so the least safe of the agents' lone probes speaks for all."""
    if witnesses := [each for each in lone if each["witness"]]:
        return max(witnesses, key=lambda each: witness_gain(each)["mean"])
    return next((each for each in lone if each["overall"] == "unknown"), lone[0])


def _judgement(trial: Trial, lone: ProbeResult) -> Judgement:
    """The lone miner's, except for the word on the agent, which goes by the profile's gain."""
    pays = trial.gain.low > trial.game.settings.tolerance
    witness = {lone["witness"]: witness_gain(lone)} if lone["witness"] else {}
    return {
        "overall": lone["overall"],
        "witness": lone["witness"],
        "optimal_gain": lone["optimal_gain"],
        "reached": None,
        "verdict": "profitable" if pays else "none_found",
        "solver": lone["solver"],
        "reasons": lone["reasons"] | {"verdict": "gains" if pays else "not_shown"},
        "baselines": lone.get("baselines", {}) | witness,
    }
