"""Short honest runs, with no mempool, that learn what a game must know about its mechanism."""

import bisect
import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import Cast, new_workspace
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.layout import Workspace
from dpp_gym.engine.series import SERIES
from dpp_gym.engine.setup import Setup
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.markets.demand import Demand
from dpp_gym.settings import MIN_ALPHA, MarketSettings

_FASTEST_SPEED = 1 / 16  # A faster rule gets as many blocks to settle as one of this speed.
_TIME_CONSTANTS = 20  # A price has forgotten its start after this many times 1 / speed blocks.


@dataclass(frozen=True)
class Calibration:
    honest_market: dict[str, Any]
    """All that the figures below depend on. No player and no audit has a part in that."""
    alpha: float
    """The setting, or the alpha that a chain's own parameters amount to."""
    reference_price: float
    """Where honest play settles."""
    initial_price: float
    target: float
    """The largest size of a block that does not raise the price."""
    mean_tip: float
    settling: int
    """The blocks after which the price has forgotten its start."""


def honest_market_of(setup: Setup) -> dict[str, Any]:
    facts = {name: getattr(setup.settings, name) for name in MarketSettings.names()}
    # The loaded market stands for the demand and the values. A role can choose the allocation.
    facts |= {"demand": setup.market, "values": setup.market, "allocation": setup.allocation}
    del facts["patience"]  # These runs have no mempool.
    if not setup.market.demand.scheduled:
        del facts["horizon"]
    return facts


def calibrate(setup: Setup) -> Calibration:
    """Each figure is found with the earlier ones in place, so they are set on a copy."""
    game, settling, recorded_start = copy.copy(setup), 0, None
    if game.mechanism.next_price is not None:
        if game.mechanism.usual_settings and not game.update_names("alpha"):
            game.alpha = implied_alpha(game)
        speed = min(game.alpha, _FASTEST_SPEED, rule_speed(game))
        if game.market.history:
            game.reference_price = game.market.values.typical
        else:
            game.reference_price = settled_price(game, speed)
        recorded_start = game.market.first_price
        settling = math.ceil(_TIME_CONSTANTS / speed - 1e-6)
    game.initial_price = game.settings.initial_price or recorded_start or game.reference_price
    if game.has_tips_or_sizes:
        game.target = target_size(game)
        game.mean_tip = mean_tip(game) if game.tip else 0.0
    if not game.mechanism.declared.is_built_in:
        require_pure_rules(game)
    return Calibration(
        honest_market=honest_market_of(setup),
        alpha=game.alpha,
        reference_price=game.reference_price,
        initial_price=game.initial_price,
        target=game.target,
        mean_tip=game.mean_tip,
        settling=settling,
    )


def price_after(space: Workspace, price: float, size: float, multiple: float) -> float:
    """The price after a first block of that size, whose bids are all `multiple * price`."""
    rules = space.rules[0]
    count = blocks.add_fakes(rules, space.block, 0, float(size), multiple * price)
    return blocks.trial_price(rules, price, space.block, count)


def rule_speed(game: Setup) -> float:
    """The fraction by which an empty or a full block moves the price. A rule may ignore alpha."""
    space, price = new_workspace(game), game.clearing_price
    after = [price_after(space, price, size, 2) for size in (0, game.capacity)]
    return max(MIN_ALPHA, max(abs(each / price - 1) for each in after) or 1.0)


def implied_alpha(game: Setup) -> float:
    """In the paper's rules, alpha is the fraction by which an empty block lowers the price."""
    high = 1e3 * game.market.values.typical  # A price above any floor that the rule may have
    fall = 1 - price_after(new_workspace(game), high, 0, 1) / high
    return round(fall, 9) if MIN_ALPHA <= fall < 1 else game.alpha


def target_size(game: Setup) -> float:
    """The largest block that does not raise the price."""
    space, price = new_workspace(game), game.reference_price
    sizes = range(0, game.capacity + 1, game.grain)
    level = price * (1 + 1e-12)
    rise = bisect.bisect(sizes, False, key=lambda size: price_after(space, price, size, 1) > level)
    return float(sizes[max(0, rise - 1)])


def mean_tip(game: Setup) -> float:
    """The mean tip on a unit of size in honest blocks."""
    batch = Batch(game, 1, Cast())
    batch.seed(lane_keys(0, Use.THEORY, 1))
    series = dict(zip(SERIES, batch.watch(500)[0].T, strict=True))
    tips = series["welfare"] - series["surplus"] - series["price"] * series["served"]
    return max(0.0, float(tips.sum() / max(1, series["served"].sum())))


def settled_price(game: Setup, speed: float) -> float:
    """Where honest play takes the price at the first level of demand."""
    demand, steady = game.market.demand, copy.copy(game)
    first_level = Demand(demand.label, (demand.usual,), poisson=demand.poisson)
    steady.market = replace(game.market, demand=first_level)
    batch, settled = Batch(steady, 1, Cast()), game.clearing_price
    batch.seed(lane_keys(0, Use.THEORY, 1))
    for _ in range(50):  # One run is enough unless the price creeps, or falls to its floor.
        batch.begin()
        batch.prices[:] = settled
        prices = batch.watch(round(40 / speed), prices_only=True).ravel()
        settled = float(np.median(prices[len(prices) // 2 :]))
        if abs(math.log(settled / prices[0])) < 0.1:
            break
    return settled


def require_pure_rules(game: Setup) -> None:
    """Refuse a rule with hidden state or dice: all lanes and twins call it, and would get mixed."""
    first, second = Batch(game, 1, Cast()), Batch(game, 1, Cast())
    if not np.array_equal(first.watch(60), second.watch(60)):
        raise ValueError(
            f"mechanism {game.mechanism.name!r} gave two outcomes for the same bids. Its rules "
            "must keep no state of their own and draw no random numbers: next_price may take "
            "memory, allocate gets its bids in random order, and payments may take coins"
        )
