"""What honest play shows about a game, whichever sample an audit happens to draw."""

import weakref

import numpy as np

from dpp_gym.audit import budget
from dpp_gym.audit.play import play
from dpp_gym.engine.batch import Metering
from dpp_gym.engine.calibration import Calibration, impurity
from dpp_gym.engine.game import Game
from dpp_gym.engine.layout import AGENT, OUTCOMES, TWIN
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.players.lineups import lineup_of
from dpp_gym.players.rollout import in_batches, lanes_at_once, roll_out
from dpp_gym.settings import AGENT_SETTINGS

_CLEARLY = 100  # A sample that earns this many times more than nothing needs no second look.
_PAYOFFS = weakref.WeakKeyDictionary[Calibration, dict[tuple, float]]()


def usual_payoff(game: Game, sampled: float, burn_in: int) -> float:
    """What the twin earns a decision: the `sampled` figure, unless that is close to nothing.

    Where payoffs are rare, a small sample may hold none. Whether gains are absolute, and so whether
    a game is vacuous, must not hang on that. So a large sample with a fixed seed then decides.
    """
    if not game.is_nothing(sampled / _CLEARLY):
        return sampled
    settings, known = game.settings, _PAYOFFS.setdefault(game.calibration, {})
    names = "role", "bids", "share", "run_length", "horizon", "patience", *AGENT_SETTINGS
    key = burn_in, *(getattr(settings, name, None) for name in names)
    if key not in known:
        known[key] = _payoff_in_a_large_sample(game, burn_in)
    return known[key]


def _payoff_in_a_large_sample(game: Game, burn_in: int) -> float:
    episodes = budget.for_usual_payoff(game)
    if rival := game.against:
        its_game = rival.as_rival(game.changed(against=None, burn_in=burn_in))
        totals = play(its_game, rival, 0, episodes, use=Use.THEORY).episodes
        return float(totals["payoff"].sum() / max(1, totals["decisions"].sum()))
    totals = _honest_totals(game, lane_keys(0, Use.THEORY, episodes), burn_in)
    if game.player.is_miner or game.settings.other_bidders:
        return float(totals["twin_payoff"].sum() / max(1, totals["decisions"].sum()))
    # The player is a bidder like all others, whose mean utility is known far better than its own.
    utility = totals["outcomes"][:, TWIN, OUTCOMES.index("bidders")].mean() / game.horizon
    return float(utility * game.settings.bids / np.mean(game.market.demand.levels))


def require_equal_twins(game: Game, episodes: int) -> None:
    """Refuse a user's mechanism under which honest play differs from its own twin.

    Hidden state may show only after many calls, so this plays as many episodes as an audit has.
    """
    if game.mechanism.declared.is_built_in or lineup_of(game):  # Rivals are honest in the twin.
        return
    totals = _honest_totals(game, lane_keys(0, Use.THEORY, episodes), game.window.burn_in)
    if not np.array_equal(totals["outcomes"][:, AGENT], totals["outcomes"][:, TWIN]):
        raise impurity(game)


def _honest_totals(game: Game, keys: np.ndarray, burn_in: int) -> np.ndarray:
    game, metering = game.played_by("menu"), Metering(burn_in, keeps_outcomes=True)
    batches = in_batches(len(keys), lanes_at_once(game))
    return np.concatenate([roll_out(game, keys[lanes], None, metering) for lanes in batches])
