"""Training, solving, sweeping and starting up: python benchmarks/commands.py"""

import functools
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from threadpoolctl import threadpool_limits
from timing import best_seconds, show

import dpp_gym
from dpp_gym.engine.game import Game
from dpp_gym.learning.hyperparameters import hyperparameters_for
from dpp_gym.learning.ppo import Learner, learning
from dpp_gym.learning.training_env import TrainingEnv
from dpp_gym.settings import Settings
from dpp_gym.solver.solve import solve_game

SWEEP = """
mechanism = ["wdpp", "twdpp"]
demand = ["excess", "bursty"]
values = ["uniform", "exponential"]
share = [0.1, 0.2, 0.3]
thresholds = []
"""


def seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def start_up() -> None:
    def command(*words: str) -> Callable[[], object]:
        return lambda: subprocess.run(
            [sys.executable, "-m", "dpp_gym", *words], capture_output=True
        )

    for words in (
        ["--help"],
        ["train", "--help"],
        ["train", "--share=2"],
        ["train", "--mechanism=x"],
    ):
        show(f"dpp-gym {' '.join(words)} / 0.5 s", best_seconds(command(*words))[0] / 0.5)


def environments_part_of_ppo() -> None:
    game, inside, step = Game(Settings(role="miner")), [], TrainingEnv.step_wait

    def timed_step(env: TrainingEnv) -> Any:
        start, result = time.perf_counter(), step(env)
        inside.append(time.perf_counter() - start)
        return result

    def train(steps: int) -> None:
        hyper = hyperparameters_for(game, steps, None)
        with learning(None) as logger:
            list(Learner(TrainingEnv([game], hyper.lanes, 0), hyper, 0, None, logger).round())

    train(1)
    with mock.patch.object(TrainingEnv, "step_wait", timed_step):
        total = seconds(lambda: train(130_000))
    show("time in the environment / PPO's wall time", sum(inside) / total)


def slowest_solve() -> None:
    solve_game(Game(Settings(role="miner", demand=3)), 0)
    cells = itertools.product(
        ("wdpp", "udpp", "twdpp"),
        ("slack", "excess", "congested", "bursty"),
        ("uniform", "exponential", "pareto", "constant"),
    )
    games = {
        cell: Game(Settings(role="miner", mechanism=cell[0], demand=cell[1], values=cell[2]))
        for cell in cells
    }
    times = {cell: seconds(functools.partial(solve_game, game, 0)) for cell, game in games.items()}
    rule, demand, values = slowest = max(times, key=times.__getitem__)
    show(f"slowest optimum ({', '.join(slowest)}) / 5 s", times[slowest] / 5)
    checked = functools.partial(
        dpp_gym.solve, role="miner", mechanism=rule, demand=demand, values=values
    )
    show("the same with its check by play / 5 s", best_seconds(checked, rounds=1)[0] / 5)


def two_processes() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (grid := Path(folder, "grid.toml")).write_text(SWEEP)
        one, two = (
            seconds(functools.partial(dpp_gym.sweep, grid, out=Path(folder, str(jobs)), jobs=jobs))
            for jobs in (1, 2)
        )
    show("a sweep in one process / in two", one / two)


if __name__ == "__main__":
    with threadpool_limits(1):
        for benchmark in (start_up, environments_part_of_ppo, slowest_solve, two_processes):
            if not sys.argv[1:] or benchmark.__name__ in sys.argv[1:]:
                benchmark()
