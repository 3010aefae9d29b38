"""A picture of one stretch of blocks in which an agent deviates, beside its twin's."""

from typing import Any

import numpy as np

from dpp_gym.audit.trace import Trace
from dpp_gym.report.figures import COLOURS, SERIES_COLOURS, Picture, new_figure, picture, plain
from dpp_gym.results import ProbeResult

_BLOCKS, _LEAD = 50, 5


def stretch(result: ProbeResult, trace: Trace) -> Picture:
    episode, shown = _busiest(trace)
    (ours, twins), deviates = trace.blocks[episode, shown].T, trace.deviates[episode, shown]
    blocks = result["burn_in"] + shown.start + np.arange(len(ours))
    twin = plain(result["settings"]["against"] or "honest twin")[:30]
    figure, (above, below) = new_figure(1, 5.2, 3.9, rows=2)
    above.plot(blocks, twins["price"], color=COLOURS["honest"], linewidth=3, alpha=0.6, label=twin)
    above.plot(blocks, ours["price"], color=COLOURS["agent"], linewidth=1, label="agent")
    marked = blocks[deviates], ours["price"][deviates]
    above.plot(*marked, "o", color=COLOURS["agent"], markersize=4, label="it deviates")
    above.set(ylabel="price")
    above.label_outer()
    below.sharex(above)
    if result["role"] == "miner":
        _draw_blocks(below, blocks, ours, twins)
        is_count = result["settings"]["sizes"] == "equal"
        below.set(ylabel="number of bids" if is_count else "size of bids")
    else:
        _draw_bids(below, blocks, ours)
    below.set(xlabel=f"block of episode {episode}")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=8.5)
    note = " A myopic player leaves the price as it was." if result["settings"]["myopic"] else ""
    return picture(figure, f"One stretch in which the agent deviates, beside its twin's.{note}")


def _busiest(trace: Trace) -> tuple[int, slice]:
    """It starts just before a deviation. Those that change a block's size count most."""
    ours = trace.blocks[..., 0]
    weights = trace.deviates * (1 + 10 * (ours["withheld"] + ours["fake"] > 0))
    ahead = np.array([np.convolve(row, np.ones(_BLOCKS - _LEAD))[-len(row) :] for row in weights])
    episode, block = np.unravel_index((ahead * (weights == weights.max())).argmax(), ahead.shape)
    first = max(0, int(block) - _LEAD)
    played = np.count_nonzero(ours["price"][episode])
    return int(episode), slice(first, min(first + _BLOCKS, played))


def _draw_blocks(axes: Any, blocks: np.ndarray, ours: np.ndarray, twins: np.ndarray) -> None:
    bottom = np.zeros(len(blocks))
    for name, colour in {"served": 4, "fake": 1, "withheld": 5}.items():
        if ours[name].any():
            axes.bar(blocks, ours[name], 0.8, bottom, color=SERIES_COLOURS[colour], label=name)
        bottom = bottom + ours[name]
    axes.plot(blocks, twins["served"], "_", color="black", markersize=5, label="served in the twin")
    lowest = min(ours["served"].min(), twins["served"].min())
    highest = max(1, bottom.max(), twins["served"].max())
    axes.set(ylim=(max(0, 1.2 * lowest - 0.2 * highest - 1), 1.03 * highest))


def _draw_bids(axes: Any, blocks: np.ndarray, ours: np.ndarray) -> None:
    acts = ours["value"] > 0
    axes.plot(blocks[acts], ours["value"][acts], "_", color="black", label="its value")
    axes.plot(blocks[acts], ours["bid"][acts], ".", color=SERIES_COLOURS[1], label="its bid")
    axes.set(ylabel="value and bid")
