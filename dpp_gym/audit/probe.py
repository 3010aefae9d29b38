"""A probe: one agent in one game, measured and judged."""

import dataclasses
from collections.abc import Callable
from dataclasses import asdict, dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

from dpp_gym.audit import search
from dpp_gym.audit.choosing import choose
from dpp_gym.audit.drift import drift_of
from dpp_gym.audit.gain import Gain, gain_of
from dpp_gym.audit.harm import harm_of
from dpp_gym.audit.memory import notes_on, snapshot_of
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.play import Played, play
from dpp_gym.audit.trace import Trace
from dpp_gym.audit.training import train_policy
from dpp_gym.audit.verdict import judge, overall_of
from dpp_gym.engine.game import Game
from dpp_gym.players.agents import Agent, Memory, baselines_for, find_agent
from dpp_gym.players.policy import Policy
from dpp_gym.settings import SimulateSettings
from dpp_gym.theory.simulation import run_market
from dpp_gym.theory.solver import Solution, solve_game

SEARCHED = "searched"
_SECONDS_TO_CHOOSE = 6
_SECONDS_TO_MEASURE = 5
_BASELINE_EPISODES = 64
_OPTIMAL_EPISODES = 32
_TURNS_TO_CHECK = 80_000
_TRAINING_PART = 0.85  # of a probe's progress bar


@dataclass(frozen=True)
class Probe:
    result: dict[str, Any]
    """What goes into `results.json`."""
    traces: list[tuple[str, Trace]]
    """The agent's play, and the optimal agent's where there is one."""
    policy: Policy | None = None


class Detail(IntEnum):
    """How much an audit measures. Each level includes the ones before it."""

    GAIN = 0
    DRIFT = 1
    REPORT = 2


def solution_for(game: Game) -> Solution:
    settings: Any = game.requested
    if settings.skip_solver:
        return Solution(None, reason="skip_solver is set")
    return solve_game(game, settings.seed)


def audit(
    game: Game, agent: Agent, solution: Solution, detail: Detail, has_searched: bool = False
) -> Probe:
    """An agent that is not ours must have been `examined`."""
    settings: Any = game.requested
    game = game.played_by(agent.actions)
    agent, played = _played_faithfully(game, agent)
    gain = gain_of(game, played.episodes)
    result: dict[str, Any] = {
        "role": game.role,
        "mechanism": game.mechanism.name,
        "allow": list(game.allow),
        "agent": agent.name,
        "gain": asdict(gain),
        **judge(gain, solution, settings.tolerance),
        "harm": harm_of(game, played.episodes),
        "drift": drift_of(game, agent, settings.seed, played) if detail >= Detail.DRIFT else {},
        "notes": notes_on(agent),
        "replayed_blocks": None if game.market.demand.recorded is None else game.horizon,
        "settings": game.record(),
        "files": game.files() | _agents_files(game, agent),
    }
    is_open = overall_of(result)["overall"] == "unknown" and not settings.skip_solver
    if detail == Detail.REPORT or (is_open and not has_searched):
        others = _baseline_gains(game, solution)
        result |= judge(gain, solution, settings.tolerance, others.values())
        result["baselines"] = {name: asdict(each) for name, each in others.items()}
    result |= overall_of(result)
    if result["overall"] == "robust":
        means = honest_means(game, min(settings.episodes, SimulateSettings.episodes))
        result["off_chain"] = {
            key: means[f"off_chain_{key}"] for key in ("gain", "gain_with_rebates")
        }
    traces = [(agent.name, played.trace)]
    is_solved = result["optimal_gain"] is not None
    if detail == Detail.REPORT and is_solved and agent.behaviour is not solution.agent:
        best = solved_agent(solution)
        episodes = min(settings.episodes, _OPTIMAL_EPISODES)
        played = play(game.played_by(best.actions), best, settings.seed, episodes, in_detail=True)
        traces.append((best.name, played.trace))
    return Probe(result, [(name, trace) for name, trace in traces if trace])


def _played_faithfully(game: Game, agent: Agent) -> tuple[Agent, Played]:
    settings: Any = game.requested
    before = snapshot_of(agent)
    played = play(game, agent, settings.seed, settings.episodes, in_detail=True)
    if before.differs_from(snapshot_of(agent)):
        return _played_faithfully(game, dataclasses.replace(agent, memory=Memory.OWN))
    return agent, played


