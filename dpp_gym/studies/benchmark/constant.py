"""The learner `constant`: the best single action that the budget can find."""

import math
from collections.abc import Sequence

import gymnasium
import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.engine.observation import ObservationLayout
from dpp_gym.engine.provenance import settings_of_all
from dpp_gym.players import spaces
from dpp_gym.players.policy import Network, Policy

Action = tuple[int, ...]
_PASSES, _HEATS, _SURVIVING = 2, 3, 3  # One in three actions survives each heat.
_LONGEST_PLAY = 1000  # Steps. A longer heat has several markets for each action.


def best_constant(task_id: str, game: Game, steps: int, seed: int) -> Policy:
    """From honest play, each pass races the changes of one part of the action against none."""
    sizes = spaces.menu_sizes_of(spaces.action_space(game))
    allowed = np.split(spaces.action_masks(game), np.cumsum(sizes)[:-1])
    best, dice = (0,) * len(sizes), np.random.default_rng(seed)
    passes = min(_PASSES, len([each for each in allowed if each[1:].any()]))
    for _ in range(passes):
        changes = [
            (*best[:part], int(choice), *best[part + 1 :])
            for part, choices in enumerate(allowed)
            for choice in np.flatnonzero(choices)
        ]
        left = list(dict.fromkeys([best, *changes]))
        for _ in range(_HEATS):
            means = _mean_rewards(task_id, left, steps // (passes * _HEATS), dice)
            ranked = np.argsort(-means, kind="stable")[: max(2, math.ceil(len(left) / _SURVIVING))]
            left = [left[place] for place in ranked]
        best = left[0]
    return _always(best, sizes, game)


def _mean_rewards(
    task_id: str, actions: Sequence[Action], steps: int, dice: np.random.Generator
) -> np.ndarray:
    """On the same draws. The first third does not count, as a price takes time to answer."""
    markets = max(1, math.ceil(steps / len(actions) / _LONGEST_PLAY))
    envs = gymnasium.make_vec(task_id, len(actions) * markets)
    envs.reset(seed=dice.integers(2**63, size=markets).tolist() * len(actions))
    each = np.repeat(actions, markets, axis=0).reshape(envs.action_space.shape or ())
    totals, length = np.zeros(envs.num_envs), steps // envs.num_envs
    for step in range(length):
        totals += envs.step(each)[1] * (step >= length // 3)
    return totals.reshape(len(actions), markets).sum(axis=1)


def _always(action: Action, sizes: np.ndarray, game: Game) -> Policy:
    bias = np.concatenate(
        [np.eye(size)[choice] for size, choice in zip(sizes, action, strict=True)]
    )
    mean = np.zeros(ObservationLayout(game).size)
    layer = np.zeros((len(mean), len(bias))), bias
    return Policy(settings_of_all([game]), Network(mean, mean + 1, [layer], sizes))
