"""A miner who builds the block with the most revenue plus continuation value."""

import functools
from typing import Any

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import controls_for, new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import KEYS, OFFERED, TAGS, Block, Controls, Records, Rules, Workspace
from dpp_gym.engine.observation import ObservationLayout, Part, memory_in, part_of
from dpp_gym.engine.ranking import sort_descending
from dpp_gym.engine.raw_blocks import fake_bid
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE, NO_MEMORY
from dpp_gym.engine.trying import PRICE, states_after, states_at
from dpp_gym.menu import MinerSees, Select
from dpp_gym.native.compiling import compiled, inlined, viewing
from dpp_gym.planning import block_search, size_search
from dpp_gym.planning.axes import Axes, values_at
from dpp_gym.planning.block_search import (
    ALONG_PATH,
    HONEST_ORDER,
    Continuation,
    Eligible,
    price_after,
)
from dpp_gym.planning.size_search import Candidate

# Observations are float32. Reading prices a little low, and aiming a little low, keeps rounding
# from carrying the price over a value that many bidders share.
_LOW = 1 - 4e-7
_PAST_A_TICK = 1e-5  # A rise of the fake bids' level that makes up for aiming low


class PlanningMiner:
    """An agent with raw actions, which is greedy for the continuation `values` on a grid.

    `values` has one of four shapes:

    - [level, point], with a row for each of `levels_of`;
    - [table, level, point], for a `MixedMiner`;
    - [block, point], if it is `timed`;
    - [phase of the run, coming turns as bits, level, point], to use what the miner knows of turns.

    The grid's points are prices. The rule's memory moves the next price, and has no value itself.
    """

    role, actions = "miner", "raw"

    def __init__(
        self, game: Game, axes: Axes, values: ndarray, is_monotone: bool, timed: bool = False
    ) -> None:
        self._game = game.played_by("raw")
        self._axes, self._values, self._is_monotone, self._timed = axes, values, is_monotone, timed
        self._space = new_workspace(self._game)
        self._shown, self._controls = ObservationLayout(self._game), controls_for(self._game)
        self._survey, self._candidates = (
            size_search.new_survey(game),
            size_search.new_candidates(game),
        )

    def __reduce__(self) -> tuple:
        """A workspace holds addresses, which mean nothing in another process."""
        return type(self), (self._game, self._axes, self._values, self._is_monotone, self._timed)

    @property
    def _tables(self) -> ndarray:
        return self._values.reshape(-1, self._values.shape[-1])

    @functools.cached_property
    def _continuations(self) -> Continuation:
        return block_search.new_continuation(self._axes.prices, self._tables, self._is_monotone)

    def continuation_values(self, seen: ndarray, states: ndarray) -> ndarray:
        """[observation, state]: the values of the states that may follow each observation."""
        return values_at(self._axes, self._tables, self.rows_for(seen), states)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[ndarray, None]:
        return self.by_tables(observation, 0), None

    def by_tables(self, observation: Any, tables: ndarray | int) -> ndarray:
        """The action for each observation, by its own table if `values` has several."""
        if np.shape(observation)[-1:] != (self._shown.size,):
            raise ValueError('this miner needs the market that it was made for, with actions="raw"')
        seen = np.ascontiguousarray(np.atleast_2d(observation), dtype=np.float32)
        actions = self.act(seen, tables * self._values.shape[-2] + self.rows_for(seen))
        return actions if np.ndim(observation) > 1 else actions[0]

    def rows_for(self, seen: ndarray) -> ndarray:
        """For each observation, the row of the flattened `values` that applies."""
        game, shown, shape = self._game, self._shown, self._values.shape[:-1]
        if self._timed:
            return np.rint(seen[:, MinerSees.PROGRESS].astype(float) * game.horizon).astype(int)
        if len(shape) <= 2:
            return levels_in(game, shown, seen)
        (phases, coming), known = turns_in(game, shown, seen), shape[1].bit_length() - 1
        patterns = coming[:, :known] @ 2 ** np.arange(known)
        return np.ravel_multi_index((phases, patterns, levels_in(game, shown, seen)), shape)

    def act(self, seen: ndarray, rows: ndarray) -> ndarray:
        """An action for each observation, by its row of `values`."""
        if self._timed:
            needed, rows = np.unique(rows, return_inverse=True)
            continuations = block_search.new_continuation(
                self._axes.prices, self._values[needed], self._is_monotone
            )
        else:
            continuations = self._continuations
        shown = self._space, self._controls, seen, self._states_in(seen)
        actions = np.zeros((len(seen), self._game.action_size), dtype=np.float32)
        if size_search.applies(self._game):
            _act_by_size(*shown, continuations, rows, self._survey, self._candidates, actions)
        else:
            _act(*shown, continuations, rows, block_search.BestBlock.zeros(1)[0], actions)
        return actions

    def _states_in(self, seen: ndarray) -> ndarray:
        """The state that each observation shows. A price within rounding of a grid point is that.

        The point may be a tick of the rule's, from which a hair less would lead somewhere else.
        """
        game, grid = self._game, self._axes.prices
        prices = game.reference_price * np.exp(seen[:, MinerSees.LOG_PRICE], dtype=float)
        above = grid[np.searchsorted(grid[1:-1], prices * _LOW, "right") + 1]
        memory = memory_in(seen[:, self._shown[Part.MEMORY]]) if game.has_memory else NO_MEMORY
        return states_at(np.where(above * _LOW < prices, above, prices * _LOW), memory)


