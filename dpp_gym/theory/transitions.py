"""One block of the miner's decision process, on a grid of prices."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.compiling import compiled, inlined
from dpp_gym.engine import layout, streams
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import State
from dpp_gym.theory import search
from dpp_gym.theory.pools import Pools, draw_pool
from dpp_gym.theory.search import Offer, Outlook


class Step(NamedTuple):
    """From each state: the chances of the next one, and the player's expected revenue."""

    moves: ndarray
    revenue: ndarray


def one_block(game: Game, pools: Pools, outlook: Outlook) -> tuple[Step, Step]:
    """A block with the miner honest, and one with it playing best for this outlook."""
    size, state = len(outlook.grid), game.new_state(1)
    if not game.is_miner:
        state.rules["allowed"] = 0
    honest, best = (Step(np.zeros((size, size)), np.zeros(size)) for _ in range(2))
    with game.explaining_faults(state):
        _sweep(state, pools, outlook, np.zeros(1, search.CHOICE), honest, best)
    share = game.requested.share
    return (
        Step(honest.moves, share * honest.revenue),
        Step(honest.moves + share * (best.moves - honest.moves), share * best.revenue),
    )


@inlined
def _add(step: Step, grid: ndarray, row: int, weight: float, price: float, revenue: float) -> None:
    cell, along = search.locate(grid, price)
    step.moves[row, cell] += weight * (1 - along)
    step.moves[row, cell + 1] += weight * along
    step.revenue[row] += weight * revenue


@compiled
def _sweep(
    state: State, pools: Pools, outlook: Outlook, choices: ndarray, honest: Step, best: Step
) -> None:
    rules, block, grid, choice = state.rules[0], state.block, outlook.grid, choices[0]
    in_order = block.work[layout.OWN_OFFERS]
    for row in range(len(grid)):
        price, tail = grid[row], pools.tails[row]
        for pool in range(pools.starts[row], pools.starts[row + 1]):
            descending = block.work[layout.OFFERS][: pools.counts[pool]]
            key, weight = streams.child(pools.key, pool), pools.weights[pool]
            size = draw_pool(rules, state.source.table, price, tail, key, descending, in_order)
            offer = Offer(price, descending, in_order[:size])
            honest_next = search.find_best(rules, offer, outlook, block, choice)
            _add(honest, grid, row, weight, honest_next, search.revenue_of(rules, price, size, 0))
            _add(best, grid, row, weight, choice.next_price, choice.revenue)
