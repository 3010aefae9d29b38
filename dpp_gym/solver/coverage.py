"""Which games the solver covers. Nothing is covered by default.

Every setting, and every member of `Mechanism`, must be declared in this file: as one that changes
no payoff, as covered at every value, or in a limit that says at which values it is covered. While
one is not declared, every game is unsolved, and so none is `robust`.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from dpp_gym.engine.calibration import price_above_any_floor, rule_speed
from dpp_gym.engine.game import Game
from dpp_gym.mechanisms.base import MEMBERS
from dpp_gym.planning import size_search
from dpp_gym.players.lineups import lineup_of
from dpp_gym.players.opponents import doubts_about_opponents
from dpp_gym.results import SolverReason
from dpp_gym.solver import price_axis
from dpp_gym.solver.answers import Unsolved
from dpp_gym.solver.assumptions import reads_only_size
from dpp_gym.solver.memory import MOST_NUMBERS, explored
from dpp_gym.solver.opponents import faces_opponents
from dpp_gym.solver.samples import goes_by_size
from dpp_gym.solver.with_turns import depends_on_turns

MAX_SCHEDULE, MAX_SCHEDULE_WITH_MEMORY = 100_000, 10_000
_LONGEST_RUN_WITH_MOST_MEMORY = 8  # Each block of a run multiplies the states of a full grid.

_CHANGE_NO_PAYOFF = {
    # The solver's player sees the whole state and may take any allowed action.
    *("actions", "observe"),
    # Each of several markets is a game of its own.
    "markets",
    # How a game is measured, or learned in
    *("seed", "episodes", "tolerance", "skip_solver", "against", "trace", "jobs", "block_time"),
    *("steps", "hyper", "tensorboard", "seeds", "start_from", "rounds"),
    # A mechanism's labels, and its defaults for settings
    *("name", "file", "check_params", "welfare_guarantee", "miner_baseline", "usual_settings"),
}
_COVERED_AT_EVERY_VALUE = {
    # The model draws bidders from the engine's own tables.
    *("values", "demand_elasticity", "column", "block_column", "unit"),
    # The model builds, charges and prices blocks with the engine's own functions.
    *("capacity", "params", "alpha", "delta", "burn", "fake_bid_cap"),
    # The model has the miner's turns, the episode's start and window, and a myopic miner.
    *("share", "initial_price", "burn_in", "myopic"),
}
# The values of these settings are names. A new name is not covered until it is listed.
_COVERED_NAMES: dict[str, Callable[[Game], bool]] = {
    "allow": lambda game: (
        set(game.player.allow) <= {"select", "withhold", "pad", "overbid", "underbid", "wait"}
    ),
    "allocation": lambda game: game.allocation in ("rm", "mv", "own"),
    "sizes": lambda game: game.sizes in ("equal", "mixed", "file"),
}


class _Limit(NamedTuple):
    code: SolverReason
    declares: tuple[str, ...]
    """The settings and members of `Mechanism` that this limit is about."""
    is_exceeded: Callable[[Game], Any]
    details: Callable[[Game], Mapping[str, Any]] = lambda _: {}


_LIMITS_OF_PROOFS_AND_MODEL = (
    _Limit(
        "not_a_posted_price",
        (
            *("mechanism", "is_posted_price", "posts_price", "allocate", "payments"),
            *("limited_supply", "extra_bids", "shared_blocks"),
        ),
        lambda game: not game.mechanism.is_posted_price(),
    ),
    _Limit(
        "role",
        ("role", "bids"),
        lambda game: game.player.role not in ("miner", "bidder", "patient-bidder"),
    ),
    # The solver is asked about one of the `miners` at a time.
    _Limit("undeclared", ("miners",), lambda game: game.miners > 1, lambda _: {"names": "miners"}),
    _Limit("mempool", ("patience", "waiting_cost"), lambda game: game.patience),
    _Limit(
        "opponents",
        ("other_miners", "other_bidders"),
        lambda game: (
            game.settings.other_bidders or (game.has_opponents and not game.player.is_miner)
        ),
    ),
    _Limit(
        "bidder_tips",
        ("tip", "takes_tips"),
        lambda game: game.takes_tips and not game.player.is_miner,
    ),
)
# The proofs hold at any price, however it came about. The packing of a myopic miner's block is a
# mean over the prices of honest play.
_LIMITS_OF_PACKING = (_Limit("opponents", ("other_miners",), faces_opponents),)
_REPLAY = _Limit("replay", ("demand",), lambda game: game.market.demand.recorded is not None)
# The bound on a history tries few sizes of a block. That takes a rule without jumps, and demand
# that changes little from one size to the next.
_LIMITS_OF_A_HISTORY = (
    _Limit(
        "rule_on_a_history",
        ("next_price",),
        lambda game: game.has_memory or not game.mechanism.declared.is_built_in,
    ),
    _Limit(
        "too_elastic",
        ("demand_elasticity",),
        lambda game: game.settings.elasticity_used > _most_elasticity(game),
        lambda game: {"most": _most_elasticity(game)},
    ),
)
_LIMITS_OF_THE_GRID = (
    _Limit(
        "long_schedule",
        ("horizon",),
        lambda game: game.market.demand.scheduled and game.horizon > _longest_schedule(game),
        lambda game: {"blocks": _longest_schedule(game)},
    ),
    _Limit(
        "turns_on_a_schedule",
        ("run_length", "lookahead"),
        lambda game: game.market.demand.scheduled and depends_on_turns(game),
    ),
    _Limit(
        "opponents_over_time",
        ("other_miners",),
        lambda game: faces_opponents(game) and _depends_on_time(game),
    ),
    _Limit(
        "unfit_opponent",
        ("other_miners",),
        lambda game: faces_opponents(game) and _why_unfit(game),
        lambda game: {"how": _why_unfit(game)[0]},
    ),
    _Limit(
        "memory",
        ("next_price",),
        lambda game: game.has_memory and explored(game).numbers > MOST_NUMBERS,
        lambda game: {"numbers": explored(game).numbers},
    ),
    _Limit(
        "long_runs_with_memory",
        ("run_length",),
        lambda game: (
            game.has_memory
            and depends_on_turns(game)
            and game.settings.run_length > _LONGEST_RUN_WITH_MOST_MEMORY
            and explored(game).numbers == MOST_NUMBERS
        ),
        lambda _: {"blocks": _LONGEST_RUN_WITH_MOST_MEMORY},
    ),
    _Limit(
        "bidder_with_sizes",
        ("sizes",),
        lambda game: size_search.applies(game) and not game.player.is_miner,
    ),
    _Limit(
        "rule_reads_bids",
        ("next_price", "tip", "sizes"),
        lambda game: (
            goes_by_size(game) and not reads_only_size(game, price_axis.likely_prices(game))
        ),
    ),
)


def _depends_on_time(game: Game) -> bool:
    return game.knows_turns or game.market.demand.scheduled


def _why_unfit(game: Game) -> list[str]:
    if lineup := lineup_of(game):
        return [f"agent {agent.name!r} has memory" for agent in lineup.agents if agent.memory]
    return doubts_about_opponents(game)


def _most_elasticity(game: Game) -> float:
    """The elasticity of demand above which honest prices swing. A fixed price has none."""
    if game.mechanism.next_price is None:
        return math.inf
    return 2 / rule_speed(game, price_above_any_floor(game))


def _longest_schedule(game: Game) -> int:
    return MAX_SCHEDULE_WITH_MEMORY if game.has_memory else MAX_SCHEDULE


def undeclared(game: Game) -> list[str]:
    """The game's settings, and the members of `Mechanism`, of which this file says nothing."""
    limits = (*_LIMITS_OF_PROOFS_AND_MODEL, _REPLAY, *_LIMITS_OF_THE_GRID)
    declared = _CHANGE_NO_PAYOFF | _COVERED_AT_EVERY_VALUE | _COVERED_NAMES.keys()
    declared |= {name for limit in limits for name in limit.declares}
    unknown = [name for name in (*game.settings.names(), *MEMBERS) if name not in declared]
    return unknown + [name for name, is_listed in _COVERED_NAMES.items() if not is_listed(game)]


