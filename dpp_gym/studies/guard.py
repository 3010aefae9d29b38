"""A process that kills a worker once the worker's parent is gone: python guard.py PARENT WORKER

A thread of the worker's could not do that while native code holds the interpreter's lock. This
file imports nothing of the package, so that it starts at once.
"""

import contextlib
import sys
import time

import psutil


def _lives(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def guard(parent_id: int, worker_id: int) -> None:
    """On Windows an orphan keeps its parent's number, so the parent itself must be watched."""
    with contextlib.suppress(psutil.NoSuchProcess):
        worker = psutil.Process(worker_id)
        with contextlib.suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while _lives(parent) and _lives(worker):
                time.sleep(0.2)
        worker.kill()


if __name__ == "__main__":
    guard(*map(int, sys.argv[1:]))
