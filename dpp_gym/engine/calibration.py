"""Short honest runs, with no mempool, that learn what a game must know about its mechanism."""

import math

import numpy as np

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import Cast, new_workspace
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.faults import explaining_faults
from dpp_gym.engine.setup import Setup
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.settings import MIN_ALPHA


def rule_speed(game: Setup) -> float:
    """The fraction by which an empty or a full block moves the price. A rule may ignore alpha."""
    space, price = new_workspace(game), game.clearing_price
    space.block.bids[:] = 2 * price
    with explaining_faults(game, space):
        after = [
            blocks.next_price(space.rules[0], price, space.block, n) for n in (0, game.capacity)
        ]
    return max(MIN_ALPHA, max(abs(each / price - 1) for each in after) or 1.0)


def settled_price(game: Setup, speed: float) -> float:
    """Where honest play takes the price at the first level of demand."""
    batch, settled = Batch(game, 1, Cast()), game.clearing_price
    state = batch.state
    batch.state = state._replace(source=state.source._replace(recorded=np.empty(0)))
    state.rules["switch"] = state.rules["scheduled"] = 0
    state.source.levels[:] = game.market.demand.usual
    batch.seed(lane_keys(0, Use.THEORY, 1))
    for _ in range(50):  # More than once only where the price creeps, or falls to its floor.
        state.rules["initial_price"] = settled
        batch.begin()
        prices = batch.watch(round(40 / speed), prices_only=True).ravel()
        settled = float(np.median(prices[len(prices) // 2 :]))
        if abs(math.log(settled / prices[0])) < 0.1:
            break
    return settled


def require_pure_rules(game: Setup) -> None:
    """All lanes and twins call the same rule, so its memory or its dice would mix them up."""
    first, second = Batch(game, 1, Cast()), Batch(game, 1, Cast())
    if not np.array_equal(first.watch(60), second.watch(60)):
        raise ValueError(
            f"mechanism {game.mechanism.name!r} gave two outcomes for the same bids. Its rules "
            "must keep no state and draw no random numbers: allocate gets its bids in random "
            "order, and payments may take coins"
        )
