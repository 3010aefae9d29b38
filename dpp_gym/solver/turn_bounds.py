"""The `window_bounds` of a miner whose turns come in runs, or are known ahead.

Where the lookahead is solved in full, backward induction runs over all patterns of turns. A longer
lookahead has too many patterns. But a miner who knows the whole schedule of turns earns at least as
much, and for that miner backward induction runs on sampled schedules.
"""

import math

import numpy as np
from numpy import ndarray

from dpp_gym.engine.player import Window
from dpp_gym.solver import mdp
from dpp_gym.solver.grid_solution import GridSolution, negligible_revenue
from dpp_gym.solver.model import FeeMarket
from dpp_gym.solver.option_search import LEFT_OUT, OptionSearch
from dpp_gym.solver.window_bounds import Bounds, beyond_honest_play
from dpp_gym.solver.with_turns import solved_lookahead
from dpp_gym.theory.margins import margin_of

MAX_BURN_IN = 20_000
"""The longest burn-in for which schedules are sampled."""
_MOST_BLOCKS = 4000  # After this many blocks, induction over patterns bounds the rest at once.
_SAMPLED_BLOCKS = 50_000  # In all sampled schedules together
_LONG_RUN = Window(0, 2000)  # An episode that stands for an endless run
_RARE = 300  # A schedule is rare if the tilted sample meets it this many times more often.


def turn_bounds(model: FeeMarket, stationary: GridSolution, seed: int) -> Bounds:
    game = model.game
    negligible = negligible_revenue(model, mdp.MatrixPolicy(model, model.honest_step()))
    occupancy = (stationary.best.occupancy + stationary.honest.occupancy) / 2
    search = OptionSearch(model, occupancy, negligible)
    if game.settings.lookahead == solved_lookahead(game):
        bounds = _over_patterns(model, search, negligible)
    else:
        bounds = _Schedules(model, search, stationary, seed).bounds()
    # Widen each bound for the options that `OptionSearch` dropped as too small.
    return Bounds(*((1 + LEFT_OUT) * max(0.0, each) + negligible for each in bounds))


def _over_patterns(model: FeeMarket, search: OptionSearch, negligible: float) -> Bounds:
    window, settings, share = model.game.window, model.game.settings, model.game.share
    length, newest_turn = settings.run_length, np.array([1 - share, share])

    def a_block_earlier(values: ndarray, block: int, is_rewarded: bool) -> ndarray:
        """The values are [pattern, level, price], with patterns as in `turn_policies`."""
        if (block + 1) % length == 0:  # The next block starts a turn, and shows one more turn.
            coming = np.tensordot(newest_turn, values.reshape(2, -1, *model.shape), 1)
            values = coming.repeat(2, axis=0)
        continuation, before = model.switching @ values, np.empty(values.shape)
        before[::2] = search.others_block(continuation[::2])
        before[1::2] = search.best_block(continuation[1::2], is_rewarded)
        return before

    def induct(values: ndarray, first: int, end: int, is_rewarded: bool) -> ndarray:
        """From the values at the block `end` to those at the block `first`."""
        search.test_next_call()
        block, a_turn_later = end, None
        while block > first:
            block -= 1
            values = a_block_earlier(values, block, is_rewarded)
            if block % length:
                continue
            if a_turn_later is not None:
                # No earlier turn adds more to any state than the most that this turn has added.
                added = values - a_turn_later
                if np.ptp(added) <= negligible * length or end - block > _MOST_BLOCKS:
                    turns = (block - first) // length
                    values, block = values + turns * added.max(), block - turns * length
            a_turn_later = values
        return values

    chances = np.ones(1)
    for _ in range(settings.lookahead + 1):
        chances = np.kron(chances, newest_turn)
    at_opening = induct(np.zeros((len(chances), *model.shape)), window.burn_in, window.end, True)
    free, paid = (induct(at_opening, 0, window.burn_in, each) for each in (False, True))
    totals = (chances @ values.reshape(len(chances), -1) @ model.start for values in (free, paid))
    return beyond_honest_play(model, *totals)


