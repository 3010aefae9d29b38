"""Results on a terminal."""

from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dpp_gym.results import Document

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


def show_ending(document: Document) -> None:
    for caveat in document.get("caveats", ()):
        console().print(caveat, style="yellow", end="\n\n")
    if "out" in document:
        console().print(f"Report: {Path(document['out'], 'report.html')}", soft_wrap=True)
    else:
        console().print("Add --out DIR for a report with plots.", style="dim")
