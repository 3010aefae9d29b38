"""The most that any allowed strategy gains, with the numerical error of that figure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.menu import Bid, Fit
from dpp_gym.solver import grids, myopic_packing, size_search
from dpp_gym.solver.assumptions import Behaviour, examine, jumps_between, reads_only_size
from dpp_gym.solver.bidder_reply import Overbidding
from dpp_gym.solver.optimal_miner import OptimalMiner
from dpp_gym.solver.programming import Effort, Plan, best_plan
from dpp_gym.theory.pools import affordable

MAX_SCHEDULE = 100_000
_POINTS = 160
_POOLS = 96  # at each price, in a market of the default size
_SAMPLES = 5


@dataclass(frozen=True)
class Solution:
    gain: float | None
    """None where the solver does not apply; `reason` then says why."""
    error: float = 0.0
    absolute: bool = False
    reason: str | None = None
    agent: Any = None
    """Plays the solution. If the rule breaks an assumption, a good strategy but no proven best."""


class _Always:
    actions = "menu"

    def __init__(self, role: str, action: Any) -> None:
        self.role, self._action = role, np.array(action)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        shape = (*np.shape(observation)[:-1], *self._action.shape)
        return np.broadcast_to(self._action, shape).copy(), None


def solve_game(game: Game, seed: int, rough: bool = False) -> Solution:
    """A `rough` solution rests on one small sample. It can rank rules, but its error is unknown."""
    if reason := why_unsolved(game):
        return Solution(None, reason=reason)
    if _honesty_is_best(game):
        honest = _Always("miner", (0, 0, 0)) if game.is_miner else _Always("bidder", Bid.TRUTHFUL)
        return Solution(0.0, agent=honest)
    if not game.is_miner:
        return _solve_bidder(game, seed, rough)
    return _solve_myopic_miner(game, seed) if game.myopic else _solve_miner(game, seed, rough)


def why_unsolved(game: Game) -> str | None:
    """What can be said against the solver before it runs."""
    if reason := _outside_the_model(game):
        return reason
    needs_no_grid = _honesty_is_best(game) or (game.is_miner and game.myopic)
    return None if needs_no_grid else _outside_the_grid(game)


def _honesty_is_best(game: Game) -> bool:
    """The cases that need no numbers.

    No real bid costs a myopic miner anything and no fake one earns it anything, so only selecting
    can help. With one size it cannot: all bids pay the same, or the honest block has the highest.

    A bidder who pays the price wants only a slot. Under RM its bid does not change its place in the
    order. Under MV a lower bid puts it later, where no more room is left, whatever the sizes.
    """
    if not game.is_miner:
        return game.allocation == "rm" or "overbid" not in game.allow
    has_the_best = not game.traits.sizes_vary and (not game.tip or game.allocation == "mv")
    return game.myopic and (has_the_best or "select" not in game.allow)


def _outside_the_model(game: Game) -> str | None:
    if not game.mechanism.is_posted_price():
        return "it covers posted prices with RM or MV allocation, and this mechanism is not one"
    if game.role == "repeat-bidder":
        return "it covers myopic bidders only"
    if not game.is_plain:
        return "it covers one player among honest ones, with no mempool"
    if game.mechanism.takes_tips and not game.is_miner:
        return "it does not cover a bidder who chooses a tip"
    return None


def _outside_the_grid(game: Game) -> str | None:
    if game.market.demand.recorded is not None:
        return "it needs random arrivals, and a replay has none (give the file as values instead)"
    if game.market.demand.scheduled and game.horizon > MAX_SCHEDULE:
        return f"it covers a schedule of at most {MAX_SCHEDULE:,} blocks"
    if game.has_memory:
        return "its state is the price alone, and this rule has memory"
    if not game.is_miner and size_search.applies(game):
        return "it covers a bidder under MV only where all sizes are equal"
    if size_search.applies(game) and not reads_only_size(game, _likely_prices(game)):
        return "with tips or sizes it covers rules that read only the size used, and not the bids"
    return None


class _Plans(NamedTuple):
    """From independent samples."""

    fine: list[Plan]
    half_grid: list[Plan]
    few_pools: list[Plan]
    relaxed: list[Plan]
    """On the last fine plan's sample, where the search over blocks is not exact."""


def _likely_prices(game: Game) -> np.ndarray:
    near = game.reference_price * np.geomspace(1 / 4, 4, 100)
    return np.concatenate([near, near, grids.first_grid(game, 50)])


def _behaviour(
    game: Game, prices: np.ndarray, generator: np.random.Generator, rough: bool
) -> Behaviour:
    if not size_search.applies(game):
        return examine(game, prices, generator, rough)
    if not reads_only_size(game, prices):
        return Behaviour("reads the bids at some prices", False)
    jumps = jumps_between(game, size_search.surveyed_sizes(game), prices)
    return Behaviour("jumps between two sizes that are close" if jumps else None, False)


