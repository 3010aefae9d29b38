"""Results in plain words. These are the ones that several commands use."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dpp_gym.results import Drift, Interval, Keywords, ProbeResult
from dpp_gym.settings import deviations_of, is_isoelastic

Rows = tuple[list[str], list[list[str]]]  # A table's header, and its rows

_WIDE = 0.15  # An optimum whose error is a larger part of it is shown as a range.
_LOPSIDED = 1.1  # An interval with one side this much longer is given by its ends.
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
    "packed": "packs the bids that pay the most",
    "down_to_target": "stops at the target size",
    "up_to_target": "pads towards the target size",
    "outbid": "outbids everyone",
    "at_price": "bids just the price",
    "abstain": "does not bid",
}
OVERALL = {
    "exploitable": "some strategy, the witness, is shown in play to gain more than the tolerance",
    "robust": "by the solver, and in play, no allowed strategy gains more than the tolerance",
    "vacuous": "honest and best play both earn nothing, so this market does not test the mechanism",
    "unknown": "no witness and no bound decides it, which does not make the mechanism safe",
}


def percent(fraction: float) -> str:
    """A gain, signed, to three figures."""
    if abs(fraction) < 1e-12:  # Rounding
        return "0"
    size = abs(100 * fraction)
    if size >= 1e6:
        return f"{100 * fraction:+.2e}%"
    decimals = 0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 else 3
    return f"{100 * fraction:+,.{decimals}f}%"


def tolerance(settings: Mapping[str, Any]) -> str:
    return f"{100 * settings['tolerance']:g}%"


def amount(gain: float, absolute: bool) -> str:
    return f"{gain:+.3g} abs" if absolute and gain else percent(gain)


def money(coins: float) -> str:
    return f"{coins:,.0f}" if abs(coins) >= 100 else f"{coins:.3g}"


def interval(gain: Interval) -> str:
    if gain["low"] == gain["high"] == 0:
        return "exactly 0"
    return " to ".join(amount(gain[end], gain["absolute"]) for end in ("low", "high"))


def with_margin(change: Interval) -> str:
    absolute = change.get("absolute", False)
    shorter, margin = sorted([change["high"] - change["mean"], change["mean"] - change["low"]])
    mean, shown = (amount(each, absolute) for each in (change["mean"], margin))
    if shown != "0" and margin > _LOPSIDED * shorter:
        return f"{mean} ({interval(change | {'absolute': absolute})})"
    return mean if shown == "0" else f"{mean} ± {shown.lstrip('+')}"


def witness_gain(result: ProbeResult) -> Interval:
    """As it was measured in play. The `gain` of a profile is no lone witness's."""
    if result["verdict"] == "profitable" and "alone" not in result:
        return result["gain"]
    return result["baselines"][result["witness"] or ""]


def is_lucky(result: ProbeResult) -> bool:
    """Whether the agent's mean gain lies above the solver's upper bound, but within its margin."""
    if (best := result["optimal_gain"]) is None:
        return False
    return result["gain"]["low"] <= best + (result["solver"]["error"] or 0) < result["gain"]["mean"]


def optimum_range(result: ProbeResult) -> tuple[float, float] | None:
    """The ends of an optimum that one figure would misstate, and else None."""
    best, error = result["optimal_gain"], result["solver"]["error"] or 0
    if (
        best is None
        or result["solver"].get("is_bound")
        or error <= _WIDE * max(abs(best), result["settings"]["tolerance"])
    ):
        return None
    # What strategies beyond the solver's own may add widens only the high end.
    parts = result["solver"].get("error_parts", {})
    low = best - error + parts.get("window", 0) + parts.get("lookahead", 0)
    if not result["settings"].get("against"):  # Honest play gains 0.
        low = max(low, 0.0)
    if result["witness"]:
        low = max(low, min(witness_gain(result)["low"], best))
    return low, best + error


def optimum(result: ProbeResult) -> str:
    if result["optimal_gain"] is None:
        return "n/a"
    if result["solver"].get("is_bound"):
        most = result["optimal_gain"] + (result["solver"]["error"] or 0)
        return f"at most {amount(most, result['gain']['absolute'])}"
    ends = optimum_range(result) or (result["optimal_gain"],)
    return " to ".join(amount(end, result["gain"]["absolute"]) for end in ends)


def rate(fraction: float) -> str:
    return "under 1%" if 0 < fraction < 0.005 else f"{fraction:.0%}"


def player_name(role: str, allow: Sequence[str]) -> str:
    if tuple(allow) != deviations_of(role):
        return f"{role} ({', '.join(allow)})"
    return f"{role} (all)" if role == "miner" else role


