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
_HARMED = {
    "price": "the price",
    "welfare": "welfare",
    "bidders": "bidders' utility",
    "other_miners": "other miners' revenue",
}
OVERALL = {
    "exploitable": "some strategy, the witness, is shown to gain more than the tolerance",
    "robust": "the solver shows that no allowed strategy gains more than the tolerance",
    "vacuous": "honest and best play both earn nothing, so this market does not test the mechanism",
    "unknown": "nothing that was tried is shown to pay, which does not make the mechanism safe",
}
VERDICTS = {
    "profitable": "the whole 99% interval of this agent's gain lies above the tolerance",
    "robust": "by the solver, neither this agent nor any other gains more",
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
    parts = [
        _overall(result),
        _searched(result),
        f"{result['agent']} {does}.",
        _outcome(result),
        _harm(result),
        _left_out(result),
    ]
    return " ".join(filter(None, parts))


def witness_gain(result: Result) -> float:
    """Where the witness is not the agent that was played."""
    baseline = result.get("baselines", {}).get(result["witness"])
    return baseline["mean"] if baseline else result["optimal_gain"]


def _overall(result: Result) -> str:
    overall, witness = result["overall"], result["witness"]
    if overall == "exploitable" and witness != result["agent"]:
        gain = amount(witness_gain(result), result["gain"]["absolute"])
        return f"Exploitable: {witness} gains {gain}."
    return f"{overall.capitalize()}{f': {OVERALL[overall]}' * (overall in ('vacuous', 'unknown'))}."


def _searched(result: Result) -> str:
    if "search" not in result:
        return ""
    tried = [name for name in result["candidates"] if name != "searched"]
    moves = [" where ".join(filter(None, move.values())) for move in result["search"]["moves"]]
    found = f" (searched plays {', then '.join(moves)})" if result["agent"] == "searched" else ""
    return (
        f"Tried: {', '.join(tried)}, and {result['search']['tried']:,} strategies over the menu. "
        f"The best of them was measured afresh{found}."
    )


def _harm(result: Result) -> str:
    changes = [
        f"{_HARMED[name]} by {amount(change['mean'], 'absolute' in change)}"
        for name, change in (result["harm"] or {}).items()
        if not change["low"] <= 0 <= change["high"] and abs(change["mean"]) > 1e-12
    ]
    return f"It changes {', '.join(changes)}." if changes else ""


def _left_out(result: Result) -> str:
    if result["overall"] != "robust":
        return ""
    barred = [kind for kind in deviations_of(result["role"]) if kind not in result["allow"]]
    limits = [f"the deviations {' and '.join(barred)}"] if len(barred) > 1 else barred
    limits += ["later blocks"] * result["settings"]["myopic"] + ["other markets", "a mempool"]
    plain, rebated = (
        "more than honest play earns" if gain is None else percent(gain).lstrip("+")
        for gain in result["off_chain"].values()
    )
    return (
        f"That leaves out {', '.join(limits)}, and off-chain agreements, which here gain a miner "
        f"and bidders {plain} together, or {rebated} with rebates."
    )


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
    if result["overall"] == "vacuous":
        return f"{total}."
    if result["verdict"] == "robust":
        return f"{total}, and no allowed strategy does better than {best}: deviating does not pay."
    if result["verdict"] == "profitable":
        outcome = f"{total}: deviating pays."
    elif optimum is None:
        outcome = f"{total}, not shown to pass the tolerance."
        if result["overall"] == "unknown" and "search" not in result:
            outcome += " `solve` looks further."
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
    header = ["mechanism", "player", "overall", "verdict", "gain", "99% interval"]
    return [*header, "optimum", "reached", "drift"], [
        [
            result["mechanism"],
            player_name(result["role"], result["allow"]),
            result["overall"],
            result["verdict"],
            amount(result["gain"]["mean"], result["gain"]["absolute"]),
            interval(result["gain"]),
            optimum_of(result, with_error=False),
            "" if result["reached"] is None else f"{result['reached']:.0%}",
            _drift_cell(result),
        ]
        for result in results
    ]


def harm_rows(results: Sequence[Result]) -> tuple[list[str], list[list[str]]]:
    """Who pays, for each probe whose agent changes the market."""
    return ["mechanism", "player", "agent", *(name.replace("_", " ") for name in _HARMED)], [
        [
            result["mechanism"],
            player_name(result["role"], result["allow"]),
            result["agent"],
            *map(_change_cell, result["harm"].values()),
        ]
        for result in results
        if any(change["mean"] for change in (result["harm"] or {}).values())
    ]


def _change_cell(change: Result) -> str:
    margin = max(change["high"] - change["mean"], change["mean"] - change["low"])
    mean, shown = (amount(each, "absolute" in change) for each in (change["mean"], margin))
    return mean if shown == "0" else f"{mean} ± {shown.lstrip('+')}"


def _drift_cell(result: Result) -> str:
    used = [
        f"{kind} {rate(drift['rate']).replace('under ', '<')}{' idle' if drift['idle'] else ''}"
        for kind, drift in result["drift"].items()
        if drift["rate"]
    ]
    return "\n".join(used) or "none"
