"""Dynamic programming over price and demand, on one grid and one sample."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import linalg
from threadpoolctl import threadpool_limits

from dpp_gym.engine import streams
from dpp_gym.engine.game import Game
from dpp_gym.solver.size_search import outlook_for
from dpp_gym.solver.transitions import Step, one_block
from dpp_gym.theory.pools import Pools, sample_markets, sample_pools

# With no discount, policy iteration goes wrong where a policy splits the prices into closed sets.
_DISCOUNT = 1 - 1e-7
_MOST_ITERATIONS = 40


@dataclass(frozen=True)
class Plan:
    """The best play on one grid. Revenues are the miner's, a block, in the long run."""

    grid: ndarray
    worth: ndarray
    """[level, price], or [block, price] on a schedule: what each next price is worth."""
    best_revenue: float
    honest_revenue: float
    shortfall: float
    """How much revenue further iterations could still add."""
    best_visits: ndarray
    honest_visits: ndarray
    """[level, price]: the part of all blocks spent in each state."""


@dataclass(frozen=True)
class Effort:
    pools: int
    """At each price."""
    replanning: float = 6
    """On a schedule, plan anew after this fraction, inverted, of the blocks to its next change."""
    relaxed: bool = False
    """Allow more blocks than are feasible, for an upper bound. See `size_search`."""


def best_plan(
    game: Game, grid: ndarray, effort: Effort, key: streams.Key, grows: bool, guess: Plan | None
) -> Plan:
    # On matrices this small, threads mostly wait for each other, and round otherwise.
    with threadpool_limits(1, "blas"):
        if game.market.demand.scheduled:
            return _backward_induction(game, grid, effort, key, grows)
        return _policy_iteration(game, grid, effort, key, grows, guess)


def _sampled(game: Game, level: int, grid: ndarray, size: int, key: streams.Key) -> Pools:
    has_heavy_rows = game.tip == "file" or (game.sizes == "file" and game.traits.sizes_vary)
    return (sample_markets if has_heavy_rows else sample_pools)(game, level, grid, size, key)


def _start(game: Game, grid: ndarray) -> ndarray:
    return (np.arange(len(grid)) == np.abs(grid - game.initial_price).argmin()).astype(float)


def _policy_iteration(
    game: Game, grid: ndarray, effort: Effort, key: streams.Key, grows: bool, guess: Plan | None
) -> Plan:
    demand = game.market.demand
    levels = len(demand.levels)
    switching = np.where(np.eye(levels), 1 - demand.switch, demand.switch)
    start = np.tile(_start(game, grid) / levels, levels)
    pools = [
        _sampled(game, level, grid, effort.pools, np.uint64(streams.child(key, level)))
        for level in range(levels)
    ]

    def over_all_levels(steps: tuple[Step, ...]) -> Step:
        rows = [
            np.kron(chances, step.moves) for chances, step in zip(switching, steps, strict=True)
        ]
        return Step(np.vstack(rows), np.concatenate([step.revenue for step in steps]))

    def greedy(worth: ndarray) -> list[Step]:
        outlooks = [outlook_for(game, grid, row, grows) for row in worth]
        steps = [
            one_block(game, *pair, effort.relaxed) for pair in zip(pools, outlooks, strict=True)
        ]
        return [over_all_levels(side) for side in zip(*steps, strict=True)]

    def evaluated(step: Step) -> tuple[ndarray, ndarray]:
        factors = linalg.lu_factor(np.eye(len(start)) - _DISCOUNT * step.moves)
        visits = np.maximum(linalg.lu_solve(factors, start, trans=1), 0)
        visits /= visits.sum()
        # Values above the long-run mean stay small, which keeps their digits.
        return visits, linalg.lu_solve(factors, step.revenue - visits @ step.revenue)

    worth = np.zeros((levels, len(grid)))
    if guess is not None:
        worth = np.array([np.interp(grid, guess.grid, row) for row in guess.worth])
    honest, step = greedy(worth)
    honest_visits = evaluated(honest)[0]
    honest_revenue = honest_visits @ honest.revenue
    scale = max(honest_revenue, 1e-3 * game.share * game.typical_fee)
    for _ in range(_MOST_ITERATIONS):
        visits, values = evaluated(step)
        revenue = visits @ step.revenue
        worth = _DISCOUNT * switching @ values.reshape(levels, -1)
        better = greedy(worth)[1]
        # No policy's long-run revenue is higher by more than the largest gain in one block.
        gains = better.revenue - step.revenue + _DISCOUNT * (better.moves - step.moves) @ values
        shortfall = max(0.0, gains.max())
        if shortfall <= 2e-5 * scale + 3e-3 * (revenue - honest_revenue):
            break
        step = better
    visited = (each.reshape(levels, -1) for each in (visits, honest_visits))
    return Plan(grid, worth, revenue, honest_revenue, shortfall, *visited)


def _backward_induction(
    game: Game, grid: ndarray, effort: Effort, key: streams.Key, grows: bool
) -> Plan:
    """Far from a change of demand the best play hardly moves, so it is planned less often."""
    horizon, levels = game.horizon, len(game.market.demand.levels)
    level_of = np.arange(horizon) * levels // horizon
    worth, steps = np.zeros((horizon, len(grid))), []
    values, since_change, due = np.zeros(len(grid)), 0, 0.0
    for block in reversed(range(horizon)):
        if block == horizon - 1 or level_of[block] != level_of[block + 1]:
            since_change, due = 0, 0.0
            level_key = np.uint64(streams.child(key, block))
            pools = _sampled(game, level_of[block], grid, effort.pools, level_key)
        worth[block] = values - values.max()
        if since_change >= due:
            due = since_change * (1 + 1 / effort.replanning)
            pools = pools._replace(key=np.uint64(streams.child(key, block)))
            outlook = outlook_for(game, grid, worth[block], grows)
            honest, best = one_block(game, pools, outlook, effort.relaxed)
        steps.append((best, honest))
        values = best.revenue + best.moves @ worth[block]
        since_change += 1

    revenues, visits = np.zeros(2), np.zeros((2, levels, len(grid)))
    for side in range(2):
        here = _start(game, grid)
        for level, pair in zip(level_of, reversed(steps), strict=True):
            visits[side, level] += here / horizon
            revenues[side] += here @ pair[side].revenue / horizon
            here = here @ pair[side].moves
    return Plan(grid, worth, revenues[0], revenues[1], 0.0, visits[0], visits[1])
