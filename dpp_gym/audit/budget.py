"""How many episodes anything plays, where the user has not said.

A budget is given in seconds, and counted by a rough model of cost and not by the clock. So a seed
gives the same result on a fast machine and on a slow one.

`plans` says that the agent searches over blocks at each of its turns, which is slow.
"""

import math
from enum import Enum

from dpp_gym.engine.game import AuditedGame, Game
from dpp_gym.players.lineups import lineup_of
from dpp_gym.settings import MAX_ENVS, AuditSettings, SimulateSettings

_SECONDS_TO_MEASURE = 5
_SECONDS_TO_CONFIRM = 30
_SECONDS_TO_CHOOSE = 6
_SECONDS_A_PLAY_OFF = 12
_MINERS_DECISIONS, _BIDDERS_DECISIONS = 40_000, 400_000  # Enough to check the solver's model
_BLOCKS_TO_MEASURE = 80_000  # A miner's own blocks, in the audit of `solve`
_FEWEST_TURNS = 20
_FEWEST_REPLAYED = 24


class Race(Enum):
    """The seconds for one race among the strategies of a search."""

    FIND_HOLDER = 1.2
    REFINE_HOLDER = 0.6
    POLISH_HOLDER = 3
    MENU_MOVES = 4


def affordable(game: Game, seconds: float, plans: bool = False) -> int:
    """The episodes that take about that long."""
    return int(seconds * 1e6 / _microseconds_a_block(game, plans) / game.window.end)


def _microseconds_a_block(game: Game, plans: bool) -> float:
    mechanism, settings = game.mechanism, game.settings
    a_bid = 0.005 + 0.015 * (not game.is_plain) + 0.012 * (mechanism.payments is not None)
    a_bid += 0.012 * game.takes_tips + 0.01 * game.is_sized + 0.04 * bool(game.market.history)
    a_bid += 0.07 * (mechanism.allocate is not None or not mechanism.limited_supply)
    microseconds = 1 + a_bid * game.most_pending + 5 * (settings.other_miners is not None)
    microseconds += 2 * game.most_bidders * (settings.other_bidders is not None)
    if lineup := lineup_of(game):
        for agent, seats in lineup.rivals.items():
            a_turn = _microseconds_a_plan(game) if agent.plans else 20 * (not agent.is_ours)
            microseconds += seats * game.share * a_turn
    if rival := game.against:
        microseconds = 2 * microseconds + 20 * (not rival.is_ours)
    if plans:
        microseconds += game.joint_share * _microseconds_a_plan(game)
    return microseconds


def _microseconds_a_plan(game: Game) -> float:
    a_turn = 2 + 0.1 * game.slots * (1 + 2 * game.is_sized) + 0.02 * game.most_pending
    if (game.miners > 1 or lineup_of(game)) and 0 < game.burn < 1 and "pad" in game.player.allow:
        a_turn *= 3  # Near a tie about fake bids, as in an equilibrium, the search prunes little.
    return a_turn + 200 * game.native_rules[0].runs_in_python


def for_solvers_agent(game: Game, at_least: int) -> int:
    """The first look at the solver's agent, which checks the solver's model."""
    player = game.player
    decisions = _MINERS_DECISIONS if player.is_miner else _BIDDERS_DECISIONS
    plans = player.is_miner and not player.myopic
    episodes = min(
        _with_decisions(game, decisions), 512, affordable(game, _SECONDS_TO_MEASURE, plans)
    )
    return max(episodes, 16, at_least, _fewest(game))


def for_challenger(game: AuditedGame, plans: bool) -> int:
    """The first look at a baseline or a holder."""
    seconds = 1 if plans else _SECONDS_TO_MEASURE
    episodes = min(game.settings.episodes, 64, max(8, affordable(game, seconds, plans)))
    return max(episodes, _fewest(game))


def for_a_brief_report(game: AuditedGame) -> int:
    """A challenger that decides nothing, in the report of a training."""
    return min(game.settings.episodes, 16)


def most_to_decide(game: Game, plans: bool) -> int:
    """All looks together, at an agent whose interval holds the tolerance."""
    return min(MAX_ENVS, affordable(game, _SECONDS_TO_MEASURE, plans))


def most_to_confirm(game: Game, plans: bool) -> int:
    """All looks together at the solver's agent, where the solver sees a gain."""
    return min(MAX_ENVS, affordable(game, _SECONDS_TO_CONFIRM, plans))


def for_audit_of_built_in(game: AuditedGame) -> int:
    """The audit of the solver's agent or of the holder."""
    settings = game.settings
    if not game.player.is_miner:
        return settings.episodes
    enough = round(_BLOCKS_TO_MEASURE / (game.share * game.window.end))
    if game.market.history:  # A history's episodes differ in little but whose turn it is.
        enough = 0
    return min(settings.episodes, max(24, settings.trace, enough))


def for_audit_of_searched(game: AuditedGame, plans: bool) -> int:
    """The audit of the best agent that a search has found, or of an equilibrium."""
    settings = game.settings
    enough = affordable(game, _SECONDS_TO_MEASURE, plans)
    return min(settings.episodes, max(8, settings.trace, enough))


def to_narrow(game: AuditedGame, low: float, high: float, episodes: int, plans: bool) -> int:
    """With a mempool, where play is all the evidence: the episodes for the best agent, or 0.

    If its interval holds the tolerance, they bring the margin down to half of that.
    """
    tolerance = game.settings.tolerance
    if not (game.patience and low <= tolerance < high):
        return 0
    wanted = episodes * ((high - low) / (tolerance or 1e-9)) ** 2
    more = int(min(wanted, most_to_confirm(game, plans)))
    return more if more > 1.5 * episodes else 0


def for_drift(game: Game, audited: int, plans: bool) -> int:
    """The replay of an audit's episodes with one kind of deviation made honest."""
    if game.patience:
        audited = min(audited, max(AuditSettings.episodes, most_to_decide(game, plans)))
    if not plans:
        return audited
    return max(min(audited, _FEWEST_REPLAYED), audited // len(game.player.allow))


def for_honest_market(game: AuditedGame) -> int:
    """The honest market's off-chain gains, which stand beside a `robust`."""
    return min(game.settings.episodes, SimulateSettings.episodes)


def for_usual_payoff(game: Game) -> int:
    """Honest play, to see whether it earns anything at all."""
    return max(8, _fewest(game), min(affordable(game, 0.3), 4096))


def for_race(game: Game, race: Race, plans: bool = False, part: float = 1.0) -> int:
    """All entrants of one race together, with that `part` of its seconds."""
    return affordable(game, part * race.value, plans)


def for_honest_observations(game: Game) -> int:
    """Honest play, to see in which ranges of the observation a search should try moves."""
    return min(32, max(2, affordable(game, 0.5)))


def for_each_candidate(game: Game, candidates: int) -> int:
    """The choice among the agents that a search has found."""
    return min(512, max(4, affordable(game, _SECONDS_TO_CHOOSE / candidates)))


def for_play_off(game: Game, at_least: int) -> int:
    """Each finalist of a training that has made a second attempt."""
    return max(at_least, min(affordable(game, _SECONDS_A_PLAY_OFF, plans=True), 512))


def _fewest(game: Game) -> int:
    """Enough episodes that the player has some turns in them."""
    run_length = game.settings.run_length if game.player.is_miner else 1
    return _with_decisions(game, _FEWEST_TURNS * min(run_length, game.horizon))


def _with_decisions(game: Game, decisions: int) -> int:
    return math.ceil(decisions / game.horizon / (game.share if game.player.is_miner else 1))
