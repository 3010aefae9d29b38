"""A picture of a profile's gain, on one scale with honest play, the equilibrium and the cartel."""

from dpp_gym.players.finding import EQUILIBRIUM
from dpp_gym.report.figures import COLOURS, Picture, new_figure, picture, plain
from dpp_gym.report.words import amount
from dpp_gym.results import ProbeResult

_LONGEST_LOSS = 1.5  # A bar of a loss is cut at this multiple of the largest gain.


def gain_axis(result: ProbeResult, rival: str | None = None) -> tuple[float, str]:
    if result["gain"]["absolute"]:
        return 1, "absolute gain (median values a decision)"
    return 100, f"gain over {plain(rival or 'honest play')[:30]} (%)"


def scale(result: ProbeResult) -> Picture:
    (factor, label), gain, profile = gain_axis(result), result["gain"], result["profile"]
    played = "played" if result["agent"] == EQUILIBRIUM else plain(result["agent"])[:22]
    known = [
        ("all honest", 0.0, COLOURS["honest"]),
        (f"profile: {played}", gain["mean"], COLOURS["agent"]),
        ("equilibrium", profile["equilibrium_gain"], COLOURS["optimal"]),
        ("cartel", profile["cartel_gain"], COLOURS["warning"]),
    ]
    rows = [(name, mean, colour) for name, mean, colour in known if mean is not None]
    reach = max(gain["high"], *(mean for _, mean, _ in rows)) or abs(gain["low"]) or 0.005
    figure, (axes,) = new_figure(1, 5.2, 2.9)
    for position, (_, mean, colour) in enumerate(rows):
        shown, end = max(mean, -_LONGEST_LOSS * reach), max(mean, 0)
        axes.barh(position, factor * shown, 0.6, color=colour, hatch="//" if shown > mean else "")
        if position == 1 and shown == mean:
            axes.plot([factor * gain["low"], factor * gain["high"]], [1, 1], color="black")
            end = max(end, gain["high"])
        text, place = amount(mean, gain["absolute"]), (factor * end, position)
        axes.annotate(text, place, (4, 0), textcoords="offset points", va="center", fontsize=9)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [name for name, _, _ in rows])
    lowest = min(0, max(gain["low"], -_LONGEST_LOSS * reach))
    axes.set(xlim=(factor * (lowest - 0.05 * reach), factor * 1.3 * reach))
    axes.set(xlabel=f"a miner's {label}", ylim=(len(rows) - 0.4, -0.6))
    caption = (
        "The profile's gain is from play, with its 99% interval. The equilibrium's and the "
        "cartel's are the solver's, where it has them."
    )
    return picture(figure, caption)
