"""Finding out how an agent must be played, if the audit is to see what its user would."""

import dataclasses
from typing import Any

import numpy as np

from dpp_gym.audit.play import Stage
from dpp_gym.audit.trace import Tracer
from dpp_gym.engine.game import Game
from dpp_gym.engine.streams import Use, lane_keys
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.asking import Asker, Responder
from dpp_gym.players.snapshots import Snapshot
from dpp_gym.players.spaces import ActionReader

_MOST_STEPS = 1000
_NOTES = {
    Memory.STATE: "has memory, so it has no burn-in unless `burn_in` is set",
    Memory.OWN: "has memory, or random numbers that no `seed` method sets. So it is played in one "
    "environment, episode after episode, with no burn-in unless `burn_in` is set. That is slower",
}
_HIDDEN_WRAPPERS = (
    "does not show which wrappers it was trained behind, so some may be missing here. Load the "
    "whole model with its environment, or pass `wrappers`, as [] if there were none"
)
_NO_RESET = ". It has no `reset()`, so what it remembers carries over between episodes"


def examined(agent: Agent, game: Game) -> Agent:
    """The agent with its `memory`, from one episode. Raises if it cannot be played faithfully."""
    if agent.is_ours:
        return agent
    if agent.obstacle:
        raise ValueError(f"agent {agent.name!r} cannot be played faithfully: {agent.obstacle}")
    stage = Stage(game, agent, Tracer(False))
    _require_fit(agent, stage)
    memory = Memory.OWN if agent.memory == Memory.OWN else _memory_shown(agent, stage)
    return dataclasses.replace(agent, memory=max(memory, agent.memory))


def snapshot_of(agent: Agent) -> Snapshot:
    """What to compare before and after play, for memory that is written too seldom to be seen."""
    Asker(agent, None).seed(0)
    return Snapshot(None if agent.memory == Memory.OWN else agent.own_objects)


def notes_on(agent: Agent) -> list[str]:
    notes = [*agent.notes]
    if agent.model and not agent.model.shows_wrappers and agent.wrappers is None:
        notes.append(f"agent {agent.name!r} {_HIDDEN_WRAPPERS}")
    if agent.memory and agent.wrappers is None:  # Who names wrappers has asked for plain play.
        reset = "" if agent.reset or agent.memory == Memory.STATE else _NO_RESET
        notes.append(f"agent {agent.name!r} {_NOTES[agent.memory]}{reset}")
    return notes


def _require_fit(agent: Agent, stage: Stage) -> None:
    if agent.model is None:
        return
    trained = agent.model.shape, agent.model.model.action_space
    offered = stage.outer.observation_space.shape, stage.outer.action_space
    if trained != offered:
        raise ValueError(
            f"agent {agent.name!r} cannot be played faithfully: it was trained on observations of "
            f"shape {trained[0]} and the actions {trained[1]}, and this game has {offered[0]} and "
            f"{offered[1]}. Give the settings that it was trained with. If it was trained behind "
            "wrappers, load it with its environment, or pass them as `wrappers`"
        )


def _memory_shown(agent: Agent, stage: Stage) -> Memory:
    asker = stage.asker()
    asker.seed(0)
    asker.begin()
    observation, running = stage.begin(lane_keys(0, Use.VALIDATION, 1), 0), True
    seen, answers, memory = [], [], Memory.NONE  # type: ignore[var-annotated]
    while running and len(seen) < _MOST_STEPS:
        seen.append(np.array(observation))
        action = asker.one(observation)
        answers.append(np.array(action))
        observation, running = stage.advance(action)
        # The first call may set things up. Later looks thin out, because each has its cost.
        if len(seen) == 1:
            own, state = Snapshot(agent.own_objects), Snapshot(asker.state)
            if agent.reset or own.holds_iterator:
                return Memory.OWN
        elif len(seen).bit_count() == 1 or not running:
            if own.differs_from(Snapshot(agent.own_objects)):
                return Memory.OWN
            memory = Memory.STATE if state.differs_from(Snapshot(asker.state)) else memory
    if agent.is_wrapped or agent.takes_seed or _repeats(agent, stage.batch.game, seen, answers):
        return memory
    return Memory.OWN


def _repeats(agent: Agent, game: Game, seen: list[Any], answers: list[Any]) -> bool:
    """Whether it answers that episode the same way with another one beside it."""
    respond = Responder(agent, game, 0)
    again = [respond(np.array(pair))[1].copy() for pair in zip(seen[::-1], seen, strict=True)]
    # A network rounds a batch differently from a single row.
    reader = ActionReader(game, 1)
    return np.allclose(again, [reader.one(each)[0].copy() for each in answers], atol=1e-4)
