"""Running tasks in other processes."""

import contextlib
import functools
import os
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import loky
import numpy as np

from dpp_gym.mechanisms.native import SlowRuleWarning
from dpp_gym.report.progress import Bars

Task = Callable[[Callable[[float], None]], Any]  # It reports the part of its work that is done.

_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_ENVIRONMENT["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e12"  # Or loky takes loading PyTorch for a leak.


def process_count(jobs: int | None, tasks: int) -> int:
    return max(1, min(jobs or loky.cpu_count(), tasks))


@contextlib.contextmanager
def local_processes(count: int) -> Iterator[Any]:
    """An executor of one-thread processes, which are killed when the block is left.

    loky sends lambdas and notebook classes, and asks no `__main__` guard of the caller.
    """
    executor = loky.ProcessPoolExecutor(
        count, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
    )
    try:
        with _interrupts_ignored():  # Workers inherit that, so Ctrl-C reaches this process alone.
            executor.submit(int)
        yield executor
    finally:
        with _interrupts_ignored():
            executor.shutdown(kill_workers=True)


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
            for index, future in as_they_finish(futures, show):
                yield index, future.result()


def _work(task: Task, board_path: Path, index: int) -> Any:
    return task(functools.partial(np.memmap(board_path, float, "r+").__setitem__, index))


def as_they_finish(
    futures: Sequence[Future], meanwhile: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Future]]:
    waiting = {future: index for index, future in enumerate(futures)}
    while waiting:
        finished, _ = wait(waiting, timeout=0.25, return_when=FIRST_COMPLETED)
        meanwhile()
        for future in finished:
            yield waiting.pop(future), future


@contextlib.contextmanager
def _interrupts_ignored() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _prepare_worker(parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    warnings.simplefilter("ignore", SlowRuleWarning)  # The parent has given that notice.
    os.dup2(2, 1)  # What a user's code prints must not land in the JSON.
    if os.getppid() == parent:  # On Windows a launcher may stand in between.
        threading.Thread(target=leave_with_parent, daemon=True).start()
