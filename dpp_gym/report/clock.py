"""A sign of life whenever a command takes long: a clock on a terminal, and lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

_QUIET_SECONDS, _SECONDS_A_LINE = 2.0, 10.0
_ERASE = "\x1b[K"  # the rest of the line


def seconds_between_lines(elapsed: float) -> float:
    """Lines get rarer, so that a run of hours does not fill the log."""
    return max(_SECONDS_A_LINE, elapsed / 4)


@contextlib.contextmanager
def running(command: str) -> Iterator[None]:
    """The cursor stays at the start of the clock's line, so whatever is printed replaces it."""
    stream, began, is_done = sys.stderr, time.monotonic(), threading.Event()

    def seconds() -> float:
        return time.monotonic() - began

    def tick() -> None:
        is_done.wait(_QUIET_SECONDS)
        while not is_done.is_set():
            if sys.stderr is stream:  # Bars take it over while they show.
                print(f"{command}: {seconds():.0f} s{_ERASE}", end="\r", file=stream, flush=True)
            if is_done.wait(0.5):
                print(_ERASE, end="", file=stream, flush=True)

    def log() -> None:
        while not is_done.wait(seconds_between_lines(seconds())):
            stream.write(f"{command}: still working after {seconds():.0f} s\n")

    (thread := threading.Thread(target=tick if stream.isatty() else log, daemon=True)).start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()
