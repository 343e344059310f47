"""A Markdown extension that turns the manual's equations into MathML, so that they need no script and no network."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _rendered(found: re.Match[str]) -> str:
    latex = re.sub(r"\\(ln|cos)(?![a-z^_])", r"\\\1\\,", html.unescape(found[2]))  # MathML leaves no gap here
    mathml = convert(latex, display="block" if found[1] == "div" else "inline")
    return f'<{found[1]} class="arithmatex">{mathml}</{found[1]}>'


class _Equations(Postprocessor):
    def run(self, text: str) -> str:
        return _EQUATION.sub(_rendered, text)


class MathML(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Equations(md), "mathml", 0)
