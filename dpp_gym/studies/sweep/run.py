"""`sweep`: a grid of probes, its thresholds and its map."""

import os
from collections.abc import Mapping
from typing import Any

from dpp_gym.inputs import errors
from dpp_gym.report import records, storage
from dpp_gym.report.outline import outlined_by
from dpp_gym.report.storage import Out
from dpp_gym.report.words import turns_assumed
from dpp_gym.results import Sweep
from dpp_gym.studies.sweep import words
from dpp_gym.studies.sweep.grid import Grid
from dpp_gym.studies.sweep.ledger import open_ledger
from dpp_gym.studies.sweep.thresholds import find_thresholds
from dpp_gym.studies.sweep.toml_file import TomlFile


@outlined_by(words.outline)
def sweep(
    file: str | os.PathLike | Mapping[str, Any],
    *,
    out: Out = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Answer each cell of a grid, a TOML file or a dict, that is not already in `out`.

    `out` defaults to `runs/` and the file's name. A cell that fails has an `error`, and is
    counted in `failed`.
    """
    grid, folder = Grid(source := TomlFile(file, "sweep", out)), source.out
    with open_ledger(folder, "axes", jobs, scheduler, progress) as ledger:
        ledger.answer(grid.cells)
        thresholds = find_thresholds(grid, ledger.answer)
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
        "caveats": grid.points.caveats.texts(),
    }
    robust = (cell for cell in words.answered(document) if cell["overall"] == "robust")
    document["caveats"] += turns_assumed(cell["settings"] for cell in robust)
    errors.Notices().give(note for cell in words.answered(document) for note in cell["notes"])
    from dpp_gym.studies.sweep.page import sweep_page  # Loads Matplotlib.

    first = [*grid.axes, "overall", "witness", "verdict"]
    table = storage.to_csv(*records.as_table(records.records_of(document), first))
    return storage.save_run(
        folder, document, {"cells.csv": table, "report.html": sweep_page(document)}
    )
