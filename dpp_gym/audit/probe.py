"""A probe: one agent in one game, measured and judged."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dpp_gym.audit.agents import Agent, baselines_for, load_agent
from dpp_gym.audit.drift import drift_of
from dpp_gym.audit.gain import gain_of, verdict
from dpp_gym.audit.play import Trace, play
from dpp_gym.audit.training import train_policy
from dpp_gym.engine.game import Game
from dpp_gym.learning.policy import Policy

_BASELINE_EPISODES = 64
_TRAINING_PART = 0.85  # of a probe's progress bar


@dataclass(frozen=True)
class Probe:
    result: dict[str, Any]
    """What goes into `results.json`."""
    trace: Trace | None
    policy: Policy | None = None


def audit(game: Game, agent: Agent, with_baselines: bool) -> Probe:
    settings: Any = game.requested
    played = play(game, agent, settings.seed, settings.episodes, traced=True)
    gain = gain_of(game, played.episodes)
    result = {
        "role": game.role,
        "mechanism": game.mechanism.name,
        "allow": list(game.allow),
        "agent": agent.name,
        "gain": asdict(gain),
        "optimal_gain": None,
        "drift": drift_of(game, agent, settings.seed, played),
        "verdict": verdict(gain, settings.tolerance),
        "settings": game.record(),
        "files": game.files() | ({"agent": agent.file} if agent.file else {}),
    }
    if with_baselines:
        result["baselines"] = _baseline_gains(game, settings.seed, settings.episodes)
    return Probe(result, played.trace)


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
    probe = audit(game, Agent("ppo", trained.policy), with_baselines=True)
    return Probe(probe.result | {"training": trained.record}, probe.trace, trained.policy)


def _baseline_gains(game: Game, seed: int, episodes: int) -> dict[str, dict[str, Any]]:
    """The gain of each baseline that deviates in this game."""
    game = game.changed(actions="menu")
    gains = {}
    for name in baselines_for(game)[1:]:
        played = play(game, load_agent(name), seed, min(episodes, _BASELINE_EPISODES))
        if played.episodes["deviations"].any():
            gains[name] = asdict(gain_of(game, played.episodes))
    return gains
