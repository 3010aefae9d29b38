"""The blocks of an agent that decides from the observation alone, at each point of a grid.

The agent is shown the solver's own sampled pools, and the engine builds the blocks that it asks
for. So an honest agent gives exactly the transitions of honest blocks.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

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
from dpp_gym.players.lineups import lineup_of
from dpp_gym.players.opponents import OpponentPolicy, opponent_in, seated_policy
from dpp_gym.players.rollout import in_batches, lanes_at_once
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.mdp import Step
from dpp_gym.solver.samples import Sample, goes_by_size, pools_for
from dpp_gym.theory.pools import Pools, draw_offers, draw_pool

_JUST_UNDER = 1 - 1e-12
_POOLS_TO_SCAN, _MOST_CHANGES = 16, 8
_SHARP = 0.05  # As a part of the most that the other miners do to the price, or to a number
_ASKED_TWICE = 200  # About this many observations of each batch


class UnfitOpponent(ValueError):
    """The other miners' agent is no transition of the model. The message says why."""


def faces_opponents(game: Game) -> bool:
    return game.settings.other_miners is not None and game.share < 1


def _policies_in(game: Game) -> list[OpponentPolicy]:
    if lineup := lineup_of(game):
        return [seated_policy(agent, game) for agent in dict.fromkeys(lineup.agents)]
    return [opponent_in(game, "other_miners")]


def blocks_of(policy: OpponentPolicy, game: Game, grid: Grid, sample: Sample) -> Step:
    """The step of a block that the policy builds, with the revenue that it earns."""
    transitions, rewards = sparse.csr_array((len(grid),) * 2), np.zeros(len(grid))
    for asked in _ask(policy, game, grid, sample):
        revenues, after = asked.outcomes(asked.actions)
        transitions += asked.weights @ grid.splits(after)
        rewards += asked.weights @ revenues
    return Step(grid.as_matrix(transitions), rewards - sample.control_variate[grid.rows])


def sharpest_changes(game: Game, prices: ndarray) -> ndarray:
    """The pairs of neighbours among the `prices` between which the other miners change the most.

    A grid that lacks those could miss what the other miners do in a narrow range of prices.
    """
    grid, found = Grid.of_prices(game, prices), []
    for policy, level in itertools.product(
        _policies_in(game), range(len(game.market.demand.levels))
    ):
        pools = pools_for(game, level, prices, _POOLS_TO_SCAN, np.uint64(level), 3)
        effects = np.zeros_like(grid.states)
        for asked in _ask(policy, game, grid, Sample(level, pools, np.zeros(len(grid)))):
            own, honest = (asked.outcomes(each)[1] for each in (asked.actions, 0 * asked.actions))
            effect = own - honest
            effect[:, PRICE] = np.log(own[:, PRICE] / honest[:, PRICE])
            effects += asked.weights @ effect
        relative = effects / (np.abs(effects).max(axis=0) + 1e-9)
        changes = np.abs(np.diff(relative, axis=0)).max(axis=1)
        found += [each for each in np.argsort(-changes)[:_MOST_CHANGES] if changes[each] > _SHARP]
    return prices[np.union1d(found, np.add(found, 1)).astype(int)]


class _Asked(NamedTuple):
    """A batch of lanes, each with one pool at one point. It holds until the next batch is dealt."""

    tryout: Tryout
    before: ndarray
    actions: ndarray
    weights: sparse.csr_array
    """[point, lane]"""

    def outcomes(self, actions: ndarray) -> tuple[ndarray, ndarray]:
        """Each lane's revenue and next state. Where the rule fails, the state stays as it is."""
        revenues, after = self.tryout.outcomes(np.arange(len(actions)), actions)
        return revenues, np.where(np.isfinite(after.sum(axis=1, keepdims=True)), after, self.before)


def _ask(policy: OpponentPolicy, game: Game, grid: Grid, sample: Sample) -> Iterator[_Asked]:
    pools, generator = sample.pools, np.random.default_rng([int(sample.pools.key), 2])
    counts = np.diff(pools.starts)[grid.rows]
    points, firsts = np.arange(len(grid)).repeat(counts), np.cumsum(counts) - counts
    numbers = np.arange(len(points)) + (pools.starts[grid.rows] - firsts)[points]
    arrived, space = _all_bidders(game, sample, generator), new_workspace(game)
    state = new_state(game, min(len(points), lanes_at_once(game)), Cast())
    tryout = Tryout(state, policy.game, policy.allow)
    shows_all = policy.game.player.raw or not state.players[0].see_only_eligible
    for part in in_batches(len(points), len(state.lanes)):
        own, lanes, before = points[part], np.arange(len(points[part])), grid.states[points[part]]
        state.worlds["price"][lanes, AGENT] = before[:, PRICE]
        state.worlds["memory"][lanes, AGENT] = before[:, MEMORY]
        state.pool.counts[lanes, 0] = arrived[numbers[part]]
        _deal(state, space, pools, grid.rows[own], numbers[part], goes_by_size(game), shows_all)
        actions = _answers(policy, tryout.observations(lanes), int(generator.integers(2**31)))
        by_lane = pools.weights[numbers[part]], (own, lanes)
        yield _Asked(tryout, before, actions, sparse.csr_array(by_lane, (len(grid), len(own))))


def _answers(opponent: OpponentPolicy, seen: ndarray, seed: int) -> ndarray:
    """The agent's actions. It must answer some observations alike before and after the rest."""

    def asked(rows: ndarray) -> ndarray:
        opponent.asker.seed(seed)
        actions = opponent(rows).copy()
        if opponent.asker.has_state:
            raise UnfitOpponent(f"agent {opponent.asker.agent.name!r} returned a state")
        return actions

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
