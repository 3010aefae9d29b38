"""The page of a benchmark."""

import math

from matplotlib.ticker import EngFormatter

from dpp_gym.report import pages
from dpp_gym.report.figures import COLOURS, Picture, new_figure, picture
from dpp_gym.results import Benchmark
from dpp_gym.studies.benchmark import words, yardsticks
from dpp_gym.studies.benchmark.scores import has_interval
from dpp_gym.tasks import TASKS

_COLUMNS = 5
_YARDSTICKS = {
    "constant": (yardsticks.CONSTANT, "x", COLOURS["warning"]),
    "greedy": (yardsticks.GREEDY, "+", COLOURS["optimal"]),
}


def benchmark_page(document: Benchmark) -> str:
    skills = [[words.name_of(each["id"]), TASKS[each["id"]].skill] for each in document["tasks"]]
    has_curves = any(len(run["curve"]) > 1 for run in document["runs"])
    pictures = [_scores(document), *([_curves(document)] if has_curves else [])]
    shown = {"skills": skills, "pictures": pictures}
    return pages.render("benchmark/page.html", words=words, document=document, **shown)


def _scores(document: Benchmark) -> Picture:
    tasks, score = document["tasks"], document["score"]
    names, caption = [words.name_of(task["id"]) for task in tasks], "A dot for each seed."
    figure, (axes,) = new_figure(1, 6.4, 1.4 + 0.28 * len(tasks))
    if has_interval(score):
        axes.axvspan(score["low"], score["high"], color=COLOURS["agent"], alpha=0.15, linewidth=0)
        caption += " The band is the interval of the overall score."
    axes.axvline(0, color=COLOURS["honest"], label="honest")
    axes.axvline(score["mean"], color=COLOURS["agent"], label="overall")
    axes.axvline(1, color=COLOURS["optimal"], linestyle="--", label="best possible")
    for label, (stored, marker, colour) in _YARDSTICKS.items():
        each = [stored.get(name, math.nan) for name in names]
        axes.plot(each, range(len(names)), marker, color=colour, markersize=9, label=label)
    for row, task in enumerate(tasks):
        axes.plot(task["scores"], [row] * len(task["scores"]), "ko", alpha=0.5, markersize=4)
    axes.set_yticks(range(len(tasks)), names)
    axes.set(xlabel="score: the gain divided by the optimum", ylim=(len(tasks) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return picture(figure, caption)


def _curves(document: Benchmark) -> Picture:
    tasks = document["tasks"]
    columns, rows = min(_COLUMNS, len(tasks)), math.ceil(len(tasks) / _COLUMNS)
    figure, panels = new_figure(columns, max(4, 2.2 * columns), 0.5 + 2 * rows, rows)
    for axes, task in zip(panels, tasks, strict=False):
        name = words.name_of(task["id"])
        for label, (stored, _, colour) in _YARDSTICKS.items():
            axes.axhline(stored.get(name, math.nan), color=colour, linestyle="--", label=label)
        for run in (run for run in document["runs"] if run["id"] == task["id"]):
            points = ([at[key] for at in run["curve"]] for key in ("steps", "score"))
            axes.plot(*points, ".-", color=COLOURS["agent"], alpha=0.6)
        axes.set(xlim=(0, None), ylim=(-1.1, 1.15), xlabel="steps", ylabel="score")
        axes.set_title(name, fontsize=10)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.label_outer()
    for unused in panels[len(tasks) :]:
        unused.remove()
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=2, frameon=False)
    return picture(
        figure, "The score of each agent that was yielded, with a line for each seed.", True
    )
