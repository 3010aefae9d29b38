"""Holding honest play against the chain that a file came from, and fitting demand to it."""

import bisect
import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from dpp_gym.engine.calibration import honest_series
from dpp_gym.engine.setup import Setup
from dpp_gym.inputs import errors
from dpp_gym.markets import Market
from dpp_gym.markets.demand import FIT, Demand
from dpp_gym.results import Fit
from dpp_gym.settings import MAX_BIDDERS, MAX_PENDING

_BLOCKS = 4000  # Enough for the median price of resampled transactions to be good to about 1%


def _honest_price_and_fill(game: Setup) -> tuple[float, float]:
    """The median price and the mean fill, from the game's start."""
    series = honest_series(game, game.horizon if game.market.demand.scheduled else _BLOCKS)
    return float(np.median(series["price"])), float(series["served"].mean() / game.capacity)


def fit_of(game: Setup) -> Fit | None:
    """None unless the market comes from a file with base fees, and the mechanism has a price."""
    market = game.market
    if market.real_price is None or game.mechanism.next_price is None:
        return None
    price, fill = _honest_price_and_fill(game)
    return {
        "price": {"real": market.real_price, "simulated": price},
        "fill": {"real": _real_fill(game), "simulated": fill},
    }


def _real_fill(game: Setup) -> float | None:
    """Transactions show no gas limit, so the capacity or their largest block stands for it."""
    if history := game.market.history:
        return float(history.used.mean() / (history.limit or game.capacity))
    sizes = game.market.data.block_sizes if game.market.data else None
    if sizes is None:
        return None
    return float(sizes.mean() / max(sizes.max(), game.capacity if game.sizes == "file" else 0))


def fitted_market(game: Setup, game_in: Callable[[Market], Setup]) -> Market:
    """The market with the number of bidders whose honest price is nearest to the real one."""
    real = game.market.real_price
    assert real
    if game.mechanism.next_price is None:
        accepted = f"a number, because {game.mechanism.name} has no posted price that moves"
        raise errors.refusal("demand", FIT, accepted)

    def market_with(bidders: int) -> Market:
        return dataclasses.replace(game.market, demand=Demand(FIT, (bidders,)))

    @functools.cache
    def price_with(bidders: int) -> float:
        return _honest_price_and_fill(game_in(market_with(bidders)))[0]

    most, high = min(MAX_BIDDERS, MAX_PENDING // (game.patience + 1)), 2 * game.slots
    while price_with(high := min(high, most)) < real and high < most:
        high *= 2
    enough = min(high, bisect.bisect_left(range(high), real, lo=1, key=price_with))
    nearest = min(max(1, enough - 1), enough, key=lambda each: abs(price_with(each) - real))
    return market_with(nearest)
