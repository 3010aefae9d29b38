"""How long the price takes to settle after a surge in demand."""

import dataclasses

import numpy as np

from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.markets.demand import Demand
from dpp_gym.settings import MAX_BIDDERS, MAX_PENDING, OPPONENTS

SURGE = 3  # A surge multiplies the bidders by this, as the paper's shock does.
BAND = 0.1  # A price has settled once at most this part of its way is left.
_LONGEST = 20_000  # The most blocks to wait for
_BIDS = 200_000_000  # The episodes together draw about this many bids.


def blocks_to_settle(game: Game, seed: int) -> int | None:
    """The blocks of honest play until the mean log price stays in a band around its new level.

    None if there is no price to settle, if it keeps moving, or for a history.
    """
    low = max(1, round(game.market.demand.usual))
    high = min(SURGE * low, MAX_BIDDERS, MAX_PENDING // (game.patience + 1))
    if game.mechanism.next_price is None or high <= low or game.market.history:
        return None
    span = min(_LONGEST, max(400, game.settling))
    blocks = _blocks_outside(game, seed, low, high, span)
    while blocks > span / 2 and span < _LONGEST:  # A rule may rise far more slowly than it falls.
        span = min(_LONGEST, 8 * span)
        blocks = _blocks_outside(game, seed, low, high, span)
    return blocks if blocks < 0.9 * span else None


def _blocks_outside(game: Game, seed: int, low: int, high: int, span: int) -> int:
    demand = Demand("surge", (low, high, high), scheduled=True)
    asked = {"horizon": 3 * span, "capacity": game.capacity, "initial_price": None}
    asked |= dict.fromkeys(OPPONENTS)  # Opponent policies were made for the game's own demand.
    surge = Game(
        dataclasses.replace(game.settings, **asked), dataclasses.replace(game.market, demand=demand)
    )
    episodes = int(np.clip(_BIDS // (3 * span * surge.most_pending), 8, 1024))
    batch = Batch(surge, episodes)
    batch.seed(lane_keys(seed, Use.THEORY, episodes))
    before, early, late = (np.log(batch.watch(span, prices_only=True)[..., 0]) for _ in range(3))
    level = late.mean()
    # The mean path has noise of its own, which must not pass for a price that still moves.
    noise = 4 * late.std(axis=0).mean() / episodes**0.5
    band = max(BAND * abs(level - before[:, span // 2 :].mean()), noise, 1e-9)
    outside = np.flatnonzero(np.abs(early.mean(axis=0) - level) > band)
    return int(outside[-1]) + 1 if len(outside) else 0