class MemoryMiner(PlanningMiner):
    """A `PlanningMiner` whose grid has the rule's memory too. The rule reads only the size used."""

    def act(self, seen: ndarray, rows: ndarray) -> ndarray:
        states, space = self._states_in(seen), self._space
        after = states_after(space, states, size_search.surveyed_sizes(self._game))
        values = values_at(self._axes, self._tables, rows, after)
        actions = np.zeros((len(seen), self._game.action_size), dtype=np.float32)
        shown = space, self._controls, seen, states
        _act_on_surveys(*shown, values, self._survey, self._candidates, actions)
        return actions


class MixedMiner:
    """A mixed strategy: for each block it draws one of several tables of continuation values."""

    role, actions = "miner", "raw"

    def __init__(self, planner: PlanningMiner, chances: ndarray) -> None:
        """The planner's values are [table, level, point], and each table has its chance."""
        self._planner, self._cumulative = planner, np.cumsum(chances)[:-1]
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[ndarray, None]:
        draws = self._generator.random(len(np.atleast_2d(observation)))
        return self._planner.by_tables(observation, np.searchsorted(self._cumulative, draws)), None


def planner_for(
    game: Game, axes: Axes, values: ndarray, is_monotone: bool, timed: bool = False
) -> PlanningMiner:
    kind = MemoryMiner if game.has_memory else PlanningMiner
    return kind(game, axes, values, is_monotone, timed)


def every_price(game: Game) -> ndarray:
    """A coarse grid from the lowest price that a game can have to the highest."""
    return np.geomspace(LOWEST_PRICE, HIGHEST_PRICE, 100) * game.market.values.typical


def levels_of(game: Game) -> ndarray:
    """The bidders a block at each level of demand that a miner can tell from the others."""
    demand = game.market.demand
    return np.unique(demand.levels if demand.recorded is None else demand.usual)


def levels_in(game: Game, shown: ObservationLayout, seen: ndarray) -> ndarray:
    """For each observation, the level whose usual count of pending bids is nearest."""
    levels = levels_of(game)
    usual = levels + game.patience * np.maximum(0, levels - game.slots)
    pending = seen[:, MinerSees.PENDING] * game.capacity
    if game.is_sized:
        pending = np.count_nonzero(seen[:, shown[Part.SIZES]], axis=1)
    return np.abs(pending[:, None] - usual).argmin(axis=1)


