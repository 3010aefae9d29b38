"""A bound on what a miner can gain on a history, by backward induction.

The state is the block t and the price p. A miner of share x, who knows the demand of every coming
block but not whose turn it is, has the value function

    V(t, p) = x max over sizes s of [revenue(t, p, s) + V(t + 1, next(p, s))]
              + (1 - x) V(t + 1, next(p, honest size)),

which is 0 after the last block. No miner who knows less earns more. Honest play's value function
follows from the same recursion without the maximum, on the same grid.

The engine cuts a block's demand curve into pieces at a random offset. So the bids above any value
are the curve's size there, rounded at random to whole pieces. The model has that rounding:
revenue is an area under the curve, and continuation values are linear between whole pieces.

V has sharp peaks, as at the price at which a block just fills. A line between two points of a grid
passes under such a peak, on a finer grid too. So the error comes from a second, hopeful V, whose
miner finds a peak in every cell that could hide one. It finds that peak again in each block that it
spends there, so the error is generous for a miner who holds the price far from the honest one.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.special import boxcox

from dpp_gym.engine.arrays import new_workspace
from dpp_gym.engine.calibration import honest_series
from dpp_gym.engine.game import Game
from dpp_gym.engine.setup import HIGHEST_PRICE, LOWEST_PRICE, NO_MEMORY
from dpp_gym.engine.trying import PRICE, states_after, states_at
from dpp_gym.planning.axes import axes_of_prices
from dpp_gym.planning.planning_miner import PlanningMiner, every_price, levels_of
from dpp_gym.report import steps
from dpp_gym.solver.answers import Estimate

_PRICES = 161  # An odd number, so that the honest price is one of them.
_EVEN_WITHIN = 0.03  # The grid is even this near to the honest log price, and wider beyond.
# The sizes at which the next price is tried, as pieces below and above the honest block
_BELOW = np.array([192, 128, 96, 64, 48, 32, 24, 16, 12, 8, 6, 4, 3, 2, 1.0])
_ABOVE = 2.0 ** np.arange(8)
_NO_WIDTH = 1e-6  # Across a cell that is a smaller part of its axis, a slope is rounding.
_LEAST_ERROR = 0.05  # As a part of the gain. Both value functions share the biases of their grid.


class _Block:
    """One header's demand, at each of a column of prices. Sizes are in gas."""

    def __init__(self, game: Game, number: int, prices: ndarray) -> None:
        history = game.market.history
        assert history
        self._game, self._prices, self._tip = game, prices, game.traits.tips[0]
        self._elasticity, self._top = game.settings.elasticity_used, game.market.values.table[0]
        self._fee, self._used = history.fees[number], max(1.0, history.used[number])
        self.piece = self._used / max(1.0, np.rint(self._used / game.traits.mean_size))
        self._most = game.market.demand.levels[number] * self.piece
        self.eligible = self.demand_at(prices)
        # Pieces differ by a unit of gas. Honest play gets the worst of that, and a miner the best.
        small, large = np.floor(self.piece), np.ceil(self.piece)
        self.honest_size = np.minimum(self.eligible, game.capacity // large * self.piece)
        room = min(game.capacity, game.capacity // small * large)
        self._most_real = np.minimum(self.eligible, room)

    def demand_at(self, prices: ndarray) -> ndarray:
        curve = self._used * (prices / self._fee) ** -self._elasticity
        return np.minimum(curve, self._most) * (prices <= self._top)

    def revenue(self, sizes: ndarray) -> ndarray:
        """Of blocks that hold the highest bids, and fake ones once those run out."""
        real = np.minimum(sizes, self._most_real)
        return self._tips_of(real) + self._prices * (real - self._game.burn * sizes)

    def honest_revenue(self) -> ndarray:
        if self._game.allocation == "mv":
            return self.revenue(self.honest_size)
        # The offset that adds a piece to the lottery also raises the others' values, so a ratio
        # of means would overstate what it earns. The larger count of pieces cannot.
        whole = np.ceil(self.eligible / self.piece) * self.piece
        drawn_from = np.where(self.eligible > self.honest_size, whole, self.eligible)
        mean_tip = self._tips_of(self.eligible) / np.maximum(drawn_from, 1e-300)
        return self.honest_size * (mean_tip + (1 - self._game.burn) * self._prices)

    def _tips_of(self, sizes: ndarray) -> ndarray:
        """A bid tips what its value leaves above the price, up to the usual tip."""
        fee, prices = self._fee, self._prices
        last_value = np.minimum(fee * (sizes / self._used) ** (-1 / self._elasticity), self._top)
        highest_bid = np.maximum(prices, np.minimum(prices + self._tip, self._top))
        last_bid = np.clip(last_value, prices, highest_bid)
        area = boxcox(highest_bid / fee, 1 - self._elasticity)
        area = area - boxcox(last_bid / fee, 1 - self._elasticity)
        above_last_bid = np.where(last_bid < highest_bid, self._used * fee * area, 0)
        return sizes * (last_bid - prices) + above_last_bid

    def best_payoff(self, sizes: ndarray, continuation: ndarray) -> ndarray:
        """The most revenue plus continuation value, which is linear between the `sizes`."""
        game, prices = self._game, self._prices
        low, high = sizes[:, :-1], sizes[:, 1:]
        slope = np.diff(continuation) / np.maximum(high - low, 1e-9)
        # Revenue is concave in the size. Between two sizes, the best block therefore holds the
        # bids whose tip covers their cost in continuation value, and fake ones if those pay too.
        least_tip = -slope - (1 - game.burn) * prices
        wanted = np.minimum(self.demand_at(prices + np.maximum(least_tip, 0)), self._most_real)
        wanted = np.where(least_tip > self._tip, 0, wanted)
        if "pad" in game.player.allow:
            wanted = np.where(slope > game.burn * prices, game.capacity, wanted)
        least = 0 if "withhold" in game.player.allow else self.honest_size
        most = game.capacity if "pad" in game.player.allow else self._most_real
        best = np.clip(np.maximum(wanted, least), low, high)
        payoffs = self.revenue(best) + continuation[:, :-1] + slope * (best - low)
        return np.where((least <= best) & (best <= most), payoffs, -np.inf).max(axis=1)


def _halved(points: ndarray) -> ndarray:
    """With the middle of each cell between its ends."""
    middles = (points[..., :-1] + points[..., 1:]) / 2
    return np.insert(points, np.arange(1, points.shape[-1]), middles, axis=-1)


def _peaks(points: ndarray, values: ndarray) -> ndarray:
    """At the `_halved` points: what to add to the values, to lie above one kink in each cell.

    Such a kink shows as a bend at the cell's ends. Between straight lines, flanks with the larger
    bend would do. They get twice that, because a curved side can mask one of the bends.
    """
    widths = np.diff(points)
    slopes = np.diff(values) / np.where(widths > _NO_WIDTH * np.ptp(points), widths, np.nan)
    bends = np.fmax(-np.diff(slopes, prepend=np.nan, append=np.nan), 0)
    rises = np.maximum(bends[..., :-1], bends[..., 1:]) * widths
    return np.insert(np.zeros_like(values), np.arange(1, points.shape[-1]), rises, axis=-1)


class _Solution(NamedTuple):
    """`honest`, `best` and `hopeful` are a decision's revenue, by each value function."""

    honest: float
    best: float
    hopeful: float
    slope: float
    """The continuation value's slope in the log price along honest play, as a mean over blocks."""


def _induction(game: Game, honest_prices: ndarray) -> _Solution:
    space, share, median = new_workspace(game), game.share, game.market.values.typical
    even = _EVEN_WITHIN / max(1.0, game.settings.elasticity_used)
    reach = np.arcsinh(np.log(HIGHEST_PRICE / LOWEST_PRICE) / even)
    offsets, middle = even * np.sinh(np.linspace(-reach, reach, _PRICES)), _PRICES // 2
    limits = np.log([LOWEST_PRICE * median, HIGHEST_PRICE * median])
    honest_columns = slice(1 + len(_BELOW), 3 + len(_BELOW))

    later_grid, (honest, best, hopeful), slopes = offsets, np.zeros((3, _PRICES)), 0.0
    for number in steps.counted(range(game.horizon)[::-1]):
        grid = np.clip(np.log(honest_prices[number]) + offsets, *limits)
        block = _Block(game, number, prices := np.exp(grid)[:, None])
        pieces, one_more = np.divmod(block.honest_size / block.piece, 1)
        near = block.piece * (pieces + np.append(-_BELOW, [0, 1]))
        above = near[:, -1:] + _ABOVE * game.traits.mean_size
        sizes = np.hstack([0 * prices, near, above, 0 * prices + game.capacity])
        sizes = np.clip(sizes, 0, game.capacity)
        after = np.log(states_after(space, states_at(prices[:, 0], NO_MEMORY), sizes)[..., PRICE])

        continuation = np.interp(after, later_grid, best)
        # Peaks come from the bends of `best`. Those of `hopeful` would feed on themselves.
        in_price = np.interp(after, _halved(later_grid), _peaks(later_grid, best))
        in_size = _peaks(sizes, continuation + in_price)
        hoped_for = _halved(np.interp(after, later_grid, hopeful) + in_price) + in_size
        chances = np.hstack([1 - one_more, one_more])
        others_turn = np.array(
            [
                (chances * np.interp(after[:, honest_columns], later_grid, values)).sum(axis=1)
                for values in (honest, best, hopeful)
            ]
        )
        own_turn = [
            block.honest_revenue()[:, 0] + others_turn[0],
            block.best_payoff(sizes, continuation),
            block.best_payoff(_halved(sizes), hoped_for),
        ]
        honest, best, hopeful = share * np.array(own_turn) + (1 - share) * others_turn
        slopes += (best[middle + 1] - best[middle - 1]) / (2 * offsets[middle + 1])
        later_grid = grid
    earned = np.array([honest, best, hopeful])[:, middle] / share
    return _Solution._make((np.append(earned, slopes) / game.horizon).tolist())


def bound_on_history(game: Game) -> Estimate:
    """The bound, and an agent without foresight, whose value function is linear in log price."""
    honest_prices = honest_series(game, game.horizon)["price"]
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):  # at the curve's far ends
        solved = _induction(game, honest_prices)
    absolute = game.is_nothing(solved.honest)
    unit = game.typical_fee if absolute else solved.honest
    gain = max((solved.best - solved.honest) / unit, 0.0)
    prices = every_price(game)
    values = np.tile(solved.slope * np.log(prices), (len(levels_of(game)), 1))
    return Estimate(
        agent=PlanningMiner(game, axes_of_prices(prices, in_logs=True), values, is_monotone=True),
        gain=gain,
        errors={"sampling": max(solved.hopeful - solved.best, 0.0) / unit + _LEAST_ERROR * gain},
        absolute=absolute,
        honest=solved.honest,
        honest_error=0.0,
        is_bound=True,
    )
