"""How many bidders arrive at each block."""

import functools
import numbers
from dataclasses import dataclass

import numpy as np

from dpp_gym.inputs import checks, errors, paths
from dpp_gym.markets.files.transactions import Transactions
from dpp_gym.settings import MAX_BIDDERS

MAX_REPLAYED_BLOCKS = 1_000_000
FIT = "fit"


@dataclass(frozen=True, eq=False)
class Demand:
    """Bidders a block: one of `levels`, or a Poisson number with the only level as its mean."""

    label: str
    levels: tuple[float, ...]
    switch: float = 0.0
    """The chance a block of moving to the other of two levels."""
    scheduled: bool = False
    """The levels follow each other, each for an equal part of the horizon."""
    poisson: bool = False
    recorded: np.ndarray | None = None
    """In a replay each block is a level, and these are the values of all blocks in turn."""

    @functools.cached_property
    def usual(self) -> float:
        """The bidders a block for which the first price is set."""
        return self.levels[0] if self.recorded is None else max(1, round(np.mean(self.levels)))

    @functools.cached_property
    def most(self) -> int:
        """The most bidders that one block can have."""
        return len(self.count_chances(0)) - 1 if self.poisson else int(max(self.levels))

    def count_chances(self, level: int) -> np.ndarray:
        """The chance of 0, 1, 2, ... bidders at one of the levels."""
        mean = self.levels[level]
        if not self.poisson:
            return (np.arange(int(mean) + 1) == mean).astype(float)
        counts = np.arange(1, mean + 8 * np.sqrt(mean) + 12)  # The rest is below 1e-14.
        chances = np.exp(np.concatenate([[0], np.cumsum(np.log(mean / counts))]) - mean)
        return chances / chances.sum()


UNFITTED = Demand(FIT, (100,))
"""A placeholder for `fit`. A game replaces it, as the fitted number depends on the mechanism."""
_NAMED = {
    "slack": Demand("slack", (67,)),
    "excess": Demand("excess", (200,)),
    "congested": Demand("congested", (600,)),
    "shock": Demand("shock", (200, 600, 200), scheduled=True),
    "bursty": Demand("bursty", (200, 600), switch=0.05),
    FIT: UNFITTED,
}
DEMAND_NAMES = tuple(_NAMED)


def named_demand(spec: object) -> Demand | None:
    """The demand that a name, a number or `poisson:MEAN` stands for; None for anything else."""
    if isinstance(spec, str):
        if spec not in _NAMED and not spec.isdigit() and paths.is_file(spec):
            return None
        if (spec := spec.lower()) in _NAMED:
            return _NAMED[spec]
        if spec.startswith("poisson:"):
            try:
                mean = checks.in_range("demand", spec.partition(":")[2], 0.01, MAX_BIDDERS)
            except ValueError:
                accepted = f"poisson:MEAN with a mean from 0.01 to {MAX_BIDDERS:,}"
                raise errors.refusal("demand", spec, accepted) from None
            return Demand(spec, (mean,), poisson=True)
    if isinstance(spec := checks.typed_number(spec), numbers.Number):
        return Demand(str(spec), (checks.in_range("demand", spec, 1, MAX_BIDDERS),))
    return None


def replayed_demand(data: Transactions) -> Demand:
    """The file's blocks in order. A number that is missing inside their range is an empty block."""
    name = data.file["name"]
    if data.blocks is None and data.account["mempool"]:
        raise errors.refusal(
            "demand", name, "more than a snapshot of a mempool: give that as values"
        )
    if data.blocks is None or data.block_range is None:
        raise errors.refusal(
            "demand",
            name,
            "a file with block numbers or times of arrival. Name its column of blocks with "
            "--block-column, or give it as values",
        )
    first, last = data.block_range
    if last - first >= MAX_REPLAYED_BLOCKS:
        accepted = (
            f"a file that spans at most {MAX_REPLAYED_BLOCKS:,} blocks, not {first} to {last}"
        )
        raise errors.refusal("demand", name, accepted)
    counts = np.bincount(data.blocks - first, minlength=last - first + 1)
    if counts.max() > MAX_BIDDERS:
        raise errors.refusal("demand", name, f"a file with at most {MAX_BIDDERS:,} rows a block")
    return Demand(name, tuple(counts.tolist()), scheduled=True, recorded=data.values)
