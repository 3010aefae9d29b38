"""Finding an agent by name or file."""

import dataclasses
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from dpp_gym import checks, plugins
from dpp_gym.engine.game import Game
from dpp_gym.players.policy import Policy
from dpp_gym.players.snapshots import Snapshot, comes_from
from dpp_gym.results import File
from dpp_gym.settings import ACTIONS, ROLES, deviations_of

if TYPE_CHECKING:
    from dpp_gym.players.models import Model

BASELINES = {
    "miners.py": (
        "honest",
        "max-value",
        "min-value",
        "withholder",
        "padder",
        "random",
        "packer",
        "picky",
    ),
    "bidders.py": ("truthful", "overbidder", "shader", "at-price"),
}
OPTIMAL, HOLDER = "optimal", "holder"
MADE_FOR_A_GAME = (OPTIMAL, HOLDER)
_FILE_OF = {name: file for file, names in BASELINES.items() for name in names}
# Installed, `agents/` lies inside the package. In a checkout it lies beside it.
_PACKAGE = Path(__file__).parents[1]
_BASELINE_FOLDER = (
    _PACKAGE / "agents" if (_PACKAGE / "agents").is_dir() else _PACKAGE.parent / "agents"
)


class Memory(IntEnum):
    NONE = 0
    STATE = 1  # It is in the state that `predict` returns, so episodes can run side by side.
    OWN = 2


@dataclass(frozen=True, eq=False)
class Agent:
    """A user's function or object, with what is known about it."""

    name: str
    behaviour: Any
    role: str | None = None
    actions: str | None = None
    file: File | None = None
    spec: str | None = None
    """What another process loads it from, if it came from a Python file."""
    allow: tuple[str, ...] | None = None
    """The deviations that it was trained to use. None: all."""
    is_ours: bool = False
    """A baseline, a policy or a solution, which is known to have no memory."""
    memory: Memory = Memory.NONE
    reset: Callable[[], Any] | None = None
    wrappers: tuple[Callable[[gymnasium.Env], gymnasium.Env], ...] | None = None
    """Those that the user names, innermost first. They replace a model's Gymnasium wrappers."""
    model: "Model | None" = None
    """The behaviour, if it is a Stable-Baselines3 model."""
    notes: tuple[str, ...] = ()
    """Reasons to doubt that it is played as its user means it."""

    @property
    def takes_seed(self) -> bool:
        return callable(getattr(self.behaviour, "seed", None))

    @property
    def takes_masks(self) -> bool:
        predict = getattr(self.model.model if self.model else self.behaviour, "predict", None)
        return predict is not None and "action_masks" in inspect.signature(predict).parameters

    @property
    def own_objects(self) -> Any:
        """Where it could keep memory. A model keeps all of its in the state of `predict`."""
        return None if self.is_ours or self.model else self.behaviour

    @property
    def is_wrapped(self) -> bool:
        return self.wrappers is not None or bool(self.model and self.model.is_wrapped)

    def burn_in(self, game: Game) -> int:
        """What has memory may act on the time, so it has a burn-in only if the user sets one."""
        is_set = getattr(game.settings, "burn_in", None) is not None
        return game.burn_in if is_set or not (self.is_wrapped or self.memory) else 0

    @property
    def obstacle(self) -> str | None:
        return self.model.obstacle() if self.model and self.wrappers is None else None

    def wrap(self, env: gymnasium.Env) -> gymnasium.Env:
        if self.wrappers is None:
            return self.model.wrap(env) if self.model else env
        for wrapper in self.wrappers:
            if not isinstance(env := wrapper(env), gymnasium.Env):
                raise TypeError(f"a wrapper must return an environment, not {env!r}")
        return env

    def behind(self, wrappers: Any) -> "Agent":
        listed = tuple(wrappers) if isinstance(wrappers, list | tuple) else (wrappers,)
        if not all(map(callable, listed)):
            accepted = "a function from an environment to a wrapped one, or a list of them"
            raise checks.refusal("wrappers", wrappers, accepted)
        return dataclasses.replace(self, wrappers=listed)

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[np.ndarray, Any]:
        """The action for one observation or a batch of them, as in Stable-Baselines3."""
        if hasattr(self.behaviour, "predict"):
            return self.behaviour.predict(observation, *args, **kwargs)
        if np.ndim(observation) > 1:
            return np.array([self.behaviour(row) for row in observation]), None
        return np.array(self.behaviour(observation)), None

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.spec is None:
            return super().__reduce_ex__(protocol)
        learned = {name: getattr(self, name) for name in ("memory", "wrappers", "notes")}
        return find_agent, (self.spec,), learned


def require_role(agent: Agent, role: str, setting: str = "role") -> None:
    """All kinds of bidder share their agents."""
    if agent.role and (role == "miner") != (agent.role == "miner"):
        raise ValueError(f"{setting} asks for a {role}, but agent {agent.name!r} is a {agent.role}")


def is_baseline(name: object) -> bool:
    return isinstance(name, str) and name in _FILE_OF


