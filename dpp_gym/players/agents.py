"""Finding an agent by name or file."""

import inspect
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dpp_gym import checks, plugins
from dpp_gym.engine.game import Game
from dpp_gym.players.policy import Policy
from dpp_gym.settings import ROLES

BASELINES = {
    "miners.py": ("honest", "max-value", "min-value", "withholder", "padder", "random"),
    "bidders.py": ("truthful", "overbidder", "shader", "at-price"),
}
OPTIMAL = "optimal"
_FILE_OF = {name: file for file, names in BASELINES.items() for name in names}
# Installed, `agents/` lies inside the package. In a checkout it lies beside it.
_PACKAGE = Path(__file__).parents[1]
_BASELINE_FOLDER = (
    _PACKAGE / "agents" if (_PACKAGE / "agents").is_dir() else _PACKAGE.parent / "agents"
)


@dataclass(frozen=True, eq=False)
class Agent:
    """A user's function or object, with what is known about it."""

    name: str
    behaviour: Any
    role: str | None = None
    actions: str | None = None
    file: dict[str, str] | None = None
    spec: str | None = None
    """What another process loads it from, if it came from a Python file."""
    allow: tuple[str, ...] | None = None
    """When it stands in for others, the deviations that it may use. None: all."""

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[np.ndarray, Any]:
        """The action for one observation or a batch of them, as in Stable-Baselines3."""
        if hasattr(self.behaviour, "predict"):
            return self.behaviour.predict(observation, *args, **kwargs)
        if np.ndim(observation) > 1:
            return np.array([self.behaviour(row) for row in observation]), None
        return np.array(self.behaviour(observation)), None

    def __reduce_ex__(self, protocol: Any) -> Any:
        return (find_agent, (self.spec,)) if self.spec else super().__reduce_ex__(protocol)


def require_role(agent: Agent, role: str, setting: str = "role") -> None:
    """All kinds of bidder share their agents."""
    if agent.role and (role == "miner") != (agent.role == "miner"):
        raise ValueError(f"{setting} asks for a {role}, but agent {agent.name!r} is a {agent.role}")


def is_baseline(name: object) -> bool:
    return isinstance(name, str) and name in _FILE_OF


def baselines_for(game: Game) -> tuple[str, ...]:
    return BASELINES["miners.py" if game.is_miner else "bidders.py"]


def find_agent(agent: Any) -> Agent:
    """An agent from a baseline's name, `file.py`, `file.py:name`, a saved policy or an object."""
    if isinstance(agent, Agent):
        return agent
    if not isinstance(agent, str | os.PathLike):
        return _wrap(getattr(agent, "__name__", type(agent).__name__), agent, agent)
    spec = os.fspath(agent)
    if spec in _FILE_OF:
        module = plugins.run_file("agent", _BASELINE_FOLDER / _FILE_OF[spec])
        return Agent(spec, getattr(module, spec.replace("-", "_")), module.role, "menu", spec=spec)
    if found := plugins.split(spec):
        path, name = found
        module = plugins.run_file("agent", path)
        behaviour = plugins.attribute("agent", module, name or "agent")
        label = path.name + (f":{name}" if name else "")
        return _wrap(label, behaviour, module, file=plugins.fingerprint(path), spec=spec)
    if checks.is_file(spec):
        policy = Policy.load(path := checks.path(spec))
        return _wrap(path.name, policy, policy, file=plugins.fingerprint(path))
    names = [*_FILE_OF, OPTIMAL]
    accepted = f"one of {', '.join(names)}, a .py file or a saved policy"
    raise checks.refusal("agent", spec, accepted + checks.suggestion(spec, names))


def _wrap(name: str, behaviour: Any, home: Any, **source: Any) -> Agent:
    if inspect.isclass(behaviour) or not (hasattr(behaviour, "predict") or callable(behaviour)):
        accepted = "a function of one observation, or an instance with a predict method"
        raise checks.refusal("agent", behaviour, accepted)
    role, actions = (
        getattr(behaviour, key, getattr(home, key, None)) for key in ("role", "actions")
    )
    if role is not None:
        checks.one_of(f"the role of agent {name!r}", role, ROLES)
    declared = actions if isinstance(actions, str) and actions in ("menu", "raw") else None
    trained_for = behaviour.settings.get("allow") if isinstance(behaviour, Policy) else None
    return Agent(
        name, behaviour, role, declared, allow=trained_for and tuple(trained_for), **source
    )
