"""What a rule keeps in its memory, found by running the rule on many sequences of block sizes.

The sequences go to every extreme: blocks of one size throughout, and stretches of all lengths in
which two sizes take turns. They ignore demand, so they push the memory as far as any play can.
"""

import math
import weakref
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from dpp_gym.engine.arrays import Cast, new_workspace
from dpp_gym.engine.batch import Batch
from dpp_gym.engine.calibration import Calibration
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.engine.trying import MEMORY, PRICE, states_after, states_at

_WALKS, _STEADY_WALKS = 48, 11
_FEWEST_BLOCKS, _MOST_BLOCKS = 2000, 50_000  # Of a walk, which as a rule is as long as an episode
_KEPT = 4000  # About this many states of each walk are kept.
_HONEST_LANES, _HONEST_LOOKS, _MOST_HONEST_BLOCKS = 16, 16, 4000
_FOUND = weakref.WeakKeyDictionary[Calibration, dict[int, "Explored"]]()


class Explored(NamedTuple):
    states: ndarray
    """States that the walks have met, the start first. They hold every number's extremes."""
    columns: ndarray
    """The columns of a state whose numbers of memory change."""
    honest: ndarray
    """Some states of honest play."""
    blocks: int
    """The length of a walk."""


def explored(game: Game) -> Explored:
    blocks = int(np.clip(game.window.end, _FEWEST_BLOCKS, _MOST_BLOCKS))
    known = _FOUND.setdefault(game.calibration, {})
    if blocks not in known:
        states = _walked(game, blocks)
        columns = 1 + np.flatnonzero(np.ptp(states[:, MEMORY], axis=0))
        known[blocks] = Explored(states, columns, _in_honest_play(game), blocks)
    return known[blocks]


def start_of(game: Game) -> ndarray:
    return states_at(game.initial_price, game.initial_memory)[0]


def _walked(game: Game, blocks: int) -> ndarray:
    """A walk on which the rule fails, or writes a number that is not finite, starts again."""
    space, start, generator = new_workspace(game), start_of(game), np.random.default_rng(0)
    sizes = _sizes_of_walks(game, blocks, generator)
    here, kept = np.tile(start, (_WALKS, 1)), [start[None]]
    lowest, highest = start.copy(), start.copy()
    for block, is_kept in enumerate(generator.random(blocks) * blocks < _KEPT):
        here = states_after(space, here, sizes[:, block, None])[:, 0]
        here[~np.isfinite(here).all(axis=1)] = start
        np.minimum(lowest, here.min(axis=0), out=lowest)
        np.maximum(highest, here.max(axis=0), out=highest)
        if is_kept:
            kept.append(here)
    return np.vstack([*kept, lowest, highest])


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
