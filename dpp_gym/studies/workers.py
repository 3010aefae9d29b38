"""Running tasks on all cores, each with its progress bar."""

import functools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from loky.process_executor import TerminatedWorkerError

from dpp_gym.inputs import errors
from dpp_gym.report import steps
from dpp_gym.report.progress import Bars
from dpp_gym.studies.processes import Workers

Task = Callable[[], Any]
_STATUS = np.dtype([("has_begun", bool), ("part", float), ("step", "U80")])
_KILLED = "its process crashed or was killed, as when memory runs out. Fewer jobs need less memory"


def run_with_bars(
    tasks: Sequence[Task], order: Sequence[int], workers: Workers, bars: Bars
) -> Iterator[tuple[int, Any]]:
    """Yield each task's index and result as it finishes. A lost worker costs only its task.

    Several workers take the tasks in that `order`.
    """
    if workers.count_for(len(tasks)) == 1:
        for index, task in enumerate(tasks):
            yield index, _reporting(task, functools.partial(bars.update, index))
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Workers report their progress through a mapped file.
        board = np.memmap(path := Path(scratch, "progress"), _STATUS, "w+", shape=len(tasks))

        def show() -> None:
            for index in np.flatnonzero(board["has_begun"]):
                bars.update(int(index), float(board["part"][index]), str(board["step"][index]))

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
    board = np.memmap(board_path, _STATUS, "r+")
    return _reporting(task, lambda part, step: board.__setitem__(index, (True, part, step)))


def _reporting(task: Task, listener: steps.Listener) -> Any:
    with steps.reported_to(listener):
        steps.reached(0)
        return task()
