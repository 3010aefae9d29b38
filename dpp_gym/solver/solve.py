"""The most that any allowed strategy gains in a game, by the method that suits its player."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.menu import Bid, Fit
from dpp_gym.players.lineups import lineup_of
from dpp_gym.report import steps
from dpp_gym.results import ErrorSource
from dpp_gym.solver import coverage, myopic_packing, price_axis
from dpp_gym.solver.answers import Answer, Estimate, Proved, Unsolved
from dpp_gym.solver.assumptions import Behaviour, behaviour_of
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.solver.history import bound_on_history
from dpp_gym.solver.memory_checks import how_memory_escapes
from dpp_gym.solver.opponents import UnfitOpponent
from dpp_gym.solver.overbidding import Overbidding
from dpp_gym.solver.proofs import honesty_is_best
from dpp_gym.solver.rare_pools import tips_left_to_chance
from dpp_gym.solver.replicates import Replicates, Replicator
from dpp_gym.solver.short_cuts import has_unsolved_turns, is_too_close, with_short_cuts
from dpp_gym.solver.solved_model import SolvedModel
from dpp_gym.solver.turn_bounds import MAX_BURN_IN
from dpp_gym.solver.turn_policies import NotConverged
from dpp_gym.solver.with_turns import solved_lookahead
from dpp_gym.theory.margins import UNSEEN_EVENTS, margin_of

_LEAST_ERROR = 0.01  # As a part of the gain. Replicates that agree more closely still share biases.

Payoffs = Callable[[GridSolution], tuple[float, float]]
"""From a solution, what best play and honest play each earn a decision."""


class _ConstantAgent:
    actions = "menu"

    def __init__(self, role: str, action: Any) -> None:
        self.role, self._action = role, np.array(action)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        shape = (*np.shape(observation)[:-1], *self._action.shape)
        return np.broadcast_to(self._action, shape).copy(), None


_HONEST_MINER = _ConstantAgent("miner", (0, 0, 0))
_PACKING_MINER = _ConstantAgent("miner", (0, 0, 0, Fit.PACKED, 0))
_TRUTHFUL_BIDDER = _ConstantAgent("bidder", Bid.TRUTHFUL)
_OUTBIDDER = _ConstantAgent("bidder", Bid.OUTBID)


@steps.step("solving")
def solve_game(game: Game, seed: int) -> Answer:
    if game.market.history and game.player.is_miner and not game.player.myopic:
        return coverage.outside_the_history(game) or bound_on_history(game)
    if unsolved := why_not_covered(game):
        return unsolved
    if honesty_is_best(game):
        return Proved(_HONEST_MINER if game.player.is_miner else _TRUTHFUL_BIDDER)
    if not game.player.is_miner:
        replicates = Replicator(game, seed, is_monotone=False).replicates()
        if escapes := _escapes(game, replicates.fine[0]):
            return Unsolved("rule_breaks_assumption", {"how": escapes}, _OUTBIDDER)
        return _estimate(game, _OUTBIDDER, replicates, Overbidding(game).utilities)
    if game.player.myopic:
        return _solve_myopic_miner(game, seed)
    try:
        answer = _solve_miner(game, seed, is_thorough=False)
        if is_too_close(game, answer) and not lineup_of(game):  # Rivals make samples dear.
            with steps.step("with larger samples"):
                return _solve_miner(game, seed, is_thorough=True)
        return answer
    except NotConverged:
        return Unsolved("turns_not_converged")
    except UnfitOpponent as error:
        return Unsolved("unfit_opponent", {"how": str(error)})


def why_not_covered(game: Game) -> Unsolved | None:
    """Why the solver has no optimum for the game, as far as is known before solving, or None."""
    if _needs_a_grid(game):
        return coverage.outside_the_grid(game)
    return None if honesty_is_best(game) else coverage.outside_the_packing(game)


def _needs_a_grid(game: Game) -> bool:
    return not (honesty_is_best(game) or (game.player.is_miner and game.player.myopic))


def _solve_myopic_miner(game: Game, seed: int) -> Estimate:
    myopic = myopic_packing.Revenues.of(game, seed)
    honest, packed, bound = myopic.means.T
    absolute = game.is_nothing(honest.mean())
    unit = np.full_like(honest, game.typical_fee) if absolute else honest
    gain, gap = (float(extra.sum() / unit.sum()) for extra in (packed - honest, bound - packed))
    # A block that the sample has not met may be as lucrative as the best one that it has.
    unseen = UNSEEN_EVENTS * myopic.most_in_a_block / myopic.blocks / unit.mean()
    errors: dict[ErrorSource, float] = {
        "sampling": margin_of((packed - honest - gain * unit) / unit.mean()),
        "packing": max(0.0, gap),
        "rare_pools": unseen + tips_left_to_chance(game) / unit.mean(),
    }
    return Estimate(_PACKING_MINER, gain, errors, absolute, honest.mean(), margin_of(honest))


def solve_without_bounds(game: Game, seed: int) -> "RoughGain | Unsolved":
    """A far-sighted miner's optimum, where no word rests on it."""
    if unsolved := why_not_covered(game):
        return unsolved
    try:
        found = _solve_miner(game, seed, is_thorough=False, with_bounds=False)
    except NotConverged:
        return Unsolved("turns_not_converged")
    return (
        found if isinstance(found, Unsolved) else RoughGain(found.gain, found.absolute, found.error)
    )


