"""A miner's gain in the chain's own money."""

from numpy import ndarray

from dpp_gym.audit.gain import Gain
from dpp_gym.engine.game import AuditedGame
from dpp_gym.markets.files.transactions import BLOCK_SECONDS
from dpp_gym.results import Judgement, Worth

_YEAR = 365.25 * 24 * 3600  # seconds
_COINS = {"gwei": ("ETH", 1e-9), "sat/vB": ("BTC", 1e-8)}  # By the unit of prices


def worth_of(game: AuditedGame, episodes: ndarray, gain: Gain, judged: Judgement) -> Worth | None:
    """None unless the player is a miner, and a file gives the units of both prices and sizes."""
    if not game.player.is_miner or game.sizes != "file" or (prices := game.market.unit) is None:
        return None
    unit, coins = _COINS[prices]
    payoff = coins * float(episodes["twin_payoff"].mean()) / game.horizon
    # An absolute gain is in typical fees a decision.
    scale = coins * game.typical_fee * game.share if gain.absolute else payoff
    worth: Worth = {
        "unit": unit,
        "payoff": payoff,
        "gain": gain.mean * scale,
        "tips": "read" if game.tip == "file" else "assumed" if game.tip else None,
    }
    chains = float(BLOCK_SECONDS[prices]) if unit == "BTC" else game.mechanism.declared.block_time
    if block_time := game.settings.block_time or game.market.block_time or chains:
        a_year = scale * _YEAR / block_time
        worth["block_time"], worth["gain_a_year"] = block_time, gain.mean * a_year
        if (optimum := judged["optimal_gain"]) is not None:
            worth["most_a_year"] = (optimum + (judged["solver"]["error"] or 0)) * a_year
    return worth
