"""Playing all that could change a word, and freezing what that finds."""

from dpp_gym.audit import budget
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.findings import Findings
from dpp_gym.audit.gain import cut_effect, totals
from dpp_gym.audit.honest_play import require_equal_twins
from dpp_gym.audit.trials import Trial
from dpp_gym.audit.verdict import is_bounded
from dpp_gym.players.lineups import lineup_of
from dpp_gym.solver.answers import Answer, Unsolved
from dpp_gym.solver.proofs import burns_everything


def gather(
    evidence: Evidence, audited: Trial, for_a_report: bool, always_confirms: bool = False
) -> Findings:
    """Play and freeze. `always_confirms` extends the solver's trial even after a witness."""
    game = evidence.game
    confirms = always_confirms or not (evidence.is_witness(audited) or lineup_of(game))
    solvers = evidence.confirmed_trial if confirms else evidence.solvers_trial
    others = [solvers] if solvers else []
    needs_challengers = _needs_challengers(evidence, audited, solvers)
    if needs_challengers:
        others += evidence.challengers
        audited, *others = _played_until_decided(evidence, [audited, *others])
        solvers = others[0] if solvers else None
    shown = evidence.challengers_for_a_report if for_a_report and not needs_challengers else ()
    require_equal_twins(game, max(len(trial.episodes) for trial in (audited, *others)))
    return Findings(
        tolerance=game.settings.tolerance,
        audited=audited.measurement,
        others=tuple(trial.measurement for trial in others),
        for_the_report=tuple(trial.measurement for trial in shown),
        optimum=evidence.optimum_after(solvers),
        solver_sees_a_gain=evidence.solver_sees_a_gain,
        end_effect=_end_effect(solvers) if solvers else 0.0,
        nothing=game.nothing,
        burns_everything=burns_everything(game),
    )


def is_loose(optimum: Answer) -> bool:
    """Whether the optimum leaves so much room that a challenger may beat the solver's agent."""
    if isinstance(optimum, Unsolved):
        return True
    return optimum.numerical_error > 0.1 * optimum.gain or optimum.error > 0.5 * optimum.gain


def _needs_challengers(evidence: Evidence, audited: Trial, solvers: Trial | None) -> bool:
    """Challengers look for a witness where none is known, and test an optimum that is loose."""
    if evidence.game.settings.skip_solver or evidence.is_proved:
        return False
    if lineup_of(evidence.game):  # Play among rivals is slow, so only an equilibrium is tested.
        return is_bounded(evidence.optimum_after(solvers), evidence.game.settings.tolerance)
    if solvers and is_loose(evidence.optimum_after(solvers)):
        return True
    return not any(evidence.is_witness(trial) for trial in (audited, solvers) if trial)


def _played_until_decided(evidence: Evidence, trials: list[Trial]) -> list[Trial]:
    """Give our own agents more looks, the most promising first, until one is a witness."""
    trials = list(trials)
    # The audited agent may be among the others too, and is then played on only there.
    places = {trial.agent.name: place for place, trial in enumerate(trials)}
    ours = [place for place in places.values() if trials[place].agent.is_ours]
    for place in sorted(ours, key=lambda place: -trials[place].gain.mean):
        trial = trials[place]
        if not any(map(evidence.is_witness, trials)):
            trials[place] = trial.played_on(budget.most_to_decide(trial.game, trial.agent.plans))
    deviating = [place for place in ours if trials[place].gain.mean]
    if deviating and not any(map(evidence.is_witness, trials)):
        best = max(deviating, key=lambda place: trials[place].measurement.all_looks.mean)
        trials[best] = trials[best].narrowed()
    return trials


def _end_effect(solvers: Trial) -> float:
    if solvers.gain.absolute:
        return 0.0
    payoffs, decisions = (totals(solvers.episodes, name) for name in ("twin_payoff", "decisions"))
    return float(abs(cut_effect(payoffs, decisions)) * decisions[0].sum() / payoffs[0].sum())
