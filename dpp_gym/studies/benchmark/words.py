"""A benchmark's scores in plain words."""

from collections.abc import Sequence
from statistics import fmean

from dpp_gym.report.outline import Outline, ending
from dpp_gym.report.words import Rows, percent
from dpp_gym.results import Benchmark, BenchmarkRun, Interval
from dpp_gym.studies.benchmark import yardsticks
from dpp_gym.studies.benchmark.scores import has_interval
from dpp_gym.tasks import TASKS

USES_SOLVER = "the learner took the solver's agent or its values, so its score shows no learning"
_MARKS = {"over_budget": "went over that budget", "uses_solver": "used the solver"}


def name_of(task_id: str) -> str:
    return task_id.partition("/")[2].rpartition("-")[0]


def headline(document: Benchmark) -> str:
    score, tasks = document["score"], document["tasks"]
    interval = ""
    if has_interval(score):
        interval = f" (99% interval {score['low']:z.2f} to {score['high']:z.2f})"
    where = f"all {len(TASKS)} tasks"
    if len(tasks) < len(TASKS):
        names = ", ".join(name_of(task["id"]) for task in tasks)
        where = f"only {len(tasks)} of the {len(TASKS)} tasks ({names})"
    said = (
        f"{document['learner']} scores {score['mean']:z.2f}{interval} on {where}, with a budget of "
        f"{document['budget']:,} steps."
    )
    if marks := [text for key, text in _MARKS.items() if any(task.get(key) for task in tasks)]:
        said += f" It {' and '.join(marks)}."
    return f"{said} Honest play scores 0, and the best possible 1."


def task_rows(document: Benchmark) -> Rows:
    rows = []
    for task in document["tasks"]:
        runs = [run for run in document["runs"] if run["id"] == task["id"]]
        name, mean = name_of(task["id"]), fmean(task["scores"])
        means = mean, yardsticks.CONSTANT.get(name), yardsticks.GREEDY.get(name)
        scores = "  ".join("failed" if run["error"] else f"{run['score']:z.2f}" for run in runs)
        steps = f"{max(run['steps'] or 0 for run in runs):,}"
        steps += " (over)" if task["over_budget"] else ""
        steps += " (solver)" if task["uses_solver"] else ""
        shown = ("" if each is None else f"{each:z.2f}" for each in means)
        rows.append([name, percent(task["optimum"]), *shown, scores, steps])
    return [
        "task",
        "optimum",
        "score",
        "constant",
        "greedy",
        "score of each seed",
        "most steps",
    ], rows


def caveats(runs: Sequence[BenchmarkRun], budget: int, score: Interval) -> list[str]:
    errors = (f"{name_of(run['id'])} failed: {run['error']}" for run in runs if run["error"])
    said = list(dict.fromkeys(errors))
    if said:
        said.append("A run that fails scores -1.")
    if over := sum(run["over_budget"] for run in runs):
        said.append(f"{over} of the {len(runs)} runs took more than the {budget:,} steps.")
    if not has_interval(score):
        said.append("There is no interval: with so few seeds and tasks, any score is possible.")
    return said


def unchecked(runs: int) -> str:
    return f"{runs} of the runs are from a release that did not mark those that use the solver."


def outline(document: Benchmark) -> Outline:
    yield headline(document)
    yield task_rows(document)
    yield from ending(document)
