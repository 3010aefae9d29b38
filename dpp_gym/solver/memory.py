"""What a rule keeps in its memory, found by running the rule on many sequences of block sizes.

Such *walks* go to every extreme: blocks of one size throughout, stretches of all lengths in which
two sizes take turns, and for each number the blocks that push it up or down the most. They ignore
demand, so they take the memory at least as far as play is likely to.
"""

import math
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import Cast, new_workspace
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.calibration import Calibration
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.engine.trying import MEMORY, PRICE, STATE_SIZE, states_after, states_at
from dpp_gym.planning import size_search
from dpp_gym.planning.axes import FLAT, coordinates
from dpp_gym.solver.price_axis import wide_prices

MOST_NUMBERS = 2
_WALKS, _STEADY_WALKS = 56, 21
_FEWEST_BLOCKS, _MOST_BLOCKS = 2000, 50_000  # Of a walk, which as a rule is as long as an episode
_PRICES_TO_JUMP_TO = 400
_KEPT = 4000  # About this many states of each walk are kept.
_HONEST_LANES, _HONEST_LOOKS, _MOST_HONEST_BLOCKS = 16, 16, 4000
_FOUND = weakref.WeakKeyDictionary[Calibration, dict[int, "Explored"]]()


class Explored(NamedTuple):
    states: ndarray
    """States that the walks have met, the start first. They hold every number's extremes."""
    honest: ndarray
    """Some states of honest play."""
    blocks: int
    """The length of a walk."""
    numbers: int
    """How many numbers of memory change."""
    columns: ndarray
    """As in `Axes`. Where under two numbers change, some that never do follow them."""
    origin: ndarray
    """As in `Axes`."""

    def places_of(self, states: ndarray) -> ndarray:
        return coordinates(self.columns, self.origin, states)


def explored(game: Game) -> Explored:
    blocks = int(np.clip(game.window.end, _FEWEST_BLOCKS, _MOST_BLOCKS))
    known = _FOUND.setdefault(game.calibration, {})
    if blocks not in known:
        known[blocks] = _explore(game, blocks)
    return known[blocks]


def _explore(game: Game, blocks: int) -> Explored:
    sizes = _sizes_of_walks(game, blocks, np.random.default_rng(0))
    space = new_workspace(game)

    def planned(block: int, here: ndarray) -> ndarray:
        return states_after(space, here, sizes[:, block, None])[:, 0]

    states, last = _walked(game, blocks, _WALKS, planned)
    pushed: set[int] = set()
    while len(changing := _changing(states)) <= MOST_NUMBERS and changing - pushed:
        column = min(changing - pushed)
        states, pushed = np.vstack([states, _pushed(game, blocks, column)]), pushed | {column}
    columns = np.array(sorted(range(1, STATE_SIZE), key=lambda each: each not in changing))
    honest = _in_honest_play(game)
    found = Explored(states, honest, blocks, len(changing), columns[:MOST_NUMBERS], FLAT)
    return _straightened(found, last[:_STEADY_WALKS]) if found.numbers == 2 else found


def _changing(states: ndarray) -> set[int]:
    return set((1 + np.flatnonzero(np.ptp(states[:, MEMORY], axis=0))).tolist())


