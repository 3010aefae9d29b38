"""What a miner's stationary model leaves out, as parts of an estimate's error or as its doubt."""

from dataclasses import replace

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.players.lineups import lineup_of
from dpp_gym.results import ErrorSource, SolverReason
from dpp_gym.settings import AuditSettings
from dpp_gym.solver.answers import Estimate, Unsolved
from dpp_gym.solver.grid_solution import GridSolution
from dpp_gym.solver.proofs import burns_everything
from dpp_gym.solver.rare_pools import at_stake_in_crowds, most_at_stake, tips_left_to_chance
from dpp_gym.solver.replicates import Replicates, Replicator
from dpp_gym.solver.window_bounds import Bounds
from dpp_gym.solver.with_turns import depends_on_turns, solved_lookahead
from dpp_gym.theory.pools import beyond_the_strata

_ERROR_OF_A_GAP = 0.1  # As a part of the gap to an upper bound, which rests on one small sample
_MOST_AT_STAKE_WITH_SIZES = 20  # In honest blocks' revenue. Sizes are sampled, and not stratified.


def has_unsolved_turns(game: Game) -> bool:
    return depends_on_turns(game) and solved_lookahead(game) < game.settings.lookahead


def with_short_cuts(
    game: Game, estimate: Estimate, replicator: Replicator, replicates: Replicates
) -> Estimate:
    """A miner's estimate, with all that its stationary model leaves out in its error or doubt."""
    unit = game.share * (game.typical_fee if estimate.absolute else estimate.honest)
    tolerance = _tolerance_of(game)
    found = np.array(replicator.gaps(replicates.fine[-1])) / unit
    if found[0] > tolerance / 2 and not has_unsolved_turns(game):  # The grid's error may matter.
        finer = np.array(replicator.gaps(replicates.fine[-1], finer_by=2)) / unit
        found = finer + np.abs(finer - found)
    gaps = Bounds(*((1 + _ERROR_OF_A_GAP) * np.maximum(0.0, found)).tolist())
    # A gain that is bought in the burn-in cannot keep a game from being safe, so where the model
    # sees no gain, a bound on the whole episode will do.
    sees_a_gain = estimate.gain > tolerance
    gap = gaps.window if sees_a_gain else min(gaps.window, gaps.episode)
    if lineup_of(game):  # A profile can ruin the market in the burn-in, and leave nothing to gain.
        gap = max(gap, gaps.episode)
    by_lookahead = min(gap, gaps.endless) if has_unsolved_turns(game) else 0.0
    at_stake = most_at_stake(game, replicates.fine[-1]) / unit
    in_crowds = at_stake_in_crowds(game, replicates.fine[-1]) / unit
    in_tips = game.share * tips_left_to_chance(game) / unit
    errors: dict[ErrorSource, float] = {
        "window": gap - by_lookahead,
        "lookahead": by_lookahead,
        # A rare pool can change best play's revenue by what is at stake, and honest play's too.
        "rare_pools": 2 * (beyond_the_strata(replicator.deviations) * at_stake + in_crowds)
        + in_tips,
    }
    doubt: SolverReason | None = None
    if any(_may_climb(game, each) for each in replicates.endless):
        doubt = "gain_in_a_longer_run"
    elif not replicator.meets_every_row:
        doubt = "rows_not_sampled"
    elif game.traits.sizes_vary and at_stake > _MOST_AT_STAKE_WITH_SIZES:
        doubt = "rare_sizes_matter"
    endless_gain = max(_endless_gain(game, each) for each in replicates.endless) + gaps.endless
    return replace(
        estimate, errors={**estimate.errors, **errors}, endless_gain=endless_gain, doubt=doubt
    )


def _tolerance_of(game: Game) -> float:
    return getattr(game.settings, "tolerance", AuditSettings.tolerance)


def is_too_close(game: Game, answer: Estimate | Unsolved) -> bool:
    """Whether only the size of the samples keeps an upper bound above the tolerance."""
    if isinstance(answer, Unsolved) or answer.doubt:
        return False
    # Reaching one standard deviation further makes rare counts over a hundred times rarer.
    removable = answer.errors["sampling"] + 0.99 * answer.errors["rare_pools"]
    return answer.upper_bound - removable < _tolerance_of(game) < answer.upper_bound


def _endless_gain(game: Game, solution: GridSolution) -> float:
    best, honest = (each.endless_revenue / game.share for each in (solution.best, solution.honest))
    return (best - honest) / game.typical_fee if game.is_nothing(honest) else best / honest - 1


def _may_climb(game: Game, solution: GridSolution) -> bool:
    """Whether the miner can lift an honest price off its floor. No grid follows such a climb."""
    is_at_floor = game.is_nothing(solution.honest.endless_revenue / game.share)
    return is_at_floor and solution.leaves_floor and not burns_everything(game)
