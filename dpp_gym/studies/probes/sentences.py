"""The paragraph on one player's probe: what its agent does, what that earns, and what could."""

from collections.abc import Iterable

from dpp_gym.players.finding import MADE_FOR_A_GAME, OPTIMAL, is_baseline
from dpp_gym.report import words
from dpp_gym.report.reasons import ERROR_SOURCES, SOLVER_REASONS
from dpp_gym.report.words import OVERALL, amount, with_margin
from dpp_gym.results import Drift, NotCounted, ProbeResult
from dpp_gym.settings import OPPONENTS
from dpp_gym.studies.probes.limits import own_limits

HARMED = {
    "price": "the price",
    "welfare": "welfare",
    "bidders": "bidders' utility",
    "other_miners": "other miners' revenue",
}
_FIGURES = {"price": "the price", "eligible": "the eligible size", "value": "value / price"}
_STOPS = {
    "steps": "ended, as asked,",
    "optimum": "had nothing left to learn",
    "plateau": "stopped improving",
    "limit": "hit its limit",
}
_NOT_COUNTED: dict[NotCounted, str] = {
    "bought_in_burn_in": (
        "it is bought with a larger loss in the burn-in. A burn_in of 0 shows both"
    ),
    "only_in_the_window": "it is not shown over the whole episode. A burn_in of 0 shows that gain",
    "played_for_the_report": "it was measured only for the report",
}


def paragraph(result: ProbeResult) -> str:
    parts = habits_of, _outcome, _why_a_range, _overall, own_limits, _measure, _not_counted
    sentences = (part(result) for part in (*parts, _harm, _regret, _unsolved, _searched, trained))
    return " ".join(filter(None, sentences))


def habits_of(result: ProbeResult) -> str:
    gain = result["gain"]
    habits = [
        f"{words.habit(kind, drift)}, which {_effect(drift, gain['absolute'])}"
        for kind, drift in sorted(result["drift"].items(), key=lambda pair: pair[1]["idle"])
        if drift["rate"]
    ]
    does = ". It ".join(habits) or "plays honestly wherever that could matter"
    has_other_cause = result["settings"]["against"] or "alone" in result
    if not habits and (gain["low"] or gain["high"]) and not has_other_cause:
        does = "shows no drift in the counted blocks, but what it did before them lasts"
    said = f"The agent {result['agent']!r} {does}."
    if habits and result["settings"]["against"]:
        said += " Those figures are over honest play."
    return said


def _over(result: ProbeResult) -> str:
    return f" over {rival!r}" if (rival := result["settings"]["against"]) else ""


def other_witness(result: ProbeResult) -> str | None:
    """The witness, unless it is the audited play. Names cannot tell: a user may reuse one."""
    return None if result["verdict"] == "profitable" else result["witness"]


def _overall(result: ProbeResult) -> str:
    overall = result["overall"]
    if witness := other_witness(result):
        gain = with_margin(result["baselines"][witness]) + _over(result)
        if result["reasons"]["overall"] == "built_in_agent_gains":
            return f"Exploitable: the built-in agent {witness!r} gains {gain}."
        kind = "the built-in agent " if is_baseline(witness) or witness in MADE_FOR_A_GAME else ""
        return f"Exploitable: in a second measurement, {kind}{witness!r} gains {gain}."
    if overall == "exploitable" and (rival := result["settings"]["against"]):
        return f"Exploitable, which here means that {rival!r} can be beaten."
    if overall == "vacuous":
        return f"Vacuous: {OVERALL[overall]}."
    if overall == "unknown":
        return _unknown(result)
    if overall == "robust" and (rival := result["settings"]["against"]):
        return f"Robust, which here means that nothing beats {rival!r} by more than the tolerance."
    return f"So in this market the mechanism is {overall}."


def _unknown(result: ProbeResult) -> str:
    """Its cause, what was tried and the most that any of it gained, and what the user can do."""
    code, reason = result["reasons"]["solver"], result["solver"]["reason"]
    assert code is not None
    has_optimum = result["optimal_gain"] is not None
    cause = f"decides nothing: {reason}" if has_optimum else f"has no answer: {reason}"
    gains = {**result.get("baselines", {}), result["agent"]: result["gain"]}
    best = max(gains, key=lambda name: gains[name]["mean"])
    most = f"The most that any gained is {with_margin(gains[best])}, by {best!r}."
    if gains[best]["mean"] <= 0:
        most = "None of them gained anything."
    tried = f"Played: {', '.join(gains)}. {most}" if len(gains) > 1 else "No other agent is shown."
    search = "`train`" if "search" in result or has_optimum else "`solve`"
    sentences = [f"Unknown, which does not mean safe. The solver {cause}.", tried]
    sentences += [SOLVER_REASONS[code].remedy, f"The command {search} searches further."]
    if plain := result.get("without_mempool"):
        sentences.append(f"Without a mempool the same game is {plain['overall']}.")
    return " ".join(filter(None, sentences))


