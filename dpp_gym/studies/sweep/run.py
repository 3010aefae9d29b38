"""`sweep`: a grid of probes, its thresholds and its map."""

import os
from pathlib import Path

from dpp_gym import checks, storage
from dpp_gym.report.progress import counting
from dpp_gym.results import CellResult, FailedCell, Sweep
from dpp_gym.settings import as_typed
from dpp_gym.storage import Out
from dpp_gym.studies.sweep import words
from dpp_gym.studies.sweep.cells import Cell
from dpp_gym.studies.sweep.grid import Grid
from dpp_gym.studies.sweep.runners import Runner, cluster_runner, local_runner
from dpp_gym.studies.sweep.store import Store
from dpp_gym.studies.sweep.thresholds import find_thresholds


def sweep(
    file: str | os.PathLike,
    *,
    out: Out = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Answer every cell of a TOML grid. Cells that are already in `out` are not run again.

    `out` defaults to `runs/` and the file's name. A cell that fails has an `error`, and is
    counted in `failed`.
    """
    if jobs is not None:
        jobs = as_typed("jobs", jobs)
    grid = Grid(checks.path(file))
    folder = Path("runs", Path(file).stem) if out is None else checks.path(out)
    with local_runner(jobs) if scheduler is None else cluster_runner(scheduler) as runner:
        ledger = _Ledger(Store(folder), runner, progress)
        try:
            ledger.answer(grid.cells)
            thresholds = find_thresholds(grid, ledger.answer)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"finished cells are saved in {folder}. The same command resumes")
            raise
    in_grid = {cell.key for cell in grid.cells}
    extra = [cell for key, cell in ledger.cells.items() if key not in in_grid]
    document: Sweep = {
        **storage.stamp(),
        "axes": grid.axes,
        "cells": [ledger.entry(cell) for cell in grid.cells],
        "threshold_cells": [ledger.entry(cell) for cell in extra],
        "thresholds": thresholds,
        "failed": len(ledger.errors),
        "computed": ledger.computed,
        "caveats": list(grid.caveats),
    }
    checks.Notices().give(note for cell in words.answered(document) for note in cell["notes"])
    from dpp_gym.studies.sweep.page import sweep_page  # Loads Matplotlib.

    table = storage.to_csv(*words.tidy_rows(document))
    return storage.save_run(
        folder, document, {"cells.csv": table, "report.html": sweep_page(document)}
    )


class _Ledger:
    """Answers each cell once: from the store if it can, and else by running it."""

    def __init__(self, store: Store, runner: Runner, progress: bool) -> None:
        self._store, self._runner, self._progress = store, runner, progress
        self._results: dict[str, CellResult | None] = {}
        self.cells: dict[str, Cell] = {}
        self.errors: dict[str, str] = {}
        self.computed = 0

    def answer(self, cells: list[Cell]) -> list[CellResult | None]:
        new = {cell.key: cell for cell in cells if cell.key not in self.cells}
        self.cells |= new
        self._results |= {key: self._store.load(cell) for key, cell in new.items()}
        missing = [cell for key, cell in new.items() if self._results[key] is None]
        for cell, answer in counting(self._runner(missing), len(missing), "cells", self._progress):
            if answer.error is None:
                self._store.save(cell, answer)
                self._results[cell.key] = self._store.load(cell)
                self.computed += 1
            else:
                self.errors[cell.key] = answer.error
        return [self._results[cell.key] for cell in cells]

    def entry(self, cell: Cell) -> CellResult | FailedCell:
        if result := self._results[cell.key]:
            return {"point": cell.point, **result}
        point, error = cell.point, self.errors[cell.key]
        return FailedCell(
            point=point, overall="failed", verdict="failed", witness=None, error=error
        )