def _solve_miner(
    game: Game, seed: int, is_thorough: bool, with_bounds: bool = True
) -> Estimate | Unsolved:
    generator = np.random.default_rng(seed)
    rule = behaviour_of(game, price_axis.likely_prices(game), generator)
    replicator = Replicator(game, seed, rule.is_monotone, is_thorough)
    replicates = replicator.replicates()
    if not rule.broken:  # Test the rule once more, at the prices where best play really goes.
        first = replicates.fine[0]
        there = behaviour_of(game, first.grid.prices[first.best.visits > 1e-5], generator)
        if rule.is_monotone and not there.is_monotone:
            replicator = Replicator(game, seed, is_monotone=False, is_thorough=is_thorough)
            replicates = replicator.replicates()
        rule = Behaviour(there.broken, rule.is_monotone and there.is_monotone)
    fine = replicates.fine
    model = SolvedModel(game, replicator, fine, rule.is_monotone)
    if broken := rule.broken or _escapes(game, fine[0]):
        return Unsolved("rule_breaks_assumption", {"how": broken}, model.planner)
    if has_unsolved_turns(game) and game.window.burn_in > MAX_BURN_IN:
        limits = {"turns": solved_lookahead(game), "blocks": MAX_BURN_IN}
        return Unsolved("lookahead_not_bounded", limits, model.planner)
    # What the best policy does may pay only after the window.
    is_honest = all(each.extra_revenue < 0 for each in fine) and not lineup_of(game)
    agent = _HONEST_MINER if is_honest else model.planner
    estimate = replace(_estimate(game, agent, replicates, _miners_payoffs(game)), model=model)
    return with_short_cuts(game, estimate, replicator, replicates) if with_bounds else estimate


def _escapes(game: Game, solution: GridSolution) -> str | None:
    return how_memory_escapes(game, solution) if game.has_memory else None


def _miners_payoffs(game: Game) -> Payoffs:
    return lambda each: (each.best.revenue / game.share, each.honest.revenue / game.share)


class _Gains:
    """The gains of a game's solutions, in the unit that the `fine` ones call for."""

    def __init__(self, game: Game, fine: list[GridSolution], payoffs: Payoffs) -> None:
        self._payoffs, self._typical_fee = payoffs, game.typical_fee
        self.honest = float(np.mean([payoffs(each)[1] for each in fine]))
        self.absolute = game.is_nothing(self.honest)
        self.mean = max(0.0, float(np.mean([self.of(each) for each in fine])))

    def of(self, solution: GridSolution) -> float:
        best, honest = self._payoffs(solution)
        return (best - honest) / (self._typical_fee if self.absolute else honest or self.honest)


def _estimate(game: Game, agent: Any, replicates: Replicates, payoffs: Payoffs) -> Estimate:
    """The error adds up sampling noise, and what each approximation is seen to cost."""
    gains = _Gains(game, replicates.fine, payoffs)
    unit = game.share * (game.typical_fee if gains.absolute else gains.honest)
    residual = np.mean([each.residual for each in replicates.fine])
    sampling = max(_spread(replicates, gains.of), _LEAST_ERROR * gains.mean) + residual / unit
    last = gains.of(replicates.fine[-1])
    packing = sum(max(0, gains.of(each) - last) for each in replicates.relaxed)
    return Estimate(
        agent=agent,
        gain=gains.mean,
        errors={"sampling": float(sampling), "packing": float(packing)},
        absolute=gains.absolute,
        honest=gains.honest,
        honest_error=_spread(replicates, lambda each: payoffs(each)[1]),
    )


def _spread(replicates: Replicates, figure: Callable[[GridSolution], float]) -> float:
    """The margin of a figure's mean over the fine solutions, plus the cheaper ones' distances."""
    fine = np.array([figure(each) for each in replicates.fine])
    distances = sum(abs(figure(each) - fine.mean()) for each in replicates.cheaper)
    return margin_of(fine) + float(distances)


class RoughGain(NamedTuple):
    """A gain with no upper bound. It can rank rules, and is no `Answer`: no word rests on it."""

    gain: float
    absolute: bool
    sampling_error: float = math.inf


def solve_roughly(game: Game, seed: int) -> RoughGain | Unsolved:
    """Like `solve_game`, on one small sample."""
    if unsolved := why_not_covered(game):
        return unsolved
    if honesty_is_best(game):
        return RoughGain(0.0, absolute=False)
    if not _needs_a_grid(game):
        estimate = _solve_myopic_miner(game, seed)
        return RoughGain(estimate.gain, estimate.absolute)
    if game.player.is_miner:
        rule = behaviour_of(
            game, price_axis.likely_prices(game), np.random.default_rng(seed), rough=True
        )
        payoffs = _miners_payoffs(game)
    else:
        rule, payoffs = Behaviour(None, is_monotone=False), Overbidding(game).utilities
    if rule.broken:
        return Unsolved("rule_breaks_assumption", {"how": rule.broken})
    try:
        gains = _Gains(game, [Replicator(game, seed, rule.is_monotone).pilot], payoffs)
    except NotConverged:
        return Unsolved("turns_not_converged")
    except UnfitOpponent as error:
        return Unsolved("unfit_opponent", {"how": str(error)})
    return RoughGain(gains.mean, gains.absolute)
