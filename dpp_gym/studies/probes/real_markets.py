"""In plain words: how near a probe's market is to its chain, and what its gain is worth there."""

from dpp_gym.report.words import is_lucky, money
from dpp_gym.results import Fit, ProbeResult

_FAR_OFF = 0.25


def fit_in_words(fit: Fit) -> str:
    price, fill = fit["price"], fit["fill"]
    said = (
        f"Honest play has a median price of {price['simulated']:.3g} gwei, where the chain had "
        f"{price['real']:.3g}"
    )
    if fill["real"] is None:
        return f"{said}."
    return f"{said}, and blocks {fill['simulated']:.0%} full, where it had {fill['real']:.0%}."


def is_far_off(fit: Fit) -> bool:
    pairs = (fit["price"], fit["fill"])
    return any(
        abs(each["simulated"] / each["real"] - 1) > _FAR_OFF for each in pairs if each["real"]
    )


def worth_in_words(result: ProbeResult) -> str:
    if not (worth := result.get("worth")):
        return ""
    unit, honest = worth["unit"], result["settings"]["against"] or "honest play"
    tips = {"read": ", with the file's tips", "assumed": ", with assumed tips", None: ""}
    said = f"The agent's gain is worth {money(worth['gain'])} {unit} a block of the chain"
    if "gain_a_year" in worth:
        said = f"The agent's gain is worth {money(worth['gain_a_year'])} {unit} a year"
    if "most_a_year" in worth:
        said += f", and no strategy's more than {money(worth['most_a_year'])}"
        said += " (the rest is luck)" if is_lucky(result) else ""
    said += f"{tips[worth['tips']]}."
    if "gain_a_year" in worth and (blocks := result["replayed_blocks"]):
        said += f" That is at the rate of these {blocks:,} blocks: more of them may give another."
    return (
        f"{said} This miner earns {money(worth['payoff'])} {unit} a block of the chain by {honest}."
    )


def beyond_the_file(result: ProbeResult) -> str:
    """A warning, where a gain comes from prices of which the file says little."""
    if "fit" not in result or not result["harm"] or result["harm"]["price"]["high"] >= -_FAR_OFF:
        return ""
    return (
        f"Under {result['mechanism']} the agent takes the price far below the chain's, where the "
        "file shows little of the demand. Its gain rests on that, so do not take it for the "
        "chain's."
    )


def on_the_chain(result: ProbeResult) -> str:
    fit = fit_in_words(result["fit"]) if "fit" in result else ""
    return " ".join(filter(None, [worth_in_words(result), fit, beyond_the_file(result)]))
