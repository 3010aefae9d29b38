"""Honest markets, block by block."""

from dataclasses import dataclass

import numpy as np

from dpp_gym.engine import honest
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys

MAX_SERIES = 100_000
_BLOCKS_AT_ONCE = 2048


@dataclass(frozen=True)
class Simulation:
    series: dict[str, np.ndarray]
    """The first episode from its first block, for at most `MAX_SERIES` blocks."""
    means: dict[str, float]
    """Over all episodes, after the burn-in."""


def run_honestly(game: Game, seed: int, episodes: int) -> Simulation:
    """Memory does not grow with the horizon or with the episodes."""
    state, blocks = game.new_state(1), game.burn_in + game.horizon
    shown: list[np.ndarray] = []
    sums, squares = np.zeros((2, len(honest.SERIES) + 1))
    for episode, key in enumerate(lane_keys(seed, Use.ENVIRONMENT, episodes)):
        state.lanes["key"], state.lanes["episode"], state.lanes["running"] = key, 0, False
        for first in range(0, blocks, _BLOCKS_AT_ONCE):
            rows = np.empty((1, min(_BLOCKS_AT_ONCE, blocks - first), len(honest.SERIES)))
            with game.explaining_faults(state):
                honest.series(state, rows)
            table = with_welfare_ratio(rows[0])
            if episode == 0 and first < MAX_SERIES:
                shown.append(table)
            counted = table[max(0, game.burn_in - first) :]
            sums += counted.sum(axis=0)
            squares += (counted**2).sum(axis=0)
    names, count = (*honest.SERIES, "welfare_ratio"), episodes * game.horizon
    mean, mean_square = (dict(zip(names, each / count, strict=True)) for each in (sums, squares))
    spread = np.sqrt(max(0, mean_square["price"] - mean["price"] ** 2))
    means = {
        "mean_price": mean["price"],
        "mean_welfare_ratio": mean["welfare_ratio"],
        "mean_fill": mean["served"] / game.capacity,
        "mean_revenue": mean["revenue"],
        "price_volatility": spread / mean["price"] if mean["price"] else 0.0,
    }
    series = np.concatenate(shown)[: min(game.horizon, MAX_SERIES)].T
    return Simulation(
        dict(zip(names, series, strict=True)), {k: float(v) for k, v in means.items()}
    )


def with_welfare_ratio(rows: np.ndarray) -> np.ndarray:
    """Append the ratio to rows of `SERIES`. A block with no value to lose counts as optimal."""
    welfare, optimal = rows[:, -2], rows[:, -1]
    ratio = np.divide(welfare, optimal, out=np.ones(len(rows)), where=optimal > 0)
    return np.column_stack([rows, ratio])
