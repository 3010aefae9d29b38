"""A symmetric Markov equilibrium of equal miners, by fictitious play from honest play.

One miner moves in each block. So with V for any one miner's value function while all play the
profile, and W for the continuation values that V gives, the mover's greedy block is the one with
the most revenue + W(next state), just as in `model`. The profile is an equilibrium if its own
blocks are greedy.

Always going over to the greedy blocks can cycle. So round k only mixes them into the profile, with
the weight 3 / (k + 3), and the result may be a mixed strategy. Each round has a new sample of bids,
so that the samples' noise averages out as well.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine import streams
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.planning.planning_miner import MixedMiner, planner_for
from dpp_gym.players.lineups import alone
from dpp_gym.report import steps
from dpp_gym.solver import coverage, grids, price_axis
from dpp_gym.solver.answers import Unsolved
from dpp_gym.solver.assumptions import behaviour_of
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.grid_solution import GridSolution, performance_of
from dpp_gym.solver.mdp import DISCOUNT, MatrixPolicy, Step, mixture
from dpp_gym.solver.model import Approximation, FeeMarket
from dpp_gym.solver.threads import one_blas_thread
from dpp_gym.theory.pools import affordable

_POOLS = 16  # At each price in each round, in a market of the default size
_ROUNDS, _ROUNDS_WITH_MEMORY = 200, 60  # At most
_PILOTS, _ROUNDS_OF_A_PILOT = 3, 12  # Short runs, which show where the grid must be fine
# Play has settled when revenue has moved this little in so many rounds.
_QUIET_ROUNDS, _PART_OF_THE_GAIN, _PART_OF_THE_REVENUE = 40, 0.02, 3e-4


@dataclass(frozen=True)
class Equilibrium:
    """Only a best response can tell how near to an equilibrium it has come."""

    agent: MixedMiner
    gain: float
    """Each miner's, over the market in which all are honest."""
    absolute: bool


class _Profile(NamedTuple):
    solution: GridSolution
    """Its `best` is the profile's performance."""
    tables: ndarray
    """[round, level, point]: the continuation values that each round was greedy for."""
    chances: ndarray
    """Each round's weight in the end."""


@steps.step("finding an equilibrium")
def solve_equilibrium(game: Game, seed: int) -> Equilibrium | Unsolved:
    """For a game with `miners`."""
    lone = alone(game)
    if unsolved := coverage.outside_the_equilibrium(lone):
        return unsolved
    rule = behaviour_of(lone, price_axis.likely_prices(lone), np.random.default_rng(seed))
    if rule.broken:
        return Unsolved("rule_breaks_assumption", {"how": rule.broken})

    keys, all_grids = iter(lane_keys(seed, Use.THEORY, 1 + _PILOTS)), grids.grids_for(lone, True)

    def played_on(grid: Grid, rounds: int) -> _Profile:
        models = _models(lone, grid, next(keys), rule.is_monotone, rounds)
        with one_blas_thread():
            return _fictitious_play(models, game.joint_share)

    pilot = played_on(all_grids.first(), _ROUNDS_OF_A_PILOT).solution
    for _ in range(_PILOTS - 1):
        pilot = played_on(all_grids.refined(pilot, 1 / 2), _ROUNDS_OF_A_PILOT).solution
    rounds = _ROUNDS_WITH_MEMORY if game.has_memory else _ROUNDS
    found, tables, chances = played_on(all_grids.refined(pilot, 1), rounds)

    agent = MixedMiner(planner_for(lone, found.grid.axes, tables, rule.is_monotone), chances)
    absolute = game.is_nothing(found.honest.revenue / game.share)
    unit = game.share * game.typical_fee if absolute else found.honest.revenue
    return Equilibrium(agent, found.extra_revenue / unit, absolute)


def _models(
    game: Game, grid: Grid, key: streams.Key, is_monotone: bool, rounds: int
) -> Iterator[FeeMarket]:
    """One for each round, each on a sample of its own."""
    pools = affordable(game, _POOLS, 16, 16 * _POOLS)
    for number in steps.counted(range(rounds)):
        own_key = np.uint64(streams.child(key, number))
        yield FeeMarket.steady(game, Approximation(grid, pools, own_key, is_monotone))


def _fictitious_play(models: Iterator[FeeMarket], joint_share: float) -> _Profile:
    """`mover` and `honest` are the steps of a block of the profile's, and of an honest one."""
    model = next(models)
    mover = honest = model.with_demand(model.honest_blocks())

    def where_all_play(block: Step) -> MatrixPolicy:
        transitions = mixture([block, honest], [joint_share, 1 - joint_share]).transitions
        return MatrixPolicy(model, Step(transitions, model.game.share * block.rewards))

    tables, chances, revenues = [], np.empty(0), []
    for number, model in enumerate(models):
        revenues.append((profile := where_all_play(mover)).endless_reward)
        if _has_settled(revenues):
            break
        tables.append(model.continuation_of(profile.values(), DISCOUNT))
        greedy, weight = model.with_demand(model.best_blocks(tables[-1])), 3 / (number + 3)
        mover = mixture([mover, greedy], [1 - weight, weight])
        honest = mixture([honest, model.with_demand(model.honest_blocks())], [1 - weight, weight])
        chances = np.append((1 - weight) * chances, weight)
    own, honests = (performance_of(model, where_all_play(block)) for block in (mover, honest))
    return _Profile(GridSolution(model.grid, tables[-1], own, honests), np.array(tables), chances)


def _has_settled(revenues: list[float]) -> bool:
    """From a miner's revenue before each round. The first is that of honest play."""
    honest, latest = revenues[0], revenues[-_QUIET_ROUNDS:]
    little = _PART_OF_THE_GAIN * abs(latest[-1] - honest) + _PART_OF_THE_REVENUE * honest
    return len(revenues) > _QUIET_ROUNDS and bool(np.ptp(latest) <= little)
