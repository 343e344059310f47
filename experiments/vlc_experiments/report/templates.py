"""Fills the HTML templates, with all text escaped."""

from pathlib import Path
from typing import Any

import jinja2


def render(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "html")
    return jinja2.Environment(loader=loader, autoescape=True).get_template(template).render(**values)
