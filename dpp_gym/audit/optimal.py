"""Loading agents, including the two that are made for one game: the solver's, and the holder."""

import dataclasses
from typing import Any, TypeVar

from dpp_gym.audit.holder import holder_for
from dpp_gym.audit.play import examined
from dpp_gym.engine import usage
from dpp_gym.engine.game import AuditedGame, Game
from dpp_gym.players.agents import Agent, require_role
from dpp_gym.players.finding import (
    EQUILIBRIUM,
    HOLDER,
    MADE_FOR_A_GAME,
    OPTIMAL,
    find_agent,
    made_for_a_game,
)
from dpp_gym.players.games import Games
from dpp_gym.players.lineups import alone
from dpp_gym.players.policy import Policy
from dpp_gym.players.restoring import restored
from dpp_gym.settings import ROLES, AuditSettings
from dpp_gym.solver.answers import Answer, Unsolved, is_a_bound
from dpp_gym.solver.equilibrium import Equilibrium, solve_equilibrium
from dpp_gym.solver.solve import solve_game

Audited = TypeVar("Audited", bound=AuditedGame)


def solved_agent(answer: Answer) -> Agent:
    is_solved = not (isinstance(answer, Unsolved) or is_a_bound(answer))
    if isinstance(answer, Unsolved) and answer.agent is None:
        raise ValueError(f"agent {OPTIMAL!r} needs the solver, but {answer.reason}")
    name = OPTIMAL if is_solved else "best-found"
    return Agent(
        name, answer.agent, answer.agent.role, answer.agent.actions, is_ours=True, is_solvers=True
    )


def equilibrium_agent(found: Equilibrium | Unsolved) -> Agent:
    if isinstance(found, Unsolved):
        raise ValueError(f"agent {OPTIMAL!r} needs the solver, but {found.reason}")
    return Agent(
        EQUILIBRIUM,
        found.agent,
        found.agent.role,
        found.agent.actions,
        is_ours=True,
        is_solvers=True,
    )


def made_for(game: Game, name: str, seed: int) -> Agent:
    if name == OPTIMAL:
        usage.note_solver()
    if game.miners > 1 and name == OPTIMAL:
        return equilibrium_agent(solve_equilibrium(game, seed))
    return (
        holder_for(alone(game) if game.miners > 1 else game)
        if name == HOLDER
        else solved_agent(solve_game(game, seed))
    )


def with_rival(game: Audited) -> Audited:
    """The game with its rival, `against`, ready to play, and with a window that suits the rival."""
    if (rival := game.settings.against) is None:
        return game
    if name := made_for_a_game(rival):
        made = made_for(game.changed(against=None), name, game.settings.seed)
        rival = dataclasses.replace(made, allow=game.player.allow)
    require_role(rival, game.player.role, "against")
    rival = dataclasses.replace(rival, actions=rival.actions or game.player.actions)
    rival = examined(rival, rival.as_rival(game.changed(against=None)))
    window = {} if rival.burn_in(game) == game.window.burn_in else {"burn_in": 0}
    return game.changed(against=rival, **window)


def load_agent(agent: Any, **settings: Any) -> Agent:
    """An agent from a baseline's name, `file.py`, `file.py:name`, a saved policy or an object.

    `optimal` and `holder` are made for the game that the `settings` describe. Their `actions`
    attribute says which kind of environment they play in. With `miners`, `optimal` is their
    equilibrium strategy. A saved policy that aims at a price
    takes those of its settings that have changed, or that it does not hold.
    """
    if name := made_for_a_game(agent):
        miners = settings.pop("miners", None)
        game, *others = Games(ROLES, settings).each
        if others:
            raise ValueError(f"agent {name!r} is made for one market, so it takes no markets")
        if miners is not None:
            game = Game(AuditSettings(**game.settings.keywords(), miners=miners), game.market)
        return made_for(game, name, seed=0)
    found = find_agent(agent)
    if isinstance(policy := found.behaviour, Policy) and (settings or policy.targeting):
        try:
            return found.in_game(Games(ROLES, restored(policy, settings)).each[0])
        except ValueError:
            if (
                settings
            ):  # Without any, the policy can still be audited, and will say what it lacks.
                raise
    if settings:
        takers = f"saved policies and the agents {' and '.join(map(repr, MADE_FOR_A_GAME))}"
        raise ValueError(f"only {takers} take settings, such as {min(settings)!r}")
    return found