def baselines_for(game: Game) -> tuple[str, ...]:
    barred = ["packer"] * game.is_the_papers + ["picky"] * (not game.tip)
    names = BASELINES["miners.py" if game.is_miner else "bidders.py"]
    return tuple(name for name in names if name not in barred)


def find_agent(agent: Any) -> Agent:
    """An agent from a baseline's name, `file.py`, `file.py:name`, a saved policy or an object."""
    if isinstance(agent, Agent):
        return agent
    if not isinstance(agent, str | os.PathLike):
        return _wrap(getattr(agent, "__name__", type(agent).__name__), agent, agent)
    spec = os.fspath(agent)
    spec = spec if checks.is_file(spec) else checks.spelt(spec, _FILE_OF) or spec
    if spec in _FILE_OF:
        module = plugins.run_file("agent", _BASELINE_FOLDER / _FILE_OF[spec])
        behaviour = getattr(module, spec.replace("-", "_"))
        return Agent(spec, behaviour, module.role, "menu", spec=spec, is_ours=True)
    if found := plugins.split(spec):
        path, name = found
        module = plugins.run_file("agent", path)
        behaviour = plugins.attribute("agent", module, name or "agent")
        label = path.name + (f":{name}" if name else "")
        return _wrap(label, behaviour, module, file=plugins.fingerprint(path), spec=spec)
    if checks.is_file(spec):
        policy = Policy.load(path := checks.path(spec))
        return _wrap(path.name, policy, policy, file=plugins.fingerprint(path))
    if checks.spelt(spec, MADE_FOR_A_GAME):
        raise ValueError(f"agent {spec!r} is made for one player's game, so it cannot play here")
    names = [*_FILE_OF, *MADE_FOR_A_GAME]
    accepted = f"one of {', '.join(names)}, a .py file or a saved policy"
    raise checks.refusal("agent", spec, accepted + checks.suggestion(spec, names))


def _wrap(name: str, behaviour: Any, home: Any, **source: Any) -> Agent:
    if inspect.isclass(behaviour) or not (hasattr(behaviour, "predict") or callable(behaviour)):
        accepted = "a function of one observation, or an instance with a predict method"
        raise checks.refusal("agent", behaviour, accepted)
    if isinstance(behaviour, Policy):
        allow = behaviour.settings.get("allow")
        known = behaviour.role, behaviour.actions
        return Agent(name, behaviour, *known, allow=allow and tuple(allow), is_ours=True, **source)
    owner = getattr(behaviour, "__self__", behaviour)
    role, actions, reset, wrappers = (
        getattr(owner, key, getattr(home, key, None))
        for key in ("role", "actions", "reset", "wrappers")
    )
    if role is not None:
        role = checks.one_of(f"the role of agent {name!r}", role, ROLES)
    declared = actions if isinstance(actions, str) and actions in ACTIONS else None
    agent = Agent(
        name, behaviour, role, declared, reset=reset if _is_hook(reset) else None, **source
    )
    if isinstance(wrappers, list | tuple) or callable(wrappers):  # Not Gymnasium's module.
        agent = agent.behind(wrappers)
    if model := _as_model(owner):
        return _with_model(agent, model)
    notes = [] if agent.reset or not callable(reset) else [_RESET_WANTS_ARGUMENTS]
    notes += _doubts_about_parts(behaviour)
    return dataclasses.replace(agent, notes=tuple(f"agent {name!r} {note}" for note in notes))


_RESET_WANTS_ARGUMENTS = "has a `reset` that needs arguments, so the audit cannot call it"


def _is_hook(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True


def _as_model(thing: Any) -> "Model | None":
    if not comes_from(thing, "stable_baselines3"):
        return None
    from dpp_gym.players.models import MODELS, Model

    return Model(thing) if isinstance(thing, MODELS) else None


def _with_model(agent: Agent, model: "Model") -> Agent:
    allow = model.settings.get("allow")
    unknown = (
        f"agent {agent.name!r} does not say what it was trained with, so give those settings "
        "yourself. Without `allow`, outputs that it never trained are played too"
    )
    return dataclasses.replace(
        agent,
        behaviour=model,
        model=model,
        role=agent.role or model.role,
        actions=agent.actions or model.actions,
        allow=allow and tuple(allow),
        notes=() if model.settings else (unknown,),
    )


def _doubts_about_parts(behaviour: Any) -> list[str]:
    """A user's code may add to what its model does, so nothing is assumed for it."""
    notes = []
    for model in filter(None, map(_as_model, Snapshot(behaviour).objects)):
        allow = model.settings.get("allow")
        if allow and tuple(allow) != deviations_of(model.role):
            notes.append(
                f"holds a model that was trained with allow={','.join(allow)!r}. Unless the audit "
                "has that setting too, outputs that it never trained are played"
            )
        if model.changes_observations:
            notes.append(
                "holds a model that was trained behind wrappers. Unless it applies them itself, "
                "pass the model alone, or the wrappers as `wrappers`"
            )
    return list(dict.fromkeys(notes))
