"""Baseline miners."""

from typing import Any

import numpy as np

from dpp_gym import Fit, MinerSees, MinTip, Pad, Select, Withhold

role = "miner"
Action = tuple[Select, Withhold, Pad]


def honest(observation: np.ndarray) -> Action:
    return Select.HONEST, Withhold.NONE, Pad.NONE


def max_value(observation: np.ndarray) -> Action:
    """Always takes the highest bids."""
    return Select.HIGHEST, Withhold.NONE, Pad.NONE


def min_value(observation: np.ndarray) -> Action:
    """Always takes the lowest eligible bids."""
    return Select.LOWEST, Withhold.NONE, Pad.NONE


def withholder(observation: np.ndarray) -> Action:
    """Leaves one slot of a full block empty."""
    return Select.HONEST, Withhold.ONE if observation[MinerSees.FULL] else Withhold.NONE, Pad.NONE


def padder(observation: np.ndarray) -> Action:
    """Fills the block with fake bids of twice the price."""
    return Select.HONEST, Withhold.NONE, Pad.FILL_AT_DOUBLE


def packer(observation: np.ndarray) -> tuple[int, ...]:
    """With tips or sizes: takes the bids that pay the most in all."""
    return *honest(observation), Fit.PACKED, MinTip.NONE


def picky(observation: np.ndarray) -> tuple[int, ...]:
    """With tips: leaves out the bids that tip less than 30% of the mean."""
    return *honest(observation), Fit.HONEST, MinTip.PERCENT_30


class RandomMiner:
    """Picks its three parts at random. An audit calls `seed`, so that it can be repeated."""

    def __init__(self) -> None:
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    def predict(self, observation: np.ndarray, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        sizes = len(Select), len(Withhold), len(Pad)
        return self._generator.integers(sizes, size=(*observation.shape[:-1], len(sizes))), None


random = RandomMiner()
