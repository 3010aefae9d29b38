"""Markets that run block by block, with agents standing in for the other players."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from dpp_gym.engine import mempool
from dpp_gym.engine.batch import observation_size
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, TWIN, State
from dpp_gym.players.agents import find_agent, require_role
from dpp_gym.players.driver import StandInDriver
from dpp_gym.settings import deviations_of


def as_another(state: State, role: str, allow: Sequence[str] | None) -> State:
    """The same markets for a player with other deviations, whose drift is not counted."""
    rules = state.rules.copy()
    rules["allowed"] = 0
    for column, kind in enumerate(deviations_of(role)):
        rules["allowed"][0, column] = allow is None or kind in allow
    rules["burn_in"] = np.iinfo(np.int64).max
    return state._replace(rules=rules)


class _StandIn:
    def __init__(self, game: Game, state: State, role: str, rows: int) -> None:
        setting = f"other_{role}s"
        agent = find_agent(getattr(game.requested, setting))
        require_role(agent, role, setting)
        own_game = game.changed(
            role=role, allow=None, bids=1, patience=game.patience, actions=agent.actions or "menu"
        )
        self.driver, self.raw = StandInDriver(agent, own_game), own_game.raw
        self.state = as_another(state, role, agent.allow)
        self.seen = np.zeros((2, rows, observation_size(own_game)), dtype=np.float32)
        self.actions = np.zeros((rows, max(3, self.raw * own_game.raw_action_size)))


class Arena:
    """`shares` are the strategic miners', and `bidders` counts the strategic bidders.

    Methods take the indices of the lanes that they apply to.
    """

    def __init__(
        self,
        game: Game,
        state: State,
        *,
        shares: Sequence[float] = (),
        bidders: int = 0,
        with_twin: bool = True,
        described: bool = False,
    ) -> None:
        size, settings = len(state.lanes), game.requested
        self.game, self.state = game, state
        self.pool = mempool.new_mempool(game, state, bidders, described)
        self.builders = self.pool.builders
        self._shares = np.cumsum(np.array(shares, dtype=float))
        self._sides = (AGENT, TWIN) if with_twin else (AGENT,)
        self._honest, self._no_action = as_another(state, "miner", ()), np.zeros((size, 3))
        self._miners = self._bidders = None
        if settings.other_miners is not None:
            self._miners = _StandIn(game, state, "miner", size)
        if settings.other_bidders is not None:
            self._bidders = _StandIn(game, state, "bidder", size * game.most_bidders)
            self._who = np.zeros((2 * size * game.most_bidders, 3), dtype=np.int64)

    def call(self, phase: Callable[..., Any], state: State, *arguments: Any) -> Any:
        with self.game.explaining_faults(state):
            return phase(state, self.pool, *arguments)

    def begin(self, lanes: ndarray) -> None:
        mempool.begin_episodes(self.state, self.pool, lanes)
        first = self.state.lanes[lanes[:1]]
        for stand_in in filter(None, (self._miners, self._bidders)):
            stand_in.driver.asker.seed(int(first["key"].sum() % 2**31 + first["episode"].sum()))

    def open(self, lanes: ndarray, seated: bool = True) -> None:
        """New bidders arrive, all but the strategic ones bid, and the block's builder is drawn."""
        mempool.open_blocks(self.state, self.pool, lanes, seated)
        mempool.draw_builders(self.state, lanes, self._shares, self.builders)
        if crowd := self._bidders:
            # The menu leaves a bid below the price truthful, and without a mempool it is lost.
            everyone = crowd.raw or self.game.patience > 0
            seen = crowd.seen.reshape(len(self._who), -1)
            count = mempool.observe_newcomers(
                self.state, self.pool, lanes, len(self._sides), everyone, self._who, seen
            )
            if count:
                actions = crowd.driver(seen[:count])
                mempool.place_newcomers(
                    crowd.state, self.pool, self._who[:count], actions, crowd.raw
                )

    def close_honestly(self, lanes: ndarray, side: int) -> None:
        self.call(mempool.close_blocks, self._honest, lanes, side, self._no_action, False)

    def close_by_others(self, lanes: ndarray) -> None:
        crowd = self._miners
        if crowd is None or not len(lanes):
            for side in self._sides:
                self.close_honestly(lanes, side)
            return
        for side in self._sides:
            mempool.observe_miners(self.state, self.pool, lanes, side, crowd.seen[side])
        asking = lanes
        for side in self._sides:
            if len(asking):
                actions = crowd.driver(crowd.seen[side, asking])
                crowd.actions[asking, : actions.shape[1]] = actions
            self.call(mempool.close_blocks, crowd.state, lanes, side, crowd.actions, crowd.raw)
            # Where the twin's miner sees the same it does the same, even if it plays at random.
            asking = lanes[(crowd.seen[AGENT, lanes] != crowd.seen[TWIN, lanes]).any(axis=1)]

    def follow_twin(self, lanes: ndarray) -> None:
        """Undo what a myopic player did to the future."""
        for array in (self.state.worlds, self.pool.bids, self.pool.tallies):
            array[lanes, AGENT] = array[lanes, TWIN]
