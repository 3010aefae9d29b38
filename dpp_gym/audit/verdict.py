"""The words of every command. The solver proposes, and play decides."""

from dpp_gym.audit import fit
from dpp_gym.audit.evidence import SECONDS_TO_MEASURE, Evidence
from dpp_gym.audit.gain import cut_effect, totals
from dpp_gym.audit.trials import Trial
from dpp_gym.engine.game import AuditedGame
from dpp_gym.results import Judgement, Overall, ProbeResult, Verdict
from dpp_gym.solver.solution import Solution, burns_everything

_SECONDS_TO_CONFIRM = 30
_LOOSE = 0.1  # An optimum with a larger part of it in doubt does not spare the challengers.


def judge(evidence: Evidence, audited: Trial, shows_challengers: bool) -> Judgement:
    """What all the evidence says of the mechanism, and what its own play says of one agent."""
    tolerance = evidence.game.settings.tolerance
    others = _other_trials(evidence, audited, shows_challengers)
    witness, optimum = _witness(evidence, audited, others), evidence.optimum
    for trial in filter(evidence.counts, (audited, *others)):
        optimum = fit.unless_beaten(optimum, trial)
    doubt = _doubt(evidence, optimum) if optimum.most <= tolerance else None
    is_safe = optimum.most <= tolerance and not doubt

    overall: Overall = "exploitable" if witness else "robust" if is_safe else "unknown"
    if not witness and audited.gain.absolute and _earns_nothing(evidence.game, optimum, is_safe):
        overall = "vacuous"
    verdict: Verdict = "robust" if is_safe else "none_found"
    if witness is audited and audited.gain.low > tolerance:
        verdict = "profitable"
    best, error = optimum.gain, None if optimum.gain is None else optimum.error
    is_worth_reaching = best is not None and best > max(optimum.error, tolerance)
    judgement: Judgement = {
        "overall": overall,
        "witness": witness.agent.name if witness else None,
        "verdict": verdict,
        "optimal_gain": best,
        "reached": audited.gain.mean / best if best and is_worth_reaching else None,
        "solver": {"error": error, "reason": optimum.reason or doubt},
    }
    gains = {each.agent.name: each.gain for each in others}
    if witness and verdict != "profitable":
        gains[witness.agent.name] = witness.last_gain
    if gains or shows_challengers:
        judgement["baselines"] = {name: gain.record() for name, gain in gains.items()}
    return judgement


def _other_trials(evidence: Evidence, audited: Trial, shows_challengers: bool) -> list[Trial]:
    """Those that the words or the report need, played for as long as that can change a word."""
    if evidence.game.settings.skip_solver:
        return evidence.challengers if shows_challengers else []
    own = evidence.solvers_trial
    trials = [own] if own else []
    if not evidence.is_witness(audited):
        confirm_optimum(evidence)
    is_proved = evidence.proposal.gain is not None and not own
    is_decided = _witness(evidence, audited, trials) is not None
    if shows_challengers or not (is_proved or is_decided) or (own and is_loose(evidence.optimum)):
        trials += evidence.challengers
    by_name = {each.agent.name: each for each in (audited, *trials)}
    for trial in sorted(by_name.values(), key=lambda each: -each.gain.mean):
        if trial.agent.is_ours and not (is_proved or _witness(evidence, audited, trials)):
            trial.play_on(SECONDS_TO_MEASURE)
    return trials


def confirm_optimum(evidence: Evidence) -> None:
    """Where the solver sees a gain, play its agent until that shows."""
    own, best = evidence.solvers_trial, evidence.optimum.gain
    if own and best and best > evidence.game.settings.tolerance:
        own.play_on(_SECONDS_TO_CONFIRM, best)


def is_loose(optimum: Solution) -> bool:
    return optimum.gain is None or optimum.error > _LOOSE * optimum.gain


def _witness(evidence: Evidence, audited: Trial, others: list[Trial]) -> Trial | None:
    if evidence.is_witness(audited):
        return audited
    winners = filter(evidence.is_witness, others)
    return max(winners, key=lambda each: each.last_gain.mean, default=None)


def _doubt(evidence: Evidence, optimum: Solution) -> str | None:
    """Why an optimum within the tolerance does not make the mechanism robust."""
    own, tolerance = evidence.solvers_trial, evidence.game.settings.tolerance
    if optimum.endless_gain > tolerance:
        return "a miner may gain in a longer run than this. Raise burn_in or horizon to see"
    if own and not own.gain.absolute:
        payoffs, decisions = (totals(own.episodes, name) for name in ("twin_payoff", "decisions"))
        cut = abs(cut_effect(payoffs, decisions)) * decisions[0].sum() / payoffs[0].sum()
        if cut > tolerance:
            return "it matters where an episode ends, as when prices cycle. Raise horizon"
    return None


def _earns_nothing(game: AuditedGame, optimum: Solution, is_safe: bool) -> bool:
    """Whether best play earns nothing, given that honest play earns nothing."""
    is_nothing = is_safe and game.is_nothing((optimum.gain or 0) * game.typical_fee)
    return is_nothing or burns_everything(game)


def witness_gain(result: ProbeResult) -> float:
    """As it was measured in play."""
    return result.get("baselines", {}).get(result["witness"] or "", result["gain"])["mean"]
