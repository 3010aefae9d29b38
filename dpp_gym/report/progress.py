"""Progress on standard error: bars on a terminal, and a line now and then elsewhere."""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Self, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from dpp_gym.report.clock import seconds_between_lines

Item = TypeVar("Item")
BEGUN = 1e-9  # The part of a bar that starts its clock


class Bars:
    def __init__(self, labels: Sequence[str], shown: bool) -> None:
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self.labels, self._finished = labels, 0
        self._began = self._logged_at = time.monotonic()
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
        self._tasks = [self._progress.add_task(label, start=False, total=1) for label in labels]

    def __enter__(self) -> Self:
        self._progress.start()
        self._log(f"working on: {'; '.join(self.labels)}")
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def update(self, index: int, part: float) -> None:
        if part > self._progress.tasks[index].completed:
            self._progress.start_task(self._tasks[index])
            self._progress.update(self._tasks[index], completed=part)
            if BEGUN < part < 1 and self._is_line_due():
                begun = (each for each in self._progress.tasks if BEGUN < each.completed < 1)
                self._log("; ".join(f"{each.description}: {each.completed:.0%}" for each in begun))

    def finish(self, index: int) -> None:
        self.update(index, 1)
        self._finished += 1
        self._log(f"finished {self._finished}/{len(self.labels)}: {self.labels[index]}")

    def _is_line_due(self) -> bool:
        now = time.monotonic()
        return now - self._logged_at > seconds_between_lines(now - self._began)

    def _log(self, line: str) -> None:
        self._logged_at = time.monotonic()
        if self._prints_lines:
            self._progress.console.print(line, soft_wrap=True)


def counting(items: Iterable[Item], total: int, what: str, shown: bool) -> Iterator[Item]:
    """Pass the items on, with one bar for all of them."""
    with Bars([f"{total:,} {what}"], shown and total > 0) as bars:
        bars.update(0, BEGUN)
        for done, item in enumerate(items, 1):
            yield item
            bars.update(0, done / total)
        bars.finish(0)
