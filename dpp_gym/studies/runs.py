"""A run of tasks, which keeps what is finished, whatever happens next."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dpp_gym.engine.game import Game
from dpp_gym.engine.player import Player
from dpp_gym.inputs import errors
from dpp_gym.report import storage
from dpp_gym.report.progress import Bars
from dpp_gym.studies.caveats import caveats_of
from dpp_gym.studies.plan import file_names, label_of
from dpp_gym.studies.processes import Workers, interrupts_deferred
from dpp_gym.studies.workers import Task, run_with_bars


class Run(NamedTuple):
    key: str
    """Of the list of results in the document."""
    summary: Callable[[Any], str]
    files: Callable[[Any, list[Any]], dict[str, str]]
    """From the document and all that the tasks found, by name."""
    prepare: Callable[[Any], None] = lambda _: None
    """Does the work for `files` that one finding needs, while other tasks are still running."""

    def each(
        self,
        groups: Sequence[Sequence[Game]],
        tasks: Sequence[Task],
        folder: Path | None,
        progress: bool,
        workers: Workers,
    ) -> Any:
        """The document. What cannot be saved is still in it.

        A task answers for a group of games. For each it gives a `result`, and its `policies`: the
        end of a file's name, the record that is to name that file, and the policy.
        """
        finished: dict[int, list[Any]] = {}
        failed_writes: list[OSError] = []

        def found() -> list[Any]:
            return [each for index in sorted(finished) for each in finished[index]]

        def document() -> Any:
            is_complete = len(finished) == len(tasks) and not failed_writes
            results = {self.key: [each.result for each in found()], "caveats": caveats}
            return storage.stamp() | {"complete": is_complete} | results

        @contextlib.contextmanager
        def saving() -> Iterator[None]:
            try:
                yield
            except OSError as error:
                if not failed_writes:
                    errors.notice(f"the run cannot be saved in {folder}: {error.strerror}")
                failed_writes.append(error)

        games = [game for group in groups for game in group]
        names, caveats = file_names([group[0] for group in groups]), caveats_of(games)
        order = order_of_work([group[0].player for group in groups])
        try:
            with Bars(list(map(label_of, groups)), shown=progress) as bars:
                for index, answers in run_with_bars(tasks, order, workers, bars):
                    finished[index] = answers
                    for each in answers:
                        each.result["summary"] = self.summary(each.result)
                    if folder:
                        with saving():
                            _save_policies(answers, folder, names[index])
                        with saving():
                            storage.save_run(folder, document(), {})
                    bars.finish(index)
                    for each in answers if folder else ():
                        with interrupts_deferred():
                            self.prepare(each)
        except KeyboardInterrupt as interrupt:
            if folder and not failed_writes:
                count = f"{len(found())} of {len(games)} {self.key}"
                interrupt.add_note(f"{count} are saved in {folder}")
            raise
        finally:
            if folder and finished:
                with saving():
                    for name, content in self.files(document(), found()).items():
                        storage.write_atomically(folder / name, content)
        return document() | ({"out": str(folder)} if folder and not failed_writes else {})


def order_of_work(players: Sequence[Player]) -> list[int]:
    """The dearest tasks come first, so that workers end at about the same time.

    But the first of each role is moved up. Workers then begin by compiling different parts of the
    engine, and each later finds the others' parts in the cache.
    """
    costs = [player.is_miner * len(player.allow) for player in players]
    dearest_first = sorted(range(len(players)), key=lambda index: -costs[index])
    firsts: dict[str, int] = {}
    for index in dearest_first:
        firsts.setdefault(players[index].role, index)
    return list(dict.fromkeys([*firsts.values(), *dearest_first]))


def _save_policies(answers: list[Any], folder: Path, stem: str) -> None:
    for ending, record, policy in (each for answer in answers for each in answer.policies):
        policy.save(folder / (name := f"policies/{stem}{ending}.npz"))
        record["policy"] = name
