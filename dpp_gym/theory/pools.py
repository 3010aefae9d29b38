"""Weighted samples of the eligible bids at a price.

How many bids are eligible matters most, and its distribution is known. So counts are stratified,
far into both tails, and only the bids themselves are left to chance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import special

from dpp_gym.engine import blocks, layout, streams
from dpp_gym.engine.arrivals import to_transactions, value_at
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import Workspace
from dpp_gym.menu import Select
from dpp_gym.native.compiling import compiled, viewing

DEVIATIONS = 5.0  # As a rule, strata reach this many standard deviations from the mean count.
_RARE_POOLS = 0.02  # Values so high that only this part of the pools has one are stratified.


class Pools(NamedTuple):
    """The pools of price i are those from `starts[i]` to `starts[i + 1]`."""

    tails: ndarray  # for each price, the chance that a value reaches it
    starts: ndarray
    counts: ndarray  # for each pool, its eligible bids
    weights: ndarray  # which add up to 1 at each price
    key: streams.Key
    whole: ndarray
    """[pool, bidder]: tail probabilities, if every price gets the same whole markets."""
    least_tails: ndarray
    """For each pool, the least tail probability that a bid can have. See `with_rare_values`."""
    has_rare_value: ndarray
    """For each pool, whether its highest bid has exactly that tail probability."""


def affordable(game: Game, budget: float, least: int, most: int) -> int:
    """How many pools cost about as much as `budget` pools of the default market."""
    size = 20 + game.slots + min(game.most_bidders, 3 * game.slots) + game.most_bidders / 20
    return int(np.clip(budget * 450 / size, least, most))


def beyond_the_strata(deviations: float) -> float:
    """The chance of the counts that a sample may never meet."""
    return 2 * float(special.ndtr(-deviations))


def sample_pools(
    game: Game,
    level: int,
    prices: ndarray,
    size: int,
    key: streams.Key,
    deviations: float = DEVIATIONS,
) -> Pools:
    """About `size` pools for each price."""
    generator = np.random.default_rng(key)
    tails = np.array([game.market.values.tail(price) for price in prices])
    cuts = special.ndtr(np.linspace(-deviations, deviations, min(size, 2000)))
    strata = [
        _strata(*_count_cdf(game, level, tail), game.slots, cuts, size, generator) for tail in tails
    ]
    counts, weights = map(np.concatenate, zip(*strata, strict=True))
    starts = np.cumsum([0] + [len(each) for each, _ in strata])
    return Pools(tails, starts, counts, weights, key, np.zeros((0, 0)), *_unrestricted(counts))


def sample_markets(
    game: Game,
    level: int,
    prices: ndarray,
    size: int,
    key: streams.Key,
    deviations: float = DEVIATIONS,
) -> Pools:
    """The same `size` markets at every price, in which all ranks of value are equally common.

    A file's few huge tips would otherwise make some prices look lucky, and a solver seek them out.
    """
    one = sample_pools(game, level, np.zeros(1), 2 * size, key, deviations)
    shape, generator = (len(one.counts), one.counts.max()), np.random.default_rng(key)
    ranks = generator.permutation(np.prod(shape)).reshape(shape)
    whole = (ranks + generator.random(shape)) / ranks.size
    counts, weights = (np.tile(each, len(prices)) for each in (one.counts, one.weights))
    starts = np.arange(len(prices) + 1) * len(one.counts)
    return Pools(np.ones(len(prices)), starts, counts, weights, key, whole, *_unrestricted(counts))


def _unrestricted(counts: ndarray) -> tuple[ndarray, ndarray]:
    return np.zeros(len(counts)), np.zeros(len(counts), bool)


def usual_top_tail(game: Game) -> float:
    """The tail probability of the highest values that a sample of pools is sure to meet."""
    return _RARE_POOLS / max(1.0, *game.market.demand.levels)


def with_rare_values(game: Game, pools: Pools) -> Pools:
    """The pools, with their highest bid stratified down to the rarest value of the table.

    A rule that reads bids can answer one value in millions so strongly that it matters on average.
    So the given pools now hold no rare value, and each stratum of rare values gets pools of its
    own, in which the highest bid is one of them. Those take their weight from given pools with the
    same count of bids, so that every count keeps its exact chance.
    """
    edges = _edges_of_rare_strata(game)
    generator, rows = np.random.default_rng([int(pools.key), 1]), []
    for row, tail in enumerate(pools.tails):
        own = slice(pools.starts[row], pools.starts[row + 1])
        counts, weights, ends = pools.counts[own], pools.weights[own], np.minimum(edges, tail)
        # [edge, pool]: the pool's weight, times the chance that it has no bid beyond that edge
        without = weights * (1 - ends[:, None] / max(tail, 1e-300)) ** counts
        left, rare = weights.copy(), []
        strata = zip(ends[:-1], ends[1:], np.diff(without, axis=0), strict=True)
        for high, low, chances in reversed(list(strata)):
            rare += [
                (counts[pool], weight, generator.uniform(low, high), True)
                for pool, weight in _taken_from(left, chances, generator)
            ]
        given = np.column_stack([counts, left, np.tile([ends[0], False], (len(left), 1))])
        rows.append(np.vstack([given, *rare]))
    counts, weights, least_tails, has_rare_value = np.vstack(rows).T.copy()
    counts, has_rare_value = counts.astype(int), has_rare_value.astype(bool)
    starts = np.cumsum([0, *map(len, rows)])
    return Pools(
        pools.tails, starts, counts, weights, pools.key, pools.whole, least_tails, has_rare_value
    )


def _taken_from(
    weights: ndarray, chances: ndarray, generator: np.random.Generator
) -> Iterator[tuple[int, float]]:
    """Take the sum of `chances` out of the pools' `weights`, from pools drawn by those chances."""
    wanted = chances.sum()
    while wanted > 0 and (odds := chances * (weights > 0)).sum() > 0:
        pool = int(generator.choice(len(odds), p=odds / odds.sum()))
        taken = min(wanted, weights[pool])
        weights[pool], wanted = weights[pool] - taken, wanted - taken
        yield pool, taken


