"""Results in plain words. The terminal and the pages say the same thing."""

from collections.abc import Sequence
from typing import Any

from dpp_gym.settings import deviations_of

Result = dict[str, Any]

_KINDS = {
    "select": ("chooses among the bids", "the blocks that offer a choice"),
    "withhold": ("leaves bids out", "its blocks"),
    "pad": ("adds fake bids", "the blocks with a free slot"),
    "overbid": ("overbids", "the cases where that could matter"),
    "underbid": ("underbids", "the cases where it is eligible"),
    "wait": ("waits", "the blocks in which it could"),
}
_CHOICES = {
    "highest": "takes the highest bids",
    "lowest": "takes the lowest bids",
    "random": "takes bids at random",
    "one": "leaves one bid out",
    "few": "leaves a few bids out",
    "many": "leaves many bids out",
    "all": "leaves every bid out",
    "fill_at_price": "fills up with fake bids at the price",
    "fill_at_double": "fills up with fake bids of twice the price",
    "fill_at_half_cap": "fills up with high fake bids",
    "fill_at_cap": "fills up with the highest fake bids allowed",
    "one_at_cap": "adds one high fake bid",
    "tenth_at_cap": "adds a few high fake bids",
    "half_at_double": "fills half of the free slots with fake bids",
    "all_but_one_at_double": "fills all slots but one with fake bids",
    "outbid": "outbids everyone",
    "at_price": "bids just the price",
    "abstain": "does not bid",
}
VERDICTS = {
    "profitable": "deviating pays: the whole 99% interval of the gain lies above the tolerance",
    "robust": "the solver shows that no allowed strategy gains more than the tolerance",
    "none_found": "this agent is not shown to gain more than the tolerance, but another might",
}


def percent(fraction: float) -> str:
    """A gain, signed, to three figures."""
    if abs(fraction) < 1e-12:  # Rounding
        return "0"
    size = abs(100 * fraction)
    if size < 0.0005:
        return f"{100 * fraction:+.0e}%"
    decimals = 0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 else 3
    return f"{100 * fraction:+,.{decimals}f}%"


def amount(gain: float, absolute: bool) -> str:
    return f"{gain:+.3g} abs" if absolute and gain else percent(gain)


def interval(gain: Result) -> str:
    if gain["low"] == gain["high"] == 0:
        return "exactly 0"
    return " to ".join(amount(gain[end], gain["absolute"]) for end in ("low", "high"))


def rate(fraction: float) -> str:
    return "under 1%" if 0 < fraction < 0.005 else f"{fraction:.0%}"


def player_name(role: str, allow: Sequence[str]) -> str:
    if tuple(allow) != deviations_of(role):
        return f"{role} ({', '.join(allow)})"
    return f"{role} (all)" if role == "miner" else role


def title(result: Result) -> str:
    return f"{result['mechanism']}, {player_name(result['role'], result['allow'])}"


def market_line(settings: Result) -> str:
    share = f", miner's share {settings['share']:g}" if settings.get("role") == "miner" else ""
    extras = {
        "patience": ", patience {}",
        "other_miners": ", other miners: {}",
        "other_bidders": ", other bidders: {}",
    }
    share += "".join(
        form.format(settings[key]) for key, form in extras.items() if settings.get(key)
    )
    if settings.get("role") == "repeat-bidder":
        share += f", {settings['bids']} of the bids the player's"
    return (
        f"{settings['demand']} demand, {settings['values']} values, "
        f"{settings['capacity']} slots{share}"
    )


def sentence(result: Result) -> str:
    """What the agent does, and what it earns."""
    gain = result["gain"]
    habits = [
        f"{habit(kind, drift)}, which {_effect(drift, gain['absolute'])}"
        for kind, drift in result["drift"].items()
        if drift["rate"]
    ]
    does = "; it ".join(habits) if habits else "plays honestly wherever that could matter"
    return f"{result['agent']} {does}. {_outcome(result)}"


def habit(kind: str, drift: Result) -> str:
    action, occasions = _KINDS[kind]
    how_often = f"in {rate(drift['rate'])} of {occasions}"
    common = [(_choice(name), part) for name, part in drift["choices"].items() if part >= 0.1][:2]
    if kind == "wait" or not common:
        return f"{action} {how_often}"
    if common[0][1] > 0.9:
        return f"{common[0][0]} {how_often}"
    mix = ", ".join(f"{choice} in {rate(part)}" for choice, part in common)
    return f"{action} {how_often} (of those, it {mix})"


def _choice(name: str) -> str:
    word, _, size = name.partition("_")
    forms = {"shade": "bids {}% of its value", "tip": "bids {}% over the price"}
    forms["over"] = "bids {}% over its value"
    return forms[word].format(size) if word in forms else _CHOICES[name]


def _effect(drift: Result, absolute: bool) -> str:
    size = amount(drift["gain"], absolute).lstrip("+-")
    if drift["idle"]:
        return f"is idle (it earns nothing{' measurable' if drift['gain'] else ''})"
    return f"earns {size}" if drift["gain"] > 0 else f"costs {size}"


def _outcome(result: Result) -> str:
    gain = result["gain"]
    total = f"Its gain is {amount(gain['mean'], gain['absolute'])}"
    if result["replayed_blocks"]:
        total += f" on these {result['replayed_blocks']:,} blocks"
    if gain["absolute"]:
        total += " (honest play earns 0, so this is absolute: median values a decision)"
    if gain["sparse"]:
        total += " (from few events: use more episodes before trusting its interval)"
    optimum = result["optimal_gain"]
    best = optimum_of(result).lstrip("+")
    if result["verdict"] == "robust":
        return f"{total}, and no allowed strategy does better than {best}: deviating does not pay."
    if result["verdict"] == "profitable":
        outcome = f"{total}: deviating pays."
    elif optimum is None:
        outcome = f"{total}: no profitable deviation was found, which does not rule one out."
    elif optimum - result["solver"]["error"] > result["settings"]["tolerance"]:
        return f"{total}, not shown to pass the tolerance. But the best strategy gains {best}."
    else:
        return f"{total}. The best possible, {best}, is too close to the tolerance to call."
    if optimum is None:
        return f"{outcome} The solver has no answer: {result['solver']['reason']}."
    return f"{outcome} The best possible is {best}."


def optimum_of(result: Result, with_error: bool = True) -> str:
    if result["optimal_gain"] is None:
        return "n/a"
    absolute, error = result["gain"]["absolute"], result["solver"]["error"]
    best, margin = (amount(number, absolute) for number in (result["optimal_gain"], error))
    return f"{best} ± {margin.lstrip('+')}" if with_error and margin != "0" else best


def probe_rows(results: Sequence[Result]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of the table of probes."""
    header = ["mechanism", "player", "verdict", "gain", "99% interval"]
    return [*header, "optimum", "reached", "drift"], [
        [
            result["mechanism"],
            player_name(result["role"], result["allow"]),
            result["verdict"],
            amount(result["gain"]["mean"], result["gain"]["absolute"]),
            interval(result["gain"]),
            optimum_of(result, with_error=False),
            "" if result["reached"] is None else f"{result['reached']:.0%}",
            _drift_cell(result),
        ]
        for result in results
    ]


def _drift_cell(result: Result) -> str:
    used = [
        f"{kind} {rate(drift['rate']).replace('under ', '<')}{' idle' if drift['idle'] else ''}"
        for kind, drift in result["drift"].items()
        if drift["rate"]
    ]
    return "\n".join(used) or "none"
