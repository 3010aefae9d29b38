"""Worker processes that use one thread each, and never outlive their parent."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

import loky

from dpp_gym.checks import Notice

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

    warnings.simplefilter("ignore", Notice)  # The parent has given them.
    os.dup2(2, 1)  # What a user's code prints must not land in the JSON.
    if os.name == "posix":  # Elsewhere an orphan keeps the number of its parent.
        threading.Thread(target=leave_with_parent, daemon=True).start()
