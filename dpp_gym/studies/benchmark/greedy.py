"""The learner `greedy`: the best of `action_values()` at each step, so all that the menu can reach.

Valuing hundreds of actions in each of a million blocks would take an hour. So it first plays with
all of them, and then chooses among the few that were ever needed.
"""

import functools
from typing import Any

import numpy as np
from numpy import ndarray

from dpp_gym.engine import usage
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.players import spaces
from dpp_gym.players.agents import Agent
from dpp_gym.players.rollout import Watcher
from dpp_gym.settings import LearnSettings
from dpp_gym.solver.action_values import Valuer
from dpp_gym.solver.answers import Solved, Unsolved, for_any_play
from dpp_gym.solver.solve import solve_game
from dpp_gym.tasks import TASKS

_VALUES, _MOST_STEPS = 3_000_000, 6000  # Of the play with all actions
_LEFT_OUT = 0.005  # The actions that are dropped add at most this part of the optimum.


class GreedyMiner(Watcher):
    """It must see the pending bids, so it watches the batch that it plays in."""

    def __init__(self, game: Game, optimum: Solved, choices: ndarray) -> None:
        self._game, self._optimum, self._choices = game, optimum, choices
        self._actions = spaces.spelt_out(game)[choices]

    def before_reset(self, batch: Batch, first: int) -> None:
        self._valuer, self._lanes = Valuer(self._game, self._optimum, batch.state), batch.size

    def totals(self, seen: ndarray) -> ndarray:
        """[lane, choice]: the block's revenue plus the optimal value of what follows."""
        actions = np.broadcast_to(self._actions, (self._lanes, *self._actions.shape))
        return self._valuer.totals(np.arange(self._lanes), seen, actions)

    def predict(self, observation: ndarray, **_: Any) -> tuple[ndarray, None]:
        if len(observation) != self._lanes:  # The audit is asking whether it takes several rows.
            return np.zeros(len(observation), int), None
        return self._choices[self.totals(observation).argmax(axis=1)], None


def greedy(task_id: str, steps: int, seed: int) -> Agent:
    usage.note_solver()
    game, optimum = _solved(task_id)
    every = np.flatnonzero(spaces.action_masks(game))
    miner, batch = GreedyMiner(game, optimum, every), Batch(game, 1)
    miner.before_reset(batch, 0)
    batch.seed(lane_keys(seed, Use.TRAINING, 1))
    totals, honest, actions = [], 0.0, spaces.spelt_out(game)[every]
    for _ in range(min(steps, _MOST_STEPS, _VALUES // len(every))):
        if not batch.running[0]:
            batch.reset()
        totals.append(miner.totals(batch.observations)[0])
        batch.step(actions[totals[-1].argmax(), None])
        honest += batch.twin_rewards[0]
    needed = _needed(np.array(totals), _LEFT_OUT * optimum.gain * honest)
    behaviour = GreedyMiner(game, optimum, every[needed])
    return Agent("greedy", behaviour, "miner", "discrete", is_ours=True, is_solvers=True)


@functools.cache
def _solved(task_id: str) -> tuple[Game, Solved]:
    game = Game(LearnSettings(**TASKS[task_id].settings, actions="discrete"))
    optimum = for_any_play(solve_game(game, seed=0))
    assert not isinstance(optimum, Unsolved)
    return game, optimum


def _needed(totals: ndarray, negligible: float) -> list[int]:
    """From [decision, action]: honest play, and then whichever action adds most, while any does."""
    needed = [0]
    while (totals.max(axis=1) - (had := totals[:, needed].max(axis=1))).sum() > negligible:
        needed.append(int(np.maximum(totals, had[:, None]).sum(axis=0).argmax()))
    return needed
