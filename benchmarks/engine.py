"""The engine and the environments, on one core: python benchmarks/engine.py"""

import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from timing import best_seconds, show

import dpp_gym
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.settings import Settings

BLOCKS = 50_000


def honest_blocks(blocks: int = BLOCKS, **settings: Any) -> Callable[[], object]:
    batch = Batch(Game(Settings(**settings)), 1)
    return lambda: batch.watch(blocks, prices_only=True)


def draw_uniforms() -> None:
    # NumPy at its best: 100 blocks a call, into a buffer that stays in the cache.
    generator, buffer = np.random.default_rng(0), np.empty((100, 200))
    for _ in range(BLOCKS // 100):
        generator.random(out=buffer)


def block_cost() -> None:
    for mechanism in ("wdpp", "udpp", "twdpp"):
        ours, numpys = best_seconds(honest_blocks(mechanism=mechanism, demand=200), draw_uniforms)
        show(f"honest {mechanism} block of 200 / NumPy drawing 200", ours / numpys)


def tips_and_sizes() -> None:
    for mechanism in ("ethereum", "twdpp", "wdpp"):
        plain, both = best_seconds(
            honest_blocks(mechanism="udpp" if mechanism == "ethereum" else mechanism, demand=200),
            honest_blocks(mechanism=mechanism, demand=200, tip=0.04, sizes="mixed"),
        )
        show(f"{mechanism} block with tips and sizes / with neither", both / plain)


def steps_of(env: gymnasium.Env, action: Any, steps: int = 5000) -> Callable[[], None]:
    env.reset(seed=0)

    def run() -> None:
        for _ in range(steps):
            if any(env.step(action)[2:4]):
                env.reset()

    return run


def single_step() -> None:
    miner = gymnasium.make("dpp_gym/Miner-v0", share=1, demand="excess")
    ours, cartpoles = best_seconds(
        steps_of(miner, np.zeros(3, dtype=int)), steps_of(gymnasium.make("CartPole-v1"), 0)
    )
    show("Miner-v0 step / CartPole-v1 step", ours / cartpoles)


def vector_steps(mode: str, name: str = "Miner", **settings: Any) -> Callable[[], object]:
    env = gymnasium.make_vec(f"dpp_gym/{name}-v0", 256, mode, **settings)
    env.reset(seed=0)
    actions = np.zeros((256, 3), dtype=int)
    return lambda: [env.step(actions) for _ in range(30)]


def vector_speed() -> None:
    markets: dict[str, dict] = {
        "share 1, excess": {"share": 1, "demand": "excess"},
        "default market": {},
    }
    for name, market in markets.items():
        native, synced = best_seconds(
            *(vector_steps(mode, **market) for mode in ("vector_entry_point", "sync"))
        )
        show(f"SyncVectorEnv of 256 / native vector, {name}", synced / native)


def many_miners() -> None:
    for miners in (3, 100):
        one, several = best_seconds(
            vector_steps("vector_entry_point", share=1),
            vector_steps("vector_entry_point", "Miners", shares=[1 / miners] * miners),
        )
        show(f"speed of the vector of {miners} miners / of one with share 1", one / several)


def mempool_cost() -> None:
    def single(**settings: Any) -> Callable[[], object]:
        return steps_of(gymnasium.make("dpp_gym/Miner-v0", **settings), np.zeros(3, dtype=int))

    def vector(**settings: Any) -> Callable[[], object]:
        return vector_steps("vector_entry_point", **settings)

    for steps in (single, vector):
        plain, short, long = best_seconds(*(steps(patience=each) for each in (0, 1, 5)))
        show(f"{steps.__name__} step with patience 1 / without a mempool", short / plain)
        show(f"{steps.__name__} step with patience 5 / without a mempool", long / plain)


def own_rule() -> None:
    rule = Path(__file__).parents[1] / "docs" / "examples" / "my_rule.py"
    built_in, own = best_seconds(honest_blocks(mechanism="twdpp"), honest_blocks(mechanism=rule))
    show("speed of TWDPP as a user's file / of the built-in", built_in / own)


def peak_memory(horizon: int) -> int:
    tracemalloc.start()
    dpp_gym.evaluate("withholder", mechanism="twdpp", horizon=horizon, episodes=8, skip_solver=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling() -> None:
    small, large = best_seconds(
        *(
            honest_blocks(10_000, mechanism="wdpp", demand=200 * times, capacity=100 * times)
            for times in (1, 10)
        )
    )
    show("ten times the bidders and capacity / time", large / small)
    peak_memory(10)
    show("ten times the horizon / memory of an audit", peak_memory(200_000) / peak_memory(20_000))


if __name__ == "__main__":
    for benchmark in (
        block_cost,
        tips_and_sizes,
        single_step,
        vector_speed,
        many_miners,
        mempool_cost,
        own_rule,
        scaling,
    ):
        benchmark()
