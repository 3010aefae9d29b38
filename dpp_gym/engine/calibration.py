"""Short honest runs, with no mempool, that learn what a game must know about its mechanism."""

import bisect
import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import Cast, new_workspace
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.layout import Workspace
from dpp_gym.engine.series import SERIES
from dpp_gym.engine.settling import Settled, blocks_to_forget, has_collapsed, settle
from dpp_gym.engine.setup import NO_MEMORY, Setup
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.settings import MIN_ALPHA, MarketSettings

_FASTEST_SPEED = 1 / 16  # A faster rule gets as many blocks to settle as one of this speed.
_BLOCKS_OF_A_PURITY_TEST = 600


@dataclass(frozen=True, eq=False)
class Calibration:
    honest_market: dict[str, Any]
    """All that the figures below depend on. No player and no audit has a part in that."""
    alpha: float
    """The setting, or the alpha that a chain's own parameters amount to."""
    settled: Settled
    initial_price: float
    initial_memory: tuple[float, ...]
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
    """Measure the honest market. Each figure needs the earlier ones, which are set on a copy."""
    game, settling = copy.copy(setup), 0
    settled = Settled(game.reference_price, game.reference_price)
    if game.mechanism.next_price is not None:
        if game.mechanism.usual_settings and not game.update_names("alpha"):
            game.alpha = implied_alpha(game)
        speed = min(game.alpha, _FASTEST_SPEED, rule_speed(game, game.clearing_price))
        median = game.market.values.typical
        settled = Settled(median, median) if game.market.history else settle(game, speed)
        game.reference_price, game.settled_memory = settled.level, settled.memory
        settling = blocks_to_forget(speed)
        if settled.blocks and not has_collapsed(game, settled):
            there = blocks_to_forget(rule_speed(game, settled.price))
            settling = max(settling, settled.blocks, there)
    recorded_start = game.market.first_price if game.mechanism.next_price else None
    if own_start := game.settings.initial_price or recorded_start:
        game.initial_price, game.initial_memory = own_start, NO_MEMORY
    else:
        game.initial_price, game.initial_memory = settled.price, settled.memory
    if game.has_tips_or_sizes:
        game.target = target_size(game, settled.price)
        game.mean_tip = mean_tip(game) if game.tip else 0.0
    if not game.mechanism.declared.is_built_in:
        require_pure_rules(game)
    return Calibration(
        honest_market=honest_market_of(setup),
        alpha=game.alpha,
        settled=settled,
        initial_price=game.initial_price,
        initial_memory=game.initial_memory,
        target=game.target,
        mean_tip=game.mean_tip,
        settling=settling,
    )


def price_after(space: Workspace, price: float, size: float, multiple: float) -> float:
    """The price after a block of that size, whose bids are all `multiple * price`."""
    rules = space.rules[0]
    count = blocks.add_fakes(rules, space.block, 0, float(size), multiple * price)
    return blocks.trial_price(rules, price, space.block, count)


def rule_speed(game: Setup, price: float) -> float:
    """The fraction by which an empty or a full block moves the price. A rule may ignore alpha."""
    space = new_workspace(game)
    after = [price_after(space, price, size, 2) for size in (0, game.capacity)]
    return max(MIN_ALPHA, max(abs(each / price - 1) for each in after) or 1.0)


def price_above_any_floor(game: Setup) -> float:
    return 1e3 * game.market.values.typical


def implied_alpha(game: Setup) -> float:
    """In the paper's rules, alpha is the fraction by which an empty block lowers the price."""
    high = price_above_any_floor(game)
    fall = 1 - price_after(new_workspace(game), high, 0, 1) / high
    return round(fall, 9) if MIN_ALPHA <= fall < 1 else game.alpha


def target_size(game: Setup, price: float) -> float:
    """The largest block that does not raise the price."""
    space = new_workspace(game)
    sizes = range(0, game.capacity + 1, game.grain)
    level = price * (1 + 1e-12)
    rise = bisect.bisect(sizes, False, key=lambda size: price_after(space, price, size, 1) > level)
    return float(sizes[max(0, rise - 1)])


def honest_series(game: Setup, blocks: int) -> dict[str, np.ndarray]:
    """The `SERIES` of one honest run from the game's start. Every call has the same draws."""
    batch = Batch(game, 1, Cast())
    batch.seed(lane_keys(0, Use.THEORY, 1))
    return dict(zip(SERIES, batch.watch(blocks)[0].T, strict=True))


def mean_tip(game: Setup) -> float:
    """The mean tip on a unit of size in honest blocks."""
    series = honest_series(game, 500)
    tips = series["welfare"] - series["surplus"] - series["price"] * series["served"]
    return max(0.0, float(tips.sum() / max(1, series["served"].sum())))


def require_pure_rules(game: Setup) -> None:
    """Refuse a rule with hidden state or dice: all lanes and twins call it, and would get mixed."""
    first, second = (Batch(game, 1, Cast()).watch(_BLOCKS_OF_A_PURITY_TEST) for _ in range(2))
    if not np.array_equal(first, second):
        raise impurity(game)


def impurity(game: Setup) -> ValueError:
    return ValueError(
        f"mechanism {game.mechanism.name!r} gave two outcomes for the same bids. Its rules "
        "must keep no state of their own and draw no random numbers: next_price may take "
        "memory, allocate gets its bids in random order, and payments may take coins"
    )
