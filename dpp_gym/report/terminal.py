"""Results on a terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dpp_gym.report.outline import Outline, Paragraph

_STYLES = {"profitable": "bold red", "robust": "bold green", "none_found": "yellow"}
_STYLES |= {"exploitable": "bold red", "vacuous": "yellow", "unknown": "yellow"}
_STYLES |= {"fails": "bold red", "holds": "green"}


def show(outline: Outline) -> None:
    # Users' text is never read as markup. Piped output is not squeezed into 80 columns.
    screen = Console(markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = 120
    for number, part in enumerate(outline):
        screen.line(number > 0)
        if isinstance(part, Paragraph):
            text = Text.assemble((f"{part.title} " if part.title else "", "bold"), part.text)
            screen.print(text, style="yellow" if part.is_warning else "", soft_wrap=part.is_literal)
        else:
            screen.print(part if isinstance(part, str) else _table(*part, screen.width))


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], width: int) -> Table:
    gap = int(width >= 100)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, gap, 0, 0))
    for column in zip(header, *rows, strict=True):
        # A narrow terminal may break lines between words, but not inside a name or a number.
        longest = max(len(word) for cell in column for word in cell.split() or [""])
        table.add_column(column[0], overflow="fold", min_width=min(longest, 20))
    for row in rows:
        table.add_row(*(Text(cell, _STYLES.get(cell, "")) for cell in row))
    return table
