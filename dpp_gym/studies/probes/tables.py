"""Probes as tables."""

from collections.abc import Sequence

from dpp_gym.report import words
from dpp_gym.report.words import Rows, amount, market_name, rate, with_margin
from dpp_gym.results import Interval, ProbeResult
from dpp_gym.studies.probes.sentences import HARMED

_IS_EQUILIBRIUM = {True: "yes", False: "no", None: "not shown"}


def tables_of(results: Sequence[ProbeResult]) -> list[Rows]:
    """That of the profiles, and that of the other probes, if there are any."""
    profiles = [each for each in results if "alone" in each]
    others = [each for each in results if "alone" not in each]
    return [rows(own) for rows, own in ((_profile_rows, profiles), (probe_rows, others)) if own]


def player_of(result: ProbeResult) -> str:
    player = words.player_name(result["role"], result["allow"])
    if "alone" not in result:
        return player
    if (number := result["profile"]["miner"]) is not None:
        return f"miner {number}: {result['agent']}"
    return player.replace("miner", f"{result['settings']['miners']:,} miners")


def _profile_rows(results: Sequence[ProbeResult]) -> Rows:
    header = [*_who(results[0]), "overall\n(one alone)", "gain\n(all play)", "price", "welfare"]
    rows = []
    for result in results:
        profile, harm = result["profile"], result["harm"]
        assert harm
        assert profile["regret"]
        figures = result["gain"], harm["price"], harm["welfare"], profile["regret"]
        row = [*_who(result).values(), result["overall"], *map(_in_two_lines, figures)]
        changed = rate(profile["blocks_changed"] or 0)
        rows.append([*row, _IS_EQUILIBRIUM[profile["is_equilibrium"]], changed])
    return [*header, "regret\n(one leaves)", "equilibrium", "blocks\nchanged"], rows


def _in_two_lines(change: Interval) -> str:
    return with_margin(change).replace(" (", "\n(").replace(" ±", "\n±").replace(" to", "\nto")


def _who(result: ProbeResult) -> dict[str, str]:
    who = {"mechanism": result["mechanism"], "player": player_of(result)}
    market = market_name(result["settings"]).replace(",", ", ")
    return who | {"market": market} if market else who


def probe_rows(results: Sequence[ProbeResult]) -> Rows:
    """The header and the rows of the table of probes."""
    header = [*_who(results[0]), "overall\n(mechanism)", "verdict\n(agent)"]
    header += ["agent's\ngain", "99% interval"]
    return [*header, "optimum", "reached", "drift\n(how often)"], [
        [
            *_who(result).values(),
            result["overall"],
            result["verdict"],
            amount(result["gain"]["mean"], result["gain"]["absolute"]),
            words.interval(result["gain"]),
            words.optimum(result),
            "" if result["reached"] is None else f"{result['reached']:.0%}",
            _drift_cell(result),
        ]
        for result in results
    ]


def harm_rows(results: Sequence[ProbeResult]) -> Rows:
    """Who pays, for each probe whose agent changes the market."""
    return [*_who(results[0]), "agent", *(name.replace("_", " ") for name in HARMED)], [
        [
            *_who(result).values(),
            result["agent"],
            *(with_margin(each).replace(" (", "\n(") for each in harm.values()),
        ]
        for result in results
        if (harm := result["harm"]) and any(change["mean"] for change in harm.values())
    ]


def _drift_cell(result: ProbeResult) -> str:
    used = [
        f"{kind} {rate(drift['rate']).replace('under ', '<')}{', idle' if drift['idle'] else ''}"
        for kind, drift in result["drift"].items()
        if drift["rate"]
    ]
    return "\n".join(used) or "none"
