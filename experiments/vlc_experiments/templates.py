"""Fills the HTML templates, with all text escaped."""

from pathlib import Path
from typing import Any

import jinja2


def render(template: Path, **values: Any) -> str:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(template.parent), autoescape=True)
    return environment.get_template(template.name).render(**values)
