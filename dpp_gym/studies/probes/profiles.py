"""A profile of several miners in plain words."""

from collections.abc import Sequence

from dpp_gym.report import words
from dpp_gym.report.words import amount, with_margin
from dpp_gym.results import ProbeResult
from dpp_gym.studies.probes import sentences
from dpp_gym.studies.probes.answer import how_of, place_of, size_of
from dpp_gym.studies.probes.limits import own_limits

_MOST_NAMED = 5  # Of more miners, the answer names the two who gain the most and the least.


def answers(results: Sequence[ProbeResult]) -> list[str]:
    """For each profile: what the miners gain, who pays, and whether it is an equilibrium."""
    profiles: list[list[ProbeResult]] = []
    for result in results:
        if result["profile"]["miner"]:  # The probes of one profile follow each other.
            profiles[-1].append(result)
        else:
            profiles.append([result])
    return [
        f"Under {place_of(seats[0])}, {_gains(seats)}. {_changes(seats[0], ('price', 'welfare'))} "
        f"{_in_brief(seats)} {_alone(seats[0])}"
        for seats in profiles
    ]


def without_equilibrium(result: ProbeResult) -> str:
    """For `solve`, where it gives a lone miner's answer instead."""
    return (
        f"The solver finds no equilibrium of {result['settings']['miners']:,} miners under "
        f"{place_of(result)}: {result['profile']['why_no_equilibrium']}. The answer is for one of "
        "them among honest miners."
    )


def paragraph(result: ProbeResult) -> str:
    count, number = result["settings"]["miners"], result["profile"]["miner"]
    who, gains = f"All {count:,} miners play one agent.", "Each one's gain"
    if number is not None:
        who, gains = f"This is miner {number} of {count:,}, counted from 0.", "Its gain"
    gain = f"{gains} over the market in which all are honest is {with_margin(result['gain'])}."
    part = result["profile"]["blocks_changed"]
    changed = f"In all, it changes {words.rate(part)} of its blocks." if part else ""
    parts = [
        who,
        sentences.habits_of(result),
        changed,
        gain,
        _changes(result, tuple(sentences.HARMED)),
    ]
    parts += [_stability(result), _yardsticks(result), _alone(result)]
    parts += [f"So `overall` is {result['overall']}.", own_limits(result)]
    return " ".join(filter(None, [*parts, sentences.trained(result)]))


def _gains(seats: list[ProbeResult]) -> str:
    first = seats[0]
    if len(seats) > 1:
        if len(seats) > _MOST_NAMED:
            by_gain = sorted(seats, key=lambda seat: seat["gain"]["mean"])
            seats = [by_gain[-1], by_gain[0]]
        each = [f"miner {it['profile']['miner']} ({it['agent']!r}) {_gain(it)}" for it in seats]
        return f"{words.listed(each, 'and')}, against the market in which all are honest"
    miners = f"{first['settings']['miners']:,} miners"
    return f"when {miners} all play {first['agent']!r}, each {_gain(first)}{how_of(first)}"


def _gain(result: ProbeResult) -> str:
    gain = result["gain"]
    if gain["low"] <= 0 <= gain["high"]:
        return "gains nothing measurable" if gain["low"] < gain["high"] else "gains nothing"
    return f"{'gains' if gain['mean'] > 0 else 'loses'} {size_of(gain['mean'], result)}"


def _changes(result: ProbeResult, names: tuple[str, ...]) -> str:
    said = []
    if changes := sentences.changes_of(result, names):
        said.append(f"That changes {words.listed(changes, 'and')}.")
    still = [name for name in ("price", "welfare") if not sentences.changes_of(result, [name])]
    if still:
        said.append(f"No change in {' or '.join(still)} is measurable.")
    return " ".join(said)


def _regret(result: ProbeResult) -> float:
    assert result["profile"]["regret"]
    return result["profile"]["regret"]["low"]


