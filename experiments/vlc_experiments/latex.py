"""Text as LaTeX source that pdflatex sets with no package. Any markup in it stays text."""

import re
import unicodedata

_GREEK = {
    **{letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδζηθικμνξπρστυχψω"},
    **{letter: unicodedata.name(letter).split()[-1].capitalize() for letter in "ΓΔΘΞΠΣΥΦΨΩ"},
    **{"λ": "lambda", "Λ": "Lambda", "ε": "varepsilon", "ϵ": "epsilon", "φ": "varphi", "ϕ": "phi", "µ": "mu"},
    **{"ς": "varsigma", "ϑ": "vartheta", "ϱ": "varrho", "ϖ": "varpi"},
}
_SYMBOLS = {
    **{"×": "times", "±": "pm", "·": "cdot", "÷": "div", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx"},
    **{"→": "rightarrow", "←": "leftarrow", "↔": "leftrightarrow", "∞": "infty", "∑": "Sigma", "∆": "Delta"},
    **{"√": "surd", "∈": "in", "∂": "partial", "∇": "nabla", "ℓ": "ell", "•": "bullet", "★": "star", "∼": "sim"},
}
_TEXT = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\textasciigrave{}"},
    **{'"': r"\texttt{\char34}", "“": "{``}", "”": "{''}", "‘": "{`}", "’": "{'}", "–": "{--}", "—": "{---}"},
    **{"…": r"\ldots{}", "−": "$-$", "°": r"$^\circ$", "′": "$'$", "†": r"\dag{}", "‡": r"\ddag{}", "§": r"\S{}"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}", "Ø": r"\O{}"},
    **{"ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "¡": "{!`}", "¿": "{?`}", "\N{NO-BREAK SPACE}": "~"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # Greek letters that look like Latin ones
    **{letter: f"$\\{name}$" for letter, name in (_GREEK | _SYMBOLS).items()},
    **{mark: f"$^{{{plain}}}$" for mark, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
    **{mark: f"$_{{{plain}}}$" for mark, plain in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)},
}
# Unicode's combining accents. The ogonek needs another font encoding than LaTeX's own, and so a package.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv", strict=True))
_ACCENTS_BELOW = {"\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0331": "b"}
_MATH_ACCENTS = {
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0307": "dot",
    "\u0308": "ddot",
}
_LETTER_WITH_ACCENTS = re.compile(".[\u0300-\u036f]*")


def one_line(text: str) -> str:
    """Control characters would move a terminal's cursor, or end a table's row."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def letters_of(text: str) -> list[str]:
    """Each character, with any accents after it."""
    return _LETTER_WITH_ACCENTS.findall(unicodedata.normalize("NFD", one_line(text)))


def _source_of(letter: str) -> str | None:
    if (whole := unicodedata.normalize("NFC", letter)) in _TEXT:
        return _TEXT[whole]
    base = letter[0]
    accents = letter[1:]
    if base in _GREEK and len(accents) == 1 and accents[0] in _MATH_ACCENTS:
        return f"$\\{_MATH_ACCENTS[accents[0]]}{{\\{_GREEK[base]}}}$"
    commands = _ACCENTS | _ACCENTS_BELOW
    if not (base.isascii() or base in _TEXT) or set(accents) - commands.keys():
        return None
    loses_its_dot = base == "i" and set(accents) & _ACCENTS.keys()
    source = r"\i" if loses_its_dot else _TEXT.get(base, base)
    for accent in accents:
        source = f"\\{commands[accent]}{{{source}}}"
    return source


def _code_of(letter: str) -> str:
    return "".join(f"U+{ord(each):04X}" for each in unicodedata.normalize("NFC", letter))


def latex_text(text: str) -> str:
    """A character that cannot be set is printed as its code, such as [U+4E2D]."""
    sources: list[str] = []
    for letter in letters_of(text):
        if letter in "-'" and sources[-1:] == [letter]:  # two in a row would join into a dash or a quotation mark
            sources.append("{}")
        sources.append(_source_of(letter) or f"{{[}}{_code_of(letter)}{{]}}")
    return "".join(sources)


def cannot_be_set(text: str) -> list[str]:
    """Those characters, each with its code."""
    missing = (letter for letter in letters_of(text) if _source_of(letter) is None)
    return list(dict.fromkeys(f"{unicodedata.normalize('NFC', each)} ({_code_of(each)})" for each in missing))