def honest_means(game: Game, episodes: int) -> dict[str, Any]:
    """What `simulate` says of this game's market."""
    settings: Any = game.requested
    return run_market(game.changed(role=None, allow=None, bids=1), settings.seed, episodes).means


def audit_optimal(game: Game, detail: Detail, set_episodes: bool) -> Probe:
    """Solve the game and check the solution by playing it, or else search.

    The optimal miner searches every block, which is slow. So if it may `set_episodes`, it plays
    few, and plays more only where those are too few to confirm a gain that the solver sees.
    """
    settings: Any = game.requested
    solution = solution_for(game)
    if solution.gain is None:
        return _audit_searched(game, solution, detail, set_episodes)
    agent = solved_agent(solution)
    if set_episodes and game.is_miner:
        turns = settings.share * (game.burn_in + game.horizon)
        episodes = min(settings.episodes, max(24, round(_TURNS_TO_CHECK / turns)))
        probe = audit(game.changed(episodes=episodes), agent, solution, detail)
        should_pay = solution.gain - solution.error > settings.tolerance
        if not should_pay or probe.result["verdict"] == "profitable":
            return probe
        game = game.changed(episodes=6 * episodes)
    return audit(game, agent, solution, detail)


def _audit_searched(game: Game, solution: Solution, detail: Detail, set_episodes: bool) -> Probe:
    settings: Any = game.requested
    short = search.shortened(game)
    strategy, tried = search.search_menu(short, settings.seed)
    candidates = [find_agent(name) for name in baselines_for(game)]
    if strategy.moves:
        candidates.append(Agent(SEARCHED, strategy, game.role, "menu", is_ours=True))
    if game.mechanism.takes_tips and not game.is_miner:
        candidates.append(search.tiny_tipper(game))
    if solution.agent:
        candidates.append(solved_agent(solution))
    episodes = search.affordable_episodes(short, _SECONDS_TO_CHOOSE / len(candidates))
    best, choice = choose(short, candidates, min(512, max(4, episodes)))
    if set_episodes:
        episodes = search.affordable_episodes(game, _SECONDS_TO_MEASURE)
        game = game.changed(episodes=min(settings.episodes, max(8, episodes)))
    probe = audit(game, best, solution, detail, has_searched=True)
    probe.result.update(choice, search={"tried": tried, "moves": strategy.record()})
    return probe


def train_and_audit(
    game: Game, log_folder: Path | None, on_progress: Callable[[float], None]
) -> Probe:
    settings: Any = game.requested
    trained = train_policy(
        game,
        settings.seed,
        settings.steps,
        log_folder,
        lambda part: on_progress(part * _TRAINING_PART),
    )
    probe = audit(
        game, Agent("ppo", trained.policy, is_ours=True), solution_for(game), Detail.REPORT
    )
    return Probe(probe.result | {"training": trained.record}, probe.traces, trained.policy)


def _agents_files(game: Game, agent: Agent) -> dict[str, dict[str, str]]:
    settings = game.requested
    specs = {
        "agent": agent,
        "other_miners": settings.other_miners,
        "other_bidders": settings.other_bidders,
    }
    files = {name: find_agent(spec).file for name, spec in specs.items() if spec is not None}
    return {name: file for name, file in files.items() if file}


def _baseline_gains(game: Game, solution: Solution) -> dict[str, Gain]:
    """The gain of each baseline that deviates in this game, and of a solver's best guess."""
    settings: Any = game.requested
    agents = [find_agent(name) for name in baselines_for(game)[1:]]
    if solution.agent and solution.gain is None:
        agents.append(solved_agent(solution))
    affordable = max(8, search.affordable_episodes(game, _SECONDS_TO_MEASURE))
    gains = {}
    for agent in agents:
        own = game.played_by(agent.actions)
        played = play(
            own, agent, settings.seed, min(settings.episodes, _BASELINE_EPISODES, affordable)
        )
        if played.episodes["deviations"].any():
            gains[agent.name] = gain_of(own, played.episodes)
    return gains
