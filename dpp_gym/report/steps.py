"""Which step a task is in, and how far. Any layer may say so, and the task's bar shows it."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[float, str], None]
"""Gets the part of the innermost step that is done, and the names of all open steps."""

_LISTENER = ContextVar[Listener | None]("listener", default=None)
_OPEN_STEPS = ContextVar[tuple[str, ...]]("open steps", default=())


@contextlib.contextmanager
def reported_to(listener: Listener) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextlib.contextmanager
def step(name: str) -> Iterator[None]:
    token = _OPEN_STEPS.set((*_OPEN_STEPS.get(), name))
    try:
        reached(0)
        yield
    finally:
        _OPEN_STEPS.reset(token)


def reached(part: float) -> None:
    """That part of the innermost step is done."""
    if listener := _LISTENER.get():
        listener(part, ", ".join(filter(None, _OPEN_STEPS.get())))


def counted(items: Sequence[Item]) -> Iterator[Item]:
    """The items, each of which is an equal part of the innermost step."""
    for done, item in enumerate(items):
        reached(done / len(items))
        yield item
