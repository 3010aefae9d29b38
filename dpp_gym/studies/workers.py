"""Running tasks on all cores, each with its progress bar."""

import functools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from loky.process_executor import TerminatedWorkerError

from dpp_gym.inputs import errors
from dpp_gym.report.progress import BEGUN, Bars
from dpp_gym.studies.processes import Workers

Task = Callable[[Callable[[float], None]], Any]  # It reports the part of its work that is done.
_KILLED = "its process crashed or was killed, as when memory runs out. Fewer jobs need less memory"


def run_with_bars(
    tasks: Sequence[Task], costs: Sequence[float], workers: Workers, bars: Bars
) -> Iterator[tuple[int, Any]]:
    """Yield each task's index and result as it finishes. A lost worker costs only its task.

    Workers take the tasks with the highest `costs` first, so that they end at about the same time.
    """
    if workers.count_for(len(tasks)) == 1:
        for index, task in enumerate(tasks):
            bars.update(index, BEGUN)
            yield index, task(functools.partial(bars.update, index))
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Workers report their progress through a mapped file.
        board = np.memmap(path := Path(scratch, "progress"), float, "w+", shape=len(tasks))

        def show() -> None:
            for index, part in enumerate(board):
                bars.update(index, part)

        order = sorted(range(len(tasks)), key=lambda index: -costs[index])
        works = [functools.partial(_work, tasks[index], path, index) for index in order]
        lost = 0
        with workers:  # After Ctrl-C they must stop at once, and not when the report is drawn.
            for place, future in workers.run(works, show):
                index = order[place]
                if isinstance(future.exception(), TerminatedWorkerError):
                    errors.notice(f"{bars.labels[index]} is lost: {_KILLED}")
                    lost += 1
                else:
                    yield index, future.result()
        if lost == len(tasks):
            raise ChildProcessError("no task has finished")


def _work(task: Task, board_path: Path, index: int) -> Any:
    report = functools.partial(np.memmap(board_path, float, "r+").__setitem__, index)
    report(BEGUN)
    return task(report)
