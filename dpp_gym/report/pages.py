"""Self-contained HTML pages. Everything that goes into one is escaped."""

from typing import Any

import jinja2

from dpp_gym.report import words

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("dpp_gym", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **content: Any) -> str:
    """`words` in a template are those of its study, and `shared` those of all."""
    return _TEMPLATES.get_template(f"studies/{template}").render(shared=words, **content)
