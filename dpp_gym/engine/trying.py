"""Blocks that are only tried: what they would earn, and the state that they would lead to.

A *state* is a row of numbers: the price, and then the memory of the update rule. Where the rule
fails, as it may in a state that no play reaches, the price is NaN.
"""

import dataclasses

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, mempool, miner, revenue
from dpp_gym.engine.arrays import controls_for
from dpp_gym.engine.layout import AGENT, OTHER_MINERS, State, Workspace
from dpp_gym.engine.observation import ObservationLayout
from dpp_gym.engine.setup import Setup
from dpp_gym.mechanisms.base import MEMORY_SIZE
from dpp_gym.native.compiling import compiled

PRICE, STATE_SIZE = 0, 1 + MEMORY_SIZE
MEMORY = slice(1, STATE_SIZE)


def states_at(prices: ndarray | float, memory: ndarray | tuple[float, ...]) -> ndarray:
    """States from prices, and from one memory for all of them or one for each."""
    states = np.empty((np.size(prices), STATE_SIZE))
    states[:, PRICE], states[:, MEMORY] = prices, memory
    return states


def states_after(space: Workspace, states: ndarray, sizes: ndarray, height: float = 1) -> ndarray:
    """[state, size]: the state after a block of that size, whose bids are `height` times the price.

    `sizes` has a row for each state, or one for all.
    """
    sizes = np.atleast_2d(np.ascontiguousarray(sizes, dtype=float))
    after = np.empty((len(states), sizes.shape[1], STATE_SIZE))
    _try_sizes(space, np.ascontiguousarray(states), sizes, float(height), after)
    return after


@compiled
def _try_sizes(
    space: Workspace, states: ndarray, sizes: ndarray, height: float, after: ndarray
) -> None:
    rules, block = space.rules[0], space.block
    for row in range(len(states)):
        price = states[row, PRICE]
        for column, size in enumerate(sizes[row % len(sizes)]):
            count, state = (
                blocks.add_fakes(rules, block, 0, size, height * price),
                after[row, column],
            )
            blocks.copy(states[row], state)
            state[PRICE] = blocks.price_or_nan(rules, price, block, count, state[1:])


class Tryout:
    """Shows a miner the pending bids of some lanes, and tries its actions there. No lane changes.

    The miner acts and observes as the player of `game` does, within `allow` if that is given.
    """

    def __init__(self, state: State, game: Setup, allow: tuple[str, ...] | None = None) -> None:
        # What the party OTHER_MINERS builds is not counted as anyone's drift.
        controls = state.controls.copy()
        controls[OTHER_MINERS] = controls_for(game, allow)
        self._state = dataclasses.replace(state, controls=controls)
        self._shares_out = game.mechanism.shared_blocks > 0
        shape = len(state.lanes), 1, ObservationLayout(game).written_size
        self._seen = np.zeros(shape, np.float32)

    def observations(self, lanes: ndarray) -> ndarray:
        """A row for each of the lanes, without the settings that `observe` names."""
        miner.observe_others(self._state, OTHER_MINERS, lanes, self._seen)
        return self._seen[lanes, AGENT]

    def outcomes(self, lanes: ndarray, actions: ndarray) -> tuple[ndarray, ndarray]:
        """For each lane and its action, in the engine's form: the revenue, and the next state."""
        revenues, after = np.empty(len(lanes)), np.empty((len(lanes), STATE_SIZE))
        owed = self._state.worlds["owed"].copy() if self._shares_out else None
        _try_actions(self._state, lanes, np.ascontiguousarray(actions, float), revenues, after)
        if owed is not None:  # Charging a block notes what it owes to later builders.
            self._state.worlds["owed"] = owed
        return revenues, after


@compiled
def _try_actions(
    state: State, lanes: ndarray, actions: ndarray, revenues: ndarray, after: ndarray
) -> None:
    rules, block, is_raw = state.rules[0], state.block, state.controls[OTHER_MINERS].raw
    for row, index in enumerate(lanes):
        world, memory = state.worlds[index, AGENT], after[row, 1:]
        offers = mempool.line_up(state, index, AGENT, is_raw, True)
        _, real, count = miner.build(state, index, OTHER_MINERS, world.price, offers, actions[row])
        revenues[row] = revenue.pay_builder(rules, state.lanes[index], world, block, real, count)
        blocks.copy(world.memory, memory)
        after[row, PRICE] = blocks.price_or_nan(rules, world.price, block, count, memory)