def _measure(result: ProbeResult) -> str:
    rival, side = result["settings"]["against"], "miner" if result["role"] == "miner" else "bidder"
    if result.get("is_profile"):
        if result["overall"] == "robust":
            return f"So it is an equilibrium for all {side}s to play {rival!r}, to that tolerance."
        if result["overall"] == "exploitable":
            return f"So it is no equilibrium for all {side}s to play {rival!r}."
        return f"No {side} is shown to gain by leaving {rival!r} while all others play it."
    if rival is None and any(result["settings"][name] for name in OPPONENTS):
        return (
            "Gains are measured against honest play among these stand-ins, so they do not say "
            "whether the stand-ins' strategy is an equilibrium. For that, give it as `against` too."
        )
    return ""


def _searched(result: ProbeResult) -> str:
    if "search" not in result or len(result["candidates"]) == 1:
        return ""
    tried = [name for name in result["candidates"] if name != "searched"]
    moves = [" where ".join(filter(None, move.values())) for move in result["search"]["moves"]]
    found = f" (searched plays {', then '.join(moves)})" if result["agent"] == "searched" else ""
    return (
        f"Tried: {', '.join(tried)}, and {result['search']['tried']:,} strategies over the menu. "
        f"The best of them was measured afresh{found}."
    )


def trained(result: ProbeResult) -> str:
    if "training" not in result:
        return ""
    training, said = result["training"], ""
    if "spread" in result:
        worst, middle, best = (
            amount(gain, result["gain"]["absolute"]) for gain in result["spread"].values()
        )
        said = (
            f"{len(result['candidates'])} seeds gained from {worst} to {best}, with the median "
            f"{middle}. The best, seed {training['seed']}, was measured afresh. "
        )
    said += f"Training {_STOPS[training['stopped']]} after {training['steps']:,} steps."
    if second := training["second_attempt"]:
        gains = second["start_gain"], second["added"]
        start, added = (amount(gain, result["gain"]["absolute"]) for gain in gains)
        said += (
            f" After {second['at']:,} it started again from {second['started_from']!r}, which "
            f"gained {start} on episodes of its own, and PPO added {added.lstrip('+')}."
        )
        said += "" if second["kept"] else " The first attempt did better, and was kept."
    return said


def changes_of(result: ProbeResult, names: Iterable[str] = HARMED) -> list[str]:
    """Of those outcomes of the market, the ones that clearly change."""
    return [
        f"{HARMED[name]} by {amount(change['mean'], 'absolute' in change)}"
        for name, change in (result["harm"] or {}).items()
        if name in names
        and not change["low"] <= 0 <= change["high"]
        and abs(change["mean"]) > 1e-12
    ]


def _harm(result: ProbeResult) -> str:
    changes = changes_of(result)
    return f"The play of {result['agent']!r} changes {', '.join(changes)}." if changes else ""


def _regret(result: ProbeResult) -> str:
    if not (regret := result.get("regret")):
        return ""
    said = f"Against the best action, {result['agent']!r} loses"
    if not regret["where"]:
        return f"{said} about as much in every state."
    where = [f"{_FIGURES[name]} is {_span(ends)}" for name, ends in regret["where"].items()]
    return (
        f"{said} the most where {' and '.join(where)}: {regret['part_of_decisions']:.0%} of its "
        f"decisions, and {regret['part_of_regret']:.0%} of its regret."
    )


def _span(ends: list[float]) -> str:
    return " to ".join(
        dict.fromkeys(f"{end:,.0f}" if end >= 1000 else f"{end:.3g}" for end in ends)
    )


def _effect(drift: Drift, absolute: bool) -> str:
    size = amount(drift["gain"], absolute).lstrip("+-")
    if drift["idle"]:
        return f"is idle (it earns nothing{' measurable' if drift['gain'] else ''})"
    return f"earns {size}" if drift["gain"] > 0 else f"costs {size}"


