"""Copies of a user's agent, so that no play changes it and no two miners share its memory."""

import dataclasses
import functools
from typing import Any

import numpy as np

from dpp_gym.engine.game import Game
from dpp_gym.inputs import freezing
from dpp_gym.players import guessing
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.asking import Asker
from dpp_gym.players.spaces import action_masks, action_space

_REMEDY = "Keep it in the agent's own attributes, or let `predict` return it as its state"


def copy_of(agent: Agent) -> Agent:
    """The agent itself, if it cannot be copied or has nothing to copy."""
    if agent.own_objects is None:
        return agent
    if agent.reload:
        fresh = agent.reload()
    else:
        behaviour = freezing.separate(agent.behaviour)
        fresh = guessing.described(agent.name, behaviour, behaviour)
    return dataclasses.replace(agent, behaviour=fresh.behaviour, reset=fresh.reset)


def shared_memory(agent: Agent) -> ValueError:
    return ValueError(
        f"agent {agent.name!r} has memory that its copies share, as in a module or a class, or it "
        f"cannot be copied. But each miner needs a memory of its own. {_REMEDY}"
    )


def in_copies(agent: Agent, game: Game) -> Agent:
    """An agent with memory of its own, as one whose state is a new copy of it for each player."""
    copies = _Copies(agent, agent.playing(game))
    own: dict[str, Any] = {"reset": None, "reload": None, "stateless": None}
    return dataclasses.replace(agent, behaviour=copies, memory=Memory.STATE, **own)


class _Copies:
    def __init__(self, agent: Agent, game: Game) -> None:
        self._agent, self._shape = agent, action_space(game).shape
        self._masks = functools.cache(lambda: action_masks(game))
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    def predict(self, observation: np.ndarray, state: Asker | None = None) -> tuple[Any, Asker]:
        if np.ndim(observation) > 1:
            raise ValueError("a copy plays one player")
        if state is None:
            state = Asker(copy := copy_of(self._agent), self._shape, self._masks)
            guessing.reseed(copy, self._agent, self._generator)
            state.seed(int(self._generator.integers(2**32)))
            state.begin()
        return state.one(observation), state
