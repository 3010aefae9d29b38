"""`benchmark`: a learner's scores on the tasks, and one figure for all."""

import dataclasses
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from dpp_gym.inputs import checks, errors, paths, plugins
from dpp_gym.inputs.declaring import as_typed
from dpp_gym.report import records, storage
from dpp_gym.report.outline import outlined_by
from dpp_gym.report.storage import Out
from dpp_gym.results import Benchmark, BenchmarkRun, TaskScores
from dpp_gym.studies.benchmark import words
from dpp_gym.studies.benchmark.learners import GREEDY
from dpp_gym.studies.benchmark.one_run import LearnerRun, find_learner, fingerprint
from dpp_gym.studies.benchmark.scores import LOWEST_SCORE, aggregate, score_of
from dpp_gym.studies.sweep.cells import BASELINES, Cell
from dpp_gym.studies.sweep.ledger import Ledger, open_ledger
from dpp_gym.studies.sweep.points import Points
from dpp_gym.studies.sweep.user_files import user_files_of
from dpp_gym.tasks import TASKS

_SCORING = {"agent": BASELINES, "skip_solver": True, "episodes": 256}


@outlined_by(words.outline)
def benchmark(
    learn: Any,
    tasks: Any = None,
    seeds: int = 3,
    steps: int = 100_000,
    *,
    out: Out = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Benchmark:
    """Call `learn(task_id, steps, seed)` for each task and seed, and score the agent it returns.

    If `learn` yields agents, each is scored for the run's `curve`, and the last one counts.
    `learn` may also be a `.py` file that has one, or a built-in learner's name. Runs that are
    already in `out`, by default `runs/benchmark-` and the learner's name, are not done again. For a
    function the default is a new folder.
    """
    ids, steps, seeds = _task_ids(tasks), as_typed("steps", steps), as_typed("seeds", seeds)
    if checks.spelt(learn, [GREEDY]):
        ids = _miners_tasks(ids, are_asked_for=tasks is not None)
    name, cells = plugins.name_of(learn), _cells(learn, ids, steps, seeds)
    # Nobody can tell what a function reads, so it resumes only where its user asks for that.
    suffix = f"-{uuid.uuid4().hex[:8]}" if callable(learn) else ""
    folder = Path("runs", f"benchmark-{storage.file_stem(name)}{suffix}") if out is None else out
    with open_ledger(folder := paths.expanded(folder), "runs", jobs, scheduler, progress) as ledger:
        answers = ledger.answer(cells)
    runs = [_run(*pair, steps, ledger) for pair in zip(cells, answers, strict=True)]
    scores = [_task_scores(runs[first : first + seeds]) for first in range(0, len(runs), seeds)]
    score = aggregate(np.array([each["scores"] for each in scores]))
    document: Benchmark = {
        **storage.stamp(),
        "learner": name,
        "budget": steps,
        "score": score,
        "tasks": scores,
        "runs": runs,
        "failed": len(ledger.errors),
        "computed": ledger.computed,
        "caveats": words.caveats(runs, steps, score),
    }
    if unchecked := sum("uses_solver" not in answer for answer in answers if answer):
        document["caveats"].append(words.unchecked(unchecked))
    errors.Notices().give(note for run in runs for note in run["notes"])
    from dpp_gym.studies.benchmark.page import benchmark_page  # Loads Matplotlib.

    table = storage.to_csv(*records.as_table(records.records_of(document)))
    files = {"runs.csv": table, "report.html": benchmark_page(document)}
    return storage.save_run(folder, document, files)


def _task_ids(tasks: Any) -> list[str]:
    """A task may be named without its prefix, and then without its version."""
    if tasks is None:
        return list(TASKS)
    names = {words.name_of(key): key for key in TASKS}
    names |= {name: key for key in TASKS for name in (key, key.partition("/")[2])}
    asked = list(tasks) if isinstance(tasks, type(TASKS) | dict) else checks.listed(tasks)
    return list(dict.fromkeys(names[_spelt(task, names)] for task in asked or [tasks]))


def _miners_tasks(ids: list[str], are_asked_for: bool) -> list[str]:
    others = [key for key in ids if TASKS[key].settings["role"] != "miner"]
    if others and are_asked_for:
        raise errors.refusal("a task", others[0], f"a miner's, for the learner {GREEDY}")
    return [key for key in ids if key not in others]


def _spelt(task: Any, names: dict[str, str]) -> str:
    plain = {name.lower(): name for name in names}
    if name := checks.spelt(task, plain):
        return plain[name]
    accepted = f"one of {', '.join(map(words.name_of, TASKS))}"
    raise errors.refusal("a task", task, accepted + errors.suggestion(task, names))


def _cells(learn: Any, ids: list[str], steps: int, seeds: int) -> list[Cell]:
    function, points = find_learner(learn), Points(Path(), [])
    if isinstance(learn, str | os.PathLike):
        spec = os.fspath(learn)
        agent: Any = user_files_of(spec, []) if plugins.split(spec) else spec.lower()
        learner_run = LearnerRun("", steps, None)
    else:
        agent, learner_run = "", LearnerRun("", steps, function, fingerprint(function))
    return [
        dataclasses.replace(
            points.cell(TASKS[key].settings | _SCORING | {"seed": seed}),
            point={"id": key, "seed": seed},
            agent=agent,
            task=dataclasses.replace(learner_run, task_id=key),
        )
        for key in ids
        for seed in range(seeds)
    ]


def _run(cell: Cell, answer: Any, budget: int, ledger: Ledger) -> BenchmarkRun:
    """A run that an earlier release stored has only its gain, its steps and its notes."""
    answer, task_id = answer or {"gain": None, "steps": None, "notes": []}, cell.point["id"]
    gain, steps = answer["gain"], answer["steps"]
    curve = answer.get("curve", [{"steps": steps, "gain": gain["mean"]}] if gain else [])
    return {
        "id": task_id,
        "seed": cell.point["seed"],
        "score": score_of(task_id, gain["mean"]) if gain else LOWEST_SCORE,
        "gain": gain,
        "steps": steps,
        "over_budget": (steps or 0) > budget,
        "uses_solver": answer.get("uses_solver", False),
        "curve": [{"steps": at["steps"], "score": score_of(task_id, at["gain"])} for at in curve],
        "policy": answer.get("policy"),
        "error": ledger.errors.get(cell.key),
        "notes": answer["notes"] + ([words.USES_SOLVER] if answer.get("uses_solver") else []),
    }


def _task_scores(runs: list[BenchmarkRun]) -> TaskScores:
    return {
        "id": runs[0]["id"],
        "optimum": TASKS[runs[0]["id"]].optimum,
        "scores": [run["score"] for run in runs],
        "over_budget": any(run["over_budget"] for run in runs),
        "uses_solver": any(run["uses_solver"] for run in runs),
        "error": next(filter(None, (run["error"] for run in runs)), None),
    }
