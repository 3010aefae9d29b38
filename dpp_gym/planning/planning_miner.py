"""A miner who builds the block with the most revenue plus continuation value."""

from typing import Any

import numpy as np
from numpy import ndarray

from dpp_gym.engine import blocks
from dpp_gym.engine.arrays import controls_for, new_workspace
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import KEYS, OFFERED, TAGS, Block, Controls, Rules, Workspace
from dpp_gym.engine.observation import ObservationLayout, Part, part_of
from dpp_gym.engine.ranking import sort_descending
from dpp_gym.engine.raw_blocks import fake_bid
from dpp_gym.menu import MinerSees, Select
from dpp_gym.native.compiling import compiled, inlined, viewing
from dpp_gym.planning import block_search, size_search
from dpp_gym.planning.block_search import (
    ALONG_PATH,
    HONEST_ORDER,
    Continuation,
    Eligible,
    price_after,
)

# Observations are float32. Reading prices a little low, and aiming a little low, keeps rounding
# from carrying the price over a value that many bidders share.
_LOW = 1 - 4e-7
_PAST_A_TICK = 1e-5  # A rise of the fake bids' level that makes up for aiming low


class PlanningMiner:
    """An agent with raw actions, which is greedy for the continuation `values` on a price `grid`.

    `values` has one of three shapes:

    - [level, price], with a row for each of `levels_of`;
    - [block, price], if it is `timed`;
    - [phase of the run, coming turns as bits, level, price], to use what the miner knows of turns.
    """

    role, actions = "miner", "raw"

    def __init__(
        self, game: Game, grid: ndarray, values: ndarray, is_monotone: bool, timed: bool = False
    ) -> None:
        self._game = game.played_by("raw")
        self._grid, self._values, self._is_monotone, self._timed = grid, values, is_monotone, timed
        rows = values.reshape(-1, len(grid))
        self._continuations = (
            None if timed else block_search.new_continuation(grid, rows, is_monotone)
        )
        self._space = new_workspace(self._game)
        self._shown, self._controls = ObservationLayout(self._game), controls_for(self._game)
        self._survey = size_search.new_survey(game) if size_search.applies(game) else None

    def __reduce__(self) -> tuple:
        """A workspace holds addresses, which mean nothing in another process."""
        return type(self), (self._game, self._grid, self._values, self._is_monotone, self._timed)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[ndarray, None]:
        if np.shape(observation)[-1:] != (self._shown.size,):
            raise ValueError('this miner needs the market that it was made for, with actions="raw"')
        seen = np.ascontiguousarray(np.atleast_2d(observation), dtype=np.float32)
        actions = self.act(seen, self.rows_for(seen))
        return (actions if np.ndim(observation) > 1 else actions[0]), None

    def rows_for(self, seen: ndarray) -> ndarray:
        """For each observation, the row of the flattened `values` that applies."""
        game, shown, shape = self._game, self._shown, self._values.shape[:-1]
        if self._timed:
            return np.rint(seen[:, MinerSees.PROGRESS].astype(float) * game.horizon).astype(int)
        if len(shape) == 1:
            return levels_in(game, shown, seen)
        (phases, coming), known = turns_in(game, shown, seen), shape[1].bit_length() - 1
        patterns = coming[:, :known] @ 2 ** np.arange(known)
        return np.ravel_multi_index((phases, patterns, levels_in(game, shown, seen)), shape)

    def act(self, seen: ndarray, rows: ndarray) -> ndarray:
        """An action for each observation, by its row of `values`."""
        continuations, space, controls = self._continuations, self._space, self._controls
        if continuations is None:
            needed, rows = np.unique(rows, return_inverse=True)
            continuations = block_search.new_continuation(
                self._grid, self._values[needed], self._is_monotone
            )
        actions = np.zeros((len(seen), self._game.action_size), dtype=np.float32)
        if self._survey is None:
            _act(
                space,
                controls,
                continuations,
                block_search.BestBlock.zeros(1)[0],
                seen,
                rows,
                actions,
            )
        else:
            best = size_search.BestSizedBlock.zeros(1)[0]
            _act_by_size(space, controls, continuations, best, self._survey, seen, rows, actions)
        return actions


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
def _price_in(rules: Rules, grid: ndarray, seen: ndarray) -> float:
    """The price that an observation shows. One within rounding of a grid point is that point.

    The point may be a tick of the rule's, from which a hair less would lead somewhere else.
    """
    price = rules.reference_price * np.exp(np.float64(seen[MinerSees.LOG_PRICE.value]))
    above = grid[block_search.locate(grid, price * _LOW)[0] + 1]
    return above if above * _LOW < price else price * _LOW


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
    continuations: Continuation,
    best: size_search.BestSizedBlock,
    survey: ndarray,
    seen: ndarray,
    rows: ndarray,
    actions: ndarray,
) -> None:
    rules, block = space.rules[0], space.block
    for lane in range(len(seen)):
        continuation = block_search.row_of(continuations, rows[lane])
        ratios = part_of(controls, seen[lane], Part.BIDS)
        sizes = part_of(controls, seen[lane], Part.SIZES)
        offers = space.line.offers[: len(ratios)]
        price, action = _price_in(rules, continuation.grid, seen[lane]), actions[lane]
        for bidder in range(len(offers)):
            offers[bidder] = price * ratios[bidder]
        if rules.sized:
            for bidder in range(len(offers)):
                grains = np.float64(sizes[bidder]) * rules.capacity / rules.grain
                block.work[OFFERED, bidder] = np.rint(grains) * rules.grain
        size_search.take_survey(rules, price, continuation, block, survey)
        size_search.find_best(space, price, offers, survey, False, best)
        if best.how != size_search.HONEST:
            for bidder in range(len(offers)):
                action[bidder] = -1.0
            for position in range(size_search.take(space, price, offers, best)):
                action[block.members[position]] = 1.0
        _ask_for_fakes(rules, action[len(ratios) :], best.used, best.fake, 0.0)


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
    continuations: Continuation,
    best: block_search.BestBlock,
    seen: ndarray,
    rows: ndarray,
    actions: ndarray,
) -> None:
    rules, block = space.rules[0], space.block
    for lane in range(len(seen)):
        continuation, best.surveyed = block_search.row_of(continuations, rows[lane]), 0.0
        ratios = part_of(controls, seen[lane], Part.BIDS)
        eligible = _eligible_in(space, _price_in(rules, continuation.grid, seen[lane]), ratios)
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
