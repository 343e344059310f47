"""Lays a table out for IEEEtran, with no package: in one column if it fits, and else across the page.

LaTeX cannot scale a table without a package, so widths are worked out here, from the letters of Times at 8 pt.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from vlc_experiments.latex import latex_text, letters_of, one_line

_COLUMN_PT, _PAGE_PT = 252.0, 516.0
_FONT_PT = 8.0
_LEAST_GAP_PT, _WIDEST_GAP_PT = 5.0, 12.0
_WIDEST_NAME_PT, _WIDEST_HEADER_PT = 105.0, 70.0  # longer ones are folded
_LINES_IN_A_FLOAT = 48
_FLOATS_IN_A_ROW = 12  # LaTeX can hold back only so many
# In ems, rounded up. Any other letter of ASCII has half an em, and whatever else one em.
_EMS = {
    **dict.fromkeys(" .,:;ijlt/|", 0.28),
    **dict.fromkeys("fr()[]-I!'", 0.34),
    **dict.fromkeys("acez", 0.45),
    **dict.fromkeys("BEFJLPSTZRC+=", 0.67),
    **dict.fromkeys("ADGHKNOQUVXYw&m<>", 0.78),
    **dict.fromkeys("MW@%", 0.95),
    '"': 0.6,
}


class Grid(NamedTuple):
    """A table as plain text. The first column holds names. A row with only a name is a heading among the rows."""

    caption: str
    headers: list[str]
    rows: list[list[str]]
    notes: list[str]  # printed beneath it
    comments: list[str]  # only in the source


def _width_pt(text: str) -> float:
    ems = 0.0
    for letter in letters_of(text):
        source = latex_text(letter)
        if source.startswith("{[}U+"):  # it is printed as its code
            ems += 0.6 * len(source)
        else:
            ems += _EMS.get(letter[0], 0.5 if letter[0].isascii() else 1.0)
    return _FONT_PT * ems


def _folded(text: str, widest_pt: float) -> list[str]:
    """Lines that break at spaces, and inside a word only if that is too wide alone."""
    lines = [""]
    for word in one_line(text).split(" "):
        if lines[-1] and _width_pt(f"{lines[-1]} {word}") > widest_pt:
            lines.append("")
        lines[-1] += " " if lines[-1] else ""
        for letter in letters_of(word):
            if _width_pt(lines[-1] + letter) > widest_pt:
                lines.append("")
            lines[-1] += letter
    return lines


class _Column(NamedTuple):
    header: list[str]  # its lines
    cells: list[list[str]]  # the lines of each

    @property
    def width_pt(self) -> float:
        return max(_width_pt(line) for lines in (self.header, *self.cells) for line in lines)


def _columns(headers: list[str], rows: list[list[str]], stacks_intervals: bool) -> list[_Column]:
    figures = [row for row in rows if len(row) > 1]
    columns = [_Column([headers[0]], [_folded(name, _WIDEST_NAME_PT) for name, *_ in figures])]
    for index, header in enumerate(headers[1:], 1):
        cells = [re.split(r" (?=\[)", row[index]) if stacks_intervals else [row[index]] for row in figures]
        needed_pt = max(map(_width_pt, [*itertools.chain(*cells), *header.split()]))
        columns.append(_Column(_folded(header, min(needed_pt, _WIDEST_HEADER_PT) + 0.01), cells))
    return columns


def _fits(columns: list[_Column], width_pt: float) -> bool:
    return sum(column.width_pt for column in columns) + _LEAST_GAP_PT * (len(columns) - 1) <= width_pt


def _layout(grid: Grid) -> tuple[float, list[list[_Column]]]:
    """The float's width, and the columns of each tabular in it. There are several only if no page holds them all."""
    for width_pt, stacks_intervals in itertools.product((_COLUMN_PT, _PAGE_PT), (False, True)):
        columns = _columns(grid.headers, grid.rows, stacks_intervals)
        if _fits(columns, width_pt):
            return width_pt, [columns]
    names, *others = columns
    tabulars = [[names]]
    for column in others:
        if not _fits([*tabulars[-1], column], _PAGE_PT):
            tabulars.append([names])
        tabulars[-1].append(column)
    return _PAGE_PT, tabulars


def _cell(lines: list[str], side: str, anchor: str) -> str:
    if len(lines) == 1:
        return latex_text(lines[0])
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}" + r"\\".join(map(latex_text, lines)) + r"\end{tabular}"


def _row(cells: list[list[str]], anchor: str) -> str:
    return " & ".join(_cell(lines, "r" if index else "l", anchor) for index, lines in enumerate(cells)) + r" \\"


def _tabulars(grid: Grid, columns: list[_Column], width_pt: float) -> Iterator[list[str]]:
    """One for each float, since a float cannot be longer than a page."""
    spare_pt = width_pt - sum(column.width_pt for column in columns)
    gap_pt = min(spare_pt / max(len(columns) - 1, 1), _WIDEST_GAP_PT)
    opening = [
        rf"\setlength{{\tabcolsep}}{{{gap_pt / 2 - 0.05:.1f}pt}}",
        rf"\begin{{tabular}}{{@{{}}l{'r' * (len(columns) - 1)}@{{}}}}",
        r"\hline",
        _row([column.header for column in columns], "b"),
        r"\hline",
    ]
    figures = zip(*(column.cells for column in columns), strict=True)
    body: list[str] = []
    lines = 0
    for row in grid.rows:
        if lines >= _LINES_IN_A_FLOAT:
            yield [*opening, *body, r"\hline", r"\end{tabular}"]
            body = []
            lines = 0
        if len(row) > 1:
            cells = list(next(figures))
            body.append(_row(cells, "t"))
        else:
            cells = [_folded(row[0], width_pt / 2)]
            body.append(rf"\multicolumn{{{len(columns)}}}{{@{{}}l}}{{\itshape {_cell(cells[0], 'l', 't')}}} \\")
        lines += max(map(len, cells))
    yield [*opening, *body, r"\hline", r"\end{tabular}"]


def _paragraph(text: str) -> str:
    """A word that no line could hold may break anywhere."""
    words = (_folded(word, _COLUMN_PT / 2) for word in one_line(text).split(" "))
    return " ".join(r"\allowbreak{}".join(map(latex_text, parts)) for parts in words)


def as_latex(grids: list[Grid], label: str | None = None) -> str:
    """A float for each grid, or several for a very large one. Those after the first add -2, -3, ... to `label`."""
    floats: list[str] = []
    for grid in grids:
        width_pt, by_tabular = _layout(grid)
        kind = "table" if width_pt == _COLUMN_PT else "table*"
        tabulars = [each for columns in by_tabular for each in _tabulars(grid, columns, width_pt)]
        for index, tabular in enumerate(tabulars):
            lines = [] if index else [f"% {one_line(comment)}" for comment in grid.comments]
            lines += [rf"\begin{{{kind}}}", rf"\caption{{{_paragraph(grid.caption)}{' (continued)' if index else ''}}}"]
            if label is not None:
                lines.append(rf"\label{{{label}-{len(floats) + 1}}}" if floats else rf"\label{{{label}}}")
            lines += [r"\centering\footnotesize\renewcommand{\arraystretch}{1.15}", *tabular]
            if grid.notes and index == len(tabulars) - 1:
                notes = _paragraph(" ".join(grid.notes))
                lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\scriptsize\raggedright {notes}}}")
            lines.append(rf"\end{{{kind}}}")
            if floats and len(floats) % _FLOATS_IN_A_ROW == 0:
                lines.insert(0, r"\clearpage")
            floats.append("\n".join(lines) + "\n")
    return "\n".join(floats)
