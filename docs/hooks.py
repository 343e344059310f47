"""Turns the manual's equations into MathML when the site is built, so that they need no script and no network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(page_html: str, **_: Any) -> str:
    def rendered(found: re.Match[str]) -> str:
        latex = re.sub(r"\\(ln|cos)(?![a-z^_])", r"\\\1\\,", html.unescape(found[2]))  # MathML leaves no gap here
        mathml = convert(latex, display="block" if found[1] == "div" else "inline")
        return f'<{found[1]} class="arithmatex">{mathml}</{found[1]}>'

    return _EQUATION.sub(rendered, page_html)
