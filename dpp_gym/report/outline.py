"""A result as paragraphs and tables, which a terminal and a notebook show alike."""

import functools
import html
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

from dpp_gym.inputs.declaring import Declared
from dpp_gym.report.records import Record, records_of
from dpp_gym.report.words import Rows
from dpp_gym.results import Document

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Paragraph(NamedTuple):
    text: str
    title: str = ""
    is_warning: bool = False
    is_literal: bool = False
    """A path or a command, which must not be broken into lines."""
    is_detail: bool = False
    """A paragraph that only `--explain` prints."""


Outline = Iterable[str | Paragraph | Rows]


def is_detail(part: object) -> bool:
    return isinstance(part, Paragraph) and part.is_detail


def ending(document: Document) -> Outline:
    yield from (Paragraph(caveat, is_warning=True) for caveat in document.get("caveats", ()))
    if "out" in document:
        yield Paragraph(f"Report: {Path(document['out'], 'report.html')}", is_literal=True)


class Result(dict):
    """A dict that a notebook shows as tables. Its copies are plain ones."""

    outline: Callable[[], Outline]

    def __reduce__(self) -> tuple:
        return dict, (dict(self),)

    def rows(self) -> list[Record]:
        """Flat records for `pandas.DataFrame`: one for each probe, cell or mechanism."""
        return records_of(self)

    def _repr_html_(self) -> str:
        return "\n".join(_as_html(part) for part in self.outline() if not is_detail(part))


def outlined_by(
    outline: Callable[[Any], Outline], settings: type[Declared] | None = None
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """For a command's function. Its docstring gains the list of its `settings`."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(function)
        def command(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            document = cast(dict, function(*arguments, **keywords))
            result = Result(document)
            result.outline = functools.partial(outline, document)
            return cast(Returned, result)

        if settings and function.__doc__:
            listed = (f"\n    {name}: {text}" for name, text in settings.helps().items())
            command.__doc__ = f"{inspect.cleandoc(function.__doc__)}\n\nKeywords:{''.join(listed)}"
        return command

    return decorate


def _as_html(part: str | Paragraph | Rows) -> str:
    if isinstance(part, str | Paragraph):
        paragraph = Paragraph(part) if isinstance(part, str) else part
        return f"<p>{_tagged('b', [paragraph.title])} {_tagged('span', [paragraph.text])}</p>"
    header, rows = part
    lines = [_tagged("th", header), *(_tagged("td", row) for row in rows)]
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>"


def _tagged(tag: str, texts: Iterable[str]) -> str:
    """Jupyter would read what stands between two dollars as mathematics, but for the class."""
    style = "text-align: left; white-space: pre-line"
    start = f'<{tag} class="tex2jax_ignore mathjax_ignore" style="{style}">'
    return "".join(f"{start}{html.escape(text)}</{tag}>" for text in texts)
