"""Pictures of what a policy does in which state, and of where it loses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dpp_gym.audit.decisions import Decisions
from dpp_gym.report.figures import Picture, new_figure, picture, plain
from dpp_gym.results import ProbeResult
from dpp_gym.settings import deviations_of

_BINS = 28


def policy_map(result: ProbeResult, sampled: Sequence[tuple[str, Decisions]]) -> Picture:
    """One row an agent and one column a move, all on the same axes."""
    is_miner = result["role"] == "miner"
    states = [each.states(is_miner, result["settings"]["capacity"]) for _, each in sampled]
    prices, others = np.concatenate(states, axis=1)
    edges = _edges(prices, whole=False), _edges(others, whole=is_miner)
    moves = [_moves(result, decisions) for _, decisions in sampled]
    columns, rows = len(moves[0]), len(sampled)
    figure, panels = new_figure(columns, max(5.2, 2.7 * columns + 1), 2.1 * rows + 0.3, rows)
    for row, ((name, _), (price, other)) in enumerate(zip(sampled, states, strict=True)):
        visited = np.where(np.histogram2d(price, other, edges)[0] > 0, 0.12, np.nan)
        for column, (move, flags) in enumerate(moves[row].items()):
            could, did = (np.histogram2d(price, other, edges, weights=each)[0] for each in flags)
            axes = panels[row * columns + column]
            axes.pcolormesh(*edges, visited.T, cmap="Greys", vmin=0, vmax=1)
            part = np.divide(did, could, out=np.full_like(did, np.nan), where=could > 0)
            mesh = axes.pcolormesh(*edges, part.T, cmap="YlGnBu", vmin=0, vmax=1)
            axes.set_title(f"{plain(name)[:20]}: {move}", fontsize=10)
            axes.set(xlabel="price", ylabel=_second_axis(result))
            axes.label_outer()
    figure.colorbar(mesh, ax=panels, label="how often", format=PercentFormatter(1), aspect=25)
    caption = (
        "What it does in which state: dark is always, pale yellow is never. In grey states that "
        "move could change nothing, and white ones were not visited."
    )
    return picture(figure, caption, wide=columns > 2)


def regret_map(result: ProbeResult, decisions: Decisions) -> Picture:
    is_miner = result["role"] == "miner"
    price, other = decisions.states(is_miner, result["settings"]["capacity"])
    edges = _edges(price, whole=False), _edges(other, whole=is_miner)
    # The edges leave out the rarest states, where regret may be large.
    price, other = price.clip(*edges[0][[0, -1]]), other.clip(*edges[1][[0, -1]])
    visits = np.histogram2d(price, other, edges)[0]
    weights = decisions.regret / decisions.regret.sum()
    parts = np.histogram2d(price, other, edges, weights=weights)[0]
    figure, (axes,) = new_figure(1, 5.2, 2.9)
    mesh = axes.pcolormesh(*edges, np.where(visits > 0, parts, np.nan).T, cmap="YlOrRd", vmin=0)
    axes.set(xlabel="price", ylabel=_second_axis(result))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=is_miner))
    figure.colorbar(mesh, label="part of all its regret", format=PercentFormatter(1))
    caption = (
        "Where it loses the most. A decision's regret is what it falls short of the best action, "
        "later blocks included. White states were not visited, and the rarest count at the edge."
    )
    return picture(figure, caption)


def _second_axis(result: ProbeResult) -> str:
    if result["role"] != "miner":
        return "own value / price"
    return "eligible bids" if result["settings"]["sizes"] == "equal" else "eligible size"


def _moves(result: ProbeResult, decisions: Decisions) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each move, at which decisions it could matter and at which it was made."""
    moves: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for kind in result["allow"]:
        column = deviations_of(result["role"]).index(kind)
        could, did = decisions.could[:, column], decisions.did[:, column]
        if kind == "select":
            high = decisions.favours_high
            moves |= {
                "takes high bids": (could, did & high),
                "takes low bids": (could, did & ~high),
            }
        else:
            moves[kind] = could, did
    return moves


def _edges(numbers: np.ndarray, whole: bool) -> np.ndarray:
    low, high = np.quantile(numbers, [0.001, 0.995])
    if whole:  # Equal numbers of counts in each bin, or the picture would be striped.
        width = max(1, round((high - low) / _BINS))
        return np.arange(np.floor(low / width) * width - 0.5, high + width, width)
    margin = 0.02 * (high or 1) if high - low <= 1e-6 * high else 0
    return np.linspace(low - margin, high + margin, _BINS + 1)
