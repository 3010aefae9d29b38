"""Many copies of one game, stepped together. Every environment and audit runs on this."""

from collections.abc import Iterable

import gymnasium
import numpy as np

from dpp_gym.engine import bidder, miner
from dpp_gym.engine.blocks import RuleFault
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, TWIN
from dpp_gym.settings import deviations_of


class ResetNeeded(gymnasium.error.ResetNeeded, ValueError):
    """Both what Gymnasium raises for a step before reset, and what bad input raises here."""


def observation_size(game: Game) -> int:
    if game.is_miner:
        return miner.FEATURES + game.raw * game.most_pending
    return bidder.FEATURES + game.raw * game.requested.bids


class Batch:
    """`size` lanes, each a market with its honest twin.

    A lane stops at the end of its episode, and `step` skips it until it is reset. The arrays
    named in the constructor are live views: copy what must outlast the next call.
    """

    def __init__(self, game: Game, size: int) -> None:
        self.game, self.size = game, size
        self.state = game.new_state(size)
        self._role = miner if game.is_miner else bidder
        self.lanes = self.state.lanes
        self.observations = np.zeros((size, observation_size(game)), dtype=np.float32)
        self.rewards = self.lanes["reward"]
        self.twin_rewards = self.lanes["twin_reward"]
        self.running = self.lanes["running"]
        self.blocks = self.lanes["block"]
        self.prices = self.state.worlds["price"][:, AGENT]
        self.twin_prices = self.state.worlds["price"][:, TWIN]

    def seed(self, keys: np.ndarray, chosen: np.ndarray | None = None) -> None:
        where = slice(None) if chosen is None else chosen
        self.lanes["key"][where], self.lanes["episode"][where] = keys[where], 0

    def require_reset(self, before: str) -> None:
        if not self.lanes["episode"][0]:
            raise ResetNeeded(f"call reset before {before}")

    def measure_long_run(self) -> None:
        """Put a burn-in before each episode, and leave it out of the totals."""
        self.state.rules["burn_in"] = self.game.burn_in
        self.state.rules["horizon"] = self.game.burn_in + self.game.horizon

    def make_honest(self, kinds: Iterable[str]) -> None:
        """Play these kinds of deviation honestly, whatever the actions say."""
        for kind in kinds:
            self.state.rules["allowed"][0, deviations_of(self.game.role).index(kind)] = False

    def reset(self, chosen: np.ndarray | None = None) -> None:
        """Start the next episode of the chosen lanes, or of all."""
        chosen = np.ones(self.size, dtype=bool) if chosen is None else chosen
        with self.game.explaining_faults(self.state):
            self._role.reset(self.state, chosen, self.observations)

    def step(self, actions: np.ndarray) -> None:
        """Play checked actions: a C-ordered float64 array with one row a lane."""
        try:  # A context manager would cost as much as a block.
            self._role.step(self.state, actions, self.game.raw, self.observations)
        except RuleFault:
            raise self.game.fault(self.state) from None

    def _arrays(self) -> list[np.ndarray]:
        """Everything that changes as the batch runs."""
        return [
            self.state.rules,
            self.lanes,
            self.state.worlds,
            self.state.pools,
            self.observations,
        ]

    def __getstate__(self) -> tuple:
        return self.game, self.size, self._arrays()

    def __setstate__(self, saved: tuple) -> None:
        game, size, arrays = saved
        type(self).__init__(self, game, size)
        addresses = self.state.rules["addresses"].copy()  # Each process has its own.
        for target, source in zip(self._arrays(), arrays, strict=True):
            target[:] = source
        self.state.rules["addresses"] = addresses
