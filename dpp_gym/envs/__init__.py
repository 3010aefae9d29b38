"""Gymnasium, Stable-Baselines3 and PettingZoo faces of the engine."""

from collections.abc import Sequence
from typing import Any


def parallel_env(shares: Sequence[float] = (0.3, 0.3), bidders: int = 0, **settings: Any) -> Any:
    """A PettingZoo environment of miners with these `shares`, and that many repeat bidders."""
    from dpp_gym.envs.parallel import FeeMarketEnv  # PettingZoo is an extra.

    return FeeMarketEnv(shares, bidders, **settings)