def _edges_of_rare_strata(game: Game) -> ndarray:
    """Tail probabilities down to 0.

    Within a stratum the value at most doubles, and the tail probability falls at most 30-fold.
    """
    values, first = game.market.values, usual_top_tail(game)
    usual, top = max(values.at(first), values.typical), values.table[0]
    by_value = [
        values.tail(usual * 2.0**power) for power in range(1, int(np.log2(top / usual)) + 1)
    ]
    by_chance = first / 30.0 ** np.arange(8)
    edges = np.unique([*by_value, *by_chance[by_chance > values.tail(top)], first, 0.0])
    return edges[edges <= first][::-1]


def _count_cdf(game: Game, level: int, tail: float) -> tuple[int, ndarray]:
    """The lowest eligible count that matters, and the distribution function from there on."""
    demand = game.market.demand
    mean = demand.levels[level] * tail
    reach = 6 * np.sqrt(mean if demand.poisson else mean * (1 - tail)) + 8
    most = demand.most if demand.poisson else int(demand.levels[level])
    counts = np.arange(max(0, int(mean - reach)), min(most, int(mean + reach)) + 1)
    cdf = special.pdtr(counts, mean) if demand.poisson else special.bdtr(counts, most, tail)
    return int(counts[0]), cdf / cdf[-1]


def _strata(
    first: int,
    cdf: ndarray,
    capacity: int,
    cuts: ndarray,
    size: int,
    generator: np.random.Generator,
) -> tuple[ndarray, ndarray]:
    # Cuts move to the steps of the distribution, so that a likely count has its exact weight.
    # One always parts the counts that fill a block from those that do not.
    short_of_full = cdf[np.clip(capacity - 1 - first, 0, len(cdf) - 1)]
    edges = np.unique(np.concatenate([[0, short_of_full, 1], cdf[np.searchsorted(cdf, cuts)]]))
    widths = np.diff(edges)
    pieces = np.maximum(1, np.rint(widths * size / 2)).astype(int)
    weights = np.repeat(widths / pieces, pieces)
    points = np.cumsum(weights) - weights * generator.random(len(weights))
    return first + np.minimum(np.searchsorted(cdf, points), len(cdf) - 1), weights


@compiled
def draw_pool(space: Workspace, pools: Pools, row: int, pool: int, price: float) -> int:
    """Fill the workspace with the eligible bids of one pool, and return the honest block's size.

    All sizes are equal, and there are no tips. Sums of exponential gaps give sorted draws directly.
    """
    rules, descending, honest = space.rules[0], space.descending, space.in_order
    key, count = streams.child(pools.key, pool), pools.counts[pool]
    least, placed, total = pools.least_tails[pool], int(pools.has_rare_value[pool]), 0.0
    for rank in range(count):
        if rank >= placed:
            total -= np.log(1 - streams.uniform(key, rank))
        descending[rank] = total
    total -= np.log(1 - streams.uniform(key, count))
    scale = (pools.tails[row] - least) / total
    for rank in range(count):
        value = value_at(space.population.table, rules.stepped, least + descending[rank] * scale)
        honest[rank] = descending[rank] = max(value, price)
    size = min(count, rules.most_bids)
    if rules.honest_order == Select.RANDOM.value:
        for slot in range(size):
            other = slot + int(streams.uniform(key, count + 1 + slot) * (count - slot))
            honest[slot], honest[other] = honest[other], honest[slot]
    return size


@viewing
def draw_offers(space: Workspace, pools: Pools, row: int, pool: int, price: float) -> ndarray:
    """The offers of one pool with tips and sizes, as `line_up` gives them.

    Their values are left in `space.descending`, in the same random order.
    """
    rules, count, is_whole = space.rules[0], pools.counts[pool], len(pools.whole) > 0
    number = pool - pools.starts[row] * is_whole
    values, offers = space.descending[:count], space.line.offers[:count]
    key = streams.child(pools.key, number)
    if is_whole:
        blocks.copy(pools.whole[number, :count], values)
    else:
        draws = streams.child(key, streams.VALUES)
        for position in range(count):
            values[position] = streams.uniform(draws, position) * pools.tails[row]
    to_transactions(rules, space.population, key, values, space.traits, 0)
    if not is_whole:
        for position in range(count):
            values[position] = max(values[position], price)  # Rounding must not bar one.
    blocks.bid_honestly(rules, price, values, space.traits[layout.TIP], offers)
    if rules.sized:
        blocks.copy(space.traits[layout.SIZE, :count], space.block.work[layout.OFFERED])
    return offers
