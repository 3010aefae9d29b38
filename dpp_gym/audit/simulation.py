"""Markets without a player to audit, block by block."""

from dataclasses import dataclass

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.engine.series import SERIES
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.players.opponents import new_batch
from dpp_gym.results import Means, Movement

MAX_SERIES = 100_000
_BLOCKS_AT_ONCE = 1024
_LANES_AT_ONCE = 32
_SAMPLED_BLOCKS = 500_000  # Percentiles come from a sample of about this many blocks.


@dataclass(frozen=True)
class Simulation:
    series: dict[str, np.ndarray]
    """The first episode from its first block, for at most `MAX_SERIES` blocks."""
    means: Means
    """The means of the counted blocks of all episodes."""
    movement: Movement
    at_limits: tuple[float, float]
    """The part of the counted blocks whose price is at the engine's floor, and at its ceiling."""


def run_market(game: Game, seed: int, episodes: int) -> Simulation:
    """Everyone is honest, or plays an opponent policy. Memory use is flat in the horizon."""
    names = (*SERIES, "welfare_ratio")
    shown: list[np.ndarray] = []
    count, dice = episodes * game.horizon, np.random.default_rng(0)
    sampled: list[np.ndarray] = []  # Rows of a counted block's price, and the price before it
    sums, squares = np.zeros((2, len(names)))
    keys, blocks = lane_keys(seed, Use.ENVIRONMENT, episodes), game.window.end
    for first_lane in range(0, episodes, _LANES_AT_ONCE):
        lanes = keys[first_lane : first_lane + _LANES_AT_ONCE]
        batch = new_batch(game, len(lanes))
        batch.seed(lanes)
        prices = np.full((len(lanes), 1), np.nan)
        for first in range(0, blocks, _BLOCKS_AT_ONCE):
            table = _with_welfare_ratio(batch.watch(min(_BLOCKS_AT_ONCE, blocks - first)))
            if first_lane == 0 and first < MAX_SERIES:
                shown.append(table[0].copy())
            counted = table[:, max(0, game.window.burn_in - first) :]
            sums += counted.sum(axis=(0, 1))
            squares += (counted**2).sum(axis=(0, 1))
            prices = np.hstack([prices[:, -1:], table[..., SERIES.index("price")]])
            pairs = np.dstack([prices[:, 1:], prices[:, :-1]])[
                :, max(0, game.window.burn_in - first) :
            ]
            sampled.append(pairs[dice.random(pairs.shape[:2]) * count < _SAMPLED_BLOCKS])
    mean, mean_square = (dict(zip(names, each / count, strict=True)) for each in (sums, squares))
    series = np.concatenate(shown)[: min(game.horizon, MAX_SERIES)].T
    prices, before = np.concatenate(sampled).T
    figures = _means(game, mean, mean_square), _movement(game, prices, before, mean)
    return Simulation(dict(zip(names, series, strict=True)), *figures, _at_limits(game, prices))


def _movement(
    game: Game, prices: np.ndarray, before: np.ndarray, mean: dict[str, float]
) -> Movement:
    has_both = (prices > 0) & (before > 0)  # An auction's empty block has no price.
    changes = np.log(prices[has_both] / before[has_both]) if has_both.any() else np.zeros(1)
    burned = mean["welfare"] - mean["surplus"] - mean["revenue"]
    return {
        "price_p95": float(np.quantile(prices, 0.95)),
        "price_change": float(changes.std()),
        "price_change_p95": float(np.quantile(np.abs(changes), 0.95)),
        "mean_burned": float(burned) if game.burn else 0.0,
    }


def _at_limits(game: Game, prices: np.ndarray) -> tuple[float, float]:
    if not game.mechanism.next_price:
        return 0.0, 0.0
    relative = prices / game.market.values.typical
    return float(np.mean(relative < 2 * LOWEST_PRICE)), float(np.mean(relative > HIGHEST_PRICE / 2))


def _with_welfare_ratio(rows: np.ndarray) -> np.ndarray:
    """The rows with one more column. A block in which no welfare is possible has the ratio 1."""
    welfare, optimal = (rows[..., SERIES.index(key)] for key in ("welfare", "optimal_welfare"))
    ratio = np.divide(welfare, optimal, out=np.ones_like(welfare), where=optimal > 0)
    return np.dstack([rows, ratio])


def _means(game: Game, mean: dict[str, float], mean_square: dict[str, float]) -> Means:
    def of_joint_utility(amount: float) -> float | None:
        """The amount over the joint utility. None for a gain where that utility is nothing."""
        if abs(amount) <= 1e-12 * mean["optimal_welfare"]:  # Rounding
            return 0.0
        return float(amount / mean["joint_utility"]) if mean["joint_utility"] > 0 else None

    variance = mean_square["price"] - mean["price"] ** 2
    return {
        "mean_price": float(mean["price"]),
        "mean_welfare_ratio": float(mean["welfare_ratio"]),
        "mean_fill": float(mean["served"] / game.capacity),
        "mean_revenue": float(mean["revenue"]),
        "mean_surplus": float(mean["surplus"]),
        "price_volatility": float(np.sqrt(max(0, variance)) / (mean["price"] or 1)),
        "oversubscribed": float(mean["oversubscribed"]),
        "full_blocks": float(mean["full"]),
        "mean_wait": float(mean["waited"] / (mean["served"] or 1)) if game.patience else None,
        "off_chain_gain": of_joint_utility(mean["off_chain_gain"]),
        "off_chain_gain_with_rebates": of_joint_utility(mean["off_chain_gain_with_rebates"]),
    }