def value_text(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={value_text(each)}" for name, each in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def market_name(settings: Keywords) -> str:
    """Which of several markets it is, as a flag would say. Empty if there is only one."""
    (own,) = settings.get("markets") or [{}]
    said = {name: value for name, value in own.items() if value is not None}
    if not settings.get("markets"):
        return ""
    return value_text(said) or "as set"


def market_line(*settings: Keywords, only_shared: bool = False) -> str:
    """Mechanisms have their own defaults, so what differs between them is said of each."""
    if only_shared or settings[0].get("markets"):  # A table then says what differs.
        every = list(map(_market_parts, settings))
        return ", ".join(part for part in every[0] if all(part in each for each in every))
    parts = {each["mechanism"]: [] for each in settings}  # type: ignore[var-annotated]
    for each in settings:
        parts[each["mechanism"]] = parts[each["mechanism"]] or _market_parts(each)
    first, *others = parts.values()
    shared = [part for part in first if all(part in other for other in others)]
    own = {name: [part for part in its if part not in shared] for name, its in parts.items()}
    apart = [f"{name}: {', '.join(its)}" for name, its in own.items() if its]
    return "; ".join([", ".join(shared), *apart])


def _market_parts(settings: Keywords) -> list[str]:
    kind = "bidders a block" if str(settings["demand"]).isdigit() else "demand"
    parts = [f"{settings['demand']} {kind}", f"{settings['values']} values"]
    if settings["demand"] == settings["values"]:
        parts = [f"the blocks of {settings['demand']}"]
    if is_isoelastic(settings["values"]):
        parts.append(f"demand's elasticity {settings['demand_elasticity']:g}")
    sizes, tip, capacity = settings.get("sizes", "equal"), settings.get("tip"), settings["capacity"]
    if sizes == "equal":
        parts.append(f"{capacity} slot{'' if capacity == 1 else 's'}")
    else:
        kind = "the file's" if sizes == "file" else "mixed"
        parts += [f"{kind} sizes", f"capacity {capacity:,}"]
    if tip:
        parts.append("the file's tips" if tip == "file" else f"tip {tip:g}")
    if miners := settings.get("miners"):
        parts.append(f"{miners:,} miners of share {settings['share']:.3g}")
    elif settings.get("role") == "miner":
        parts.append(f"miner's share {settings['share']:g}")
    if settings.get("role") == "miner" or settings.get("other_miners"):
        blocks = settings.get("run_length", 1)
        parts += [f"runs of {blocks} blocks"] if blocks > 1 else []
        parts += [f"lookahead {settings['lookahead']}"] if settings.get("lookahead") else []
    parts += [f"patience {settings['patience']}"] if settings.get("patience") else []
    others = [key for key in ("other_miners", "other_bidders") if settings.get(key)]
    parts += [f"{key.replace('_', ' ')}: {settings[key]}" for key in others]
    if settings.get("role") == "repeat-bidder":
        parts.append(f"{settings['bids']} of the bids the player's")
    return parts


def turns_assumed(robust: Iterable[Keywords]) -> list[str]:
    """From the settings of games that are robust. It gives the shortest lookahead and run."""
    miners = [each for each in robust if each["role"] == "miner" and each["share"] < 1]
    if not miners:
        return []
    known = min(each.get("lookahead", 0) for each in miners)
    blocks = min(each.get("run_length", 1) for each in miners)
    knows = f"knows its turns only {known} ahead" if known else "does not know its turns ahead"
    return [
        f"A robust verdict on a miner assumes that it {knows}, and builds {blocks} "
        f"block{'s' if blocks > 1 else ''} a turn. A larger lookahead or run_length can reverse it."
    ]


def ramp_caveat(ramp: float | None) -> list[str]:
    """`ramp` is the window's honest price over the settled price, less 1."""
    if ramp is None:
        return []
    distance = f"{abs(ramp):.0%} {'above' if ramp > 0 else 'below'}"
    return [
        f"The counted blocks lie on a ramp: from this start, the honest price in them averages "
        f"{distance} that of a market which has settled. Figures and gains may come from the ramp, "
        "and say little about the settled market."
    ]


def habit(kind: str, drift: Drift) -> str:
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
    word, _, size = name.rpartition("_")
    forms = {"shade": "bids {}% of its value", "tip": "bids {}% over the price"}
    forms["over"] = "bids {}% over its value"
    forms["min_tip"] = "leaves out tips below {}% of the mean"
    return forms[word].format(size) if word in forms else _CHOICES[name]


def listed(items: list[str], joint: str) -> str:
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
