"""The miner's own block at each point of a grid, averaged over a sample of pools."""

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks, revenue
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Records, Workspace
from dpp_gym.native.compiling import compiled, inlined
from dpp_gym.planning import block_search, size_search
from dpp_gym.planning.block_search import BestBlock, Continuation, Eligible
from dpp_gym.planning.size_search import Candidate
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.mdp import Step
from dpp_gym.solver.memory_grid import MemoryGrid
from dpp_gym.solver.samples import Sample
from dpp_gym.theory.pools import Pools, draw_offers, draw_pool


def own_block(
    game: Game, grid: Grid, sample: Sample, values: ndarray, is_monotone: bool, relaxed: bool
) -> tuple[Step, Step]:
    """The step of the honest block, and that of the best block for the continuation `values`."""
    space, pools, prices = new_workspace(game), sample.pools, grid.axes.prices
    survey, candidates = size_search.new_survey(game), size_search.new_candidates(game)
    if isinstance(grid, MemoryGrid):
        starts = np.searchsorted(grid.rows, np.arange(len(prices) + 1))
        surveys = np.tile(survey, (np.diff(starts).max(), 1, 1))
        by_size, after = _empty_steps(len(grid), survey.shape[1]), grid.values_after(values)
        _sweep_points(space, pools, prices, starts, after, surveys, candidates, relaxed, *by_size)
        honest, best = (Step(grid.transitions_with(sizes), earned) for sizes, earned in by_size)
    else:
        honest, best = _empty_steps(len(grid), len(grid))
        continuation = block_search.new_continuation(prices, values, is_monotone)
        if size_search.applies(game):
            _sweep_by_size(space, pools, continuation, survey, candidates, relaxed, honest, best)
        else:
            _sweep(space, pools, continuation, BestBlock.zeros(1)[0], honest, best)
    for step in (honest, best):
        step.rewards[:] -= sample.control_variate[grid.rows]
    return honest, best


def _empty_steps(points: int, outcomes: int) -> list[Step]:
    return [Step(np.zeros((points, outcomes)), np.zeros(points)) for _ in range(2)]


@inlined
def _add(step: Step, row: int, weight: float, place: tuple[int, float], earned: float) -> None:
    """Add one pool's block, whose outcome is at `place`: a cell, and how far along it."""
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
    candidates: Records[Candidate],
    relaxed: bool,
    honest: Step,
    best: Step,
) -> None:
    rules, block, grid = space.rules[0], space.block, continuation.grid
    for row in range(len(grid)):
        price = grid[row]
        size_search.take_survey(rules, price, continuation, block, survey)
        for pool in range(pools.starts[row], pools.starts[row + 1]):
            offers, weight = draw_offers(space, pools, row, pool, price), pools.weights[pool]
            listed = size_search.list_candidates(space, price, offers, survey, relaxed, candidates)
            chosen, fake, earned = size_search.choose(rules, price, survey, candidates[:listed])
            place = size_search.place_after(rules, grid, price, block, candidates[0].used)
            _add(honest, row, weight, place, candidates[0].revenue)
            size = candidates[chosen].used + fake
            place = size_search.place_after(rules, grid, price, block, size)
            _add(best, row, weight, place, earned)


@compiled
def _sweep_points(
    space: Workspace,
    pools: Pools,
    prices: ndarray,
    starts: ndarray,
    values: ndarray,
    surveys: ndarray,
    candidates: Records[Candidate],
    relaxed: bool,
    honest: Step,
    best: Step,
) -> None:
    """The points of each price, from its entry in `starts` on, share that price's pools.

    `values` is [point, surveyed size], and so are the chances that this adds to the two steps.
    """
    rules = space.rules[0]
    for row, price in enumerate(prices):
        first, count, sizes = starts[row], starts[row + 1] - starts[row], surveys[0]
        for number in range(count):
            blocks.copy(values[first + number], surveys[number, size_search.VALUE])
            size_search.add_padding(rules, price, surveys[number])
        for pool in range(pools.starts[row], pools.starts[row + 1] if count else 0):
            offers, weight = draw_offers(space, pools, row, pool, price), pools.weights[pool]
            listed = size_search.list_candidates(space, price, offers, sizes, relaxed, candidates)
            honest_place = size_search.place_of_size(rules, sizes, candidates[0].used)
            for number in range(count):
                _add(honest, first + number, weight, honest_place, candidates[0].revenue)
                chosen, fake, earned = size_search.choose(
                    rules, price, surveys[number], candidates[:listed]
                )
                size = candidates[chosen].used + fake
                place = size_search.place_of_size(rules, sizes, size)
                _add(best, first + number, weight, place, earned)
