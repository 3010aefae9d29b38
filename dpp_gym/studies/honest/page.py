"""Pages and figures of honest markets."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator
from scipy.ndimage import uniform_filter1d

from dpp_gym.audit.simulation import Simulation
from dpp_gym.report import pages
from dpp_gym.report.figures import COLOURS, SERIES_COLOURS, Picture, new_figure, picture, plain
from dpp_gym.results import Equilibria, Simulations
from dpp_gym.studies.honest import words
from dpp_gym.theory.equilibrium import Equilibrium

_MOST_POINTS = 600
_SMOOTHING = 15


def simulation_page(
    document: Simulations, runs: Sequence[Simulation], real: np.ndarray | None
) -> str:
    results = document["mechanisms"]
    named = list(zip(map(words.label_of, results), runs, strict=True))
    caption = "The first episode, from its first block. All lines have the same luck."
    unit = results[0]["units"]["price"]
    figure = series_picture(named, caption, unit) if real is None else _history_picture(named, real)
    return pages.render("honest/simulation.html", document=document, words=words, pictures=[figure])


def _thinned(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first block of each stretch, and its mean."""
    starts = np.arange(0, len(series), _span(series))
    return starts, np.add.reduceat(series, starts) / np.diff(starts, append=len(series))


def _span(series: np.ndarray) -> int:
    return -(-len(series) // _MOST_POINTS)


def _on_points(series: np.ndarray) -> str:
    return f" Each point is a mean of {_span(series)} blocks." if _span(series) > 1 else ""


def _history_picture(runs: Sequence[tuple[str, Simulation]], real: np.ndarray) -> Picture:
    figure, (axes,) = new_figure(1, 11, 4)
    real = real[: len(runs[0][1].series["price"])]
    axes.plot(*_thinned(real), color="0.75", linewidth=4, label="the real base fee")
    for (name, run), colour in zip(runs, itertools.cycle(SERIES_COLOURS)):
        axes.plot(*_thinned(run.series["price"]), color=colour, linewidth=1, label=plain(name))
    axes.set(xlabel="blocks from the first", ylabel="price in gwei", yscale="log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return picture(figure, f"What the price would have been.{_on_points(real)}", wide=True)


def series_picture(
    runs: Sequence[tuple[str, Simulation]], caption: str, unit: str | None = None
) -> Picture:
    figure, panels = new_figure(3, 11, 2.8)
    panels[0].plot(*_thinned(bidders := runs[0][1].series["bidders"]), color="black", linewidth=1)
    for (name, run), colour in zip(runs, itertools.cycle(SERIES_COLOURS)):
        style = {"color": colour, "linewidth": 1, "alpha": 0.85}
        panels[1].plot(*_thinned(run.series["price"]), label=plain(name), **style)
        starts, ratios = _thinned(run.series["welfare_ratio"])
        panels[2].plot(starts, ratios, color=colour, linewidth=0.6, alpha=0.2)
        panels[2].plot(starts, uniform_filter1d(ratios, _SMOOTHING), color=colour, linewidth=1.3)
    labels = "bidders", f"price in {unit}" if unit else "price", "welfare / optimal welfare"
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel="block", ylabel=label, ylim=(0, 1.08 * axes.dataLim.y1 or 1))
    columns = min(len(runs), 7, max(1, 110 // max(len(name) for name, _ in runs)))
    figure.legend(loc="outside upper center", ncols=columns, frameon=False)
    note = _on_points(bidders)
    return picture(figure, f"{caption}{note} Bold welfare lines are moving means.", wide=True)


def equilibrium_page(document: Equilibria, found: Sequence[Equilibrium]) -> str:
    sections = [(words.stability_sentence(each.result), [_curves(each)]) for each in found]
    rows = words.equilibrium_rows(document["equilibria"])
    return pages.render("honest/equilibrium.html", document=document, rows=rows, sections=sections)


def _curves(found: Equilibrium) -> Picture:
    curves = {name: np.array(curve) for name, curve in found.curves.items()}
    price, prices = found.result["price"], curves["price"]
    in_demand = prices[curves["demand"] > 0.02 * curves["demand"][0]]
    right = min(prices[-1], max(1.5 * price, min(1.1 * in_demand[-1], 3 * price or np.inf)))
    figure, (demand, revenue, kernel, cobweb) = new_figure(4, 12, 3)
    for axes, name in ((demand, "demand"), (revenue, "revenue"), (kernel, "kernel")):
        axes.plot(prices, curves[name], color=COLOURS["agent"])
        axes.axvline(price, color=COLOURS["honest"], linestyle=":")
        axes.set(xlabel="price", ylabel=name, xlim=(0, right), ylim=(0, None))
    kernel.plot([0, right], [0, right], "--", color="black", linewidth=0.8)
    low, high = 0.9 * found.cobweb.min(), 1.1 * found.cobweb.max()
    draw_cobweb(cobweb, prices, curves["expected_update"], found.cobweb)
    cobweb.set(xlabel="price", ylabel="expected next price", xlim=(low, high), ylim=(low, high))
    caption = (
        "Expected demand and revenue at each price. The price moves towards the kernel, so it "
        "rests (dotted) where the kernel meets the diagonal. The staircase follows it there."
    )
    return picture(figure, caption, wide=True)


def draw_cobweb(
    axes: Any, points: np.ndarray, images: np.ndarray, path: Sequence[float] | Any
) -> None:
    axes.plot(points, points, "--", color="black", linewidth=0.8)
    axes.plot(points, images, color=COLOURS["agent"], label="update")
    corners = np.repeat(path, 2)
    axes.plot(corners[:-1], corners[1:], color=COLOURS["warning"], linewidth=0.9, label="iterates")
    axes.plot(path[-1], path[-1], "o", color=COLOURS["warning"], markersize=4)
