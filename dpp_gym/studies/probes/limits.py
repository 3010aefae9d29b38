"""What a `robust` leaves out."""

from collections.abc import Sequence

from dpp_gym.report import words
from dpp_gym.report.words import listed, market_name, percent
from dpp_gym.results import ProbeResult
from dpp_gym.settings import deviations_of


def limits_of_robust(results: Sequence[ProbeResult]) -> str:
    """One line. The summaries say it in full."""
    robust = [each["settings"] for each in results if each["overall"] == "robust"]
    if not robust:
        return ""
    limits = [f"gains under {words.tolerance(robust[0])}", "other markets", "a mempool"]
    limits.append("off-chain deals")
    if miners := [each for each in robust if each["role"] == "miner" and each["share"] < 1]:
        knows_turns = any(each["lookahead"] or each["run_length"] > 1 for each in miners)
        limits.append(
            "longer lookaheads and runs" if knows_turns else "a miner who knows its turns"
        )
    has_miners = any(each.get("miners") for each in robust)
    scope = "is about one miner among honest ones, and " if has_miners else ""
    return f"'robust' {scope}does not cover {listed(limits, 'or')}."


def own_limits(result: ProbeResult) -> str:
    """Of a `robust`, beyond those that all have."""
    if result["overall"] != "robust":
        return ""
    settings = result["settings"]
    barred = [kind for kind in deviations_of(result["role"]) if kind not in result["allow"]]
    limits = [f"the deviations {' and '.join(barred)}"] if len(barred) > 1 else barred
    if settings["myopic"]:
        limits.append("what a deviation does to later blocks")
    return f"This verdict leaves out {', and '.join(limits)}." if limits else ""


def left_out_of(results: Sequence[ProbeResult]) -> str:
    """What could reverse each `robust` among them."""
    if not (robust := [each for each in results if each["overall"] == "robust"]):
        return ""
    starts = "other start prices, " if any(each["burn_in"] for each in robust) else ""
    said = [
        f"A robust verdict leaves out {starts}other markets, a mempool, and off-chain agreements."
    ]
    said += map(_off_chain, robust)
    said += words.turns_assumed(each["settings"] for each in robust)
    return " ".join(dict.fromkeys(said))


def _off_chain(result: ProbeResult) -> str:
    plain, rebated = (
        "more than honest play earns" if gain is None else percent(gain).lstrip("+")
        for gain in result["off_chain"].values()
    )
    where = ", ".join(filter(None, [result["mechanism"], market_name(result["settings"])]))
    return (
        f"Under {where}, such agreements gain a miner and bidders {plain} together, or {rebated} "
        "with rebates."
    )