def _in_brief(seats: list[ProbeResult]) -> str:
    worst, is_equilibrium = max(seats, key=_regret), seats[0]["profile"]["is_equilibrium"]
    if is_equilibrium:
        return f"It is an equilibrium, to within {words.tolerance(worst['settings'])}."
    if is_equilibrium is False:
        return f"It is no equilibrium: {_by_leaving(worst)}."
    bounds = [bound for seat in seats if (bound := seat["profile"]["regret_bound"]) is not None]
    if len(bounds) < len(seats):
        return "No miner is shown to gain by leaving it, but no bound makes it an equilibrium."
    return (
        "It is not shown to be an equilibrium, but no miner gains more than "
        f"{_in_regrets_unit(max(bounds), worst)} by leaving it."
    )


def _in_regrets_unit(figure: float, result: ProbeResult) -> str:
    assert result["profile"]["regret"]
    return amount(figure, result["profile"]["regret"]["absolute"]).lstrip("+")


def _by_leaving(result: ProbeResult) -> str:
    profile = result["profile"]
    assert profile["regret"]
    who = "a miner" if profile["miner"] is None else f"miner {profile['miner']}"
    gain = with_margin(profile["regret"])
    if profile["regret"]["absolute"]:
        gain += " (in median values a decision, since the profile earns it nothing or less)"
    return f"by changing to {profile['best_response']!r}, {who} gains {gain}"


def _stability(result: ProbeResult) -> str:
    profile, tolerance = result["profile"], words.tolerance(result["settings"])
    bound = f"The solver has no bound on that: {profile['why_no_bound']}."
    if profile["regret_bound"] is not None:
        most = _in_regrets_unit(profile["regret_bound"], result)
        bound = f"Luck aside, the solver bounds that by {most}."
    if profile["is_equilibrium"]:
        verdict = f"So the profile is an equilibrium, to within the tolerance of {tolerance}."
    elif profile["is_equilibrium"] is None:
        verdict = f"So it is not known whether the profile is an equilibrium to within {tolerance}."
    elif _regret(result) > result["settings"]["tolerance"]:
        verdict = "That gain shows that the profile is no equilibrium."
    else:
        verdict = "But another miner gains by leaving the profile, so it is no equilibrium."
    return f"Its regret is what the best response gains: {_by_leaving(result)}. {bound} {verdict}"


def _yardsticks(result: ProbeResult) -> str:
    profile, said = result["profile"], []
    equilibrium, cartel = (
        None if gain is None else amount(gain, result["gain"]["absolute"])
        for gain in (profile["equilibrium_gain"], profile["cartel_gain"])
    )
    if equilibrium:
        said.append(
            f"In the solver's model, each gains {equilibrium} in equilibrium. That is the one "
            "reached from honest play, and there may be others."
        )
    elif profile["why_no_equilibrium"]:
        said.append(f"The solver gives no equilibrium: {profile['why_no_equilibrium']}.")
    if cartel:
        said.append(f"A cartel, which is one miner with all their turns, gains {cartel}.")
    if _colludes(result):
        said.append(
            f"The profile's gain lies {profile['collusion']:.0%} of the way from that "
            "equilibrium's to the cartel's, with no regret: that is collusion."
        )
    return " ".join(said)


def _colludes(result: ProbeResult) -> bool:
    """Only an equilibrium that clearly earns more than the solver's is called so."""
    profile, least = result["profile"], result["gain"]["low"] - result["settings"]["tolerance"]
    is_above = least > (profile["equilibrium_gain"] or 0) and (profile["collusion"] or 0) > 0.1
    return bool(profile["is_equilibrium"] and is_above)


def _alone(result: ProbeResult) -> str:
    one, overall = "Alone among honest miners, one", result["overall"]
    if overall == "exploitable":
        if result["optimal_gain"] is not None:
            return f"{one} can gain {words.optimum(result).replace('+', '')}."
        return f"{one} can gain {size_of(words.witness_gain(result)['mean'], result)} or more."
    if overall == "robust":
        return f"{one} cannot gain more than {words.tolerance(result['settings'])}."
    if overall == "vacuous":
        return f"{one} earns nothing, honest or not."
    why = result["solver"]["reason"]
    why = result["solver"]["reason"]
    return f"{one} is not shown to gain, but the solver does not rule that out: {why}."
