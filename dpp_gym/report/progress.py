"""Progress on standard error: bars on a terminal, and a line now and then elsewhere."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Self, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from dpp_gym.report import clock

Item = TypeVar("Item")
_ALMOST = 0.99  # A full bar stops its clock, though another step may follow.


class Bars(contextlib.ExitStack):
    """One for each task. A bar shows the task's current step, and how much of that is done."""

    def __init__(self, labels: Sequence[str], shown: bool) -> None:
        super().__init__()
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self.labels, self._finished = labels, 0
        self._prints_lines = shown and not console.is_terminal
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            disable=not (shown and console.is_terminal),
        )
        self._ids = [self._progress.add_task(label, start=False, total=1) for label in labels]
        self._tasks = self._progress.tasks

    def __enter__(self) -> Self:
        if self._prints_lines:
            clock.HAS_PROGRESS.set()
            self._log(f"working on: {'; '.join(self.labels)}")
            self.enter_context(clock.now_and_then(lambda _: self._log(self.under_way())))
        elif not self._progress.disable:
            self.enter_context(self._progress)
        return self

    def update(self, index: int, part: float, step: str = "") -> None:
        if not self._tasks[index].finished:
            text = ", ".join(filter(None, [self.labels[index], step]))
            self._progress.start_task(self._ids[index])
            self._progress.update(self._ids[index], completed=min(part, _ALMOST), description=text)

    def finish(self, index: int) -> None:
        self.update(index, 0)
        self._progress.update(self._ids[index], completed=1)
        self._finished += 1
        self._log(f"finished {self._finished}/{len(self.labels)}: {self.labels[index]}")

    def under_way(self) -> str:
        begun = (each for each in self._tasks if each.started and not each.finished)
        return "; ".join(f"{each.description}: {each.completed:.0%}" for each in begun)

    def _log(self, line: str) -> None:
        if self._prints_lines and line:
            self._progress.console.print(line, soft_wrap=True)


def counting(items: Iterable[Item], total: int, what: str, shown: bool) -> Iterator[Item]:
    """Pass the items on, with one bar for all of them."""
    with Bars([f"{total:,} {what}"], shown and total > 0) as bars:
        bars.update(0, 0)
        for done, item in enumerate(items, 1):
            yield item
            bars.update(0, done / total)
        bars.finish(0)
