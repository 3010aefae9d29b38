"""Short honest runs that learn what a game needs to know about its mechanism."""

import math
from typing import TYPE_CHECKING

import numpy as np

from dpp_gym.engine import blocks, honest
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.settings import MIN_ALPHA

if TYPE_CHECKING:
    from dpp_gym.engine.game import Game


def rule_speed(game: "Game", price: float) -> float:
    """The fraction by which an empty or a full block moves the price. A rule may ignore alpha."""
    state = game.new_state(1)
    state.block.bids[:] = 2 * price
    with game.explaining_faults(state):
        after = [
            blocks.next_price(state.rules[0], price, state.block, n) for n in (0, game.capacity)
        ]
    return max(MIN_ALPHA, max(abs(each / price - 1) for each in after) or 1.0)


def settled_price(game: "Game", start: float, speed: float) -> float:
    """Where honest play takes the price at the first level of demand."""
    state = game.new_state(1)
    state = state._replace(source=state.source._replace(recorded=np.empty(0)))
    state.rules["switch"] = state.rules["scheduled"] = 0
    state.source.levels[:] = game.market.demand.usual
    state.lanes["key"] = lane_keys(0, Use.THEORY, 1)
    prices, settled = np.empty((1, round(40 / speed))), start
    for _ in range(50):  # More than once only where the price creeps, or falls to its floor.
        state.rules["initial_price"] = settled
        with game.explaining_faults(state):
            honest.prices(state, prices)
        settled = float(np.median(prices[0, prices.size // 2 :]))
        if abs(math.log(settled / prices[0, 0])) < 0.1:
            break
    return settled


def require_pure_rules(game: "Game") -> None:
    """All lanes and twins call the same rule, so its memory or its dice would mix them up."""
    runs = np.empty((2, 1, 60, len(honest.SERIES)))
    for run in runs:
        state = game.new_state(1)
        with game.explaining_faults(state):
            honest.series(state, run)
    if not np.array_equal(*runs):
        raise ValueError(
            f"mechanism {game.mechanism.name!r} gave two outcomes for the same bids. Its rules "
            "must keep no state and draw no random numbers: allocate gets its bids in random "
            "order, and payments may take coins"
        )
