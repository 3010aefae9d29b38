"""The map of a sweep."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch, Rectangle

from dpp_gym.report import pages
from dpp_gym.report.figures import SERIES_COLOURS, Picture, new_figure, picture, plain
from dpp_gym.report.words import optimum_range, value_text, witness_gain
from dpp_gym.results import CellResult, FailedCell, Sweep
from dpp_gym.studies.sweep import words
from dpp_gym.studies.sweep.thresholds import best_gain, is_solved
from dpp_gym.studies.sweep.words import place

_ROWS, _PANELS, _MOST_MAPS = 30, 3, 24
_SHADE = LogNorm(1e-4, 10, clip=True)
_COLOURS = {"robust": "#BFE3F2", "vacuous": "#E5D8F0", "unknown": "#E6E6E6"}


def sweep_page(document: Sweep) -> str:
    maps = list(itertools.islice(heat_maps(document), _MOST_MAPS + 1))
    shown = {"maps": maps[:_MOST_MAPS], "trade_off": _trade_off(words.answered(document))}
    is_cut = len(maps) > _MOST_MAPS
    return pages.render("sweep/page.html", document=document, is_cut=is_cut, tables=words, **shown)


def heat_maps(document: Sweep) -> Iterator[Picture]:
    """A panel for each mechanism, a column for each value of one axis, and rows for the rest."""
    axes, cells = document["axes"], document["cells"]
    others = [name for name in axes if name != "mechanism"]
    across = next((name for name in ("share", "burn", *reversed(others)) if name in others), None)
    down = [name for name in others if name != across]
    by_place = {}
    for cell in cells:
        point = cell["point"]
        column = value_text(point.get(across or "", ""))
        by_place[point["mechanism"], place(point, down), column] = cell
    mechanisms, rows, columns = (list(dict.fromkeys(part)) for part in zip(*by_place, strict=True))
    for panel in range(0, len(mechanisms), _PANELS):
        for row in range(0, len(rows), _ROWS):
            panels, shown = mechanisms[panel : panel + _PANELS], rows[row : row + _ROWS]
            yield _heat_map(by_place, panels, shown, columns, across)


def _heat_map(
    by_place: dict[tuple[str, str, str], CellResult | FailedCell],
    mechanisms: Sequence[str],
    rows: Sequence[str],
    columns: Sequence[str],
    across: str | None,
) -> Picture:
    labels = 0.075 * min(60, max(map(len, rows)))
    width = min(24, max(6, labels + len(mechanisms) * (0.3 + 0.65 * len(columns))))
    figure, panels = new_figure(len(mechanisms), width, 1.4 + 0.36 * len(rows))
    for axes, mechanism in zip(panels, mechanisms, strict=True):
        for (y, row), (x, column) in itertools.product(enumerate(rows), enumerate(columns)):
            colour, text, ink = _look(by_place[mechanism, row, column])
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
            axes.text(x, y, text, ha="center", va="center", fontsize=8.5, color=ink)
        axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5), xlabel=across)
        axes.set_title(plain(mechanism)[:40])
        axes.set_xticks(range(len(columns)), [plain(column)[:14] for column in columns], fontsize=9)
        axes.set_yticks(
            range(len(rows)), [plain(row)[:60] if axes is panels[0] else "" for row in rows]
        )
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    meanings: dict[str, Any] = {"exploitable (darker: more)": colormaps["OrRd"](0.5), **_COLOURS}
    patches = [Patch(color=colour, label=label) for label, colour in meanings.items()]
    figure.legend(handles=patches, loc="outside upper center", ncols=4, frameon=False)
    caption = (
        "The gain over honest play in percent, coloured by what is known overall. A star marks "
        "another strategy's gain, where the cell's own agent is not shown to gain. abs marks "
        "an absolute gain. An optimum with a large error is given as a range."
    )
    return picture(figure, caption, wide=True)


def _look(cell: CellResult | FailedCell) -> tuple[Any, str, str]:
    """A cell's colour, its text, and the text's colour."""
    if "error" in cell:
        return "black", "failed", "white"
    gain = _known_gain(cell)
    ends = optimum_range(cell) if is_solved(cell) else None
    text = "\nto ".join(_figure(each, cell["gain"]["absolute"]) for each in ends or [gain])
    if cell["overall"] != "exploitable":
        return _COLOURS[cell["overall"]], text, "black"
    if _has_other_witness(cell):
        text += "*"
    shade = 0.1 + 0.9 * float(_SHADE(max(gain, 1e-9)))
    return colormaps["OrRd"](shade), text, "white" if shade > 0.6 else "black"


def _figure(gain: float, absolute: bool) -> str:
    if absolute:
        return f"{gain:.2g} abs"
    return f"{100 * gain:.{2 if abs(gain) < 0.01 else 1 if abs(gain) < 0.1 else 0}f}"


def _known_gain(cell: CellResult) -> float:
    return witness_gain(cell)["mean"] if _has_other_witness(cell) else best_gain(cell)


def _has_other_witness(cell: CellResult) -> bool:
    """A cell's own agent is built in or is a file, so no other agent has its name."""
    return cell["witness"] not in (None, cell["agent"]) and "alone" not in cell


def _trade_off(cells: Sequence[CellResult]) -> list[Picture]:
    usable = [cell for cell in cells if not cell["gain"]["absolute"]]
    if not usable:
        return []
    figure, (axes,) = new_figure(1, 6.4, 3.6)
    names = dict.fromkeys(cell["mechanism"] for cell in usable)
    for name, colour in zip(names, itertools.cycle(SERIES_COLOURS)):
        own = [cell for cell in usable if cell["mechanism"] == name]
        welfare = 100 * np.array([cell["honest"]["mean_welfare_ratio"] for cell in own])
        gains = 100 * np.array([_known_gain(cell) for cell in own])
        axes.plot(welfare, gains, ".", color=colour, alpha=0.35)
        axes.plot(
            welfare.mean(), gains.max(), "D", color=colour, markersize=9, label=plain(name)[:30]
        )
    axes.set_yscale("symlog", linthresh=0.01)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="honest welfare (% of the optimum)", ylabel="gain from deviating (%)")
    figure.legend(loc="outside right upper", frameon=False)
    caption = (
        "Diamonds: each mechanism's mean honest welfare against its worst-case gain. Dots: single "
        "cells. The lower right is best."
    )
    return [picture(figure, caption)]
