"""The best deviation that can be had: the solver's, or else the best that a search finds."""

from dpp_gym.audit import budget, menu_search
from dpp_gym.audit.choosing import choose
from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.gathering import is_loose
from dpp_gym.audit.holder import why_no_holder
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.probe import Detail, Probe, probe_of
from dpp_gym.audit.racing import shortened
from dpp_gym.audit.trials import Trial
from dpp_gym.engine import usage
from dpp_gym.engine.game import AuditedGame
from dpp_gym.players.agents import Agent
from dpp_gym.players.finding import baselines_for, find_agent
from dpp_gym.results import Search, Selection
from dpp_gym.solver.answers import Unsolved, is_a_bound


def audit_optimal(game: AuditedGame, detail: Detail, set_episodes: bool) -> Probe:
    """Solve the game and play the solution, or else search.

    With `set_episodes`, the user has left their number open. The audit then has few episodes, and
    more only where those are too few to show a gain that the solver sees.
    """
    usage.note_solver()
    episodes = budget.for_audit_of_built_in(game) if set_episodes else game.settings.episodes
    evidence = Evidence(game, episodes)
    if isinstance(evidence.optimum, Unsolved) or _is_outdone(evidence):
        return _audit_searched(evidence, detail, set_episodes)
    first_look = evidence.solvers_trial
    if set_episodes and first_look and (confirmed := evidence.confirmed_trial):
        has_shown = confirmed.measurement.deciding.low > game.settings.tolerance
        episodes = len((confirmed if has_shown else first_look).episodes)
    if first_look and episodes == len(first_look.episodes):
        audited = Trial(
            first_look.game.changed(episodes=episodes), first_look.agent, first_look.played
        )
    else:
        audited = _trial(evidence, solved_agent(evidence.proposal), episodes)
    probe = probe_of(evidence, audited, detail, always_confirms=set_episodes)
    # Released programs expect a search in these games.
    if game.has_memory or game.has_opponents or game.market.history:
        probe.result["candidates"] = {audited.agent.name: probe.result["gain"]}
        probe.result["search"] = {"tried": 0, "moves": []}
    return probe


def audit_holder(game: AuditedGame, detail: Detail, set_episodes: bool) -> Probe:
    evidence = Evidence(game)
    episodes = budget.for_audit_of_built_in(game) if set_episodes else game.settings.episodes
    return probe_of(evidence, _trial(evidence, evidence.holder, episodes), detail)


def _trial(evidence: Evidence, agent: Agent, episodes: int) -> Trial:
    game = evidence.game.changed(episodes=episodes)
    traced, valued_by = game.settings.trace, evidence.for_a_trace
    return Trial.of(game, agent, episodes, in_detail=True, traced=traced, valued_by=valued_by)


def _is_outdone(evidence: Evidence) -> bool:
    """Whether another agent does clearly better than the solver's agent."""
    solvers, optimum = evidence.solvers_trial, evidence.optimum
    if not solvers or isinstance(optimum, Unsolved):
        return False
    if is_a_bound(optimum) and solvers.gain.high < 0:  # Honest play does better.
        return True
    is_far_below = is_a_bound(optimum) and solvers.gain.high < optimum.gain / 2
    if not (is_far_below or is_loose(optimum)):
        return False
    return any(
        each.gain.low > solvers.gain.mean
        for each in filter(evidence.is_witness, evidence.challengers)
    )


def searched(evidence: Evidence) -> tuple[Agent, Selection, Search]:
    """The best agent that play alone finds."""
    game, settings = evidence.game, evidence.game.settings
    short = shortened(game, "menu")
    strategy, tried = menu_search.search_menu(short.changed(against=None), settings.seed)
    candidates = [find_agent(name) for name in baselines_for(game)]
    if strategy.moves:
        candidates.append(Agent("searched", strategy, game.player.role, "menu", is_ours=True))
    if game.takes_tips and not game.player.is_miner:
        candidates.append(menu_search.tiny_tipper(game))
    if evidence.proposal.agent:
        candidates.append(solved_agent(evidence.proposal))
    if evidence.rival and evidence.rival.name not in [each.name for each in candidates]:
        candidates.append(evidence.rival)
    episodes = budget.for_each_candidate(short, len(candidates))
    if not why_no_holder(game):
        candidates.append(evidence.holder)
    best, selection = choose(short, candidates, episodes)
    return best, selection, strategy.record(tried)


def searched_trial(evidence: Evidence, set_episodes: bool) -> tuple[Trial, Selection, Search]:
    """The best agent that play alone finds, measured afresh."""
    game, settings = evidence.game, evidence.game.settings
    (best, selection, search), episodes = searched(evidence), settings.episodes
    if set_episodes:
        episodes = budget.for_audit_of_searched(
            game, game.player.is_miner and best.actions == "raw"
        )
    trial = _trial(evidence, best, episodes)
    if set_episodes and trial.episodes_to_narrow:
        trial = _trial(evidence, best, trial.episodes_to_narrow)
    if trial.gain.high < 0:  # It won on short episodes, and loses on those that count.
        selection["candidates"][best.name] = trial.gain.record()
        baseline = evidence.rival or find_agent(baselines_for(game)[0])
        trial = _trial(evidence, baseline, episodes)
    return trial, selection, search


def _audit_searched(evidence: Evidence, detail: Detail, set_episodes: bool) -> Probe:
    trial, selection, search = searched_trial(evidence, set_episodes)
    probe = probe_of(evidence, trial, detail)
    probe.result.update(selection)
    probe.result["search"] = search
    return probe
