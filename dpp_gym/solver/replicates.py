"""Solving one game on several samples and grids. Their differences show the solver's error."""

from dataclasses import dataclass, replace

from dpp_gym.engine.game import Game
from dpp_gym.engine.setup import LOWEST_PRICE
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.report import steps
from dpp_gym.solver import grids, on_a_grid
from dpp_gym.solver.grid import Grid
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.solver.mdp import DISCOUNT
from dpp_gym.solver.model import Approximation, FeeMarket
from dpp_gym.solver.opponents import faces_opponents
from dpp_gym.solver.samples import meets_every_row
from dpp_gym.solver.threads import one_blas_thread
from dpp_gym.solver.turn_bounds import turn_bounds
from dpp_gym.solver.window_bounds import Bounds, window_bounds
from dpp_gym.solver.with_turns import depends_on_turns, solve_with_turns
from dpp_gym.theory.pools import DEVIATIONS, affordable

_POOLS = 96  # The pools at each price, in a market of the default size
_SAMPLES = 5
_THOROUGH = 5  # A thorough solution has this many times the pools.
_USUAL_SOLUTIONS = 11  # From the first grid to the bounds. Only the progress bar needs it.


@dataclass(frozen=True)
class Replicates:
    fine: list[GridSolution]
    """Solutions on one fine grid, from independent samples."""
    endless: list[GridSolution]
    """Solutions for an endless run. As a rule they suit the window too, and are the fine ones."""
    cheaper: list[GridSolution]
    """One solution with half the grid and longer stages, and one with half the pools."""
    relaxed: list[GridSolution]
    """Where the search over blocks is not exact: the last fine solution, with a relaxed search."""


@dataclass(frozen=True)
class Effort:
    pools: int
    stage_growth: float
    """A stage's length, as a part of the blocks left until demand next changes."""
    discount: float = DISCOUNT


