"""The miner's own block at each price of a grid, averaged over a sample of pools."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import revenue
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.native.compiling import compiled, inlined
from dpp_gym.planning import block_search, size_search
from dpp_gym.planning.block_search import BestBlock, Continuation, Eligible
from dpp_gym.planning.size_search import BestSizedBlock
from dpp_gym.solver.mdp import Step
from dpp_gym.solver.samples import Sample
from dpp_gym.theory.pools import Pools, draw_offers, draw_pool


def own_block(
    game: Game, sample: Sample, continuation: Continuation, relaxed: bool
) -> tuple[Step, Step]:
    """The step of the honest block, and that of the best block for the continuation values."""
    size, space = len(continuation.grid), new_workspace(game)
    honest, best = (Step(np.zeros((size, size)), np.zeros(size)) for _ in range(2))
    if size_search.applies(game):
        survey, found = size_search.new_survey(game), BestSizedBlock.zeros(1)[0]
        _sweep_by_size(space, sample.pools, continuation, survey, relaxed, found, honest, best)
    else:
        _sweep(space, sample.pools, continuation, BestBlock.zeros(1)[0], honest, best)
    for step in (honest, best):
        step.rewards[:] -= sample.control_variate
    return honest, best


@inlined
def _add(step: Step, row: int, weight: float, place: tuple[int, float], earned: float) -> None:
    """Add one pool's block, whose next price is at `place`: a cell, and how far along it."""
    cell, along = place
    step.transitions[row, cell] += weight * (1 - along)
    step.transitions[row, cell + 1] += weight * along
    step.rewards[row] += weight * earned


@compiled
def _sweep(
    space: Workspace,
    pools: Pools,
    continuation: Continuation,
    found: BestBlock,
    honest: Step,
    best: Step,
) -> None:
    rules, block, grid = space.rules[0], space.block, continuation.grid
    for row in range(len(grid)):
        price = grid[row]
        for pool in range(pools.starts[row], pools.starts[row + 1]):
            size, weight = draw_pool(space, pools, row, pool, price), pools.weights[pool]
            eligible = Eligible(
                price, space.descending[: pools.counts[pool]], space.in_order[:size]
            )
            honest_next = block_search.find_best(rules, eligible, continuation, block, found)
            earned = revenue.of_counts(rules, price, size, 0)
            _add(honest, row, weight, block_search.locate(grid, honest_next), earned)
            _add(best, row, weight, block_search.locate(grid, found.next_price), found.revenue)


@compiled
def _sweep_by_size(
    space: Workspace,
    pools: Pools,
    continuation: Continuation,
    survey: ndarray,
    relaxed: bool,
    found: BestSizedBlock,
    honest: Step,
    best: Step,
) -> None:
    rules, block, grid = space.rules[0], space.block, continuation.grid
    for row in range(len(grid)):
        price = grid[row]
        size_search.take_survey(rules, price, continuation, block, survey)
        for pool in range(pools.starts[row], pools.starts[row + 1]):
            offers, weight = draw_offers(space, pools, row, pool, price), pools.weights[pool]
            used, earned = size_search.find_best(space, price, offers, survey, relaxed, found)
            place = size_search.place_after(rules, grid, price, block, used)
            _add(honest, row, weight, place, earned)
            place = size_search.place_after(rules, grid, price, block, found.used + found.fake)
            _add(best, row, weight, place, found.revenue)
