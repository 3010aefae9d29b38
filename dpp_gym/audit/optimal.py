"""The solver's strategy as an agent among the others."""

from typing import Any

from dpp_gym import checks
from dpp_gym.engine.game import game_for
from dpp_gym.players.agents import OPTIMAL, Agent, find_agent
from dpp_gym.settings import ROLES
from dpp_gym.solver.solution import Solution, solve_game


def solved_agent(solution: Solution) -> Agent:
    if solution.agent is None:
        raise ValueError(f"agent {OPTIMAL!r} needs the solver, but {solution.reason}")
    name = "best-found" if solution.gain is None else OPTIMAL
    return Agent(name, solution.agent, solution.agent.role, solution.agent.actions, is_ours=True)


def is_optimal(agent: Any) -> bool:
    return checks.spelt(agent, [OPTIMAL]) is not None


def load_agent(agent: Any, **settings: Any) -> Agent:
    """An agent from a baseline's name, `file.py`, `file.py:name`, a saved policy or an object.

    `optimal` is solved for the game that the `settings` describe. Its `actions` attribute says
    which kind of environment it plays in.
    """
    if is_optimal(agent):
        return solved_agent(solve_game(game_for(ROLES, settings), seed=0))
    if settings:
        raise ValueError(f"only the agent {OPTIMAL!r} takes settings, such as {min(settings)!r}")
    return find_agent(agent)
