"""One player and its twin in an arena, behind the same interface as the plain batch."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from dpp_gym.engine import mempool
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, TWIN, WAIT
from dpp_gym.menu import Bid
from dpp_gym.players.arena import Arena


def new_batch(game: Game, size: int) -> Batch:
    if game.is_plain:
        return Batch(game, size)
    return MinerInCrowd(game, size) if game.is_miner else BidderInCrowd(game, size)


def crowd_series(game: Game, keys: ndarray) -> Callable[[ndarray], None]:
    """A function that runs the next blocks with no player, and writes `rows[lane, block]`."""
    state, lanes = game.new_state(len(keys)), np.arange(len(keys))
    state.lanes["key"] = keys
    arena = Arena(game, state, with_twin=False, described=True)
    arena.begin(lanes)

    def fill(rows: ndarray) -> None:
        for block in range(rows.shape[1]):
            arena.open(lanes)
            arena.close_by_others(lanes)
            rows[:, block] = arena.pool.series

    return fill


class _InCrowd(Batch):
    arena: Arena

    def reset(self, chosen: ndarray | None = None) -> None:
        lanes = np.arange(self.size) if chosen is None else np.flatnonzero(chosen)
        self.arena.begin(lanes)
        self._wait_for_turn(lanes)

    def _wait_for_turn(self, lanes: ndarray) -> None:
        raise NotImplementedError

    def _counted(self, lanes: ndarray, blocks: ndarray) -> ndarray:
        rules = self.state.rules[0]
        return lanes[(rules["burn_in"] <= blocks[lanes]) & (blocks[lanes] < rules["horizon"])]

    def _add_to_totals(self, counted: ndarray) -> None:
        self.lanes["decisions"][counted] += 1
        self.lanes["payoff"][counted] += self.rewards[counted]
        self.lanes["twin_payoff"][counted] += self.twin_rewards[counted]

    def _finish_turn(self, lanes: ndarray) -> None:
        if self.game.myopic:
            self.arena.follow_twin(lanes)
        self._wait_for_turn(lanes)
        self.running[lanes] = self.blocks[lanes] < self.state.rules["horizon"]

    def _arrays(self) -> list[ndarray]:
        return [
            *super()._arrays(),
            *(each for each in self.arena.pool if isinstance(each, ndarray)),
        ]


class MinerInCrowd(_InCrowd):
    def __init__(self, game: Game, size: int) -> None:
        super().__init__(game, size)
        self.arena = Arena(game, self.state, shares=[game.requested.share])

    def _wait_for_turn(self, lanes: ndarray) -> None:
        waiting = lanes
        while len(waiting):
            self.arena.open(waiting)
            waiting = waiting[self.arena.builders[waiting] == mempool.NOBODY]
            self.arena.close_by_others(waiting)
        mempool.observe_miners(self.state, self.arena.pool, lanes, AGENT, self.observations)

    def step(self, actions: ndarray) -> None:
        arena, lanes = self.arena, np.flatnonzero(self.running)
        arena.call(mempool.close_blocks, self.state, lanes, AGENT, actions, self.game.raw)
        arena.close_honestly(lanes, TWIN)
        self.rewards[lanes], self.twin_rewards[lanes] = arena.pool.revenues[lanes].T
        self._add_to_totals(self._counted(lanes, self.blocks))
        self._finish_turn(lanes)


class BidderInCrowd(_InCrowd):
    """A myopic bidder's turn lasts until its bid would expire, and then a new bidder comes.

    Its twin bids truthfully on arrival. A repeat bidder has new bids in every block instead.
    """

    def __init__(self, game: Game, size: int) -> None:
        super().__init__(game, size)
        self.arena = Arena(game, self.state, bidders=1)
        self._stay = game.patience if game.myopic else 0
        self._arrived_at = np.zeros(size, dtype=np.int64)
        self._unpaid = np.zeros((size, 2))

    def reset(self, chosen: ndarray | None = None) -> None:
        self._unpaid[slice(None) if chosen is None else chosen] = 0
        super().reset(chosen)

    def _arrays(self) -> list[ndarray]:
        return [*super()._arrays(), self._arrived_at, self._unpaid]

    def _wait_for_turn(self, lanes: ndarray) -> None:
        waiting, earned = lanes, self.arena.pool.utilities[..., 0]
        while len(waiting):
            self.arena.open(waiting)
            waiting = waiting[self.lanes["bidders"][waiting] == 0]
            self.arena.close_by_others(waiting)
            self._unpaid[waiting] += earned[waiting]  # A repeat bidder's older bids
        self._arrived_at[lanes] = self.blocks[lanes]
        mempool.observe_bidders(self.state, self.arena.pool, lanes, 0, self.observations)

    def step(self, actions: ndarray) -> None:
        arena, pool, lanes = self.arena, self.arena.pool, np.flatnonzero(self.running)
        counted = self._counted(lanes, self._arrived_at)
        waits = self._waits(actions, counted)
        bidding, waiting = lanes[~waits[lanes]], lanes[waits[lanes]]
        mempool.place_bids(self.state, pool, bidding, 0, actions, self.game.raw)
        pool.bids[waiting, AGENT, pool.seats[waiting, 0, 0]] = 0.0
        prices = self.prices.copy()
        placed = np.take_along_axis(pool.bids[:, AGENT], pool.seats[:, 0], axis=1)

        arena.close_by_others(lanes)
        mempool.note_bids(self.state, pool, bidding, prices, placed)
        earned, self._unpaid[lanes] = self._unpaid + pool.utilities[..., 0], 0
        arena.open(waiting, seated=False)
        mempool.observe_bidders(self.state, pool, waiting, 0, self.observations)
        staying = bidding
        while len(staying := staying[self._can_stay()[staying]]):
            arena.open(staying, seated=False)
            arena.close_by_others(staying)
            earned[staying] += pool.utilities[staying, :, 0]
        self.rewards[lanes], self.twin_rewards[lanes] = earned[lanes].T
        self._add_to_totals(counted)
        self._finish_turn(bidding)

    def _can_stay(self) -> ndarray:
        return self.blocks - self._arrived_at < self._stay

    def _waits(self, actions: ndarray, counted: ndarray) -> ndarray:
        """Which lanes bid nothing now and decide again. Where waiting is barred, they bid truly."""
        could = self._can_stay() & (self.game.role == "patient-bidder")
        waits = could & (actions[:, 0] == (-1 if self.game.raw else Bid.ABSTAIN))
        if not self.state.rules["allowed"][0, WAIT]:
            actions[waits], waits = 0, np.zeros_like(waits)
        self.lanes["chances"][counted, WAIT] += could[counted]
        self.lanes["deviations"][counted, WAIT] += waits[counted]
        return waits
