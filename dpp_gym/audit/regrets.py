"""The regret of each decision in play: what it falls short of the best action there."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.players.rollout import Watcher
from dpp_gym.solver.action_values import Valuer
from dpp_gym.solver.answers import Proved, Solved


class Regrets(Watcher):
    """Watchers that follow this one find the regrets of a step in `latest`, after that step."""

    def __init__(self, game: Game, optimum: Solved, episodes: int) -> None:
        """Only the counted decisions of that many first episodes are valued."""
        self._game, self._optimum, self._episodes = game, optimum, episodes
        self._valuers: dict[Batch, Valuer] = {}
        self.latest = np.zeros(0)
        """For each lane. It is 0 where no decision was valued."""

    def before_reset(self, batch: Batch, first: int) -> None:
        if self._game.player.is_miner and first < self._episodes and batch not in self._valuers:
            self._valuers[batch] = Valuer(self._game, self._optimum, batch.state)

    def before_step(self, batch: Batch, first: int, actions: ndarray) -> None:
        watched = slice(max(0, self._episodes - first))
        is_counted = batch.blocks[watched] >= batch.state.meter["burn_in"][0]
        self._lanes = lanes = np.flatnonzero(batch.running[watched] & is_counted)
        self.latest = np.zeros(batch.size)
        if not self._game.player.is_miner:
            pool = batch.state.pool
            surplus = pool.values[lanes, pool.seats[lanes, 0]] - batch.prices[lanes]
            self._with_a_slot = np.maximum(0, surplus) * self._game.traits.smallest
        elif len(lanes):
            self.latest[lanes] -= self._valuers[batch].values(lanes, actions[lanes, None])[:, 0]

    def after_step(self, batch: Batch, first: int, actions: ndarray) -> None:
        """A bidder does best with the truthful bid where that is proved, and else with any slot."""
        if not self._game.player.is_miner:
            lanes, is_truthful = self._lanes, isinstance(self._optimum, Proved)
            best = batch.twin_rewards[lanes] if is_truthful else self._with_a_slot
            self.latest[lanes] = best - batch.rewards[lanes]
