"""Whether an update rule behaves as the block search assumes, tested on many random blocks."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import SIZES, Workspace
from dpp_gym.engine.trying import MEMORY, PRICE, states_after
from dpp_gym.native.compiling import compiled
from dpp_gym.planning import size_search
from dpp_gym.solver.memory import states_to_test
from dpp_gym.solver.samples import goes_by_size

_TRIALS = 160
_STATES_WITH_MEMORY, _HEIGHTS = 10_000, 4  # A rule may read the bids in only a few of its states.
_LEVELS = 48  # The heights to which a trial raises bids
_CLOSE_LOOKS = 4  # These first trials have far more levels, to catch a narrow range of bids.
_BIDS = 400_000  # Large blocks get fewer trials, so that about this many bids are drawn.
_SLACK = 1e-9  # A change of this part of the price is rounding.
_BEND = 1e-3  # A next price may be this part of the price away from a straight line.


@dataclass(frozen=True)
class Behaviour:
    broken: str | None
    """How the rule breaks an assumption, and at which price. None if it breaks none."""
    is_monotone: bool
    """One more bid never lowered the next price. The search over blocks is then faster."""


@compiled
def next_prices(
    space: Workspace, price: float, rows: ndarray, sizes: ndarray, out: ndarray
) -> None:
    """For each size, the price after that many bids of its row. A single row serves for all."""
    for index in range(len(sizes)):
        blocks.copy(rows[index % len(rows), : sizes[index]], space.block.bids)
        out[index] = blocks.trial_price(space.rules[0], price, space.block, sizes[index])


def behaviour_of(
    game: Game, prices: ndarray, generator: np.random.Generator, rough: bool = False
) -> Behaviour:
    """Test the update rule at those prices, for what this game's search over blocks assumes."""
    if not goes_by_size(game):
        return examine(game, prices, generator, rough)
    if not reads_only_size(game, prices):
        return Behaviour("reads the bids at some prices", False)
    jumps = jumps_between(game, size_search.surveyed_sizes(game), prices)
    return Behaviour("jumps between two sizes that are close" if jumps else None, False)


