"""Worker processes that use one thread each, and never outlive their parent."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import loky

from dpp_gym.inputs.errors import Notice
from dpp_gym.studies import guard

_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_ENVIRONMENT["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e12"  # Or loky takes loading PyTorch for a leak.
_GUARDS: list[subprocess.Popen] = []  # Python warns of a process that is dropped while it runs.


class Workers(contextlib.ExitStack):
    """Each has an executor of its own, so a task that crashes one takes no other along."""

    def __init__(self, jobs: int | None) -> None:
        super().__init__()
        self._jobs = jobs
        self._idle: list[Any] = []

    def count_for(self, tasks: int) -> int:
        return max(1, min(self._jobs or loky.cpu_count(), tasks))

    def warm_up(
        self, count: int, loading: Callable[[], None], compiling: Callable[[], None]
    ) -> None:
        """Start that many now, while this process gets their tasks ready.

        Each does the `loading`. One also does the `compiling`, which the others find in the cache.
        """
        for _ in range(count):
            self._idle.append(executor := self.enter_context(_one_process()))
            executor.submit(loading)
        with contextlib.suppress(loky.BrokenProcessPool):
            executor.submit(compiling)

    def run(
        self, tasks: Sequence[Callable[[], Any]], meanwhile: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[int, Future]]:
        """Yield each task's index and future as it ends."""
        waiting = list(enumerate(tasks))[::-1]
        running: dict[Future, tuple[int, Any]] = {}
        while waiting or running:
            while waiting and len(running) < self.count_for(len(tasks)):
                index, task = waiting.pop()
                future, executor = self._submitted(task)
                running[future] = index, executor
            ended = wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done
            meanwhile()
            for future in ended:
                index, executor = running.pop(future)
                if future.exception() is None:
                    self._idle.append(executor)
                yield index, future

    def _submitted(self, task: Callable[[], Any]) -> tuple[Future, Any]:
        while self._idle:
            with contextlib.suppress(loky.BrokenProcessPool):  # It was killed while it waited.
                return (executor := self._idle.pop()).submit(task), executor
        return (executor := self.enter_context(_one_process())).submit(task), executor


@contextlib.contextmanager
def _one_process() -> Iterator[Any]:
    """An executor of a one-thread process, which is killed when the block is left.

    loky sends lambdas and notebook classes, and asks no `__main__` guard of the caller.
    """
    executor = loky.ProcessPoolExecutor(
        1, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
    )
    try:
        with _on_interrupt(signal.SIG_IGN):  # Workers inherit that, so Ctrl-C reaches only us.
            executor.submit(int)
        yield executor
    finally:
        with _on_interrupt(signal.SIG_IGN):
            executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Ctrl-C takes effect when the block is left. In an import, it would leave half a module."""
    received = []
    with _on_interrupt(lambda *_: received.append(True)):
        yield
    if received:
        signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def _on_interrupt(handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _prepare_worker(parent_id: int) -> None:
    warnings.simplefilter("ignore", Notice)  # The parent has given them.
    os.dup2(2, 1)  # What a user's code prints must not land in the JSON.
    command = [sys.executable, "-P", guard.__file__, str(parent_id), str(os.getpid())]
    _GUARDS.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
