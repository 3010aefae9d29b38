"""The best deviation that can be had: the solver's, or where it has none, the best one found."""

from dpp_gym.audit import menu_search
from dpp_gym.audit.choosing import choose
from dpp_gym.audit.optimal import solved_agent
from dpp_gym.audit.probe import SECONDS_TO_MEASURE, Detail, Probe, audit, solution_for
from dpp_gym.engine.game import AuditedGame
from dpp_gym.players.agents import Agent, baselines_for, find_agent
from dpp_gym.solver.solution import Solution

_SECONDS_TO_CHOOSE = 6
_TURNS_TO_CHECK = 80_000


def audit_optimal(game: AuditedGame, detail: Detail, set_episodes: bool) -> Probe:
    """Solve the game and check the solution by playing it, or else search.

    The optimal miner searches every block, which is slow. So if it may `set_episodes`, it plays
    few, and plays more only where those are too few to confirm a gain that the solver sees.
    """
    settings = game.settings
    solution = solution_for(game)
    if solution.gain is None:
        return _audit_searched(game, solution, detail, set_episodes)
    agent = solved_agent(solution)
    if set_episodes and game.is_miner:
        turns = game.share * (game.burn_in + game.horizon)
        episodes = min(settings.episodes, max(24, round(_TURNS_TO_CHECK / turns)))
        probe = audit(game.changed(episodes=episodes), agent, solution, detail)
        should_pay = solution.gain - solution.error > settings.tolerance
        if not should_pay or probe.result["verdict"] == "profitable":
            return probe
        game = game.changed(episodes=6 * episodes)
    return audit(game, agent, solution, detail)


def _audit_searched(
    game: AuditedGame, solution: Solution, detail: Detail, set_episodes: bool
) -> Probe:
    settings = game.settings
    short = menu_search.shortened(game)
    strategy, tried = menu_search.search_menu(short, settings.seed)
    candidates = [find_agent(name) for name in baselines_for(game)]
    if strategy.moves:
        candidates.append(Agent("searched", strategy, game.role, "menu", is_ours=True))
    if game.mechanism.takes_tips and not game.is_miner:
        candidates.append(menu_search.tiny_tipper(game))
    if solution.agent:
        candidates.append(solved_agent(solution))
    episodes = menu_search.affordable_episodes(short, _SECONDS_TO_CHOOSE / len(candidates))
    best, choice = choose(short, candidates, min(512, max(4, episodes)))
    if set_episodes:
        episodes = menu_search.affordable_episodes(game, SECONDS_TO_MEASURE)
        game = game.changed(episodes=min(settings.episodes, max(8, episodes)))
    probe = audit(game, best, solution, detail, has_searched=True)
    probe.result.update(choice)
    probe.result["search"] = strategy.record(tried)
    return probe
