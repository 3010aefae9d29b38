"""The learners that the benchmark has by name. Each is a `learn(task_id, steps, seed)`."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium

from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.solving import searched
from dpp_gym.engine.game import Game
from dpp_gym.engine.provenance import settings_of_all
from dpp_gym.learning.hyperparameters import within_a_budget
from dpp_gym.players.policy import Policy
from dpp_gym.settings import LearnSettings
from dpp_gym.studies.benchmark.constant import best_constant
from dpp_gym.studies.benchmark.greedy import greedy
from dpp_gym.tasks import TASKS

Learn = Callable[[str, int, int], Any]
GREEDY = "greedy"
# Each of Stable-Baselines3's algorithms: its kind of actions, and the steps that it takes at once
_ALGORITHMS = {"ppo": ("menu", 2048), "a2c": ("menu", 5), "dqn": ("discrete", 4)}
_POINTS_OF_A_CURVE = 4


def _at_defaults(algorithm: str, reward: str, task_id: str, steps: int, seed: int) -> Any:
    import stable_baselines3
    import torch

    torch.distributions.Distribution.set_default_validate_args(False)  # That only saves time.
    actions, at_once = _ALGORITHMS[algorithm]
    env = gymnasium.make(task_id, actions=actions, reward=reward)
    model = getattr(stable_baselines3, algorithm.upper())("MlpPolicy", env, seed=seed)
    return model.learn(max(at_once, steps - steps % at_once))


def _game_of(task_id: str, **more: Any) -> Game[LearnSettings]:
    return Game(LearnSettings(**TASKS[task_id].settings, skip_solver=True, **more))


def _constant(task_id: str, steps: int, seed: int) -> Policy:
    return best_constant(task_id, _game_of(task_id), steps, seed)


def _search(task_id: str, _: int, seed: int) -> Any:
    return searched(Evidence(_game_of(task_id, seed=seed)))[0]


def _trainer(task_id: str, steps: int, seed: int) -> Iterator[Policy]:
    """One round, with no play to choose a checkpoint."""
    from dpp_gym.learning.ppo import Learner, learning
    from dpp_gym.learning.training_env import TrainingEnv

    game, passed = _game_of(task_id), 0
    hyper = within_a_budget(game.player.role, steps)
    with learning(None) as logger:
        learner = Learner(TrainingEnv([game], hyper.lanes, seed), hyper, seed, None, logger)
        for part in learner.round():
            if int(_POINTS_OF_A_CURVE * part) > passed:
                passed = int(_POINTS_OF_A_CURVE * part)
                yield Policy(settings_of_all([game]), learner.network())


LEARNERS: dict[str, Learn] = {
    **{name: functools.partial(_at_defaults, name, "gain") for name in _ALGORITHMS},
    **{
        f"{name}-squashed": functools.partial(_at_defaults, name, "squashed")
        for name in _ALGORITHMS
    },
    "constant": _constant,
    GREEDY: greedy,
    "search": _search,
    "trainer": _trainer,
}
