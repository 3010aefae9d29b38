"""All that is inferred about a user's agent, where it does not declare it.

`described` reads the object, and `examined` watches it play. What they cannot be sure of ends up
in `notes_on`. No module outside this folder looks into an agent.
"""

import dataclasses
import inspect
from typing import TYPE_CHECKING, Any

from dpp_gym.inputs import checks, errors
from dpp_gym.players.agents import Agent, Memory
from dpp_gym.players.guessing.memory import (
    memory_at_any_price,
    memory_shown,
    reseed,
    shows_memory_as_opponent,
    snapshot_of,
)
from dpp_gym.players.guessing.snapshots import Snapshot, comes_from
from dpp_gym.players.policy import Policy
from dpp_gym.settings import ACTIONS, ROLES

if TYPE_CHECKING:
    from dpp_gym.players.guessing.models import Model

__all__ = ["carrying_over", "described", "examined", "holds_the_solvers", "notes_on"]
__all__ += ["memory_at_any_price", "reseed", "shows_memory_as_opponent", "snapshot_of"]

_MEMORY_NOTES = {
    Memory.STATE: "has memory, so it has no burn-in unless `burn_in` is set",
    Memory.OWN: "has memory, or random numbers that no `seed` method sets. So it is played in one "
    "environment, episode after episode, with no burn-in unless `burn_in` is set. That is slower, "
    "and can change its gain. If what it keeps never affects its play, declare `stateless = True`",
}
_NO_RESET = ". It has no `reset()`, so what it remembers carries over between episodes"
_RESET_WANTS_ARGUMENTS = "has a `reset` that needs arguments, so the audit cannot call it"
_RESET_IS_UNUSED = "declares `stateless`, so its `reset` is not called before each episode"
_CARRIES_OVER = (
    "changes from episode to episode, as a learner does. The interval takes episodes to be "
    "independent, so it may be too narrow, and the gain is a mean over that change. Freeze it"
)
_FOR_A_MODULE = (
    ". A torch.nn.Module needs a tensor, and an agent gets a NumPy array and returns an action. "
    "Wrap it, as in lambda seen: module(torch.as_tensor(seen)).argmax(-1)"
)
_NO_SETTINGS = (
    "does not say what it was trained with, so give those settings yourself. Without `allow`, "
    "outputs that it never trained are played too"
)


def described(name: str, behaviour: Any, home: Any) -> Agent:
    """The agent with what it declares, itself or in its `home`, and what its parts give away."""
    if isinstance(behaviour, Agent):  # A file may pass on what `load_agent` returns.
        return dataclasses.replace(behaviour, name=name)
    if inspect.isclass(behaviour) or not (hasattr(behaviour, "predict") or callable(behaviour)):
        accepted = "a function of one observation, or an instance with a predict method"
        raise errors.refusal("agent", behaviour, accepted)
    if isinstance(behaviour, Policy):
        known = behaviour.role, behaviour.actions
        return _trained_with(Agent(name, behaviour, *known, is_ours=True), behaviour.settings)
    owner = getattr(behaviour, "__self__", behaviour)
    role, actions, stateless, reset, wrappers = (
        getattr(owner, key, getattr(home, key, None))
        for key in ("role", "actions", "stateless", "reset", "wrappers")
    )
    agent = Agent(
        name,
        behaviour,
        role and checks.one_of(f"the role of agent {name!r}", role, ROLES),
        actions if isinstance(actions, str) and actions in ACTIONS else None,
        stateless=None if stateless is None else checks.flag("stateless", stateless),
        reset=reset if _is_hook(reset) else None,
    )
    if isinstance(wrappers, list | tuple) or callable(wrappers):  # Not Gymnasium's module.
        agent = agent.behind(wrappers)
    if model := _as_model(owner):
        role, actions = agent.role or model.role, agent.actions or model.actions
        agent = dataclasses.replace(agent, behaviour=model, model=model, role=role, actions=actions)
        if not model.settings:
            return _noting(agent, [_NO_SETTINGS])
        return _trained_with(agent, model.settings)
    if comes_from(behaviour, "torch") and not hasattr(behaviour, "predict"):
        agent = dataclasses.replace(agent, advice=_FOR_A_MODULE)
    notes = [] if agent.reset or not callable(reset) else [_RESET_WANTS_ARGUMENTS]
    if agent.reset and agent.stateless:
        notes.append(_RESET_IS_UNUSED)
    return _noting(agent, notes + _doubts_about_parts(behaviour))


def examined(agent: Agent, env: Any) -> Agent:
    """With its `memory`, from an episode of its `AgentsEnv`. Raises if it cannot be played."""
    model, is_named = agent.model, agent.wrappers is not None
    if obstacle := agent.obstacle or (model and model.misfit(env.outer)):
        raise ValueError(f"agent {agent.name!r} cannot be played faithfully: {obstacle}")
    if model and (doubt := model.doubt(env, is_named)):
        agent = _noting(agent, [doubt])
    if agent.stateless is not None or agent.memory == Memory.OWN:
        return dataclasses.replace(agent, memory=Memory.NONE if agent.stateless else Memory.OWN)
    return dataclasses.replace(agent, memory=max(memory_shown(agent, env), agent.memory))


def notes_on(agent: Agent) -> list[str]:
    """Who names wrappers or declares memory has asked for plain play, and is not told of it."""
    if agent.memory and agent.wrappers is None and agent.stateless is None:
        reset = "" if agent.reset or agent.memory == Memory.STATE else _NO_RESET
        agent = _noting(agent, [_MEMORY_NOTES[agent.memory] + reset])
    return list(agent.notes)


def _trained_with(agent: Agent, settings: dict[str, Any]) -> Agent:
    allow, observe = (tuple(settings.get(name) or ()) for name in ("allow", "observe"))
    return dataclasses.replace(agent, allow=allow or None, observe=observe)


def holds_the_solvers(agent: Agent) -> bool:
    """Whether it is the solver's agent, or has that among its parts."""
    parts = agent, *Snapshot(agent.own_objects).objects
    return any(isinstance(each, Agent) and each.is_solvers for each in parts)


def carrying_over(agent: Agent) -> Agent:
    """For an agent whose play in one episode has been seen to depend on earlier ones."""
    return _noting(agent, [_CARRIES_OVER])


def _noting(agent: Agent, notes: list[str]) -> Agent:
    said = (*agent.notes, *(f"agent {agent.name!r} {note}" for note in notes))
    return dataclasses.replace(agent, notes=tuple(dict.fromkeys(said)))


def _is_hook(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True


def _as_model(thing: Any) -> "Model | None":
    if not comes_from(thing, "stable_baselines3"):
        return None
    from dpp_gym.players.guessing.models import MODELS, Model

    return Model(thing) if isinstance(thing, MODELS) else None


def _doubts_about_parts(behaviour: Any) -> list[str]:
    """A user's code may add to what its model does, so nothing is assumed for it."""
    notes = []
    for model in filter(None, map(_as_model, Snapshot(behaviour).objects)):
        if allow := model.limits:
            notes.append(
                f"holds a model that was trained with allow={','.join(allow)!r}. Unless the audit "
                "has that setting too, outputs that it never trained are played"
            )
        if model.changes_observations:
            notes.append(
                "holds a model that was trained behind wrappers. Unless it applies them itself, "
                "pass the model alone, or the wrappers as `wrappers`"
            )
    return notes
