"""The page of a benchmark."""

from dpp_gym.report import pages
from dpp_gym.report.figures import COLOURS, Picture, new_figure, picture
from dpp_gym.results import Benchmark
from dpp_gym.studies.benchmark import words
from dpp_gym.tasks import TASKS


def benchmark_page(document: Benchmark) -> str:
    skills = [[words.name_of(each["id"]), TASKS[each["id"]].skill] for each in document["tasks"]]
    shown = {"skills": skills, "pictures": [_scores(document)]}
    return pages.render("benchmark/page.html", words=words, document=document, **shown)


def _scores(document: Benchmark) -> Picture:
    tasks, score = document["tasks"], document["score"]
    figure, (axes,) = new_figure(1, 6.4, 1.2 + 0.28 * len(tasks))
    axes.axvspan(score["low"], score["high"], color=COLOURS["agent"], alpha=0.15, linewidth=0)
    axes.axvline(0, color=COLOURS["honest"], label="honest")
    axes.axvline(score["mean"], color=COLOURS["agent"], label="all tasks")
    axes.axvline(1, color=COLOURS["optimal"], linestyle="--", label="best possible")
    for row, task in enumerate(tasks):
        axes.plot(task["scores"], [row] * len(task["scores"]), "ko", alpha=0.5)
    axes.set_yticks(range(len(tasks)), [words.name_of(task["id"]) for task in tasks])
    axes.set(xlabel="score: the gain divided by the optimum", ylim=(len(tasks) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return picture(figure, "A dot for each seed. The band is the interval of the score for all.")