def turns_in(game: Game, shown: ObservationLayout, seen: ndarray) -> tuple[ndarray, ndarray]:
    """For each observation: the blocks of its run that are gone, and a 0 or 1 for each turn."""
    length = game.settings.run_length
    left = np.rint(seen[:, shown[Part.RUN]].sum(axis=1) * length).astype(int)
    return length - 1 - left, seen[:, shown[Part.COMING_TURNS]].astype(int)


@inlined
def _ask_for_fakes(rules: Rules, levels: ndarray, used: float, size: float, level: float) -> None:
    """Fill the end of a raw action, so that fake bids of that size join real ones of `used`."""
    if not rules.sized:
        levels[: int(size)] = max(level, 1e-30)
    elif size:
        levels[0], levels[1] = max(level, 1e-30), size / (rules.capacity - used)


@compiled
def _act_by_size(
    space: Workspace,
    controls: Controls,
    seen: ndarray,
    states: ndarray,
    continuations: Continuation,
    rows: ndarray,
    survey: ndarray,
    candidates: Records[Candidate],
    actions: ndarray,
) -> None:
    for lane in range(len(seen)):
        price, continuation = states[lane, PRICE], block_search.row_of(continuations, rows[lane])
        blocks.copy(states[lane, 1:], space.block.memory_before)
        size_search.take_survey(space.rules[0], price, continuation, space.block, survey)
        _ask_for_the_best(space, controls, seen[lane], price, survey, candidates, actions[lane])


@compiled
def _act_on_surveys(
    space: Workspace,
    controls: Controls,
    seen: ndarray,
    states: ndarray,
    values: ndarray,
    survey: ndarray,
    candidates: Records[Candidate],
    actions: ndarray,
) -> None:
    """`values` is [lane, surveyed size]."""
    for lane in range(len(seen)):
        price = states[lane, PRICE]
        blocks.copy(values[lane], survey[size_search.VALUE])
        size_search.add_padding(space.rules[0], price, survey)
        _ask_for_the_best(space, controls, seen[lane], price, survey, candidates, actions[lane])


@compiled
def _ask_for_the_best(
    space: Workspace,
    controls: Controls,
    seen: ndarray,
    price: float,
    survey: ndarray,
    candidates: Records[Candidate],
    action: ndarray,
) -> None:
    """Write the raw action for the block that is best by the survey."""
    rules, block = space.rules[0], space.block
    ratios, sizes = part_of(controls, seen, Part.BIDS), part_of(controls, seen, Part.SIZES)
    offers = space.line.offers[: len(ratios)]
    for bidder in range(len(offers)):
        offers[bidder] = price * ratios[bidder]
    if rules.sized:
        for bidder in range(len(offers)):
            grains = np.float64(sizes[bidder]) * rules.capacity / rules.grain
            block.work[OFFERED, bidder] = np.rint(grains) * rules.grain
    listed = size_search.list_candidates(space, price, offers, survey, False, candidates)
    chosen, fake, _ = size_search.choose(rules, price, survey, candidates[:listed])
    best = candidates[chosen]
    if best.how != size_search.HONEST:
        for bidder in range(len(offers)):
            action[bidder] = -1.0
        for position in range(size_search.take(space, price, offers, best)):
            action[block.members[position]] = 1.0
    _ask_for_fakes(rules, action[len(ratios) :], best.used, fake, 0.0)


