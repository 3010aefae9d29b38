"""Can one miner or bidder earn more by deviating from a fee mechanism, and by doing what?

Importing the package registers its Gymnasium environments. Everything heavy loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from dpp_gym.mechanisms.base import NO_SLOT, Mechanism
from dpp_gym.menu import Bid, BidderSees, Dial, Fit, MinerSees, MinTip, Pad, Select, Withhold
from dpp_gym.tasks import TASKS

if TYPE_CHECKING:
    from dpp_gym.audit.optimal import load_agent as load_agent
    from dpp_gym.envs import parallel_env as parallel_env
    from dpp_gym.envs.sb3 import make_sb3_env as make_sb3_env
    from dpp_gym.studies.benchmark.run import benchmark as benchmark
    from dpp_gym.studies.check.run import check as check
    from dpp_gym.studies.design.run import design as design
    from dpp_gym.studies.honest.run import equilibrium as equilibrium
    from dpp_gym.studies.honest.simulating import simulate as simulate
    from dpp_gym.studies.inspecting import inspect as inspect
    from dpp_gym.studies.probes.run import evaluate as evaluate
    from dpp_gym.studies.probes.run import solve as solve
    from dpp_gym.studies.probes.run import train as train
    from dpp_gym.studies.reproduce.run import reproduce as reproduce
    from dpp_gym.studies.sweep.run import sweep as sweep
    from dpp_gym.studies.unravel.run import unravel as unravel
    from dpp_gym.theory.iteration import damped_iteration as damped_iteration

__version__ = "0.2.0"

_LAZY = {
    "benchmark": "studies.benchmark.run",
    "check": "studies.check.run",
    "damped_iteration": "theory.iteration",
    "design": "studies.design.run",
    "equilibrium": "studies.honest.run",
    "evaluate": "studies.probes.run",
    "inspect": "studies.inspecting",
    "load_agent": "audit.optimal",
    "make_sb3_env": "envs.sb3",
    "parallel_env": "envs",
    "reproduce": "studies.reproduce.run",
    "simulate": "studies.honest.simulating",
    "solve": "studies.probes.run",
    "sweep": "studies.sweep.run",
    "train": "studies.probes.run",
    "unravel": "studies.unravel.run",
}

__all__ = ["NO_SLOT", "TASKS", "Bid", "BidderSees", "Mechanism", "MinerSees"]
__all__ += ["Dial", "Fit", "MinTip", "Pad", "Select", "Withhold"]
__all__ += _LAZY


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'dpp_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dpp_gym.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


for _name in ("Miner", "Miners", "Bidder"):
    gymnasium.register(
        f"dpp_gym/{_name}-v0",
        entry_point=f"dpp_gym.envs.single:{_name}Env",
        vector_entry_point=f"dpp_gym.envs.vector:{_name}VectorEnv",
        order_enforce=False,  # The environment refuses a step before reset itself.
    )
for _name in TASKS:
    _make = "dpp_gym.envs.tasks:make"
    gymnasium.register(
        _name, _make, order_enforce=False, vector_entry_point=_make, kwargs={"task": _name}
    )
