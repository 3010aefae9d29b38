"""A sweep as tables."""

from collections import Counter
from collections.abc import Iterable

from dpp_gym.report.outline import Outline, ending
from dpp_gym.report.words import Rows, amount, money, optimum, value_text, with_margin, witness_gain
from dpp_gym.results import CellResult, Keywords, Sweep, Threshold
from dpp_gym.studies.sweep.grid import STOPS_GAINS

_WORSE = "vacuous", "robust", "unknown", "exploitable"
_MOST_LISTED = 30


def place(point: Keywords, names: Iterable[str]) -> str:
    """Names speak for themselves, and numbers get their setting before them."""
    labels = {name: "" if isinstance(point[name], str | list) else f"{name} " for name in names}
    return ", ".join(label + value_text(point[name]) for name, label in labels.items())


def answered(document: Sweep) -> list[CellResult]:
    return [cell for cell in document["cells"] if "error" not in cell]


def threshold_rows(document: Sweep) -> Rows:
    return ["where", "threshold", "note"], [
        [place(line["where"], line["where"]) or "all", _threshold(line), _caution(line)]
        for line in document["thresholds"]
    ]


def _threshold(line: Threshold) -> str:
    setting, low, high = line["setting"], line["above"], line["at_most"]
    if high is None and low is None:
        return f"{setting}: unknown"
    if setting != STOPS_GAINS:
        if high is None:
            return f"pays at no {setting} tried, up to {low:g}"
        return (
            f"pays at {setting} {high:g}, the lowest tried"
            if low is None
            else f"starts to pay between {setting} {low:.3g} and {high:.3g}"
        )
    if high is None:
        return f"still pays at {setting} {low:g}"
    return (
        f"does not pay at {setting} {high:g}, the lowest tried"
        if low is None
        else f"stops paying between {setting} {low:.3g} and {high:.3g}"
    )


def _caution(line: Threshold) -> str:
    notes = {
        "crosses back later": line["crosses_back"],
        "gain is not monotone": not line["monotone"],
        "of the agent played: another may pay sooner": not line["solved"],
        "some cells have no answer": not line["complete"],
    }
    return "; ".join(note for note, applies in notes.items() if applies)


def failure_rows(document: Sweep) -> Rows:
    cells = document["cells"] + document["threshold_cells"]
    return ["cell", "error"], [
        [place(cell["point"], cell["point"]), cell["error"]] for cell in cells if "error" in cell
    ]


def spread_rows(document: Sweep) -> Rows:
    return ["cell", "worst", "median", "best", "chosen", "measured afresh"], [
        [
            place(cell["point"], document["axes"]) or "all",
            *(amount(gain, cell["gain"]["absolute"]) for gain in cell["spread"].values()),
            cell["agent"],
            amount(cell["gain"]["mean"], cell["gain"]["absolute"]),
        ]
        for cell in answered(document)
        if "spread" in cell
    ]


def worth_rows(document: Sweep) -> Rows:
    """The cells on a chain's file, if they are few enough to list."""
    cells = [cell for cell in answered(document) if "gain_a_year" in cell.get("worth", {})]
    return ["cell", "overall", "agent's gain", "a year", "optimum"], [
        [
            place(cell["point"], document["axes"]) or "all",
            cell["overall"],
            with_margin(cell["gain"]),
            f"{money(cell['worth']['gain_a_year'])} {cell['worth']['unit']}",
            optimum(cell),
        ]
        for cell in (cells if len(cells) <= _MOST_LISTED else [])
    ]


def _severity(cell: CellResult) -> tuple[int, float]:
    return _WORSE.index(cell["overall"]), _played_gain(cell)


def _played_gain(cell: CellResult) -> float:
    return (witness_gain(cell) if cell["witness"] else cell["gain"])["mean"]


def worst_cell(document: Sweep) -> str:
    if not (cells := answered(document)):
        return ""
    cell = max(cells, key=_severity)
    where = place(cell["point"], document["axes"]) or "the only one"
    said = f"Worst cell: {where}. It is {cell['overall']}"
    if cell["overall"] == "exploitable":
        said += f", with a gain of {amount(_played_gain(cell), cell['gain']['absolute'])} in play"
        said += "" if cell["verdict"] == "profitable" else ", in a second measurement"
    return f"{said}."


def outline(document: Sweep) -> Outline:
    def counts(key: str) -> str:
        found = Counter(cell.get(key) for cell in document["cells"])
        return ", ".join(f"{count:,} {word}" for word, count in found.most_common())

    if worst := worst_cell(document):
        yield worst
    yield (
        f"{len(document['cells']):,} cells: {counts('overall')}. Verdicts on the agents played: "
        f"{counts('verdict')}. Run just now: {document['computed']:,}."
    )
    for header, rows in (worth_rows(document), threshold_rows(document), failure_rows(document)):
        if rows:
            yield header, rows
    yield from ending(document)
