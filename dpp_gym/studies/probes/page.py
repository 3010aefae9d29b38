"""The page of a run of probes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import EngFormatter

from dpp_gym.audit.probe import Probe
from dpp_gym.report import pages
from dpp_gym.report.figures import COLOURS, Picture, new_figure, picture, plain
from dpp_gym.report.words import amount
from dpp_gym.results import Interval, ProbeResult, Probes
from dpp_gym.studies.probes import words
from dpp_gym.studies.probes.policy_map import policy_map
from dpp_gym.studies.probes.stretch import stretch


def probes_page(document: Probes, probes: Sequence[Probe]) -> str:
    sections = [(probe.result, _pictures(probe)) for probe in probes]
    return pages.render("probes/page.html", words=words, document=document, sections=sections)


def _pictures(probe: Probe) -> list[Picture]:
    pictures = [_gains(probe.result)]
    if "training" in probe.result:
        pictures.append(_learning_curve(probe.result))
    if probe.trace and probe.trace.deviates.any():
        pictures.append(stretch(probe.result, probe.trace))
    if probe.sampled:
        pictures.append(policy_map(probe.result, probe.sampled))
    return pictures


def _unit(result: ProbeResult, rival: str | None = None) -> tuple[float, str]:
    if result["gain"]["absolute"]:
        return 1, "absolute gain (median values a decision)"
    return 100, f"gain over {plain(rival or 'honest play')[:30]} (%)"


def _gains(result: ProbeResult) -> Picture:
    factor, label = _unit(result, result["settings"]["against"])
    rows = [(result["agent"], result["gain"], COLOURS["agent"])]
    if (optimum := result["optimal_gain"]) is not None:
        error = result["solver"]["error"] or 0
        bar: Interval = {"mean": optimum, "low": optimum - error, "high": optimum + error}
        rows.append(("best possible", result["gain"] | bar, COLOURS["optimal"]))
    for name, gain in result.get("baselines", {}).items():
        if name != result["agent"] or name == words.other_witness(result):
            rows.append((name, gain, COLOURS["honest"]))
    figure, (axes,) = new_figure(1, 5.2, 2.9)
    # One baseline that loses a lot must not flatten the gains that matter.
    reach = max(max(gain["high"] for _, gain, _ in rows), abs(result["gain"]["low"])) or 0.005
    for position, (_, gain, colour) in enumerate(rows):
        shown = max(gain["mean"], -1.5 * reach)
        cut = shown != gain["mean"]
        sides = [[gain["mean"] - gain["low"]], [gain["high"] - gain["mean"]]]
        margin = None if cut else factor * np.array(sides)
        axes.barh(
            [position], [factor * shown], 0.6, color=colour, xerr=margin, hatch="//" if cut else ""
        )
        text = amount(gain["mean"], gain["absolute"]) + (" (bar cut)" if cut else "")
        place = factor * max(gain["high"], 0), position
        axes.annotate(text, place, (4, 0), textcoords="offset points", va="center", fontsize=9)
    lowest = min(0, *(max(gain["low"], -1.5 * reach) for _, gain, _ in rows))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [plain(name)[:30] for name, _, _ in rows])
    axes.set(xlabel=label, xlim=(factor * (lowest - 0.05 * reach), factor * 1.6 * reach))
    axes.set_ylim(len(rows) - 0.4, -0.6)
    caption = (
        "Gains with 99% intervals. The best possible is the solver's figure. Grey bars are "
        "built-in agents as played: optimal is the solver's, and holder holds a price."
    )
    return picture(figure, caption)


def _learning_curve(result: ProbeResult) -> Picture:
    factor, label = _unit(result)
    training = result["training"]
    steps = [point["steps"] for point in training["curve"]]
    points = [(point["mean"], point["low"], point["high"]) for point in training["curve"]]
    mean, low, high = factor * np.array(points).T
    figure, (axes,) = new_figure(1, 5.2, 2.9)
    axes.axhline(0, color=COLOURS["honest"], linewidth=0.8)
    axes.fill_between(steps, low, high, color=COLOURS["agent"], alpha=0.2, linewidth=0)
    axes.plot(steps, mean, ".-", color=COLOURS["agent"])
    if result["optimal_gain"] is not None and not result["settings"]["against"]:
        best = factor * result["optimal_gain"]
        axes.axhline(best, color=COLOURS["optimal"], linestyle="--", label="best possible")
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
