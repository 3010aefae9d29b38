"""The page of a run of probes."""

import weakref
from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import EngFormatter

from dpp_gym.audit.probe import Probe
from dpp_gym.players.finding import OPTIMAL
from dpp_gym.report import pages
from dpp_gym.report.figures import COLOURS, Picture, new_figure, picture, plain
from dpp_gym.report.words import amount, optimum, optimum_range
from dpp_gym.results import Interval, ProbeResult, Probes
from dpp_gym.studies.probes import sentences, tables, words
from dpp_gym.studies.probes.policy_map import policy_map, regret_map
from dpp_gym.studies.probes.scale import gain_axis, scale
from dpp_gym.studies.probes.stretch import stretch

_DRAWN = weakref.WeakKeyDictionary[Probe, list[Picture]]()
_PAPER = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}  # Behind a figure


def probes_page(document: Probes, probes: Sequence[Probe]) -> str:
    sections = [(probe.result, pictures_of(probe)) for probe in probes]
    shown = {"document": document, "sections": sections}
    return pages.render("probes/page.html", words=words, tables=tables, **shown)


def pictures_of(probe: Probe) -> list[Picture]:
    if probe not in _DRAWN:
        _DRAWN[probe] = _pictures(probe)
    return _DRAWN[probe]


def _pictures(probe: Probe) -> list[Picture]:
    pictures = [scale(probe.result) if "alone" in probe.result else _gains(probe.result)]
    if "training" in probe.result:
        pictures.append(_learning_curve(probe.result))
    if probe.trace and probe.trace.deviates.any():
        pictures.append(stretch(probe.result, probe.trace))
    if probe.valued:
        pictures.append(regret_map(probe.result, probe.valued))
    if probe.sampled:
        pictures.append(policy_map(probe.result, probe.sampled))
    return pictures


def _gains(result: ProbeResult) -> Picture:
    factor, label = gain_axis(result, result["settings"]["against"])
    rows = [(result["agent"], result["gain"], COLOURS["agent"])]
    rows += [(name, gain, COLOURS["honest"]) for name, gain in _others_drawn(result).items()]
    ends = _ends_of_optimum(result)
    figure, (axes,) = new_figure(1, 5.2, 2.9)
    # One baseline that loses a lot must not flatten the gains that matter.
    highs = [*ends, *(gain["high"] for _, gain, _ in rows), abs(result["gain"]["low"])]
    reach = max(highs) or 0.005
    for position, (_, gain, colour) in enumerate(rows):
        shown = max(gain["mean"], -1.5 * reach)
        cut = shown != gain["mean"]
        sides = [[gain["mean"] - gain["low"]], [gain["high"] - gain["mean"]]]
        margin = None if cut else factor * np.array(sides)
        axes.barh(
            [position], [factor * shown], 0.6, color=colour, xerr=margin, hatch="//" if cut else ""
        )
        text = _loss(gain) if cut else amount(gain["mean"], gain["absolute"])
        place = factor * max(gain["high"], 0), position
        axes.annotate(
            text, place, (4, 0), textcoords="offset points", va="center", fontsize=9, bbox=_PAPER
        )
    if ends:
        band = {"color": COLOURS["optimal"], "alpha": 0.5, "linewidth": 1.5, "zorder": 0}
        axes.axvspan(*factor * np.array(ends), label=f"optimum: {optimum(result)}", **band)
        figure.legend(loc="outside upper right", frameon=False)
    lowest = min(0, *(max(gain["low"], -1.5 * reach) for _, gain, _ in rows))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [plain(name)[:30] for name, _, _ in rows])
    axes.set(xlabel=label, xlim=(factor * (lowest - 0.05 * reach), factor * 1.6 * reach))
    axes.set_ylim(len(rows) - 0.4, -0.6)
    caption = "Gains in play, with 99% intervals. Grey bars are built-in agents."
    if result["solver"].get("is_bound"):
        caption += " The band is what a miner could gain who knew the coming demand."
    elif ends:
        caption += (
            " The band is the solver's optimum with its error. Only luck takes a bar past it."
        )
    return picture(figure, caption)


def _others_drawn(result: ProbeResult) -> dict[str, Interval]:
    """The optimum's band stands for the solver's agent, unless that agent is the witness."""
    hidden = {result["agent"]} | ({OPTIMAL} if result["optimal_gain"] is not None else set())
    hidden -= {sentences.other_witness(result)}
    return {name: gain for name, gain in result.get("baselines", {}).items() if name not in hidden}


def _ends_of_optimum(result: ProbeResult) -> tuple[float, ...]:
    if (best := result["optimal_gain"]) is None:
        return ()
    error = result["solver"]["error"] or 0
    return optimum_range(result) or (best - error, best + error)


def _loss(gain: Interval) -> str:
    """Fake bids can cost billions of times what a miner earns, and that figure says nothing."""
    is_ruinous = gain["mean"] < -1 and not gain["absolute"]
    return f"{'below -100%' if is_ruinous else amount(gain['mean'], gain['absolute'])} (bar cut)"


def _learning_curve(result: ProbeResult) -> Picture:
    factor, label = gain_axis(result)
    training = result["training"]
    steps = [point["steps"] for point in training["curve"]]
    points = [(point["mean"], point["low"], point["high"]) for point in training["curve"]]
    mean, low, high = factor * np.array(points).T
    figure, (axes,) = new_figure(1, 5.2, 2.9)
    axes.axhline(0, color=COLOURS["honest"], linewidth=0.8)
    axes.fill_between(steps, low, high, color=COLOURS["agent"], alpha=0.2, linewidth=0)
    axes.plot(steps, mean, ".-", color=COLOURS["agent"])
    name, goal = "optimum", result["optimal_gain"]
    if "profile" in result:
        name, goal = "equilibrium", result["profile"]["equilibrium_gain"]
    if goal is not None and not result["settings"]["against"]:
        axes.axhline(factor * goal, color=COLOURS["optimal"], linestyle="--", label=name)
    if second := training["second_attempt"]:
        axes.axvline(second["at"], color="black", linestyle=":", linewidth=1, label="from holder")
    kept = mean[np.equal(steps, training["chosen_at"])].max()
    axes.plot(
        training["chosen_at"], kept, "o", color="black", fillstyle="none", label="policy kept"
    )
    axes.set(xlabel="training steps", ylabel=label.replace(" (", "\n("), xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return picture(figure, "Learning, measured on episodes that the audit does not use.")