def examine(game: Game, prices: ndarray, generator: np.random.Generator, rough: bool) -> Behaviour:
    """Try the rule at prices drawn from `prices`, on blocks of every size."""
    space, capacity, cap = new_workspace(game), game.slots, game.settings.fake_bid_cap
    values = game.market.values
    edges, cell_values = values.cells()
    is_monotone = True

    def after(rows: ndarray, sizes: ndarray | int) -> ndarray:
        rows = np.atleast_2d(rows)
        sizes = np.full(len(rows), sizes) if np.ndim(sizes) == 0 else np.asarray(sizes)
        out = np.empty(len(sizes))
        next_prices(space, price, np.ascontiguousarray(rows), sizes, out)
        return out / price

    for trial in range(max(12, 0 if rough else min(_TRIALS, _BIDS // capacity))):
        price = float(generator.choice(prices))
        tails = generator.random((2, capacity)) * values.tail(price)
        drawn = np.maximum(price, cell_values[np.searchsorted(edges, tails, "right") - 1])
        bids = drawn[0] if trial % 3 else price * cap ** (generator.random(capacity) ** 2)
        sizes = _some_sizes(generator, 0, capacity)
        size = capacity if trial % 4 == 0 else int(generator.integers(1, capacity + 1))
        where = f"at price {price:.6g}"

        plain = after(bids, sizes)
        shuffled = np.tile(bids, (3, 1))
        shuffled[1, :size].sort()
        shuffled[2, :size] = generator.permutation(bids[:size])
        if (after(bids, sizes[::-1].copy())[::-1] != plain).any():
            return Behaviour(f"gives two answers for the same block {where}", False)
        if np.ptp(after(shuffled, size)) > _SLACK:
            return Behaviour(f"depends on the order of the bids in a block {where}", False)

        # Raise one bid, then some, then all, from the price to beyond the highest there can be.
        count = max(_LEVELS, _BIDS // capacity * (trial < _CLOSE_LOOKS and not rough))
        levels = price * np.append(1, (2 * cap) ** np.sort(generator.random(min(count, 4096)) ** 2))
        levels = np.union1d(levels, _up_to_the_top(game, price))
        drops = [after(np.maximum(bids, drawn[1]), sizes) - plain]
        for raised in (1, int(generator.integers(1, size + 1)), size):
            rows = np.where(np.arange(capacity) < raised, levels[:, None], bids)
            drops.append(np.diff(after(rows, size)))
        if min(drop.min() for drop in drops) < -_SLACK:
            return Behaviour(f"can lower the next price when a bid rises {where}", False)

        is_monotone &= bool(np.diff(plain).min() >= -_SLACK)
        # Rules often treat an empty block, a single bid or a full block in their own way.
        reals = {0, min(1, capacity - 1), capacity - 1, int(generator.integers(0, capacity))}
        for real, fake_bid in itertools.product(sorted(reals), (price, price * cap)):
            padded = np.where(np.arange(capacity) < real, bids, fake_bid)
            moves = np.diff(after(padded, _some_sizes(generator, real, capacity)))
            is_monotone &= bool(moves.min() >= -_SLACK)
            if "pad" in game.player.allow and moves.min() < -_SLACK and moves.max() > _SLACK:
                return Behaviour(
                    f"moves the price up and down as fake bids are added {where}", False
                )

        equal = np.full(capacity, price * cap ** generator.random())
        distinct = equal * (1 + _SLACK * np.arange(capacity) / capacity)
        if "pad" in game.player.allow and np.ptp(after(np.array([equal, distinct]), size)) > _BEND:
            return Behaviour(f"tells equal bids from almost equal ones {where}", False)
    return Behaviour(None, is_monotone)


def reads_only_size(game: Game, prices: ndarray) -> bool:
    """Whether blocks of one size always lead to one state, whatever they hold."""
    space, generator = new_workspace(game), np.random.default_rng(0)
    rules, block, cap = space.rules[0], space.block, game.settings.fake_bid_cap
    count = _STATES_WITH_MEMORY if game.has_memory else _TRIALS
    states = states_to_test(game, generator.choice(prices, count), generator)
    some_sizes = generator.integers(0, game.capacity // game.grain + 1, count) * game.grain
    both_sizes = np.column_stack([some_sizes, np.full(count, game.capacity)])
    at_the_price = states_after(space, states, both_sizes)
    for height in np.geomspace(1.2, 2 * cap, _HEIGHTS):
        if _differ(states[:, None], at_the_price, states_after(space, states, both_sizes, height)):
            return False

    for trial, state in enumerate(states[: max(_TRIALS, count // 10)]):  # Now with unequal bids
        bids = game.slots if trial % 4 == 0 else generator.integers(1, game.slots + 1)
        price, sizes = state[PRICE], generator.choice(game.traits.sizes, bids)
        sizes = sizes[np.cumsum(sizes) <= game.capacity]
        if trial % 4 == 0 and len(sizes):  # Rules often treat a full block differently.
            sizes[-1] += game.capacity - sizes.sum()
        plain = states_after(space, state[None], sizes.sum())[0, 0]
        block.work[SIZES, : len(sizes)] = sizes
        block.bids[: len(sizes)] = price * (2 * cap) ** (generator.random(len(sizes)) ** 2)
        if trial % 3 == 0 and len(sizes):
            block.bids[0] = generator.choice(_up_to_the_top(game, price))
        after = state.copy()
        after[PRICE] = blocks.price_or_nan(rules, price, block, len(sizes), after[MEMORY])
        if _differ(state, plain, after):
            return False
    return True


def _differ(before: ndarray, after: ndarray, other: ndarray) -> bool:
    return bool((np.abs(other - after) > _SLACK * (np.abs(before) + np.abs(after))).any())


def jumps_between(game: Game, sizes: ndarray, prices: ndarray) -> bool:
    """Whether the next state is far from linear between neighbouring sizes of a survey."""
    space, middles = new_workspace(game), (sizes[1:] + sizes[:-1]) / 2 // game.grain * game.grain
    generator = np.random.default_rng(0)
    states = states_to_test(game, generator.choice(prices, 12), generator)
    ends, between = (states_after(space, states, each) for each in (sizes, middles))
    linear = (
        ends[:, :-1] + np.diff(ends, axis=1) * ((middles - sizes[:-1]) / np.diff(sizes))[:, None]
    )
    # A price bends by a part of itself, and a number of memory by a part of what sizes do to it.
    scales = np.ptp(ends, axis=1) + _SLACK * np.abs(states)
    scales[:, PRICE] = states[:, PRICE]
    return bool((np.abs(linear - between).max(axis=1) > _BEND * scales).any())


def _up_to_the_top(game: Game, price: float) -> ndarray:
    """A few bids from the price to the highest value, however rare that is."""
    return np.geomspace(price, max(price, game.market.values.table[0]), 8)


def _some_sizes(generator: np.random.Generator, low: int, high: int) -> ndarray:
    """All block sizes in a range, or for a large range its ends and a sample."""
    if high - low <= 256:
        return np.arange(low, high + 1)
    return np.union1d(generator.integers(low, high, 64), [low, low + 1, high - 1, high])
