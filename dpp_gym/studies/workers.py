"""Running tasks on all cores, each with its progress bar."""

import functools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import numpy as np

from dpp_gym.processes import local_processes, process_count
from dpp_gym.report.progress import Bars

Task = Callable[[Callable[[float], None]], Any]  # It reports the part of its work that is done.


def run_with_bars(tasks: Sequence[Task], jobs: int | None, bars: Bars) -> Iterator[tuple[int, Any]]:
    """Yield each task's index and result as it finishes."""
    count = process_count(jobs, len(tasks))
    if count == 1:
        for index, task in enumerate(tasks):
            yield index, task(functools.partial(bars.update, index))
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Workers report their progress through a mapped file.
        board = np.memmap(path := Path(scratch, "progress"), float, "w+", shape=len(tasks))

        def show() -> None:
            for index, part in enumerate(board):
                bars.update(index, part)

        with local_processes(count) as executor:
            futures = [
                executor.submit(_work, task, path, index) for index, task in enumerate(tasks)
            ]
            for index, future in _as_they_finish(futures, show):
                yield index, future.result()


def _work(task: Task, board_path: Path, index: int) -> Any:
    return task(functools.partial(np.memmap(board_path, float, "r+").__setitem__, index))


def _as_they_finish(
    futures: Sequence[Future], meanwhile: Callable[[], None]
) -> Iterator[tuple[int, Future]]:
    waiting = {future: index for index, future in enumerate(futures)}
    while waiting:
        finished, _ = wait(waiting, timeout=0.25, return_when=FIRST_COMPLETED)
        meanwhile()
        for future in finished:
            yield waiting.pop(future), future