class Replicator:
    """Solves one game again and again, each time on a new sample.

    It begins with a `pilot`: a cheap solution whose grid is fine where play goes.
    """

    def __init__(self, game: Game, seed: int, is_monotone: bool, is_thorough: bool = False) -> None:
        """A thorough one takes larger samples, which reach rarer counts of bids."""
        self.deviations = DEVIATIONS + is_thorough
        self._game, self._is_monotone = game, is_monotone
        self._grids, self._solutions = grids.grids_for(game), 0
        *keys, self._last_key = lane_keys(seed, Use.THEORY, 33)
        self._keys = iter(keys)
        pools = affordable(game, _POOLS, 24, 16 * _POOLS)
        if game.market.demand.scheduled:  # Each stage has its own draws, and those average out.
            pools = max(24, pools // 3)
        if game.has_memory and faces_opponents(game):
            # The other miners' agent is asked once for each pool at each point.
            pools = min(pools, _POOLS)
        pools *= _THOROUGH if is_thorough else 1
        self._slight = Effort(max(16, pools // 4), stage_growth=1)
        self._full = Effort(pools, stage_growth=0.25)
        first = self._solve(self._grids.first(), self._slight, None)
        self.pilot = self._zoomed(first, self._slight)
        self.meets_every_row = meets_every_row(game, pools)

    def replicates(self) -> Replicates:
        game, pilot, full, endless = self._game, self.pilot, self._full, []
        if _start_matters(game, pilot) and not depends_on_turns(game):
            endless = self._sampled(pilot, 1, full)
            # A miner who looks only as far ahead as an episode lasts may do better in the window.
            discount = 1 - 1 / (1 + game.window.end)
            hasty = self._zoomed(pilot, replace(self._slight, discount=discount))
            if hasty.extra_revenue > pilot.extra_revenue - 0.02 * abs(pilot.extra_revenue):
                pilot, full = hasty, replace(full, discount=discount)
        self._discount = full.discount

        fine, relaxed = self._sampled(pilot, 1, full, _SAMPLES), []
        if game.player.is_miner and game.traits.sizes_vary and "select" in game.player.allow:
            same_sample = replace(self._approximation, relaxed=True)
            relaxed.append(self._solve_on(same_sample, full, fine[-1]))
        cheaper = self._sampled(pilot, 1 / 2, replace(full, stage_growth=0.5))
        cheaper += self._sampled(pilot, 1, replace(full, pools=full.pools // 2))
        return Replicates(fine, endless or fine, cheaper, relaxed)

    def gaps(self, fine: GridSolution, finer_by: int = 1) -> Bounds:
        """How far the upper bounds for an episode lie above the stationary policy's extra revenue.

        Both are found on one small sample, whose noise they share. Call `replicates` first.
        """
        game = self._game
        if game.market.demand.scheduled:  # Its solution already knows the time.
            return Bounds(0.0, 0.0)
        grid = self._grids.for_an_episode(fine, finer_by / 2)
        with one_blas_thread():
            model = FeeMarket.steady(game, self._new_sample(grid, self._slight))
            if depends_on_turns(game):
                stationary = solve_with_turns(model, fine)
                bounds = turn_bounds(model, stationary, int(next(self._keys)))
            else:
                stationary = on_a_grid.solve_steady(model, self._discount, fine)
                bounds = window_bounds(model)
        in_window = max(0.0, stationary.extra_revenue)
        endless = stationary.best.endless_revenue - stationary.honest.endless_revenue
        return Bounds(
            bounds.window - in_window, bounds.episode - in_window, bounds.endless - endless
        )

    def for_any_play(self, fine: GridSolution) -> GridSolution:
        """A solution whose grid is fine far from honest and best play too."""
        effort = replace(self._full, discount=self._discount)
        return self._solve_on(self.sample_for_any_play(fine), effort, fine)

    def sample_for_any_play(self, fine: GridSolution) -> Approximation:
        grid = self._grids.for_any_play(fine)
        return Approximation(grid, self._full.pools, self._last_key, self._is_monotone)

    def _zoomed(self, pilot: GridSolution, effort: Effort) -> GridSolution:
        """Solve on ever finer grids, until one follows both honest and best play."""
        for _ in range(4):
            pilot = self._solve(self._grids.refined(pilot, 1 / 2), effort, pilot)
            if self._grids.follows_play(pilot):
                break
        return pilot

    def _sampled(
        self, pilot: GridSolution, fineness: float, effort: Effort, samples: int = 1
    ) -> list[GridSolution]:
        grid, solutions = self._grids.refined(pilot, fineness), [pilot]
        for _ in range(samples):
            solutions.append(self._solve(grid, effort, solutions[-1]))
        return solutions[1:]

    def _new_sample(self, grid: Grid, effort: Effort) -> Approximation:
        self._approximation = Approximation(
            grid, effort.pools, next(self._keys), self._is_monotone, deviations=self.deviations
        )
        return self._approximation

    def _solve(self, grid: Grid, effort: Effort, guess: GridSolution | None) -> GridSolution:
        return self._solve_on(self._new_sample(grid, effort), effort, guess)

    def _solve_on(
        self, approximation: Approximation, effort: Effort, guess: GridSolution | None
    ) -> GridSolution:
        game, self._solutions = self._game, self._solutions + 1
        steps.reached((self._solutions - 1) / max(_USUAL_SOLUTIONS, self._solutions))
        with one_blas_thread():
            if game.market.demand.scheduled:
                return on_a_grid.solve_schedule(game, approximation, effort.stage_growth)
            model = FeeMarket.steady(game, approximation)
            if depends_on_turns(game):
                return solve_with_turns(model, guess)
            return on_a_grid.solve_steady(model, effort.discount, guess)


def _start_matters(game: Game, solution: GridSolution) -> bool:
    """Whether the window is unlike an endless run, so that another policy may suit it better."""
    best, honest = solution.best, solution.honest
    is_nothing = game.is_nothing(honest.revenue / game.share)
    slack = 1e-4 * (game.share * game.typical_fee if is_nothing else honest.revenue)
    extra = max(solution.extra_revenue, best.endless_revenue - honest.endless_revenue)
    at_floor = solution.grid.prices < 100 * LOWEST_PRICE * game.market.values.typical
    # An honest price may still be creeping to its floor, from a start that nobody chose. To hurry
    # the price along would pay only because what is lost in the burn-in does not count.
    collapses = game.settings.initial_price is None and honest.visits[at_floor].sum() > 0.25
    if not game.player.is_miner or (collapses and extra <= slack):
        return False
    gap = max(abs(each.revenue - each.endless_revenue) for each in (best, honest))
    return gap > slack + 0.01 * max(0, solution.extra_revenue)
