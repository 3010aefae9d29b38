"""What a learner has used in this process: its steps, and any help from the solver."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(eq=False)
class Usage:
    steps: int = 0
    """Each decision of a player, or of an agent beside it, counts as one."""
    actions: str | None = None
    """The kind of actions of the latest step in an environment. An audit's steps leave it."""
    uses_solver: bool = False


WATCHED: list[Usage] = []


@contextlib.contextmanager
def counted_in(usage: Usage) -> Iterator[Usage]:
    WATCHED.append(usage)
    try:
        yield usage
    finally:
        WATCHED.remove(usage)


def note_steps(steps: int) -> None:
    for usage in WATCHED:
        usage.steps += steps


def note_actions(actions: str) -> None:
    for usage in WATCHED:
        usage.actions = actions


def note_solver() -> None:
    """For wherever a user gets the solver's agent or its values."""
    for usage in WATCHED:
        usage.uses_solver = True
