"""One run of a learner on one task, as a cell does it."""

import contextlib
import hashlib
import uuid
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.play import examined
from dpp_gym.audit.probe import Detail, audit
from dpp_gym.engine.game import Game
from dpp_gym.engine.usage import Usage, counted_in
from dpp_gym.inputs import checks, errors, freezing, plugins
from dpp_gym.learning.dice import dice_left_alone
from dpp_gym.players.agents import Agent, require_role
from dpp_gym.players.finding import find_agent
from dpp_gym.players.guessing import holds_the_solvers
from dpp_gym.results import ProbeResult
from dpp_gym.settings import LearnSettings
from dpp_gym.studies.benchmark.keeping import as_policy
from dpp_gym.studies.benchmark.learners import LEARNERS, Learn


def find_learner(spec: Any) -> Learn:
    learn = spec
    if name := checks.spelt(spec, LEARNERS):
        learn = LEARNERS[name]
    elif found := plugins.split(spec):
        module = plugins.run_file("learner", found[0])
        learn = plugins.attribute("learner", module, found[1] or "learn")
    if not callable(learn):
        accepted = f"a function learn(task_id, steps, seed), a .py file, or {', '.join(LEARNERS)}"
        raise errors.refusal("the learner", spec, accepted + errors.suggestion(spec, LEARNERS))
    return learn


def fingerprint(learn: Learn) -> str:
    """Of a function's code and values. One that has none is never taken for another."""
    return hashlib.sha256(freezing.by_value(learn) or uuid.uuid4().bytes).hexdigest()


@dataclass(frozen=True)
class LearnerRun:
    task_id: str
    steps: int
    learn: Learn | None
    """None if the cell's agent names it, or is its file."""
    code: str = ""

    @property
    def __name__(self) -> str:
        """Part of the cell's key."""
        return f"{self.task_id} in {self.steps} steps {self.code}"

    def __call__(self, game: Game[LearnSettings], learner: str) -> dict[str, Any]:
        used, curve, last = Usage(), [], None
        for learned in self._agents(learner, game.settings.seed, used):
            with dice_left_alone(), counted_in(Usage()) as in_play:
                last = _scored(learned, game, used)
            used.uses_solver |= in_play.uses_solver  # An agent may ask the solver only when played.
            curve.append({"steps": used.steps, "gain": last.result["gain"]["mean"]})
        if last is None:
            raise ValueError("the learner is a generator that yields no agent")
        result = {"gain": last.result["gain"], "steps": used.steps, "notes": last.result["notes"]}
        policy = as_policy(last.agent, last.game)
        return result | {"curve": curve, "uses_solver": used.uses_solver, "policy": policy}

    def _agents(self, learner: str, seed: int, used: Usage) -> Iterator[Any]:
        """The agent that the learner returns, or each that it yields. Scoring is not counted."""
        with _as_the_learners(used):
            learned = (self.learn or find_learner(learner))(self.task_id, self.steps, seed)
        if not isinstance(learned, Generator):
            yield learned
            return
        agents = _with_the_returned(learned)
        while True:
            with _as_the_learners(used):
                agent = next(agents, agents)
            if agent is agents:
                return
            yield agent


def _with_the_returned(agents: Generator[Any, Any, Any]) -> Iterator[Any]:
    if (returned := (yield from agents)) is not None:
        yield returned


@contextlib.contextmanager
def _as_the_learners(used: Usage) -> Iterator[None]:
    try:
        with counted_in(used):
            yield
    except BaseException as error:  # A worker gets no Ctrl-C.
        raise ValueError(f"the learner raised {plugins.describe(error)}") from error


class _Scored(NamedTuple):
    agent: Agent
    game: Game[LearnSettings]
    result: ProbeResult


def _scored(learned: Any, game: Game[LearnSettings], used: Usage) -> _Scored:
    require_role(agent := find_agent(learned), game.player.role, "the task")
    used.uses_solver |= holds_the_solvers(agent)
    actions = used.actions or game.player.actions  # Unless the agent names its own
    # With or without memory, an agent is scored on the blocks that the optimum is for.
    game = agent.playing(game.changed(burn_in=game.window.burn_in, actions=actions))
    agent = examined(agent, game)
    return _Scored(agent, game, audit(Evidence(game), agent, Detail.GAIN).result)
