"""A probe: one agent in one game, measured and judged."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from dpp_gym import checks
from dpp_gym.audit.choosing import choose
from dpp_gym.audit.drift import drift_of
from dpp_gym.audit.gain import Gain, gain_of
from dpp_gym.audit.harm import harm_of
from dpp_gym.audit.memory import notes_on, snapshot_of
from dpp_gym.audit.menu_search import affordable_episodes
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.play import Played, play
from dpp_gym.audit.simulation import run_market
from dpp_gym.audit.trace import Trace
from dpp_gym.audit.training import Aids, train_policy
from dpp_gym.audit.verdict import judge, overall_of, unless_unearned
from dpp_gym.engine.game import AuditedGame, Game
from dpp_gym.engine.record import source_of
from dpp_gym.players.agents import Agent, Memory, baselines_for, find_agent
from dpp_gym.players.policy import Policy
from dpp_gym.results import File, Means, ProbeResult
from dpp_gym.settings import SimulateSettings, TrainSettings
from dpp_gym.solver.solution import Solution, solve_game

SECONDS_TO_MEASURE = 5
_BASELINE_EPISODES = 64
_OPTIMAL_EPISODES = 32
_TRAINING = 0.85  # of a probe's progress bar


@dataclass(frozen=True)
class Probe:
    result: ProbeResult
    """What goes into `results.json`."""
    traces: list[tuple[str, Trace]]
    """The agent's play, and the optimal agent's where there is one."""
    policy: Policy | None = None


class Detail(IntEnum):
    """How much an audit measures. Each level includes the ones before it."""

    GAIN = 0
    DRIFT = 1
    REPORT = 2


def solution_for(game: AuditedGame) -> Solution:
    settings = game.settings
    if settings.skip_solver:
        return Solution(None, reason="skip_solver is set")
    return solve_game(game, settings.seed)


def audit(
    game: AuditedGame, agent: Agent, solution: Solution, detail: Detail, has_searched: bool = False
) -> Probe:
    """An agent that is not ours must have been `examined`."""
    settings = game.settings
    game = game.played_by(agent.actions)
    agent, played = _played_faithfully(game, agent)
    gain = gain_of(game, played.episodes)
    if agent.behaviour is solution.agent and game.burn_in:
        solution = unless_unearned(solution, gain)
    result: ProbeResult = {
        **source_of(game),
        "role": game.role,
        "allow": list(game.allow),
        "agent": agent.name,
        "overall": "unknown",
        "witness": None,
        "gain": gain.record(),
        **judge(gain, solution, settings.tolerance),
        "harm": harm_of(game, played.episodes),
        "drift": drift_of(game, agent, settings.seed, played) if detail >= Detail.DRIFT else {},
        "notes": notes_on(agent),
        "burn_in": agent.burn_in(game),
        "replayed_blocks": None if game.market.demand.recorded is None else game.horizon,
    }
    result["files"] |= _agents_files(game, agent)
    is_open = overall_of(result)[0] == "unknown" and not settings.skip_solver
    if detail == Detail.REPORT or (is_open and not has_searched):
        others = _baseline_gains(game, solution)
        result |= judge(gain, solution, settings.tolerance, others.values())
        result["baselines"] = {name: each.record() for name, each in others.items()}
    result["overall"], result["witness"] = overall_of(result)
    if result["overall"] == "robust":
        means = honest_means(game, min(settings.episodes, SimulateSettings.episodes))
        plain, rebated = means["off_chain_gain"], means["off_chain_gain_with_rebates"]
        result["off_chain"] = {"gain": plain, "gain_with_rebates": rebated}
    traces = [(agent.name, played.trace)]
    is_solved = result["optimal_gain"] is not None
    if detail == Detail.REPORT and is_solved and agent.behaviour is not solution.agent:
        best = solved_agent(solution)
        episodes = min(settings.episodes, _OPTIMAL_EPISODES)
        played = play(game.played_by(best.actions), best, settings.seed, episodes, in_detail=True)
        traces.append((best.name, played.trace))
    return Probe(result, [(name, trace) for name, trace in traces if trace])


def _played_faithfully(game: AuditedGame, agent: Agent) -> tuple[Agent, Played]:
    settings = game.settings
    before = snapshot_of(agent)
    played = play(game, agent, settings.seed, settings.episodes, in_detail=True)
    if before.differs_from(snapshot_of(agent)):
        return _played_faithfully(game, dataclasses.replace(agent, memory=Memory.OWN))
    return agent, played


def honest_means(game: AuditedGame, episodes: int) -> Means:
    """What `simulate` says of this game's market."""
    settings = game.settings
    return run_market(game.changed(role=None, allow=None, bids=1), settings.seed, episodes).means


def train_and_audit(
    game: Game[TrainSettings],
    start_from: Policy | None,
    log_folder: Path | None,
    on_progress: Callable[[float], None],
) -> Probe:
    settings, solution = game.settings, solution_for(game)
    runs = {}
    for number in range(settings.seeds):
        seed = (settings.seed + number) % (checks.MAX_SEED + 1)
        folder = log_folder / f"seed-{seed}" if log_folder and settings.seeds > 1 else log_folder

        def show(part: float, done: int = number) -> None:
            on_progress((done + part) / settings.seeds * _TRAINING)

        aids = Aids(settings.hyper, start_from, solution, folder, show)
        runs[f"ppo, seed {seed}"] = train_policy(game, seed, settings.steps, aids)
    best, choice = choose(game, [run.agent(name) for name, run in runs.items()], settings.episodes)
    trained = runs[best.name]
    probe = audit(game, trained.agent("ppo"), solution, Detail.REPORT)
    return Probe(probe.result | choice | {"training": trained.record}, probe.traces, trained.policy)


def _agents_files(game: AuditedGame, agent: Agent) -> dict[str, File]:
    settings = game.settings
    specs = {
        "agent": agent,
        "other_miners": settings.other_miners,
        "other_bidders": settings.other_bidders,
    }
    specs["start_from"] = getattr(settings, "start_from", None)
    files = {name: find_agent(spec).file for name, spec in specs.items() if spec is not None}
    return {name: file for name, file in files.items() if file}


def _baseline_gains(game: AuditedGame, solution: Solution) -> dict[str, Gain]:
    """The gain of each baseline that deviates in this game, and of a solver's best guess."""
    settings = game.settings
    agents = [find_agent(name) for name in baselines_for(game)[1:]]
    if solution.agent and solution.gain is None:
        agents.append(solved_agent(solution))
    affordable = max(8, affordable_episodes(game, SECONDS_TO_MEASURE))
    episodes = min(settings.episodes, _BASELINE_EPISODES, affordable)
    gains = {}
    for agent in agents:
        own = game.played_by(agent.actions)
        played = play(own, agent, settings.seed, episodes)
        if played.episodes["deviations"].any():
            gains[agent.name] = gain_of(own, played.episodes)
    return gains