@viewing
def _eligible_in(space: Workspace, price: float, ratios: ndarray) -> Eligible:
    """The eligible bids, from the pending ones as `ratios` to the price.

    Their positions among the pending bids are left in the block's scratch space: from the highest
    bid down in the row TAGS, and in the honest miner's order in `members`.
    """
    rules, block = space.rules[0], space.block
    members, keys, ranked = block.members, block.work[KEYS], block.work[TAGS]
    found = np.uint64(0)
    for bidder in range(len(ratios)):
        members[found] = bidder
        found += np.uint64(ratios[bidder] >= 1)
    count = int(np.int64(found))
    for position in range(count):
        keys[position], ranked[position] = price * ratios[members[position]], members[position]
    sort_descending(block.work, count)
    blocks.copy(keys[:count], space.descending)
    size = min(count, rules.most_bids)
    for position in range(size):
        if rules.honest_order == Select.HIGHEST.value:
            members[position] = int(ranked[position])
        space.in_order[position] = price * ratios[members[position]]
    return Eligible(price, space.descending[:count], space.in_order[:size])


@compiled
def _act(
    space: Workspace,
    controls: Controls,
    seen: ndarray,
    states: ndarray,
    continuations: Continuation,
    rows: ndarray,
    best: block_search.BestBlock,
    actions: ndarray,
) -> None:
    rules, block = space.rules[0], space.block
    for lane in range(len(seen)):
        continuation, best.surveyed = block_search.row_of(continuations, rows[lane]), 0.0
        ratios = part_of(controls, seen[lane], Part.BIDS)
        blocks.copy(states[lane, 1:], block.memory_before)
        eligible = _eligible_in(space, states[lane, PRICE], ratios)
        count, ranked = len(eligible.descending), block.work[TAGS]
        block_search.find_best(rules, eligible, continuation, block, best)
        if best.subset == HONEST_ORDER and best.real == len(eligible.honest) and not best.fakes:
            continue

        step, level = _step_and_level(rules, eligible, continuation, block, best)
        action = actions[lane]
        for rank in range(count):
            in_subset = best.subset >= 0 and (best.subset >> rank) & 1
            action[int(ranked[rank])] = 1.0 if in_subset else -1.0
        for slot in range(best.real):
            if best.subset == ALONG_PATH:
                action[int(ranked[block_search.rank_on_path(count, best.real, step, slot)])] = 1.0
            elif best.subset == HONEST_ORDER:
                action[block.members[slot]] = 0.0
        size = rules.smallest
        _ask_for_fakes(rules, action[len(ratios) :], best.real * size, best.fakes * size, level)


@compiled
def _step_and_level(
    rules: Rules,
    eligible: Eligible,
    continuation: Continuation,
    block: Block,
    best: block_search.BestBlock,
) -> tuple[int, float]:
    """The step along the path, and the fake bids' level, that come closest to the best price."""
    real, subset, fakes, price = best.real, best.subset, best.fakes, eligible.price
    last = real * (len(eligible.descending) - real) if subset == ALONG_PATH else 0
    target = best.next_price
    highest = block_search.reach(rules, eligible, block, real, subset, fakes)[1]
    lowest = price_after(rules, eligible, block, real, subset, 0, fakes, price)
    if target <= lowest:
        return 0, 0.0
    if target >= highest:
        return last, 1.0
    target *= _LOW * _LOW
    step, above = 0, last + 1
    while above - step > 1:
        middle = (step + above) // 2
        if price_after(rules, eligible, block, real, subset, middle, fakes, price) <= target:
            step = middle
        else:
            above = middle
    if not fakes:
        under = price_after(rules, eligible, block, real, subset, step, 0, price)
        over = price_after(rules, eligible, block, real, subset, min(above, last), 0, price)
        closer = (
            block_search.value_at(continuation, over)[1]
            > block_search.value_at(continuation, under)[1]
        )
        return min(above, last) if closer else step, 0.0
    level, width = 0.0, 0.5
    for _ in range(20):
        bid = fake_bid(rules, price, level + width)
        if price_after(rules, eligible, block, real, subset, step, fakes, bid) <= target:
            level += width
        width /= 2
    # A rule in ticks falls a whole tick short of a target that was lowered by a hair.
    higher = min(1.0, level + _PAST_A_TICK)
    bid = fake_bid(rules, price, higher)
    reached = price_after(rules, eligible, block, real, subset, step, fakes, bid)
    return step, higher if reached == best.next_price else level
