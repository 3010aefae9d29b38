"""Results on a terminal."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dpp_gym.report import market_words, sweep_words, unravelling_words, words

_STYLES = {"profitable": "bold red", "robust": "bold green", "none_found": "yellow"}
_STYLES |= {"exploitable": "bold red", "vacuous": "yellow", "unknown": "yellow"}
_STYLES |= {"fails": "bold red", "holds": "green"}


def console() -> Console:
    """Users' text is never read as markup. Piped output is not squeezed into 80 columns."""
    screen = Console(markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = 120
    return screen


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    gap = int(console().width >= 100)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, gap, 0, 0))
    for column in zip(header, *rows, strict=True):
        # A narrow terminal may break lines between words, but not inside a name or a number.
        longest = max(len(word) for cell in column for word in cell.split() or [""])
        table.add_column(column[0], overflow="fold", min_width=min(longest, 20))
    for row in rows:
        table.add_row(*(Text(cell, _STYLES.get(cell, "")) for cell in row))
    console().print("", table, "")


def show_ending(document: dict[str, Any]) -> None:
    for caveat in document.get("caveats", ()):
        console().print(caveat, style="yellow", end="\n\n")
    if "out" in document:
        console().print(f"Report: {Path(document['out'], 'report.html')}", soft_wrap=True)
    else:
        console().print("Add --out DIR for a report with plots.", style="dim")


def show_probes(document: dict[str, Any]) -> None:
    screen, results = console(), document["probes"]
    screen.print(words.market_line(results[0]["settings"]))
    show_table(*words.probe_rows(results))
    for result in results:
        screen.print(Text.assemble((f"{words.title(result)}: ", "bold"), result["summary"], "\n"))
    show_ending(document)


def show_equilibrium(document: dict[str, Any]) -> None:
    console().print(words.market_line(document["settings"]))
    show_table(*market_words.equilibrium_rows(document["equilibria"]))
    for result in document["equilibria"]:
        console().print(market_words.stability_sentence(result), end="\n\n")
    show_ending(document)


def show_simulation(document: dict[str, Any]) -> None:
    console().print(words.market_line(document["mechanisms"][0]["settings"]))
    show_table(*market_words.simulation_rows(document["mechanisms"]))
    show_ending(document)


def show_reproduction(document: dict[str, Any]) -> None:
    show_table(*market_words.claim_rows(document["claims"]))
    show_table(*market_words.static_rows(document["static_mechanisms"]))
    show_ending(document)


def show_unravelling(document: dict[str, Any]) -> None:
    screen = console()
    screen.print(words.market_line(document["chains"][0]["settings"]), end="\n\n")
    for chain in document["chains"]:
        screen.print(f"{chain['mechanism']}: {chain['summary']}", style="bold")
        show_table(*unravelling_words.round_rows(chain))
    show_ending(document)


def show_sweep(document: dict[str, Any]) -> None:
    def counts(key: str) -> str:
        found = Counter(cell[key] for cell in document["cells"])
        return ", ".join(f"{count:,} {word}" for word, count in found.most_common())

    console().print(
        f"{len(document['cells']):,} cells: {counts('overall')}. Verdicts on the agents played: "
        f"{counts('verdict')}. Run just now: {document['computed']:,}."
    )
    for header, rows in (sweep_words.threshold_rows(document), sweep_words.failure_rows(document)):
        if rows:
            show_table(header, rows)
    show_ending(document)


def show_file(document: dict[str, Any]) -> None:
    lines = [f"File: {document['file']['name']} ({document['layout']})"]
    lines.append(f"Transactions: {document['transactions']:,}")
    if span := document["block_range"]:
        lines.append(f"Blocks with rows: {document['blocks']:,}, from {span[0]} to {span[1]}")
    lines.append(f"Values: {document['why_columns']}")
    for column in document["columns"]:
        unit = f"in {column['unit']} ({column['why_unit']})"
        lines.append(f"  {column['name']}: {column['rows']:,} rows, {unit}")
    dropped = "; ".join(f"{rows:,} for {why}" for why, rows in document["dropped"].items())
    lines += [f"Rows dropped: {dropped or 'none'}", *(f"  {note}" for note in document["notes"])]
    console().print("\n".join(lines))
    rows = [[f"{float(part):.0%}", f"{value:.9g}"] for part, value in document["quantiles"].items()]
    show_table(["quantile", document["unit"]], rows)
