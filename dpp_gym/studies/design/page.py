"""The page of a design."""

import itertools
from collections.abc import Iterable

from dpp_gym.report import pages
from dpp_gym.report.figures import COLOURS, Picture, new_figure, picture
from dpp_gym.results import Design, TestedRule
from dpp_gym.studies.design import words

_NAMES = {"ethereum": "Ethereum"}
_TICKS = (0, 0.5, 1, 2, 5, 10, 20, 50, 100, 1000, 10_000)


def design_page(document: Design) -> str:
    return pages.render(
        "design/page.html", document=document, frontier=_frontier(document), words=words
    )


def _places(rules: Iterable[TestedRule]) -> tuple[list[float], list[float]]:
    pairs = [(rule["off_chain_gain"], rule["welfare_ratio"]) for rule in rules]
    known = [(100 * x, 100 * y) for x, y in pairs if x is not None and y is not None]
    return [x for x, _ in known], [y for _, y in known]


def _frontier(document: Design) -> Picture:
    figure, (axes,) = new_figure(1, 5.6, 4.6)
    trials, finalists = document["trials"], document["finalists"]
    failing = _places(rule for rule in trials if rule["objections"])
    passing = _places(rule for rule in trials if not rule["objections"])
    axes.plot(*failing, "x", color="#AAAAAA", markersize=4, label="fails a test")
    axes.plot(*passing, ".", color=COLOURS["agent"], alpha=0.5, label="passes the screen")
    frontier = _places(document["frontier"])
    axes.plot(*frontier, color=COLOURS["agent"], drawstyle="steps-pre", label="frontier")
    certified = _places(rule for rule in finalists if rule["certified"])
    axes.plot(*certified, "*", color=COLOURS["optimal"], markersize=15, label="certified")
    if nearest := document["nearest"]:
        axes.plot(*_places([nearest]), "ko", fillstyle="none", markersize=11, label="nearest")
    known = sorted(
        (place, _NAMES.get(name, name.upper()))
        for name, rule in document["references"].items()
        for place in zip(*_places([rule]), strict=True)
    )
    # Labels go above and below in turn, so that those of neighbours do not overlap.
    for (place, label), offset in zip(known, itertools.cycle([(6, -12), (-12, 8)])):
        axes.plot(*place, "D", color=COLOURS["warning"])
        axes.annotate(label, place, offset, textcoords="offset points", color=COLOURS["warning"])
    if (limit := document["limits"].get("off_chain_gain")) is not None:
        axes.axvline(100 * limit, color="black", linestyle=":", linewidth=1, label="limit")
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.set_xlim(left=-0.1)
    axes.set_xticks([tick for tick in _TICKS if tick <= axes.get_xlim()[1]])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("worst market's off-chain gain (%, logarithmic above 1)")
    axes.set_ylabel("mean welfare (% of the optimum)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    caption = (
        "Each mark is a rule, and the upper left is best. Diamonds are known rules at their usual "
        "parameters, whether or not they can be exploited."
    )
    return picture(figure, caption)
