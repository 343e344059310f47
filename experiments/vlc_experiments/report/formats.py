"""A table as plain text or Markdown. Users' names stay text in each."""

import io
import re
import textwrap
from collections.abc import Iterable, Sequence

from rich.cells import cell_len, chop_cells

from vlc_experiments.latex import one_line

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
Cells = Iterable[Sequence[str]]


def as_text(headers: Sequence[str], cells: Cells, width: int = 80, text_columns: int = 2) -> str:
    """Nothing is cut short. Where the table is too wide, intervals move under their figures, and then text folds."""
    rows = [[one_line(cell) for cell in row] for row in cells]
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
    gap = " " * (2 if spare >= len(widths) - 1 else 1)
    out = io.StringIO()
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
        textwrap.fill(one_line(note), width, break_long_words=False, break_on_hyphens=False) + "\n" for note in notes
    )


def markdown_text(text: str) -> str:
    return re.sub(
        r"[\\`*|~$<>&]|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_])",
        lambda found: _ENTITIES.get(found[0], "\\" + found[0]),
        one_line(text),
    )


def as_markdown(headers: Sequence[str], cells: Cells) -> str:
    lines = [headers, ["---"] * len(headers), *cells]
    return "".join(f"| {' | '.join(map(markdown_text, line))} |\n" for line in lines)
