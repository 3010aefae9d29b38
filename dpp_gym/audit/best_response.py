"""The regret of one miner in a profile: what its best response gains over keeping to it."""

from dpp_gym.audit import budget
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.gathering import gather
from dpp_gym.audit.solving import searched_trial
from dpp_gym.audit.verdict import Regret, regret_in
from dpp_gym.engine.game import AuditedGame
from dpp_gym.players.lineups import lineup_of
from dpp_gym.solver.answers import Unsolved


def against_the_profile(seated: AuditedGame) -> AuditedGame:
    """A seated miner's game, with its gains measured against what the profile has it play."""
    lineup = lineup_of(seated)
    assert lineup
    return seated.changed(against=lineup.own, trace=0)


def regret_of(seated: AuditedGame) -> Regret:
    """By the solver's best response if play bears that out, and else by the search's."""
    evidence = Evidence(against_the_profile(seated))
    if isinstance(evidence.optimum, Unsolved) or not (trial := evidence.solvers_trial):
        trial = searched_trial(evidence, set_episodes=True)[0]
    trial = trial.played_on(budget.most_to_decide(trial.game, trial.agent.plans))
    return regret_in(gather(evidence, trial, for_a_report=False))