class _Schedules:
    """The gain of a miner who knows its whole schedule of turns.

    That gain is the sum, along honest play, of the *advantage* of the best block over the honest
    one under the optimal values (the performance difference lemma). Honest prices do not depend on
    who builds, so only the advantages are sampled, and how many turns a schedule has adds no noise.
    """

    def __init__(
        self, model: FeeMarket, search: OptionSearch, stationary: GridSolution, seed: int
    ) -> None:
        self._model, self._search, self._stationary = model, search, stationary
        self._generator = np.random.default_rng(seed)
        self._share, self._length = model.game.share, model.game.settings.run_length

    def bounds(self) -> Bounds:
        burn_in, horizon = self._model.game.window
        # The start and the end weigh more in a shorter window, so a long one may be cut.
        window = Window(burn_in, min(horizon, max(3000, burn_in)))
        rare = self._on_rare_schedules()
        free, paid = self._in_episodes(window)
        endless = paid if window.end >= _LONG_RUN.end else self._in_episodes(_LONG_RUN)[1]
        return Bounds(free + rare, paid + rare, endless + rare)

    def _in_episodes(self, window: Window) -> tuple[float, float]:
        """The high ends of the gain a block in the window, and of that in the whole episode."""
        model, length = self._model, self._length
        count = int(np.clip(_SAMPLED_BLOCKS / window.end, 16, 256))
        schedules = self._generator.random((math.ceil(window.end / length), count)) < self._share
        occupancies, forward = [model.start], model.honest_step().transitions
        for _ in range(window.end - 1):
            occupancies.append(occupancies[-1] @ forward)

        def induct(values: ndarray, turns: range, pays_burn_in: bool) -> tuple[ndarray, ndarray]:
            self._search.test_next_call()
            gains = np.zeros(count)
            for turn in reversed(turns):
                blocks = range(turn * length, min((turn + 1) * length, window.end))
                steps = [(occupancies[at], pays_burn_in or at >= window.burn_in) for at in blocks]
                values, advantages = self._a_turn_earlier(values, schedules[turn], steps)
                gains += self._share * advantages
            return values, gains

        # The turns that have no block in the burn-in are the same for both bounds.
        opening = math.ceil(window.burn_in / length)
        values, later = induct(
            np.zeros((count, *model.shape)), range(opening, len(schedules)), True
        )
        free, paid = (later + induct(values, range(opening), each)[1] for each in (False, True))
        return _high_end(free) / window.horizon, _high_end(paid) / window.end

    def _on_rare_schedules(self) -> float:
        """The gain a block on schedules that a plain sample seldom meets, by importance sampling.

        Each tilted schedule gives its first few coming turns to the miner with another chance than
        `share`: always, often or never. The result is doubled, as it rests on few schedules.
        """
        game, share = self._model.game, self._share
        known = min(game.settings.lookahead, math.ceil(game.window.end / self._length))
        tilts = [(turns, 1.0) for turns in range(1, known + 1)]
        tilts += [
            (turns, odds) for turns in range(2, known + 1, 2) for odds in ((1 + share) / 2, 0)
        ]
        chances = np.full((len(tilts), known), share)  # [schedule, coming turn]
        for row, (turns, odds) in zip(chances, tilts, strict=True):
            row[:turns] = odds
        schedules = self._generator.random(chances.shape) < chances
        each_turn = np.where(schedules[:, None], chances / share, (1 - chances) / (1 - share))
        more_often = each_turn.prod(axis=2).mean(axis=1)

        after = self._stationary.continuation.reshape(-1, *self._model.shape).mean(axis=0)
        values = np.tile(after, (len(tilts), 1, 1))
        steps = [(self._stationary.honest.occupancy.ravel(), True)] * self._length
        for is_own in schedules.T[::-1]:
            self._search.test_next_call()
            values = self._a_turn_earlier(values, is_own, steps)[0]
        self._search.test_next_call()
        advantages = self._a_turn_earlier(values, schedules[:, 0], steps)[1]
        weighted = np.where(more_often > _RARE, advantages / more_often, 0)
        return float(2 * share * weighted.mean() / self._length)

    def _a_turn_earlier(
        self, values: ndarray, is_own: ndarray, steps: list[tuple[ndarray, bool]]
    ) -> tuple[ndarray, ndarray]:
        """Each schedule's values before a turn, and its advantages if that turn were the miner's.

        `steps` has each block's honest occupancy, and whether the block's revenue counts.
        """
        search, switching = self._search, self._model.switching
        own = others = values - values.max(axis=(1, 2), keepdims=True)
        advantages = np.zeros(len(values))
        for occupancy, is_rewarded in reversed(steps):
            continuation = switching @ own
            own = search.best_block(continuation, is_rewarded)
            beyond_honest = own - search.honest_block(continuation, is_rewarded)
            advantages += beyond_honest.reshape(len(values), -1) @ occupancy
            others = search.others_block(switching @ others)
        return np.where(is_own[:, None, None], own, others), advantages


def _high_end(sample: ndarray) -> float:
    return float(sample.mean() + margin_of(sample))
