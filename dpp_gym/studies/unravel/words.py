"""Rounds of best replies in plain words."""

import itertools

from dpp_gym.report import words
from dpp_gym.report.outline import Outline, Paragraph, ending
from dpp_gym.report.words import Rows
from dpp_gym.results import Means, Round, Unravelling, Unravellings


def summary(chain: Unravelling) -> str:
    rounds = chain["rounds"][1:]
    deviating = list(dict.fromkeys(each["role"] for each in rounds if each["change"] == "adopted"))
    if deviating:
        story = (
            ", and then ".join(f"{role}s" for role in deviating).capitalize()
            + " leave honest play."
        )
    else:
        story = "No reply that pays was found, so the chain never starts."
    if chain["ending"] == "cycle":
        repeat = f"round {len(rounds)} brings back the play of round {chain['cycle_from']}"
        return f"{story} The rounds cycle: {repeat}."
    if chain["ending"] == "unfinished":
        return f"{story} The limit of {len(rounds)} rounds came before play settled or cycled."
    return f"{story} Play settles after round {len(rounds) - 2}." if deviating else story


def round_rows(chain: Unravelling) -> Rows:
    header = ["round", "what changed", "reply's gain", "price", "welfare"]
    header += ["all miners", "all bidders"]
    first = chain["rounds"][0]["outcome"]
    rows = [["0", "everyone is honest", "", *_market(first), "", ""]]
    for before, now in itertools.pairwise(chain["rounds"]):
        gain = words.amount(now["gain"]["mean"], now["gain"]["absolute"])
        old, new = before["outcome"], now["outcome"]
        shifts = [_shift(old["mean_revenue"], new["mean_revenue"])]
        shifts.append(_shift(old["mean_surplus"], new["mean_surplus"]))
        rows.append([str(now["round"]), _change(now), gain, *_market(now["outcome"]), *shifts])
    return header, rows


def _market(outcome: Means) -> list[str]:
    return [f"{outcome['mean_price']:.4g}", f"{outcome['mean_welfare_ratio']:.1%}"]


def _shift(before: float, after: float) -> str:
    return words.percent(after / before - 1) if before > 0 else f"{after - before:+.3g} a block"


def _change(now: Round) -> str:
    role = now["role"]
    if now["change"] == "adopted":
        habits = (words.habit(kind, now["drift"][kind]) for kind in now["carried"])
        return f"each {role} now {' and '.join(habits)}"
    if now["change"] == "dropped":
        return f"{role}s go back to honest play: their drift is no longer shown to pay"
    return f"nothing: {role}s find no better reply"


def outline(document: Unravellings) -> Outline:
    yield words.market_line(document["chains"][0]["settings"])
    for chain in document["chains"]:
        yield Paragraph(chain["summary"], f"{chain['mechanism']}:")
        yield round_rows(chain)
    yield from ending(document)
