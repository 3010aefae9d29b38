"""The layout of an observation. Whatever writes, bounds or reads one takes its slices from here."""

import itertools
from enum import IntEnum

import numpy as np
from numpy import ndarray

from dpp_gym.engine.layout import Controls
from dpp_gym.engine.setup import Setup
from dpp_gym.mechanisms.base import MEMORY_SIZE
from dpp_gym.menu import BidderSees, MinerSees
from dpp_gym.native.compiling import inlined, viewing

LOG_LIMIT = 50.0  # Logarithms in observations are clipped to this.
RATIO_LIMIT = 1e6  # Ratios in observations are clipped to this.
_FLOAT32_ROUNDING = 1e-6  # As a part of a number, after its logarithm was an observation


class Part(IntEnum):
    """The parts of an observation, in their order. Any but the first may be empty."""

    MARKET = 0  # The entries of `MinerSees` or of `BidderSees`
    VALUES = 1  # With raw actions, each value of a bidder's over the price
    BIDS = 2  # With raw actions, each pending bid over the price, for a miner
    SIZES = 3  # With raw actions and sizes, each pending bid's size over the capacity
    MEMORY = 4  # The memory of the update rule
    RUN = 5  # The part of the miner's run that is left after this block
    COMING_TURNS = 6  # For each known turn, 1 if it is the miner's
    SETTINGS = 7  # The settings that `observe` names. Compiled code does not write them.


_IN_WORDS = (
    *("the market", "values", "bids", "sizes"),
    *("the rule's memory", "the run", "coming turns", "settings"),
)


class ObservationLayout:
    """`layout[part]` is the slice of an observation that holds that `Part`."""

    def __init__(self, game: Setup) -> None:
        self._observed = game.observed
        self.lengths = dict.fromkeys(Part, 0) | _lengths_in(game)
        self.lengths[Part.SETTINGS] = len(self._observed)
        self.edges = [0, *itertools.accumulate(self.lengths.values())]
        self.size = self.edges[-1]
        self.written_size = self.edges[Part.SETTINGS]
        """The length of the parts that compiled code writes."""

    def __getitem__(self, part: Part) -> slice:
        return slice(self.edges[part], self.edges[part + 1])

    def columns(self, *parts: Part) -> list[int]:
        return [column for part in parts for column in range(self.size)[self[part]]]

    def with_settings(self, written: ndarray) -> ndarray:
        """Whole observations, from rows that compiled code has written."""
        if not self._observed:
            return written
        shape = len(written), len(self._observed)
        return np.hstack([written, np.full(shape, self._observed, np.float32)])

    def in_words(self) -> str:
        named = zip(self.lengths.values(), _IN_WORDS, strict=True)
        parts = ", ".join(f"{length} for {name}" for length, name in named if length)
        return f"{self.size} observations ({parts})"


def _lengths_in(game: Setup) -> dict[Part, int]:
    settings, raw = game.settings, game.player.raw
    if not game.player.is_miner:
        return {Part.MARKET: len(BidderSees), Part.VALUES: settings.bids if raw else 0}
    return {
        Part.MARKET: len(MinerSees),
        Part.BIDS: game.most_pending if raw else 0,
        Part.SIZES: game.most_pending if raw and game.is_sized else 0,
        Part.MEMORY: MEMORY_SIZE if game.has_memory else 0,
        **turn_lengths(settings.run_length, settings.lookahead),
    }


def turn_lengths(run_length: int, lookahead: int) -> dict[Part, int]:
    """The lengths of the parts that show a miner what it knows of its turns."""
    return {Part.RUN: int(run_length > 1), Part.COMING_TURNS: lookahead}


@viewing
def part_of(controls: Controls, observation: ndarray, part: Part) -> ndarray:
    """In compiled code, what `observation[layout[part]]` is in Python."""
    return observation[controls.edges[part.value] : controls.edges[part.value + 1]]


@inlined
def clipped_log(ratio: float) -> float:
    return max(-LOG_LIMIT, min(LOG_LIMIT, np.log(ratio)))


@inlined
def show_memory(memory: ndarray, shown: ndarray) -> None:
    for slot, kept in enumerate(memory):
        shown[slot] = 0.0 if np.isnan(kept) else np.sign(kept) * clipped_log(1 + abs(kept))


def memory_in(shown: ndarray) -> ndarray:
    """The memory that `show_memory` has shown. Rules compare counts, so whole numbers come back."""
    memory = np.sign(shown) * np.expm1(np.abs(shown, dtype=float))
    whole = np.rint(memory)
    return np.where(np.abs(memory - whole) <= _FLOAT32_ROUNDING * np.abs(whole), whole, memory)
