"""Timing for the benchmarks. Every figure is a ratio of two measurements from the same run."""

import time
from collections.abc import Callable


def best_seconds(*tasks: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each task's fastest time. They take turns, so that a busy moment hits them all."""
    for task in tasks:
        task()
    best = [float("inf")] * len(tasks)
    for _ in range(rounds):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def show(figure: str, measured: float) -> None:
    print(f"{figure:68} {measured:7.2f}", flush=True)
