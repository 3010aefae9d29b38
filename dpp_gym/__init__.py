"""Can one miner or bidder earn more by deviating from a fee mechanism, and by doing what?

Importing the package registers its Gymnasium environments. Everything heavy loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from dpp_gym.mechanisms.base import NO_SLOT, Mechanism
from dpp_gym.menu import Bid, BidderSees, MinerSees, Pad, Select, Withhold

if TYPE_CHECKING:
    from dpp_gym.audit.optimal import load_agent
    from dpp_gym.commands.inspecting import inspect
    from dpp_gym.commands.markets import equilibrium, simulate
    from dpp_gym.commands.probing import evaluate, solve, train
    from dpp_gym.commands.reproducing import reproduce
    from dpp_gym.commands.sweeping import sweep
    from dpp_gym.commands.unravelling import unravel
    from dpp_gym.envs import parallel_env
    from dpp_gym.envs.sb3 import make_sb3_env
    from dpp_gym.theory.iteration import damped_iteration

__version__ = "0.1.0"

_LAZY = {
    "damped_iteration": "theory.iteration",
    "equilibrium": "commands.markets",
    "evaluate": "commands.probing",
    "inspect": "commands.inspecting",
    "load_agent": "audit.optimal",
    "make_sb3_env": "envs.sb3",
    "parallel_env": "envs",
    "reproduce": "commands.reproducing",
    "simulate": "commands.markets",
    "solve": "commands.probing",
    "sweep": "commands.sweeping",
    "train": "commands.probing",
    "unravel": "commands.unravelling",
}

__all__ = [
    "NO_SLOT",
    "Bid",
    "BidderSees",
    "Mechanism",
    "MinerSees",
    "Pad",
    "Select",
    "Withhold",
    "damped_iteration",
    "equilibrium",
    "evaluate",
    "inspect",
    "load_agent",
    "make_sb3_env",
    "parallel_env",
    "reproduce",
    "simulate",
    "solve",
    "sweep",
    "train",
    "unravel",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'dpp_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dpp_gym.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


for _name in ("Miner", "Bidder"):
    gymnasium.register(
        f"dpp_gym/{_name}-v0",
        entry_point=f"dpp_gym.envs.single:{_name}Env",
        vector_entry_point=f"dpp_gym.envs.vector:{_name}VectorEnv",
        order_enforce=False,  # The environment refuses a step before reset itself.
    )
