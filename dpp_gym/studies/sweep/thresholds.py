"""Where along one setting deviating starts to pay, or stops."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from dpp_gym.players.finding import OPTIMAL
from dpp_gym.results import CellResult, Threshold
from dpp_gym.studies.sweep.cells import Cell
from dpp_gym.studies.sweep.grid import SCANS, STOPS_GAINS, Grid


def is_solved(result: CellResult) -> bool:
    return result["agent"] == OPTIMAL and result["optimal_gain"] is not None


def best_gain(result: CellResult) -> float:
    """The solver's figure for its own agent, and the measured one for any other."""
    return (result["optimal_gain"] or 0) if is_solved(result) else result["gain"]["mean"]


def _noise(result: CellResult) -> float:
    gain = result["gain"]
    return 1e-9 + (
        (result["solver"]["error"] or 0) if is_solved(result) else (gain["high"] - gain["low"]) / 2
    )


def _pays(result: CellResult) -> bool:
    if is_solved(result):
        return best_gain(result) > result["settings"]["tolerance"]
    return result["verdict"] == "profitable"


@dataclass
class SweepLine:
    """Cells that differ in one setting alone."""

    setting: str
    point: dict[str, Any]
    results: dict[float, CellResult | None] = field(default_factory=dict)

    def _is_past(self, result: CellResult) -> bool:
        return _pays(result) == (self.setting != STOPS_GAINS)

    def _known(self) -> list[tuple[float, CellResult]]:
        return [
            (value, result) for value in sorted(self.results) if (result := self.results[value])
        ]

    def bracket(self) -> tuple[float | None, float | None]:
        """The first value past the threshold, and the one tried before it. No order is assumed."""
        before = None
        for value, result in self._known():
            if self._is_past(result):
                return before, value
            before = value
        return before, None

    def middle(self) -> float | None:
        """Of the bracket, if it can be made narrower."""
        low, high = self.bracket()
        if low is None or high is None:
            return None
        is_whole = isinstance(SCANS[self.setting][0], int)
        middle = (low + high) // 2 if is_whole else round((low + high) / 2, 10)
        return None if middle in self.results else middle

    def summary(self, axes: Sequence[str]) -> Threshold:
        low, high = self.bracket()
        results = [result for _, result in self._known()]
        sign = -1 if self.setting == STOPS_GAINS else 1
        return {
            "setting": self.setting,
            "where": {name: self.point[name] for name in axes if name != self.setting},
            "above": low,
            "at_most": high,
            "monotone": all(
                sign * (best_gain(later) - best_gain(earlier)) >= -_noise(earlier) - _noise(later)
                for earlier, later in itertools.combinations(results, 2)
                if earlier["gain"]["absolute"] == later["gain"]["absolute"]
            ),
            "crosses_back": any(
                self._is_past(earlier) and not self._is_past(later)
                for earlier, later in itertools.pairwise(results)
            ),
            "solved": all(map(is_solved, results)),
            "complete": len(results) == len(self.results),
            "gains": [[value, best_gain(result)] for value, result in self._known()],
        }


def find_thresholds(
    grid: Grid, answer: Callable[[list[Cell]], list[CellResult | None]]
) -> list[Threshold]:
    """Scan each line, then halve the first crossing `refine` times."""
    lines: dict[str, SweepLine] = {}
    for setting, cell in itertools.product(grid.thresholds, grid.cells):
        if cell.settings["role"] == "miner":
            point = {name: value for name, value in cell.point.items() if name != setting}
            lines.setdefault(repr((setting, point)), SweepLine(setting, point))
    wanted = [
        (line, value)
        for line in lines.values()
        for value in grid.axes.get(line.setting, SCANS[line.setting])
    ]
    for _ in range(grid.refine + 1):
        results = answer(
            [grid.points.cell(line.point | {line.setting: value}) for line, value in wanted]
        )
        for (line, value), result in zip(wanted, results, strict=True):
            line.results[value] = result
        wanted = [(line, value) for line in lines.values() if (value := line.middle()) is not None]
    return [line.summary(list(grid.axes)) for line in lines.values()]
