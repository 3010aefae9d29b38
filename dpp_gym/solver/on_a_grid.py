"""The algorithms of `mdp`, applied to a game on one grid and one sample."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy import ndarray

from dpp_gym.engine import streams
from dpp_gym.engine.game import Game
from dpp_gym.solver import mdp
from dpp_gym.solver.grid_solution import (
    GridSolution,
    Performance,
    leaves_floor,
    negligible_revenue,
    performance_of,
)
from dpp_gym.solver.mdp import MatrixPolicy, Stage, Step
from dpp_gym.solver.model import Approximation, FeeMarket
from dpp_gym.solver.samples import corrected, pools_for

_RESIDUAL_OF_THE_GAIN = 3e-3  # Iteration stops at a residual of this part of the gain so far.


def solve_steady(model: FeeMarket, discount: float, guess: GridSolution | None) -> GridSolution:
    """The best stationary policy, by policy iteration from the `guess` of another grid."""
    continuation = guess.continuation_on(model.grid) if guess else np.zeros(model.shape)
    first = MatrixPolicy(model, model.step_with(model.best_blocks(continuation)), discount)
    honest = MatrixPolicy(model, model.honest_step())

    def tolerance(policy: MatrixPolicy) -> float:
        # Under a real discount, the gain in an endless run says nothing of the residual's scale.
        extra = policy.endless_reward - honest.endless_reward if discount == mdp.DISCOUNT else 0.0
        return negligible_revenue(model, honest) + _RESIDUAL_OF_THE_GAIN * extra

    found = mdp.policy_iteration(first, tolerance)
    return GridSolution(
        grid=model.grid,
        continuation=model.continuation_of(found.values, discount),
        best=performance_of(model, found.policy),
        honest=performance_of(model, honest),
        residual=found.residual,
        leaves_floor=leaves_floor(model, found.policy.step),
    )


def solve_schedule(game: Game, approximation: Approximation, stage_growth: float) -> GridSolution:
    """The best play in each block of a schedule of demand, by backward induction.

    `stage_growth` is a stage's length, as a part of the blocks from there to the next change of
    demand.
    """
    level_of = np.arange(game.horizon) * len(game.market.demand.levels) // game.horizon
    models, stages = [], []
    for model, blocks in _schedule_stages(game, approximation, level_of, stage_growth):
        models.append(model)
        stages.append(Stage(model, blocks))
    best: list[Step] = []  # These three lists have an entry for each block, from the last back.
    honest: list[Step] = []
    continuation: list[ndarray] = []
    for model, solved in zip(models, mdp.backward_induction(stages), strict=True):
        step, values = solved.step, solved.values_after
        best += [step] * solved.stage.periods
        honest += [model.honest_step()] * solved.stage.periods
        for _ in range(solved.stage.periods):
            continuation.append(values - values.max())
            values = step.rewards + step.transitions @ continuation[-1]
    return GridSolution(
        grid=approximation.grid,
        continuation=np.array(continuation[::-1]),
        best=_performance_over_time(models[-1], level_of, best[::-1]),
        honest=_performance_over_time(models[-1], level_of, honest[::-1]),
    )


def _schedule_stages(
    game: Game, approximation: Approximation, level_of: ndarray, growth: float
) -> Iterator[tuple[FeeMarket, int]]:
    """From the last block back: a model with one level and new draws, and how long it serves."""
    prices = approximation.grid.axes.prices

    def key_of(block: int) -> streams.Key:
        return np.uint64(streams.child(approximation.key, block))

    for level in np.unique(level_of)[::-1]:
        blocks = np.flatnonzero(level_of == level).tolist()[::-1]
        size, deviations, done = approximation.pools, approximation.deviations, 0
        pools = pools_for(game, level, prices, size, key_of(blocks[0]), deviations)
        while done < len(blocks):
            sample = corrected(game, level, pools._replace(key=key_of(blocks[done])), prices)
            length = min(len(blocks) - done, max(1, math.ceil(done * growth)))
            yield FeeMarket(game, approximation, [sample], np.ones((1, 1))), length
            done += length


def _performance_over_time(
    first: FeeMarket, level_of: ndarray, steps: Sequence[Step]
) -> Performance:
    """What the steps earn over a schedule. The window's revenue serves as the endless one."""
    here, revenue = first.start, 0.0
    occupancy = np.zeros((len(first.game.market.demand.levels), len(first.grid)))
    for level, step in zip(level_of, steps, strict=True):
        occupancy[level] += here / len(steps)
        revenue += here @ step.rewards / len(steps)
        here = here @ step.transitions
    return Performance(revenue, revenue, occupancy, occupancy.sum(axis=0))