def outside_the_proofs(game: Game) -> Unsolved | None:
    """Why no method of the solver covers the game, or None."""
    if names := undeclared(game):
        return Unsolved("undeclared", {"names": ", ".join(names)})
    return _first_exceeded(_LIMITS_OF_PROOFS_AND_MODEL, game)


def outside_the_packing(game: Game) -> Unsolved | None:
    """Why the best packing of each block does not give a myopic miner's optimum, or None."""
    return outside_the_proofs(game) or _first_exceeded(_LIMITS_OF_PACKING, game)


def outside_the_grid(game: Game) -> Unsolved | None:
    """Why the model on a grid does not cover the game, or None."""
    return outside_the_proofs(game) or _first_exceeded((_REPLAY, *_LIMITS_OF_THE_GRID), game)


def outside_the_history(game: Game) -> Unsolved | None:
    """Why backward induction does not bound a far-sighted miner on a history, or None."""
    limits = _LIMITS_OF_A_HISTORY + _LIMITS_OF_THE_GRID
    return outside_the_proofs(game) or _first_exceeded(limits, game)


def outside_the_equilibrium(game: Game) -> Unsolved | None:
    """Why fictitious play does not cover several miners who each have this game, or None."""
    unsolved = outside_the_grid(game)
    return unsolved or (Unsolved("opponents_over_time") if _depends_on_time(game) else None)


def _first_exceeded(limits: tuple[_Limit, ...], game: Game) -> Unsolved | None:
    exceeded = (
        Unsolved(each.code, each.details(game)) for each in limits if each.is_exceeded(game)
    )
    return next(exceeded, None)
