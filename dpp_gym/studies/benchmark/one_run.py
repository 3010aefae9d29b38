"""One run of a learner on one task, as a cell does it."""

import hashlib
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dpp_gym.audit.evidence import Evidence
from dpp_gym.audit.play import examined
from dpp_gym.audit.probe import Detail, audit
from dpp_gym.engine.batch import counting_steps
from dpp_gym.engine.game import Game
from dpp_gym.inputs import checks, errors, freezing, plugins
from dpp_gym.players.agents import require_role
from dpp_gym.players.finding import find_agent
from dpp_gym.settings import LearnSettings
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

    def __call__(self, game: Game[LearnSettings], learner: str) -> Mapping[str, Any]:
        learn = self.learn or find_learner(learner)
        try:
            with counting_steps() as counter:
                learned = learn(self.task_id, self.steps, game.settings.seed)
        except (Exception, SystemExit) as error:
            raise ValueError(f"the learner raised {plugins.describe(error)}") from error
        require_role(agent := find_agent(learned), game.player.role, "the task")
        actions = counter.actions or game.player.actions  # Unless the agent names its own
        # With or without memory, an agent is scored on the blocks that the optimum is for.
        game = agent.playing(game.changed(burn_in=game.window.burn_in, actions=actions))
        result = audit(Evidence(game), examined(agent, game), Detail.GAIN).result
        return {"gain": result["gain"], "steps": counter.steps, "notes": result["notes"]}
