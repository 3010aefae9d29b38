"""The most that any allowed strategy gains, with the numerical error of that figure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.menu import Bid
from dpp_gym.solver import grids
from dpp_gym.solver.assumptions import Behaviour, examine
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


def solve_game(game: Game, seed: int) -> Solution:
    if reason := why_unsolved(game):
        return Solution(None, reason=reason)
    if _honesty_is_best(game):
        honest = _Always("miner", (0, 0, 0)) if game.is_miner else _Always("bidder", Bid.TRUTHFUL)
        return Solution(0.0, agent=honest)
    return _solve_miner(game, seed) if game.is_miner else _solve_bidder(game, seed)


def why_unsolved(game: Game) -> str | None:
    """What the settings alone say against the solver."""
    return _outside_the_model(game) or (None if _honesty_is_best(game) else _outside_the_grid(game))


def _honesty_is_best(game: Game) -> bool:
    """Two cases need no numbers. The honest block has the most real bids and no fake one, so it
    has the most revenue; and under RM every bid that reaches the price has the same chance.
    """
    if game.is_miner:
        return game.myopic
    return game.allocation == "rm" or "overbid" not in game.allow


def _outside_the_model(game: Game) -> str | None:
    if not game.mechanism.is_posted_price():
        return "it covers posted prices with RM or MV allocation, and this mechanism is not one"
    if game.role == "repeat-bidder":
        return "it covers myopic bidders only"
    if not game.is_plain:
        return "it covers one player among honest ones, with no mempool"
    return None


def _outside_the_grid(game: Game) -> str | None:
    if game.market.demand.recorded is not None:
        return "it needs random arrivals, and a replay has none (give the file as values instead)"
    if game.market.demand.scheduled and game.horizon > MAX_SCHEDULE:
        return f"it covers a schedule of at most {MAX_SCHEDULE:,} blocks"
    return None


class _Plans(NamedTuple):
    """From independent samples."""

    fine: list[Plan]
    half_grid: list[Plan]
    few_pools: list[Plan]


def _solve_miner(game: Game, seed: int) -> Solution:
    near = game.reference_price * np.geomspace(1 / 4, 4, 100)
    behaviour = examine(game, np.concatenate([near, near, grids.first_grid(game, 50)]))
    plans = _plans(game, seed, behaviour.grows)
    if not behaviour.broken:  # Once more, where best play really goes.
        again = examine(game, plans.fine[0].grid[plans.fine[0].best_visits.sum(axis=0) > 1e-5])
        if behaviour.grows and not again.grows:
            plans = _plans(game, seed, grows=False)
        behaviour = Behaviour(again.broken, behaviour.grows and again.grows)
    worth = np.mean([plan.worth for plan in plans.fine], axis=0)
    agent = OptimalMiner(game, plans.fine[0].grid, worth, behaviour.grows)
    if behaviour.broken:
        reason = f"the update rule {behaviour.broken}, and the search over blocks assumes otherwise"
        return Solution(None, reason=reason, agent=agent)
    share = game.settings.share

    def payoffs(plan: Plan) -> tuple[float, float, float]:
        return plan.best_revenue / share, plan.honest_revenue / share, plan.shortfall / share

    return _summary(game, payoffs, plans, agent)


def _solve_bidder(game: Game, seed: int) -> Solution:
    overbidding, agent = Overbidding(game), _Always("bidder", Bid.OUTBID)
    plans = _plans(game, seed, grows=False)
    return _summary(game, lambda plan: (*overbidding.utilities(plan), 0.0), plans, agent)


def _plans(game: Game, seed: int, grows: bool) -> _Plans:
    keys = iter(lane_keys(seed, Use.THEORY, 16))
    pools = affordable(game, _POOLS, 24, 16 * _POOLS)
    if game.market.demand.scheduled:  # Its many samples over time average out.
        pools = max(24, pools // 3)

    def planned(grid: np.ndarray, effort: Effort, guess: Plan | None) -> Plan:
        return best_plan(game, grid, effort, next(keys), grows, guess)

    rough = Effort(max(16, pools // 4), replanning=1)
    pilot = planned(grids.first_grid(game, _POINTS * 2 // 3), rough, None)
    for _ in range(4):  # Zoom in until play is spread over many points.
        pilot = planned(grids.refined_grid(game, pilot, _POINTS // 2), rough, pilot)
        visits = np.array([pilot.best_visits, pilot.honest_visits]).sum(axis=1)
        if (visits > 1e-3).sum(axis=1).min() > 15:
            break

    def sampled(points: int, effort: Effort, samples: int) -> list[Plan]:
        grid, plans = grids.refined_grid(game, pilot, points), [pilot]
        for _ in range(samples):
            plans.append(planned(grid, effort, plans[-1]))
        return plans[1:]

    return _Plans(
        sampled(_POINTS, Effort(pools, replanning=4), _SAMPLES),
        sampled(_POINTS // 2, Effort(pools, replanning=2), 1),
        sampled(_POINTS, Effort(pools // 2, replanning=4), 1),
    )


def _summary(
    game: Game, payoffs: Callable[[Plan], tuple[float, float, float]], plans: _Plans, agent: Any
) -> Solution:
    """The error adds up sampling noise at 99%, and what each approximation is seen to cost."""
    best, honest, shortfall = np.array([payoffs(plan) for group in plans for plan in group]).T
    absolute = game.is_nothing(honest.mean())
    unit = game.market.values.typical if absolute else honest
    gains, cheaper = np.split((best - honest) / unit, [_SAMPLES])
    noise = stdtrit(_SAMPLES - 1, 0.995) * gains.std(ddof=1) / _SAMPLES**0.5
    error = noise + np.abs(cheaper - gains.mean()).sum() + (shortfall / unit)[:_SAMPLES].mean()
    return Solution(max(0.0, float(gains.mean())), float(error), absolute, agent=agent)
