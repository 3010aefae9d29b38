"""Playing independent episodes of an agent beside its honest twin."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.menu import BidderSees, MinerSees, Select
from dpp_gym.players.agents import Agent
from dpp_gym.players.crowd import new_batch
from dpp_gym.players.driver import Driver

_TRACED_EPISODES = 32
_TRACED_STEPS = 4000
_BIDS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Trace:
    """The first steps of the first episodes. Each array is indexed [step, episode]."""

    counted: np.ndarray
    block: np.ndarray
    price: np.ndarray
    twin_price: np.ndarray
    features: np.ndarray
    actions: np.ndarray
    """Menu choices. With raw actions, only their first entries."""
    could: np.ndarray
    """For each kind of deviation, whether it could change the outcome."""
    did: np.ndarray
    favours_high: np.ndarray
    """Whether a miner's action prefers the higher of the eligible bids."""


@dataclass(frozen=True)
class Played:
    episodes: np.ndarray
    """A `LANE` record for each episode."""
    trace: Trace | None


def play(
    game: Game,
    agent: Agent,
    seed: int,
    episodes: int,
    *,
    use: Use = Use.AUDIT,
    made_honest: Iterable[str] = (),
    traced: bool = False,
) -> Played:
    """Play to the end of every episode. The same seed and use give every agent the same draws."""
    keys = lane_keys(seed, use, episodes)
    at_once = max(1, _BIDS_AT_ONCE // (game.most_pending + game.capacity))
    records = []
    steps: list[tuple[np.ndarray, ...]] = []
    for first in range(0, episodes, at_once):
        batch = new_batch(game, len(keys[first : first + at_once]))
        batch.seed(keys[first : first + at_once])
        batch.measure_long_run()
        batch.make_honest(made_honest)
        batch.reset()
        driver = Driver(agent, game, int(keys[first] % 2**32))
        while batch.running.any():
            actions = driver(batch.observations)
            wanted = traced and first == 0 and len(steps) < _TRACED_STEPS
            if wanted and batch.blocks[:_TRACED_EPISODES].max() >= game.burn_in:
                steps.append(_traced_step(batch, actions))
            else:
                batch.step(actions)
        records.append(batch.lanes)
    trace = Trace(*map(np.array, zip(*steps, strict=True))) if steps else None
    return Played(np.concatenate(records, dtype=records[0].dtype), trace)


def _traced_step(batch: Batch, actions: np.ndarray) -> tuple[np.ndarray, ...]:
    shown = slice(_TRACED_EPISODES)
    features = len(MinerSees if batch.game.is_miner else BidderSees)
    before = batch.lanes[shown].copy()
    seen = batch.prices[shown], batch.twin_prices[shown], batch.observations[shown, :features]
    seen_copies = [array.copy() for array in seen]
    favours_high = _favours_high(batch.game, batch.observations[shown], actions[shown])
    batch.step(actions)
    after = batch.lanes[shown]
    counted, could, did = (
        after[key] > before[key] for key in ("decisions", "chances", "deviations")
    )
    return (
        counted,
        before["block"],
        *seen_copies,
        actions[shown, :3].copy(),
        could,
        did,
        favours_high,
    )


def _favours_high(game: Game, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
    if not (game.is_miner and game.raw):
        return actions[:, 0] == Select.HIGHEST
    bids = observations[:, len(MinerSees) :]
    eligible = bids >= 1 if game.mechanism.posts_price else bids > 0
    mean = (bids * eligible).sum(axis=1, keepdims=True) / np.maximum(
        1, eligible.sum(axis=1, keepdims=True)
    )
    return (eligible * (bids - mean) * actions[:, : bids.shape[1]]).sum(axis=1) > 0