def _pushed(game: Game, blocks: int, column: int) -> ndarray:
    """The states of two walks, whose every block takes that number furthest up, or furthest down.

    A miner can steer the price. So a walk may also jump to the price from which it gets furthest.
    """
    space, sizes = new_workspace(game), size_search.surveyed_sizes(game)
    prices, signs = wide_prices(game, _PRICES_TO_JUMP_TO), np.array([[1], [-1]])
    best_prices = np.full(2, game.initial_price)

    def furthest(here: ndarray, jumps: ndarray) -> tuple[ndarray, ndarray]:
        """For both walks: the best of the `jumps` or of no jump, and the state after the block."""
        before = np.repeat(here[:, None], 1 + jumps.shape[1], axis=1)
        before[:, 1:, PRICE] = jumps
        after = states_after(space, np.concatenate(before), sizes).reshape(2, -1, STATE_SIZE)
        fails = np.isnan(after[..., PRICE] + after[..., column])
        best = np.where(fails, -np.inf, signs * after[..., column]).argmax(axis=1)
        return before[[0, 1], best // len(sizes), PRICE], after[[0, 1], best]

    def step(block: int, here: ndarray) -> ndarray:
        if block.bit_count() <= 1:
            best_prices[:] = furthest(here, np.tile(prices, (2, 1)))[0]
        return furthest(here, best_prices[:, None])[1]

    return _walked(game, blocks, 2, step)[0]


def _straightened(found: Explored, resting: ndarray) -> Explored:
    """With one number measured from where steady blocks leave it, if that narrows its range.

    A mean square, say, never lies below the square of a mean, and the rule reads how far above.
    A grid that cuts across such a curve blurs just that.
    """
    for columns in (found.columns, found.columns[::-1].copy()):
        origin = np.unique(resting[:, columns], axis=0).T.copy()
        bent = found._replace(columns=columns, origin=origin)
        walked, honest = (
            np.ptp(bent.places_of(each)[:, 1]) / (np.ptp(each[:, columns[1]]) or 1e-300)
            for each in (found.states, found.honest)
        )
        if origin.shape[1] > 1 and (np.diff(origin[0]) > 0).all() and walked < 1 / 2 and honest < 2:
            return bent
    return found


def start_of(game: Game) -> ndarray:
    return states_at(game.initial_price, game.initial_memory)[0]


def _walked(
    game: Game, blocks: int, walks: int, step: Callable[[int, ndarray], ndarray]
) -> tuple[ndarray, ndarray]:
    """Some states on the way, the start and the extremes among them, and each walk's last state.

    A walk on which the rule fails, or writes a number that is not finite, starts again.
    """
    start = start_of(game)
    here, kept = np.tile(start, (walks, 1)), [start[None]]
    extremes = np.tile(start, (2, STATE_SIZE, 1))  # [lowest or highest, in which column, column]
    for block, is_kept in enumerate(np.random.default_rng(0).random(blocks) * blocks < _KEPT):
        here = step(block, here)
        here[~np.isfinite(here).all(axis=1)] = start
        for known, pick in zip(extremes, (np.argmin, np.argmax), strict=True):
            both = np.vstack([known, here])
            known[:] = both[pick(both, axis=0)]
        if is_kept:
            kept.append(here)
    return np.vstack([*kept, *extremes]), here


def _sizes_of_walks(game: Game, blocks: int, generator: np.random.Generator) -> ndarray:
    """[walk, block]"""
    grains = game.capacity // game.grain
    sizes = np.empty((_WALKS, blocks))
    sizes[:_STEADY_WALKS] = np.rint(np.linspace(0, grains, _STEADY_WALKS))[:, None]
    for walk in sizes[_STEADY_WALKS:]:
        done = 0
        while len(stretch := walk[done : done + math.ceil((blocks / 4) ** generator.random())]):
            both = generator.choice([0, grains, *generator.integers(0, grains + 1, 2)], 2)
            in_turns = np.arange(len(stretch)) // math.ceil(16 ** generator.random() - 0.99) % 2
            at_random = generator.random(len(stretch)) < generator.random()
            stretch[:] = np.where(in_turns if generator.random() < 0.5 else at_random, *both)
            done += len(stretch)
    return sizes * game.grain


def _in_honest_play(game: Game) -> ndarray:
    batch, looks = Batch(game, _HONEST_LANES, Cast()), []
    batch.seed(lane_keys(0, Use.THEORY, _HONEST_LANES))
    for _ in range(_HONEST_LOOKS):
        batch.watch(math.ceil(min(game.window.end, _MOST_HONEST_BLOCKS) / _HONEST_LOOKS), True)
        worlds = batch.state.worlds[:, AGENT]
        looks.append(states_at(worlds["price"], worlds["memory"]))
    return np.vstack(looks)


def states_to_test(game: Game, prices: ndarray, generator: np.random.Generator) -> ndarray:
    """Those prices, each with a memory that the rule can have. Half are from honest play."""
    if not game.has_memory:
        return states_at(prices, game.settled_memory)
    found = explored(game)
    walked, honest = (generator.choice(each, len(prices)) for each in (found.states, found.honest))
    states = np.where(np.arange(len(prices))[:, None] % 2, walked, honest)
    states[:, PRICE] = prices
    return states
