"""Where honest play settles, memory included, and whether a window lies on the way there."""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import Cast
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.layout import AGENT
from dpp_gym.engine.player import Window
from dpp_gym.engine.setup import LOWEST_PRICE, NO_MEMORY, Setup
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.markets.demand import Demand

_TIME_CONSTANTS = 20  # A price has forgotten its start after this many times 1 / speed blocks.
_LANES = 8
_FEWEST_WITH_MEMORY = 12_000  # Blocks to watch, since memory can hold a change back for long
_MOST_AT_FIRST, _MOST_BLOCKS, _MOST_BIDS = 60_000, 250_000, 2e9
_DRIFT = 0.01  # A smaller change of the log price, from one third of a run to the next, is none.
_BAND = 0.05  # A log price that stays this near its level has settled.
# A window lies on a ramp if its mean log price is this far from that of a settled market. Recorded
# demand moves the price itself, so there the settled price is less sharply defined.
_RAMP, _RAMP_IN_A_RECORD = 0.01, 0.1


class Settled(NamedTuple):
    level: float
    """The median price of honest play, once it has settled."""
    price: float
    """The price of one typical state at that level."""
    memory: tuple[float, ...] = NO_MEMORY
    """The rule's memory in that state."""
    blocks: int = 0
    """How long honest play took to get there, where a first guess was on a ramp."""
    has_arrived: bool = True
    """False if the price was still drifting when the measurement ended."""


def blocks_to_forget(speed: float) -> int:
    return math.ceil(_TIME_CONSTANTS / speed - 1e-6)


def settle(game: Setup, speed: float) -> Settled:
    """Where honest play settles at the first demand level. A block moves the price by `speed`."""
    steady = _with_steady_demand(game)
    guess = _first_guess(steady, speed)
    if game.mechanism.declared.starts_without_memory:
        return Settled(guess, guess)

    batch = _started(steady, _LANES, guess, NO_MEMORY)
    blocks = min(3 * blocks_to_forget(speed), _MOST_AT_FIRST)
    logs = _log_prices(batch, max(blocks, _FEWEST_WITH_MEMORY) if game.has_memory else blocks)
    if not (game.has_memory or _drifts(logs)):
        return Settled(guess, guess)
    most = min(_MOST_BLOCKS, _MOST_BIDS / _LANES / game.most_bidders)
    while _drifts(logs) and 2 * logs.shape[1] <= most:
        logs = np.hstack([logs, _log_prices(batch, logs.shape[1])])

    path, last_third = np.median(logs, axis=0), slice(2 * logs.shape[1] // 3, None)
    level = float(np.median(logs[:, last_third]))
    band = max(_BAND, 1.5 * np.abs(path[last_third] - level).max())
    outside = np.flatnonzero(np.abs(path - level) > band)
    if not len(outside):
        return Settled(guess, guess, has_arrived=not _drifts(logs))
    world = batch.state.worlds[np.abs(np.log(batch.prices) - level).argmin(), AGENT]
    price = float(world["price"]) if game.has_memory else math.exp(level)
    memory = tuple(world["memory"].tolist())
    return Settled(math.exp(level), price, memory, int(outside[-1]) + 1, not _drifts(logs))


def has_collapsed(game: Setup, settled: Settled) -> bool:
    return settled.level < 100 * LOWEST_PRICE * game.market.values.typical


def _with_steady_demand(game: Setup) -> Setup:
    demand, steady = game.market.demand, copy.copy(game)
    first_level = Demand(demand.label, (demand.usual,), poisson=demand.poisson)
    steady.market = replace(game.market, demand=first_level)
    return steady


def _first_guess(steady: Setup, speed: float) -> float:
    """The median price of a short run, begun again from there while it ends far from its start."""
    batch, guess = Batch(steady, 1, Cast()), steady.clearing_price
    batch.seed(lane_keys(0, Use.THEORY, 1))
    for _ in range(50):
        batch.begin()
        batch.prices[:] = guess
        prices = batch.watch(round(2 * _TIME_CONSTANTS / speed), prices_only=True).ravel()
        guess = float(np.median(prices[len(prices) // 2 :]))
        if abs(math.log(guess / prices[0])) < 0.1:
            break
    return guess


def _started(game: Setup, lanes: int, price: float, memory: tuple[float, ...]) -> Batch:
    game = copy.copy(game)
    game.initial_price, game.initial_memory = price, memory
    batch = Batch(game, lanes, Cast())
    batch.seed(lane_keys(1, Use.THEORY, lanes))
    return batch


def _log_prices(batch: Batch, blocks: int) -> ndarray:
    """Run that many blocks, and return their log prices as [lane, block]."""
    return np.log(batch.watch(blocks, prices_only=True)[..., 0])


def _drifts(logs: ndarray) -> bool:
    """Whether the last third of the log prices clearly differs from the third before it."""
    _, earlier, later = np.array_split(logs, 3, axis=1)
    changes = later.mean(axis=1) - earlier.mean(axis=1)
    standard_error = changes.std(ddof=1) / len(changes) ** 0.5
    return bool(abs(changes.mean()) > max(_DRIFT, 6 * standard_error))


def ramp_in(game: Setup, window: Window, settled: Settled) -> float | None:
    """The honest price in the window over that of a market which starts settled, less 1.

    None unless the game's own start makes that a large difference.
    """
    own = game.initial_price, game.initial_memory
    is_recorded = game.market.demand.recorded is not None
    blocks = min(window.end, window.burn_in + _MOST_AT_FIRST)
    if game.mechanism.next_price is None or blocks > _MOST_BLOCKS:
        return None
    usual = _after_rehearsals(game) if is_recorded else (settled.price, settled.memory)
    if own == usual:
        return None
    paths = [_log_prices(_started(game, 2, *start), blocks) for start in (own, usual)]
    gap = float((paths[0] - paths[1])[:, window.burn_in :].mean())
    return math.expm1(gap) if abs(gap) > (_RAMP_IN_A_RECORD if is_recorded else _RAMP) else None


def _after_rehearsals(game: Setup) -> tuple[float, tuple[float, ...]]:
    """The price and the memory after a record's first blocks have been played over and over."""
    opening = copy.copy(game)
    opening.horizon = min(game.horizon, 100)
    batch = _started(opening, 1, game.initial_price, game.initial_memory)
    batch.watch(30 * opening.horizon, prices_only=True)
    world = batch.state.worlds[0, AGENT]
    return float(world["price"]), tuple(world["memory"].tolist())
