"""A benchmark's scores in plain words."""

from collections.abc import Sequence

from dpp_gym.report.outline import Outline, ending
from dpp_gym.report.words import Rows, percent
from dpp_gym.results import Benchmark, BenchmarkRun


def name_of(task_id: str) -> str:
    return task_id.partition("/")[2].rpartition("-")[0]


def headline(document: Benchmark) -> str:
    score = document["score"]
    return (
        f"{document['learner']} scores {score['mean']:.2f} (99% interval {score['low']:.2f} to "
        f"{score['high']:.2f}) on a budget of {document['budget']:,} steps. Honest play scores 0, "
        "and the best possible 1."
    )


def task_rows(document: Benchmark) -> Rows:
    rows = []
    for task in document["tasks"]:
        runs = [run for run in document["runs"] if run["id"] == task["id"]]
        scores = ("failed" if run["error"] else f"{run['score']:.2f}" for run in runs)
        steps = (
            f"{max(run['steps'] or 0 for run in runs):,}{' (over)' if task['over_budget'] else ''}"
        )
        rows.append([name_of(task["id"]), percent(task["optimum"]), "  ".join(scores), steps])
    return ["task", "optimum", "score of each seed", "most steps"], rows


def caveats(runs: Sequence[BenchmarkRun], budget: int, seeds: int) -> list[str]:
    errors = (f"{name_of(run['id'])} failed: {run['error']}" for run in runs if run["error"])
    said = list(dict.fromkeys(errors))
    if said:
        said.append("A run that fails scores -1.")
    if over := sum(run["over_budget"] for run in runs):
        said.append(f"{over} of the {len(runs)} runs took more than the {budget:,} steps.")
    if seeds == 1:
        said.append("With one seed, the interval says nothing.")
    return said


def outline(document: Benchmark) -> Outline:
    yield task_rows(document)
    yield headline(document)
    yield from ending(document)
