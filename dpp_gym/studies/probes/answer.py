"""The answer with which the terminal and the page open: who gains by deviating, and how."""

from collections.abc import Iterable, Sequence

from dpp_gym.report import words
from dpp_gym.results import ProbeResult

_DOING = {
    "select": "choosing among the bids",
    "withhold": "leaving bids out",
    "pad": "adding fake bids",
    "overbid": "overbidding",
    "underbid": "underbidding",
    "wait": "waiting",
}
_ROUNDS_TO_0 = 5e-6
_FAR_FROM_THE_BEST = 0.9  # An agent that reaches less of the optimum has that said beside its gain.


def answers_alone(results: Sequence[ProbeResult]) -> list[str]:
    """For each mechanism and market, one sentence for each role."""
    places: dict[str, dict[str, list[ProbeResult]]] = {}
    for result in results:
        places.setdefault(place_of(result), {}).setdefault(_player(result), []).append(result)
    said = []
    for place, roles in places.items():
        first, *others = (f"{player} {_finding(probes)}." for player, probes in roles.items())
        said.append(" ".join([f"Under {place}, a {first}", *(f"A {each}" for each in others)]))
    return said


def place_of(result: ProbeResult) -> str:
    market = words.market_name(result["settings"])
    return f"{result['mechanism']} ({market})" if market else result["mechanism"]


def _player(result: ProbeResult) -> str:
    if result["role"] == "miner" and result["settings"]["myopic"]:
        return "myopic miner"
    return result["role"].replace("-", " ")


def _finding(probes: list[ProbeResult]) -> str:
    """The probes of one player differ in the deviations that they allow."""
    paying = [each for each in probes if each["overall"] == "exploitable"]
    if paying:
        main = max(
            paying,
            key=lambda each: (each["verdict"] == "profitable", words.witness_gain(each)["mean"]),
        )
    else:
        main = max(probes, key=lambda each: len(each["allow"]))
    robust = [each for each in probes if each["overall"] == "robust"]
    if robust and main["overall"] != "robust":
        return f"{_cannot_gain(robust[0])}, but {_outcome(main)}"
    return _outcome(main)


def _outcome(result: ProbeResult) -> str:
    overall, over = result["overall"], _baseline(result)
    if result["verdict"] == "profitable":
        gain = size_of(result["gain"]["mean"], result)
        return f"gains {gain} over {over}{how_of(result)}{_best(result)}"
    if overall == "exploitable":
        gain = size_of(words.witness_gain(result)["mean"], result)
        if result["reasons"]["overall"] == "agent_gains_in_longer_play":
            return f"gains {gain} over {over}{how_of(result)}"
        shown = f"can gain {gain} over {over}, as the built-in agent {result['witness']!r} does"
        return shown + (_agents_part(result) or f"; the agent {result['agent']!r} does not")
    if overall == "robust":
        return _cannot_gain(result) + _agents_part(result)
    if overall == "vacuous":
        return "earns nothing, honest or not, so this market does not test the mechanism"
    solver = "decides nothing" if result["optimal_gain"] is not None else "has no answer"
    why = f"the solver {solver}: {result['solver']['reason']}"
    if plain := result.get("without_mempool"):
        why += f"; without one the game is {plain['overall']}"
    return f"is not shown to gain, but a gain is not ruled out ({why}){_agents_part(result)}"


def _baseline(result: ProbeResult) -> str:
    settings = result["settings"]
    if settings["against"]:
        return repr(settings["against"])
    if result["role"] != "miner":
        return "truthful bidding"
    return "honest random allocation (RM)" if settings["allocation"] == "rm" else "honest play"


def _cannot_gain(result: ProbeResult) -> str:
    cannot = "cannot gain"
    if (result["optimal_gain"] or 0) + (result["solver"]["error"] or 0) > _ROUNDS_TO_0:
        cannot += f" more than {words.tolerance(result['settings'])}"
    if result["settings"]["against"]:
        return f"{cannot} over {_baseline(result)}"
    return f"{cannot} by {_doing(result['allow'], 'or')}"


def how_of(result: ProbeResult) -> str:
    """The kinds of drift that pay, or else all that are used. Drift is from honest play."""
    if result["settings"]["against"]:
        return f" by playing {result['agent']!r}"
    used = {kind: drift for kind, drift in result["drift"].items() if drift["rate"]}
    paying = [kind for kind, drift in used.items() if drift["low"] > 0]
    return f" by {_doing(paying or used, 'and')}" if used else ""


def _best(result: ProbeResult) -> str:
    if result["reached"] is None or result["reached"] >= _FAR_FROM_THE_BEST:
        return ""
    return f" (the best strategy gains {words.optimum(result).replace('+', '')})"


def _agents_part(result: ProbeResult) -> str:
    """What an agent that is not profitable does, if it is not honest."""
    gain, agent = result["gain"], f"the agent {result['agent']!r}"
    used = [kind for kind, drift in result["drift"].items() if drift["rate"]]
    if result["reasons"]["verdict"] != "not_shown":
        return f"; the gain of {agent} may come from the burn-in, and does not count"
    if gain["high"] < 0:
        return f"; {agent} loses {size_of(gain['mean'], result)}{how_of(result)}"
    if not used or result["settings"]["against"]:
        return ""
    earns = "no gain" if gain["low"] == gain["high"] == 0 else "no clear gain"
    if gain["low"] > 0:
        earns = f"about {size_of(gain['mean'], result)}"
        if gain["mean"] > result["settings"]["tolerance"]:
            earns += ", which is not clearly above the tolerance"
    return f"; {agent} tries {_doing(used, 'and')}, for {earns}"


def size_of(gain: float, result: ProbeResult) -> str:
    if result["gain"]["absolute"]:
        return f"{abs(gain):.3g} median values a decision"
    return words.percent(gain).lstrip("+-")


def _doing(kinds: Iterable[str], joint: str) -> str:
    return words.listed([_DOING[kind] for kind in kinds], joint)
