"""The paper's claims as tables."""

from collections.abc import Sequence

from dpp_gym.report.outline import Outline, ending
from dpp_gym.report.words import Rows
from dpp_gym.results import Claim, Reproduction, StaticCell


def claim_rows(claims: Sequence[Claim]) -> Rows:
    return ["verdict", "the paper says", "measured"], [
        ["holds" if claim["holds"] else "fails", claim["claim"], claim["measured"]]
        for claim in claims
    ]


def static_rows(cells: Sequence[StaticCell]) -> Rows:
    return ["verdict", "mechanism", "honesty is best for", "the paper", "best gain found"], [
        [
            "holds" if cell["holds"] else "fails",
            cell["mechanism"],
            f"a {cell['role']}",
            cell["paper"],
            "; ".join(f"{100 * gain:.2g}% {case}" for case, gain in cell["gains"].items()),
        ]
        for cell in cells
    ]


def outline(document: Reproduction) -> Outline:
    yield claim_rows(document["claims"])
    yield static_rows(document["static_mechanisms"])
    yield from ending(document)
