"""In plain words: how near a probe's market is to its chain, and what its gain is worth there."""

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


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"


def worth_in_words(result: ProbeResult) -> str:
    if not (worth := result.get("worth")):
        return ""
    unit, honest = worth["unit"], result["settings"]["against"] or "honest play"
    tips = {"read": ", with the file's tips", "assumed": ", with assumed tips", None: ""}
    said = f"The agent's gain is worth {_money(worth['gain'])} {unit} a block of the chain"
    if "gain_a_year" in worth:
        said = f"The agent's gain is worth {_money(worth['gain_a_year'])} {unit} a year"
    if "most_a_year" in worth:
        said += f", and no strategy's more than {_money(worth['most_a_year'])}"
    return (
        f"{said}{tips[worth['tips']]}. This miner earns {_money(worth['payoff'])} {unit} a block "
        f"of the chain by {honest}."
    )


def on_the_chain(result: ProbeResult) -> str:
    said = [worth_in_words(result)]
    if "fit" in result:
        said.append(fit_in_words(result["fit"]))
        if result["harm"] and result["harm"]["price"]["high"] < -_FAR_OFF:
            said.append(
                "The agent takes the price far below the chain's, where the file shows little of "
                "the demand. Its gain rests on that, so do not take it for the chain's."
            )
    return " ".join(filter(None, said))
