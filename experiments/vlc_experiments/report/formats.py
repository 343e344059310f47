"""A table as plain text or Markdown. Users' names stay text in each."""

import io
import re
import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from vlc_experiments.latex import one_line

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
_RULE_UNDER_HEADERS = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)
_LONGEST_UNFOLDED_NAME = 16
Cells = Iterable[Sequence[str]]


def _widths(headers: Sequence[str], rows: list[list[str]]) -> list[int]:
    """Headers fold at their spaces, and cells only at their line ends."""
    lines = (
        [*header.split(), *(line for row in rows for line in row[at].split("\n"))] for at, header in enumerate(headers)
    )
    return [max(map(cell_len, each)) for each in lines]


def as_text(headers: Sequence[str], cells: Cells, width: int = 80) -> str:
    """The first two columns are text, and the second folds. Nothing is cut short.

    Where the figures are too wide, intervals move under them; or if that is not enough, the last go to another table.
    """
    rows = [[one_line(cell) for cell in row] for row in cells]
    stacked = [[*row[:2], *(cell.replace(" [", "\n[") for cell in row[2:])] for row in rows]

    def room_for_names(rows: list[list[str]], columns: int) -> int:
        first, _, *figures = _widths(headers, rows)[:columns]
        return width - first - sum(figures) - columns + 1

    _, name_width, *_ = _widths(headers, rows)
    needed = min(name_width, _LONGEST_UNFOLDED_NAME)
    columns = len(headers)
    if room_for_names(rows, columns) < needed <= room_for_names(stacked, columns):
        rows = stacked
    while columns > 3 and room_for_names(rows, columns) < needed:
        columns -= 1
    widths = _widths(headers, rows)[:columns]
    widths[1] = max(min(name_width, room_for_names(rows, columns)), 8 if name_width > 8 else 1)
    shown = (
        Column(Text(header), width=size, justify="left" if at < 2 else "right", overflow="fold")
        for at, (header, size) in enumerate(zip(headers, widths, strict=False))
    )
    table = Table(*shown, box=_RULE_UNDER_HEADERS, padding=0, show_edge=False)
    for row in rows:
        table.add_row(*map(Text, row[:columns]))
    out = io.StringIO()
    Console(file=out, width=sum(widths) + columns, color_system=None, force_jupyter=False).print(table)
    text = "".join(f"{line.rstrip()}\n" for line in out.getvalue().splitlines())
    if columns == len(headers):
        return text
    return (
        text + "\n" + as_text([*headers[:2], *headers[columns:]], ([*row[:2], *row[columns:]] for row in rows), width)
    )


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
