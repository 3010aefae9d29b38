"""A sign of life whenever a command takes long: a clock on a terminal, and lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

_QUIET_SECONDS, _SECONDS_A_LINE = 2.0, 10.0
_ERASE = "\x1b[K"  # the rest of the line
HAS_PROGRESS = threading.Event()
"""Set once a command logs its own progress. The clock's lines would then only stand between."""


def seconds_between_lines(elapsed: float) -> float:
    """Lines get rarer, so that a run of hours does not fill the log."""
    return max(_SECONDS_A_LINE, elapsed / 4)


@contextlib.contextmanager
def _in_a_thread(work: Callable[[threading.Event, Callable[[], float]], None]) -> Iterator[None]:
    """`work` gets an event that is set when the block is left, and a clock of its seconds."""
    began, is_done = time.monotonic(), threading.Event()
    arguments = is_done, lambda: time.monotonic() - began
    (thread := threading.Thread(target=work, args=arguments, daemon=True)).start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()


def now_and_then(log: Callable[[float], None]) -> contextlib.AbstractContextManager[None]:
    """While the block runs, call `log` with the seconds so far whenever a line is due."""

    def repeat(is_done: threading.Event, seconds: Callable[[], float]) -> None:
        while not is_done.wait(seconds_between_lines(seconds())):
            log(seconds())

    return _in_a_thread(repeat)


def running(command: str) -> contextlib.AbstractContextManager[None]:
    """The cursor stays at the start of the clock's line, so whatever is printed replaces it."""
    stream = sys.stderr
    HAS_PROGRESS.clear()

    def tick(is_done: threading.Event, seconds: Callable[[], float]) -> None:
        is_done.wait(_QUIET_SECONDS)
        while not is_done.is_set():
            if sys.stderr is stream:  # Bars take it over while they show.
                print(f"{command}: {seconds():.0f} s{_ERASE}", end="\r", file=stream, flush=True)
            if is_done.wait(0.5):
                print(_ERASE, end="", file=stream, flush=True)

    def log(seconds: float) -> None:
        if not HAS_PROGRESS.is_set():
            stream.write(f"{command}: still working after {seconds:.0f} s\n")

    return _in_a_thread(tick) if stream.isatty() else now_and_then(log)
