"""The block of another miner who plays `other_miners`, at each point of a grid.

That agent is shown the solver's own sampled pools, and the engine builds the blocks that it asks
for. So an honest agent gives exactly the transitions of honest blocks.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from dpp_gym.engine import arrivals, streams
from dpp_gym.engine.arrays import Cast, new_state, new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, SIZE, TIP, State, Workspace
from dpp_gym.engine.trying import MEMORY, PRICE, Tryout
from dpp_gym.menu import Select
from dpp_gym.native.compiling import compiled, viewing
from dpp_gym.players.opponents import OpponentPolicy, opponent_in
from dpp_gym.players.rollout import in_batches, lanes_at_once
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.mdp import Step
from dpp_gym.solver.samples import Sample, goes_by_size
from dpp_gym.theory.pools import Pools, draw_offers, draw_pool

_JUST_UNDER = 1 - 1e-12
_ASKED_TWICE = 200  # About this many observations of each batch


class UnfitOpponent(ValueError):
    """The other miners' agent is no transition of the model. The message says why."""


def faces_opponents(game: Game) -> bool:
    return game.settings.other_miners is not None and game.share < 1


def opponents_block(game: Game, grid: Grid, sample: Sample) -> Step:
    pools, generator = sample.pools, np.random.default_rng([int(sample.pools.key), 2])
    # One lane for each point and each pool of its price
    counts = np.diff(pools.starts)[grid.rows]
    points = np.arange(len(grid)).repeat(counts)
    numbers = (
        np.arange(counts.sum()) + (pools.starts[grid.rows] - np.cumsum(counts) + counts)[points]
    )
    arrived = _all_bidders(game, sample, generator)

    opponent, space = opponent_in(game, "other_miners"), new_workspace(game)
    state = new_state(game, min(len(points), lanes_at_once(game)), Cast())
    tryout, total = Tryout(state, opponent.game, opponent.allow), sparse.csr_array((len(grid),) * 2)
    shows_all = opponent.game.player.raw or not state.players[0].see_only_eligible
    for part in in_batches(len(points), len(state.lanes)):
        own, lanes, before = points[part], np.arange(len(points[part])), grid.states[points[part]]
        state.worlds["price"][lanes, AGENT] = before[:, PRICE]
        state.worlds["memory"][lanes, AGENT] = before[:, MEMORY]
        state.pool.counts[lanes, 0] = arrived[numbers[part]]
        _deal(state, space, pools, grid.rows[own], numbers[part], goes_by_size(game), shows_all)
        actions = _answers(opponent, tryout.observations(lanes), int(generator.integers(2**31)))
        after = tryout.outcomes(lanes, actions)[1]
        after = np.where(np.isfinite(after.sum(axis=1, keepdims=True)), after, before)
        weights = sparse.csr_array(
            (pools.weights[numbers[part]], (own, lanes)), (len(grid), len(own))
        )
        total += weights @ grid.splits(after)
    return Step(grid.as_matrix(total), np.zeros(len(grid)))


def _answers(opponent: OpponentPolicy, seen: ndarray, seed: int) -> ndarray:
    """The agent's actions. It must give the first few again, when it is asked again afterwards."""

    def asked(rows: ndarray) -> ndarray:
        opponent.asker.seed(seed)
        return opponent(rows).copy()

    try:
        some = seen[:: 1 + len(seen) // _ASKED_TWICE]
        asked(some)  # An agent is examined when it is first asked, which takes random numbers.
        first, actions, again = asked(some), asked(seen), asked(some)
    except ValueError as error:
        raise UnfitOpponent(f"in a state that it tried, {error}") from error
    if not np.array_equal(first, again):
        raise UnfitOpponent(
            f"agent {opponent.asker.agent.name!r} gave two answers for one observation"
        )
    return actions


def _all_bidders(game: Game, sample: Sample, generator: np.random.Generator) -> ndarray:
    """For each pool, its eligible bids and those below the price."""
    demand, pools = game.market.demand, sample.pools
    if not demand.poisson:
        return np.full(len(pools.counts), demand.levels[sample.level])
    means = demand.levels[sample.level] * (1 - pools.tails).repeat(np.diff(pools.starts))
    return np.minimum(pools.counts + generator.poisson(means), demand.most)


@compiled
def _deal(
    state: State,
    space: Workspace,
    pools: Pools,
    rows: ndarray,
    numbers: ndarray,
    by_size: bool,
    shows_all: bool,
) -> None:
    """Give each lane a pool. With `shows_all`, bids below the price go in between."""
    rules, pool = state.rules[0], state.pool
    for index, number in enumerate(numbers):
        lane, price = state.lanes[index], state.worlds[index, AGENT].price
        values, traits, count = pool.values[index], pool.traits[index], pools.counts[number]
        lane.block_key = key = streams.child(streams.child(pools.key, -1), number)
        lane.bidders = pool.counts[index, 0] if shows_all else count
        eligible = _in_lottery_order(space, pools, rows[index], number, price, by_size, key)
        tail, draws = pools.tails[rows[index]], streams.child(key, streams.VALUES)
        for position in range(lane.bidders):
            values[position] = (tail + (1 - tail) * streams.uniform(draws, position)) * _JUST_UNDER
        arrivals.to_transactions(rules, state.population, key, values[: lane.bidders], traits, 0)
        placed, seats = 0, streams.child(key, streams.SEAT)
        for position in range(lane.bidders):
            if streams.uniform(seats, position) * (lane.bidders - position) >= count - placed:
                values[position] = min(values[position], price * _JUST_UNDER)
                continue
            values[position] = eligible[placed]
            if traits.size:
                traits[TIP, position] = space.traits[TIP, placed]
                traits[SIZE, position] = space.traits[SIZE, placed]
            placed += 1


@viewing
def _in_lottery_order(
    space: Workspace,
    pools: Pools,
    row: int,
    number: int,
    price: float,
    by_size: bool,
    key: streams.Key,
) -> ndarray:
    """The values of a pool's eligible bids, in an order that gives the solver's honest block."""
    if by_size:
        draw_offers(space, pools, row, number, price)
        return space.descending
    draw_pool(space, pools, row, number, price)
    if space.rules[0].honest_order != Select.RANDOM.value:
        count = pools.counts[number]
        arrivals.shuffle_into(space.in_order[:count], space.descending, key)
    return space.in_order