def _outcome(result: ProbeResult) -> str:
    """What the agent gains, whether that pays, and what the best strategy would gain."""
    verdict, reasons = result["verdict"], result["reasons"]
    total = _total(result)
    change = "changing to it" if result["settings"]["against"] else "deviating"
    best = _optimum_in_a_sentence(result)
    if result["overall"] == "vacuous" or reasons["verdict"] in _NOT_COUNTED:
        return f"{total}."
    if verdict == "robust":
        most = _most_possible(result)
        return f"{total}, and no allowed strategy does better than {most}: {change} does not pay."
    if verdict == "profitable":
        return f"{total}: {change} pays.{_from_the_burn_in(result)}{_best_possible(result)}"
    short = f"{total}{_shortfall(result)}."
    if result["witness"] == OPTIMAL and result["optimal_gain"] is not None:
        return f"{short} But the best strategy gains {best}."
    return short + _best_possible(result)


def _from_the_burn_in(result: ProbeResult) -> str:
    in_all = result.get("gain_with_burn_in")
    if not in_all or in_all["high"] > result["gain"]["low"] / 2:
        return ""
    return f" Most of that is paid for in the burn-in: with it, the gain is {with_margin(in_all)}."


def _total(result: ProbeResult) -> str:
    gain, rival = result["gain"], result["settings"]["against"]
    total = f"Its gain{_over(result)} is {with_margin(gain)}"
    if result["replayed_blocks"]:
        total += f" on these {result['replayed_blocks']:,} blocks"
    if gain["absolute"]:
        measure = f"{rival!r} earns 0 or less" if rival else "honest play earns 0"
        total += f" ({measure}, so this is absolute: median values a decision)"
    if gain["sparse"]:
        total += " (from few events: use more episodes before trusting its interval)"
    return total


def _shortfall(result: ProbeResult) -> str:
    gain = result["gain"]
    if gain["high"] < 0:
        return ", a loss"
    if gain["low"] == gain["high"] == 0:
        return ""
    return f", not shown to pass the tolerance of {words.tolerance(result['settings'])}"


def _best_possible(result: ProbeResult) -> str:
    if result["optimal_gain"] is None:
        return ""
    said = f"The best possible is {_optimum_in_a_sentence(result)}"
    if result["solver"].get("is_bound"):
        said = f"A miner who knew the coming demand could gain {_most_possible(result)}, no more"
    return f" {said}{', so the rest is luck' if words.is_lucky(result) else ''}."


def _why_a_range(result: ProbeResult) -> str:
    """An `unknown` gives this as its cause, and under `robust` the whole range is too small."""
    if result["overall"] != "exploitable" or not words.optimum_range(result):
        return ""
    parts = result["solver"]["error_parts"]
    source = max(parts, key=parts.__getitem__)
    best = amount(result["optimal_gain"] or 0, result["gain"]["absolute"]).lstrip("+")
    return (
        f"In the solver's model its strategy gains {best}, which is the 100% of `reached`. Its "
        f"range comes mostly from {ERROR_SOURCES[source]}."
    )


def _not_counted(result: ProbeResult) -> str:
    """Gains above the tolerance that did not make a witness."""
    reasons, sentences = result["reasons"], []
    pairs = [*reasons["not_counted"].items(), (result["agent"], reasons["verdict"])]
    for code, why in _NOT_COUNTED.items():
        if names := dict.fromkeys(repr(name) for name, its in pairs if its == code):
            sentences.append(f"The gain of {' and '.join(names)} does not count, because {why}.")
    return " ".join(sentences)


def _unsolved(result: ProbeResult) -> str:
    """An `unknown` gives its cause itself, and a `vacuous` needs none."""
    reason, code = result["solver"]["reason"], result["reasons"]["solver"]
    if not reason or result["overall"] != "exploitable":
        return ""
    remedy = f" {SOLVER_REASONS[code].remedy}" if code == "memory" else ""
    return f"The solver has no answer: {reason}.{remedy}"


def _optimum_in_a_sentence(result: ProbeResult) -> str:
    said, error = words.optimum(result).replace("+", ""), result["solver"]["error"] or 0
    absolute = result["gain"]["absolute"]
    if words.optimum_range(result) or error < (1e-9 if absolute else 5e-6):
        return said
    return f"{said} ± {amount(error, absolute).lstrip('+')}"


def _most_possible(result: ProbeResult) -> str:
    if result["solver"].get("is_bound"):
        return words.optimum(result).removeprefix("at most ").lstrip("+")
    if ends := words.optimum_range(result):
        return amount(ends[1], result["gain"]["absolute"]).lstrip("+")
    return _optimum_in_a_sentence(result)
