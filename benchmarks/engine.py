"""The engine and the environments, on one core: python benchmarks/engine.py"""

from collections.abc import Callable
from typing import Any

import numpy as np
from timing import best_seconds, show

from dpp_gym.engine import honest
from dpp_gym.engine.game import Game
from dpp_gym.settings import Settings

BLOCKS = 50_000


def honest_blocks(blocks: int = BLOCKS, **settings: Any) -> Callable[[], None]:
    state, prices = Game(Settings(**settings)).new_state(1), np.empty((1, blocks))
    return lambda: honest.prices(state, prices)


def draw_uniforms() -> None:
    # NumPy at its best: 100 blocks a call, into a buffer that stays in the cache.
    generator, buffer = np.random.default_rng(0), np.empty((100, 200))
    for _ in range(BLOCKS // 100):
        generator.random(out=buffer)


def block_cost() -> None:
    for mechanism in ("wdpp", "udpp", "twdpp"):
        ours, numpys = best_seconds(honest_blocks(mechanism=mechanism, demand=200), draw_uniforms)
        show(f"honest {mechanism} block of 200 / NumPy drawing 200", ours / numpys, high=1.5)


if __name__ == "__main__":
    block_cost()
