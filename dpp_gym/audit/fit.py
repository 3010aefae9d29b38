"""Whether the solver's model fits the engine.

The solver's own error cannot show that, because all its replicates share the model's biases.
"""

from dataclasses import replace

from dpp_gym.audit.gain import gain_of, totals, window_interval
from dpp_gym.audit.honest_play import usual_payoff
from dpp_gym.audit.trials import SURE, Trial
from dpp_gym.audit.verdict import UNMODELLED_GAIN, unless_beaten
from dpp_gym.engine.game import Game
from dpp_gym.players.opponents import OpponentPolicy
from dpp_gym.results import ErrorSource
from dpp_gym.solver.answers import Answer, Estimate, Proved, Unsolved
from dpp_gym.solver.rare_pools import payoff_from_rare_values
from dpp_gym.theory.margins import UNSEEN_EVENTS

# How far play may differ from the model, beyond the solver's error and `UNMODELLED_GAIN`
_UNMODELLED_PAYOFF = 0.005  # As a part of the honest payoff
_LEAST_UNMODELLED_GAIN = 5e-5


def fitted(estimate: Answer, solvers: Trial) -> Answer:
    """The estimate in the unit of play, if the solver's agent and its twin earn what it says."""
    if not isinstance(estimate, Estimate):
        return estimate
    game, episodes, is_absolute = solvers.game, solvers.episodes, solvers.gain.absolute
    decisions = totals(episodes, "decisions")
    earned, low, high = window_interval(totals(episodes, "twin_payoff"), decisions, SURE)
    slack = estimate.honest_error + _UNMODELLED_PAYOFF * estimate.honest
    are_both_nothing = estimate.absolute and is_absolute
    if not (are_both_nothing or low - slack <= estimate.honest <= high + slack):
        details = {"expected": estimate.honest, "played": earned}
        return Unsolved("honest_payoff_differs", details, estimate.agent)

    solvers_unit = game.typical_fee if estimate.absolute else estimate.honest
    plays_unit = game.typical_fee if is_absolute else estimate.honest or earned
    scale = solvers_unit / plays_unit
    optimum, error = scale * estimate.gain, scale * estimate.error
    errors = {source: scale * part for source, part in estimate.errors.items()}
    if estimate.is_bound:  # No agent need earn a bound. `verdict` checks that none beats it.
        return replace(estimate, gain=optimum, errors=errors, absolute=is_absolute)
    played = gain_of(game, episodes, confidence=SURE)
    slack = error + UNMODELLED_GAIN * optimum + _LEAST_UNMODELLED_GAIN
    unseen = UNSEEN_EVENTS / decisions[0].sum()
    if not played.low - slack <= optimum <= played.high + slack + unseen:
        shown = ("{:.3g} abs" if played.absolute else "{:.3%}").format
        gains = {"expected": shown(optimum), "played": shown(played.mean)}
        return Unsolved("gain_differs", gains, estimate.agent)
    if not played.low <= optimum <= played.high + unseen:
        # Play has the last word on what the solver's agent earns. The upper bound does not fall.
        bound = max(optimum + error, played.high)
        optimum = max(0.0, min(max(optimum, played.low), played.high + unseen))
        below = optimum - played.low - scale * estimate.numerical_error
        errors["sampling"] += max(0.0, bound - optimum - error, below)
    endless_gain = scale * estimate.endless_gain
    return replace(
        estimate,
        gain=float(optimum),
        errors=errors,
        absolute=is_absolute,
        endless_gain=endless_gain,
    )


def over_a_rival(optimum: Answer, rival: Trial, game: Game) -> Answer:
    """The best gain over a rival, from an optimum and a rival's play that are over honest play."""
    if set(rival.game.player.allow) <= set(game.player.allow):
        optimum = unless_beaten(optimum, rival.measurement, rival.game.settings.tolerance)
    if isinstance(optimum, Unsolved):
        return optimum
    decisions, gain = rival.episodes["decisions"].sum(), rival.gain
    honest, rivals = (rival.episodes[key].sum() / decisions for key in ("twin_payoff", "payoff"))
    burn_in = int(rival.episodes["burn_in"][0])
    honest, rivals = usual_payoff(rival.game, honest, burn_in), usual_payoff(game, rivals, burn_in)
    if isinstance(optimum, Proved):
        optimum = Estimate(optimum.agent, 0.0, {}, gain.absolute, honest, honest_error=0.0)
    absolute = game.is_nothing(rivals)
    unit = game.typical_fee if gain.absolute else honest
    scale = unit / (game.typical_fee if absolute else rivals)
    over_rival = scale * (optimum.gain - gain.mean)
    margin = max(gain.mean - gain.low, gain.high - gain.mean) * (1 + abs(over_rival))
    # The rival may forgo all that comes from values too rare for its play to have met.
    bids = decisions * (min(game.market.demand.levels) if game.player.is_miner else 1)
    margin += payoff_from_rare_values(game, UNSEEN_EVENTS / max(1, bids)) / unit
    is_within = over_rival + scale * (optimum.error + margin) <= rival.game.settings.tolerance
    if is_within and (modelled := _extra_in_the_model(optimum, rival)) is not None:
        margin = max(margin, gain.mean - modelled / unit)
    errors: dict[ErrorSource, float] = {**optimum.errors, "rival": margin}
    return replace(
        optimum,
        gain=float(over_rival),
        errors={source: scale * part for source, part in errors.items()},
        absolute=absolute,
        endless_gain=scale * (optimum.endless_gain - gain.mean),
    )


def _extra_in_the_model(optimum: Estimate, rival: Trial) -> float | None:
    """The model has counts of bids and prices that play seldom meets, and a rival may err there."""
    agent = rival.agent
    if optimum.model is None or agent.memory or agent.is_wrapped:
        return None
    policy = OpponentPolicy(replace(agent, stateless=True), rival.game)
    return optimum.model.extra_revenue_of(policy)
