"""The environments of the benchmark's tasks."""

from typing import Any

from dpp_gym.envs.render import METADATA
from dpp_gym.envs.single import BidderEnv, MinerEnv
from dpp_gym.envs.vector import BidderVectorEnv, MinerVectorEnv
from dpp_gym.inputs import checks, errors
from dpp_gym.tasks import TASKS

_FREE = "actions", "render_mode", "num_envs", "max_episode_steps"


class _Maker:
    """The tasks' entry point. Gymnasium adds its own render modes only where that has metadata."""

    metadata = METADATA

    def __call__(self, task: str, reward: str = "gain", **keywords: Any) -> Any:
        """A vector, if Gymnasium gives `num_envs`."""
        for name in keywords.keys() - _FREE:
            raise errors.UnknownKeyword(
                f"unexpected keyword argument {name!r}: {task} fixes its game, and leaves only "
                "`actions` and `reward` to choose. Its settings are in dpp_gym.TASKS"
            )
        settings, reward = (
            TASKS[task].settings,
            checks.one_of("reward", reward, ("gain", "squashed")),
        )
        is_miner = settings["role"] == "miner"
        kinds = (MinerEnv, MinerVectorEnv) if is_miner else (BidderEnv, BidderVectorEnv)
        env = kinds["num_envs" in keywords](reward=reward, **settings, **keywords)
        env._games.fixed_by = task
        return env


make = _Maker()
