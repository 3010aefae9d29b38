"""A probe: one agent in one game, measured and judged."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

from dpp_gym.audit.drift import drift_of
from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.play import Trace, play
from dpp_gym.audit.training import train_policy
from dpp_gym.audit.verdict import judge
from dpp_gym.engine.game import Game
from dpp_gym.players.agents import Agent, baselines_for, find_agent
from dpp_gym.players.policy import Policy
from dpp_gym.theory.solver import Solution, solve_game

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


def audit(game: Game, agent: Agent, solution: Solution, detail: Detail) -> Probe:
    settings: Any = game.requested
    game = game.played_by(agent.actions)
    played = play(game, agent, settings.seed, settings.episodes, traced=True)
    gain = gain_of(game, played.episodes)
    result = {
        "role": game.role,
        "mechanism": game.mechanism.name,
        "allow": list(game.allow),
        "agent": agent.name,
        "gain": asdict(gain),
        **judge(gain, solution, settings.tolerance),
        "drift": drift_of(game, agent, settings.seed, played) if detail >= Detail.DRIFT else {},
        "replayed_blocks": None if game.market.demand.recorded is None else game.horizon,
        "settings": game.record(),
        "files": game.files() | _agents_files(game, agent),
    }
    traces = [(agent.name, played.trace)]
    if detail == Detail.REPORT:
        result["baselines"] = _baseline_gains(game, settings.seed, settings.episodes)
        if result["optimal_gain"] is not None and agent.behaviour is not solution.agent:
            best = solved_agent(solution)
            episodes = min(settings.episodes, _OPTIMAL_EPISODES)
            played = play(game.played_by(best.actions), best, settings.seed, episodes, traced=True)
            traces.append((best.name, played.trace))
    return Probe(result, [(name, trace) for name, trace in traces if trace and trace.counted.any()])


def audit_optimal(game: Game, detail: Detail, set_episodes: bool) -> Probe:
    """Solve the game, and check the solution by playing it.

    The optimal miner searches every block, which is slow. So if it may `set_episodes`, it plays
    few, and plays more only where those are too few to confirm a gain that the solver sees.
    """
    settings: Any = game.requested
    solution = solution_for(game)
    agent = solved_agent(solution) if solution.agent else find_agent(baselines_for(game)[0])
    if set_episodes and game.is_miner:
        turns = settings.share * (game.burn_in + game.horizon)
        episodes = min(settings.episodes, max(24, round(_TURNS_TO_CHECK / turns)))
        probe = audit(game.changed(episodes=episodes), agent, solution, detail)
        should_pay = (solution.gain or 0) - solution.error > settings.tolerance
        if not should_pay or probe.result["verdict"] == "profitable":
            return probe
        game = game.changed(episodes=6 * episodes)
    return audit(game, agent, solution, detail)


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
    probe = audit(game, Agent("ppo", trained.policy), solution_for(game), Detail.REPORT)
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


def _baseline_gains(game: Game, seed: int, episodes: int) -> dict[str, dict[str, Any]]:
    """The gain of each baseline that deviates in this game."""
    game = game.played_by("menu")
    gains = {}
    for name in baselines_for(game)[1:]:
        played = play(game, find_agent(name), seed, min(episodes, _BASELINE_EPISODES))
        if played.episodes["deviations"].any():
            gains[name] = asdict(gain_of(game, played.episodes))
    return gains