def _solve_miner(game: Game, seed: int, rough: bool) -> Solution:
    generator = np.random.default_rng(seed)
    behaviour = _behaviour(game, _likely_prices(game), generator, rough)
    plans = _plans(game, seed, behaviour.grows, rough)
    if not (behaviour.broken or rough):  # Once more, where best play really goes.
        visited = plans.fine[0].best_visits.sum(axis=0) > 1e-5
        again = _behaviour(game, plans.fine[0].grid[visited], generator, rough)
        if behaviour.grows and not again.grows:
            plans = _plans(game, seed, grows=False, rough=False)
        behaviour = Behaviour(again.broken, behaviour.grows and again.grows)
    worth = np.mean([plan.worth for plan in plans.fine], axis=0)
    agent = OptimalMiner(game, plans.fine[0].grid, worth, behaviour.grows)
    if behaviour.broken:
        reason = f"the update rule {behaviour.broken}, and the search over blocks assumes otherwise"
        return Solution(None, reason=reason, agent=agent)
    share = game.share

    def payoffs(plan: Plan) -> tuple[float, float, float]:
        return plan.best_revenue / share, plan.honest_revenue / share, plan.shortfall / share

    return _summary(game, payoffs, plans, agent)


def _solve_myopic_miner(game: Game, seed: int) -> Solution:
    honest, packed, bound = myopic_packing.revenues(game, seed).T
    absolute = game.is_nothing(honest.mean())
    unit = np.full_like(honest, game.typical_fee) if absolute else honest
    gain, gap = (float(extra.sum() / unit.sum()) for extra in (packed - honest, bound - packed))
    noise = _margin((packed - honest - gain * unit) / unit.mean())
    packer = _Always("miner", (0, 0, 0, Fit.PACKED, 0))
    return Solution(gain, noise + max(0.0, gap), absolute, agent=packer)


def _margin(sample: np.ndarray) -> float:
    """Of its mean, at 99%."""
    return float(stdtrit(len(sample) - 1, 0.995) * sample.std(ddof=1) / len(sample) ** 0.5)


def _solve_bidder(game: Game, seed: int, rough: bool) -> Solution:
    overbidding, agent = Overbidding(game), _Always("bidder", Bid.OUTBID)
    plans = _plans(game, seed, grows=False, rough=rough)
    return _summary(game, lambda plan: (*overbidding.utilities(plan), 0.0), plans, agent)


def _plans(game: Game, seed: int, grows: bool, rough: bool) -> _Plans:
    keys, used_keys = iter(lane_keys(seed, Use.THEORY, 16)), []
    pools = affordable(game, _POOLS, 24, 16 * _POOLS)
    if game.market.demand.scheduled:  # Its many samples over time average out.
        pools = max(24, pools // 3)

    def planned(grid: np.ndarray, effort: Effort, guess: Plan | None) -> Plan:
        used_keys.append(next(keys))
        return best_plan(game, grid, effort, used_keys[-1], grows, guess)

    slight = Effort(max(16, pools // 4), replanning=1)
    pilot = planned(grids.first_grid(game, _POINTS * 2 // 3), slight, None)
    for _ in range(4):  # Zoom in until play is spread over many points.
        pilot = planned(grids.refined_grid(game, pilot, _POINTS // 2), slight, pilot)
        visits = np.array([pilot.best_visits, pilot.honest_visits]).sum(axis=1)
        if (visits > 1e-3).sum(axis=1).min() > 15:
            break
    if rough:
        return _Plans([pilot], [], [], [])

    def sampled(points: int, effort: Effort, samples: int) -> list[Plan]:
        grid, plans = grids.refined_grid(game, pilot, points), [pilot]
        for _ in range(samples):
            plans.append(planned(grid, effort, plans[-1]))
        return plans[1:]

    fine, relaxed = sampled(_POINTS, Effort(pools, replanning=4), _SAMPLES), []
    if game.is_miner and game.traits.sizes_vary and "select" in game.allow:
        effort = Effort(pools, replanning=4, relaxed=True)
        relaxed.append(best_plan(game, fine[-1].grid, effort, used_keys[-1], grows, fine[-1]))
    return _Plans(
        fine,
        sampled(_POINTS // 2, Effort(pools, replanning=2), 1),
        sampled(_POINTS, Effort(pools // 2, replanning=4), 1),
        relaxed,
    )


def _summary(
    game: Game, payoffs: Callable[[Plan], tuple[float, float, float]], plans: _Plans, agent: Any
) -> Solution:
    """The error adds up sampling noise at 99%, and what each approximation is seen to cost."""
    best, honest, shortfall = np.array([payoffs(plan) for group in plans for plan in group]).T
    absolute = game.is_nothing(honest.mean())
    unit = game.typical_fee if absolute else honest
    gains, cheaper, relaxed = np.split((best - honest) / unit, [_SAMPLES, _SAMPLES + 2])
    if not plans.few_pools:
        return Solution(max(0.0, float(gains[0])), absolute=absolute, agent=agent)
    error = _margin(gains) + np.abs(cheaper - gains.mean()).sum()
    error += (shortfall / unit)[:_SAMPLES].mean() + np.maximum(0, relaxed - gains[-1]).sum()
    return Solution(max(0.0, float(gains.mean())), float(error), absolute, agent=agent)
