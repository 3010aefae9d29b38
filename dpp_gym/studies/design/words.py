"""A design in sentences and tables."""

from collections.abc import Sequence

from dpp_gym.report.outline import Outline, Paragraph, ending
from dpp_gym.report.words import Rows, amount, tolerance
from dpp_gym.results import Design, InMarket, Standing, TestedRule
from dpp_gym.studies.design.spec import label_of

_FIGURES = ["welfare", "off-chain gain", "volatility", "settles in"]
COMPARISON = (
    "Finalists are solved in full and played on draws that the search did not see. Welfare is the "
    "mean over the markets, and all else is the worst market's. The known rules' gains are from a "
    "rough solve, and n/a where the solver does not cover them."
)


def name_of(rule: TestedRule) -> str:
    settings = dict(rule["settings"])
    settings |= settings.pop("params", {})
    return ", ".join(f"{name} {value:g}" for name, value in settings.items())


def headline(document: Design) -> str:
    best, nearest, count = document["best"], document["nearest"], len(document["trials"])
    if nearest:
        return (
            f"No rule is certified among the {count:,} tried, which does not prove that the family "
            f"has none. The nearest is {document['mechanism']} with {name_of(nearest)}."
        )
    assert best
    who = " or ".join(document["roles"])
    vacuous = sum(each["miner"]["overall"] == "vacuous" for each in best["markets"])
    return (
        f"The best certified rule of the {count:,} tried is {document['mechanism']} with "
        f"{name_of(best)}. Its mean welfare is {_part(best['welfare_ratio'])} of the optimum, and "
        f"no {who} gains more than {tolerance(document['settings'])} in any market searched."
        + (f" In {vacuous} of them miners earn nothing, which the file allows." if vacuous else "")
    )


def unseen_line(unseen: TestedRule) -> str:
    if unseen["certified"]:
        return "It also holds in the markets that the search did not see."
    return "It is not certified in some of the markets that the search did not see."


def _part(fraction: float | None) -> str:
    return "n/a" if fraction is None else f"{fraction:.1%}"


def _figures(found: TestedRule | InMarket) -> list[str]:
    parts = (found.get("welfare_ratio"), found.get("off_chain_gain"), found.get("price_volatility"))
    return list(map(_part, parts))


def _settling(markets: list[InMarket]) -> str:
    blocks = [each.get("blocks_to_settle") for each in markets]
    if not (known := [each for each in blocks if each is not None]):
        return "never"
    never = f"; never in {blocks.count(None)} of {len(blocks)}" if None in blocks else ""
    return f"{max(known):,}{never}"


def _gain(gain: float | None, absolute: bool = False) -> str:
    return "n/a" if gain is None else amount(round(gain, 5), absolute)


def _standing(standing: Standing | None) -> list[str]:
    if standing is None:
        return ["failed", ""]
    ends: Sequence[float | None] = standing["optimum_range"] or [standing["gain"]]
    return [standing["overall"], " to ".join(_gain(end, standing["absolute"]) for end in ends)]


def market_rows(rule: TestedRule) -> Rows:
    return ["market", "miner", "its gain", "bidder", "its gain", *_FIGURES], [
        [
            label_of(each["market"]),
            *_standing(each.get("miner")),
            *_standing(each.get("bidder")),
            *_figures(each),
            _settling([each]),
        ]
        for each in rule["markets"]
    ]


def comparison_rows(document: Design) -> Rows:
    rules = [(name_of(rule), rule) for rule in document["finalists"]]
    return ["rule", "certified", f"{document['roles'][0]}'s gain", *_FIGURES], [
        [
            name,
            "yes" if rule["certified"] else "no" if rule["stage"] == "afresh" else "",
            _gain(rule["worst_gain"]),
            *_figures(rule),
            _settling(rule["markets"]),
        ]
        for name, rule in (*rules, *document["references"].items())
    ]


def failure_line(document: Design) -> str:
    first = next(rule for rule in document["trials"] if rule["welfare_ratio"] is None)
    return (
        f"Trials that failed: {document['failed']:,}. The first, {name_of(first)}: "
        f"{first['objections'][0]}"
    )


def outline(document: Design) -> Outline:
    leader, unseen = document["finalists"][0], document["unseen"]
    yield headline(document)
    yield from _findings(leader)
    if unseen:
        yield unseen_line(unseen)
        yield from _findings(unseen)
    yield COMPARISON
    yield comparison_rows(document)
    if document["failed"]:
        yield Paragraph(failure_line(document), is_warning=True)
    yield Paragraph(document["commands"][0], "In the first market:", is_literal=True)
    yield from ending(document)


def _findings(rule: TestedRule) -> Outline:
    yield from (Paragraph(f"{objection}.", is_warning=True) for objection in rule["objections"])
    yield market_rows(rule)
