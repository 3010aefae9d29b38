"""What a myopic miner gains by packing the block best, under any posted price.

Such a miner leaves the market as it was, so the gain is a mean over the blocks of honest play.
"""

from typing import Self

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, mempool, metering, packing, revenue
from dpp_gym.engine.batch import Batch, Metering
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, State
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.native.compiling import compiled
from dpp_gym.players.rollout import Watcher, roll_out
from dpp_gym.theory.pools import affordable

_BLOCKS = 1_000_000  # The sample, in a market of the default size
_LEAST_EPISODES = 32


@compiled
def _add_revenues(state: State, totals: ndarray) -> None:
    """Add to each lane's totals what its next block earns if honest, if packed, and at most."""
    rules, block, table = state.rules[0], state.block, state.line.knapsack
    for index in range(len(totals)):
        if not metering.is_counted(state.meter[0], state.lanes[index].block):
            continue
        price = state.worlds[index, AGENT].price
        offers = mempool.line_up(state, index, AGENT, False, True)
        eligible, count = blocks.fill_honestly(rules, price, offers, block)
        honest = best = bound = revenue.of_real_bids(rules, price, block, count)
        if count < eligible:
            blocks.gather_eligible(rules, price, offers, block)
            count = packing.pack(
                rules, price, block, offers, eligible, float(rules.capacity), table
            )
            best = bound = max(honest, revenue.of_real_bids(rules, price, block, count))
            if not table.size:
                blocks.gather_eligible(rules, price, offers, block)
                bound = packing.split_bound(rules, price, block, offers, eligible)
        totals[index, 0] += honest
        totals[index, 1] += best
        totals[index, 2] += bound


class Revenues(Watcher):
    """A block's revenue in honest play: if the block is honest, if it is packed, and at most."""

    def __init__(self, episodes: int, horizon: int) -> None:
        self.blocks, self.most_in_a_block = episodes * horizon, 0.0
        self.means, self._horizon = np.zeros((episodes, 3)), horizon

    @classmethod
    def of(cls, game: Game, seed: int) -> Self:
        horizon = game.horizon if game.market.demand.scheduled else min(game.horizon, 3000)
        every_block = game.changed(share=1, actions="menu", horizon=horizon)
        episodes = affordable(game, _BLOCKS / every_block.window.end, _LEAST_EPISODES, 2048)
        keys, revenues = lane_keys(seed, Use.THEORY, episodes), cls(episodes, horizon)
        roll_out(every_block, keys, None, Metering(every_block.window.burn_in), [revenues])
        return revenues

    def before_step(self, batch: Batch, first: int, actions: ndarray) -> None:
        _add_revenues(batch.state, block := np.zeros(self.means.shape))
        self.means += block / self._horizon
        self.most_in_a_block = max(self.most_in_a_block, block.max())
