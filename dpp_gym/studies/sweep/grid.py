"""Reading and checking a sweep's file."""

import itertools
import math
from typing import Any

from dpp_gym.inputs import checks, errors
from dpp_gym.inputs.declaring import as_typed
from dpp_gym.players.finding import OPTIMAL
from dpp_gym.settings import LearnSettings
from dpp_gym.studies.sweep.cells import MADE_IN_A_CELL, PPO
from dpp_gym.studies.sweep.points import Points
from dpp_gym.studies.sweep.toml_file import TABLES, TomlFile, as_list, flattened, require_known

MAX_CELLS = 100_000
SCANS: dict[str, tuple[float, ...]] = {
    "share": (0.01, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0),
    "burn": (0.0, 0.05, 0.2, 0.4, 0.7, 1.0),
    "lookahead": (0, 1, 2, 4, 7, 32),
    "run_length": (1, 2, 4, 8, 16, 64),
    "demand_elasticity": (0.05, 0.175, 0.5, 1.0, 3.0),
}
"""The settings that have thresholds, and the values to try where one is no axis of the sweep."""
STOPS_GAINS = "burn"  # The others start them.
_OWN_KEYS = ("agent", "seeds", "thresholds", "refine", "files")
_NOT_IN_A_CELL = "jobs", "tensorboard", "markets", "trace"
_SETTINGS = [name for name in LearnSettings.names() if name not in _NOT_IN_A_CELL]


class Grid:
    """A key with a list is an axis, and any other key is fixed. Paths start at the file."""

    def __init__(self, source: TomlFile) -> None:
        where = source.label
        if not (written := flattened(source.table, where)):
            raise ValueError(f"{where} is empty. Start with share = [0.1, 0.5]")
        keys = {"mechanism": "twdpp", "agent": OPTIMAL} | written
        plain = [key for key in keys if key.partition(".")[0] not in TABLES]
        require_known(plain, [*_SETTINGS, *_OWN_KEYS])
        self.refine = checks.in_range("refine", keys.pop("refine", 3), 0, 20)
        files, seeds = keys.pop("files", []), self._take_seeds(keys)
        asked = keys.pop("thresholds", None)
        self.values = {name: _distinct(name, value) for name, value in keys.items()}
        self.axes = {name: values for name, values in self.values.items() if len(values) > 1}
        swept = [name for name in SCANS if name in self.axes]
        self.thresholds = [
            checks.one_of("thresholds", name, tuple(SCANS))
            for name in (swept if asked is None else checks.listed(asked))
        ]
        if (count := math.prod(map(len, self.axes.values()))) > MAX_CELLS:
            raise ValueError(f"the sweep has {count:,} cells, and the limit is {MAX_CELLS:,}")
        self.points = Points(source.folder, files, self.values["mechanism"], seeds)
        self.cells = [
            self.points.cell(dict(zip(self.values, point, strict=True)))
            for point in itertools.product(*self.values.values())
        ]

    def _take_seeds(self, keys: dict[str, Any]) -> list[int]:
        """PPO trains once for each of `seeds`. Without PPO they are an axis of `seed`."""
        if "seeds" not in keys:
            return []
        seeds = [checks.seed(seed) for seed in _distinct("seeds", keys.pop("seeds"))]
        if PPO not in _distinct("agent", keys["agent"]):
            if "seed" in keys:
                raise ValueError("give seed or seeds, not both, unless an agent is ppo")
            keys["seed"] = seeds
        return seeds


def _distinct(name: str, value: Any) -> list[Any]:
    values = [as_typed(name.replace("seeds", "seed"), each) for each in as_list(value)]
    if name == "agent":
        values = [checks.spelt(each, MADE_IN_A_CELL) or each for each in values]
    if not values or any(values.count(each) > 1 for each in values):
        raise errors.refusal(name, value, "one value, or a list of different ones")
    return values
