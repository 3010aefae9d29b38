"""One cell of a sweep: what identifies it, and how it is answered."""

import dataclasses
import functools
import hashlib
import json
import tempfile
import threading
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import dpp_gym
from dpp_gym import plugins, storage
from dpp_gym.audit.gain import gain_of
from dpp_gym.audit.play import play
from dpp_gym.audit.probe import Detail, audit, audit_optimal, solution_for
from dpp_gym.audit.training import train_policy
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use
from dpp_gym.markets import Market
from dpp_gym.players.agents import OPTIMAL, Agent, baselines_for, find_agent
from dpp_gym.players.policy import Policy
from dpp_gym.settings import TrainSettings
from dpp_gym.sweeps.bundles import Bundle
from dpp_gym.theory.simulation import run_market

PPO, BASELINES = "ppo", "baselines"
METHOD = 1  # Raise it when a change to the package corrects the numbers, so that cells are redone.
_HONEST_EPISODES = 8
# A cluster's worker may have threads, but PyTorch's random numbers belong to the process.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Cell:
    point: dict[str, Any]
    """Its value of every key in the sweep's file, as written there."""
    settings: dict[str, Any]
    """With a `Bundle` for each file of code."""
    agent: str | Bundle
    seeds: tuple[int, ...]
    market: Market
    version: str = dpp_gym.__version__

    @functools.cached_property
    def key(self) -> str:
        """Changes with anything that could change the answer."""
        data = self.market.data
        labels = {"demand": self.market.demand.label, "values": self.market.values.label}
        parts = [METHOD, self.settings | labels, self.agent, self.seeds, data and data.file]
        text = json.dumps(parts, sort_keys=True, default=Bundle.identity)
        return hashlib.sha256(text.encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Answer:
    result: dict[str, Any] | None
    policy: Policy | None = None
    error: str | None = None


def answer(cell: Cell) -> Answer:
    """Never raises. One thread, because sums round differently when they are split."""
    if cell.version != dpp_gym.__version__:
        return Answer(None, error=f"a worker has dpp-gym {dpp_gym.__version__}, not {cell.version}")
    try:
        with _ONE_AT_A_TIME, threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
            return _answer(cell, Path(folder))
    except ValueError as error:
        return Answer(None, error=str(error))
    except Exception as error:
        return Answer(None, error=plugins.describe(error))


def _answer(cell: Cell, folder: Path) -> Answer:
    unpacked = {
        name: value.unpack(folder / name) if isinstance(value, Bundle) else value
        for name, value in (cell.settings | {"agent": cell.agent}).items()
    }
    agent = unpacked.pop("agent")
    game, policy = Game(TrainSettings.from_keywords(unpacked), cell.market), None
    if agent == OPTIMAL:
        result = audit_optimal(game, Detail.GAIN, set_episodes="episodes" not in unpacked).result
    else:
        candidates = _candidates(game, agent, cell.seeds)
        best, choice = _choose(game, candidates)
        result = audit(game, best, solution_for(game), Detail.DRIFT).result | choice
        policy = best.behaviour if agent == PPO else None
    honest = dataclasses.replace(game.requested, role=None, allow=None, bids=1)
    means = run_market(
        Game(honest, cell.market), result["settings"]["seed"], _HONEST_EPISODES
    ).means
    return Answer(result | {"honest": means, "versions": storage.versions()}, policy)


def _candidates(game: Game, agent: str, seeds: tuple[int, ...]) -> list[Agent]:
    settings: Any = game.requested
    if agent == PPO:
        return [
            Agent(f"ppo, seed {seed}", train_policy(game, seed, settings.steps).policy)
            for seed in seeds
        ]
    return [find_agent(name) for name in (baselines_for(game) if agent == BASELINES else [agent])]


def _choose(game: Game, candidates: list[Agent]) -> tuple[Agent, dict[str, Any]]:
    """The best candidate, on episodes that its audit will not use, and how far they lie apart."""
    if len(candidates) == 1:
        return candidates[0], {}
    settings: Any = game.requested
    gains = {}
    for agent in candidates:
        own = game.played_by(agent.actions)
        played = play(own, agent, settings.seed, settings.episodes, use=Use.SELECTION)
        gains[agent.name] = gain_of(own, played.episodes)
    means = np.array([gain.mean for gain in gains.values()])
    spread = {"min": means.min(), "median": np.median(means), "max": means.max()}
    return candidates[int(means.argmax())], {
        "candidates": {name: asdict(gain) for name, gain in gains.items()},
        "spread": {name: float(number) for name, number in spread.items()},
    }
