"""A table as plain text, Markdown or LaTeX. Users' names stay text in each."""

import io
import re
import textwrap
from collections.abc import Iterable, Sequence

from rich.cells import cell_len, chop_cells

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {mark: "\\" + mark for mark in "&%$#_{}"}
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
Cells = Iterable[Sequence[str]]


def _one_line(text: str) -> str:
    """Control characters would move a terminal's cursor, or end a table's row."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def as_text(headers: Sequence[str], cells: Cells, width: int = 80, text_columns: int = 2) -> str:
    """Nothing is cut short. Where the table is too wide, intervals move under their figures, and then text folds."""
    rows = [[_one_line(cell) for cell in row] for row in cells]
    for stacked in (False, True):
        split = [
            [re.split(r" (?=\[)", cell) if stacked and at >= text_columns else [cell] for at, cell in enumerate(row)]
            for row in rows
        ]
        widths = [
            max(map(cell_len, [*header.split(), *(line for row in split for line in row[at])]))
            for at, header in enumerate(headers)
        ]
        if (spare := width - sum(widths) - len(widths) + 1) >= 0 or sum(widths[text_columns:]) < width // 4:
            break
    if spare < 0:
        folded = text_columns - 1
        widths[folded] = max(widths[folded] + spare, 8)
        for row in split:
            row[folded] = [
                part
                for line in textwrap.wrap(row[folded][0], widths[folded], break_on_hyphens=False)
                for part in chop_cells(line, widths[folded])
            ]
    gap, out = " " * (2 if spare >= len(widths) - 1 else 1), io.StringIO()
    titles = [textwrap.wrap(header, size) for header, size in zip(headers, widths, strict=True)]
    titles = [[""] * (max(map(len, titles)) - len(lines)) + lines for lines in titles]
    for row in (titles, [["-" * size] for size in widths], *split):
        for line in range(max(map(len, row))):
            texts = [lines[line] if line < len(lines) else "" for lines in row]
            pads = [" " * (size - cell_len(text)) for text, size in zip(texts, widths, strict=True)]
            parts = (
                text + pad if at < text_columns else pad + text
                for at, (text, pad) in enumerate(zip(texts, pads, strict=True))
            )
            print(gap.join(parts).rstrip(), file=out)
    return out.getvalue()


def wrapped(notes: Iterable[str], width: int = 80) -> str:
    return "".join(
        textwrap.fill(_one_line(note), width, break_long_words=False, break_on_hyphens=False) + "\n" for note in notes
    )


def markdown_text(text: str) -> str:
    return re.sub(
        r"[\\`*|~$<>&]|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_])",
        lambda found: _ENTITIES.get(found[0], "\\" + found[0]),
        _one_line(text),
    )


def as_markdown(headers: Sequence[str], cells: Cells) -> str:
    lines = [headers, ["---"] * len(headers), *cells]
    return "".join(f"| {' | '.join(map(markdown_text, line))} |\n" for line in lines)


def latex_text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in _one_line(text)))


def as_latex(title: str, headers: Sequence[str], cells: Cells, notes: Iterable[str]) -> str:
    """A `table` that needs no package."""
    head, *body = (" & ".join(map(latex_text, line)) + r" \\" for line in (headers, *cells))
    caption = latex_text(" ".join([f"{title}.", *notes]))
    lines = [r"\begin{table}", r"\centering\footnotesize", rf"\caption{{{caption}}}"]
    lines += [rf"\begin{{tabular}}{{rl{'r' * (len(headers) - 2)}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])
