"""Self-contained HTML pages. Everything that goes into one is escaped."""

from typing import Any

import jinja2

from dpp_gym.report import words

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("dpp_gym.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **content: Any) -> str:
    return _TEMPLATES.get_template(template).render(words=words, **content)
