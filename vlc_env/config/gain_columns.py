"""Splits a table of gains into its titles, its header and its columns. `gain_table` decides what those are.

No gain is a whole number other than 0, so the gains start at the first row with a fraction, or at the rows of zeros
just above it.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from vlc_env.config import limits
from vlc_env.config.tables import Row, rows_of, value_of
from vlc_env.errors import InputError

FRAME = "the DataFrame"  # as a source
LARGEST_USUAL_GAIN = 0.01  # in W/W; a receiver a few metres from a lamp gets about 1e-5
MISSING = re.compile(r"-*|\?|[+-]?inf(inity)?|nan|<?n/?a>?|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_FRACTION_IN_TEXT = re.compile(r"\W*(\d[\d.,]*e-\d|0[.,]00)", re.IGNORECASE)
_SAMPLED_ROWS = 50


class Column(NamedTuple):
    number: int  # from 1
    name: str
    cells: list[str]

    def __str__(self) -> str:
        return f"column {self.number} {self.name!r}" if self.name else f"column {self.number}"

    @property
    def has_fractions(self) -> bool:
        return any(map(_is_fraction, self.cells))

    @property
    def largest(self) -> float:
        return max(value_of(cell) or 0.0 for cell in self.cells)

    @property
    def could_be_gains(self) -> bool:
        return self.has_fractions or all(value_of(cell) in (0, 1) or MISSING.fullmatch(cell) for cell in self.cells)


class Table(NamedTuple):
    source: str
    row_numbers: list[int]
    columns: list[Column]
    empty_rows: Sequence[int] = ()  # of delimiters alone
    doubt: str = ""  # about the rows above the gains


def _is_fraction(cell: str) -> bool:
    """Whether a cell is meant as a gain other than 0, rightly or not. No label is negative."""
    value = value_of(cell)
    return bool(_FRACTION_IN_TEXT.match(cell)) if value is None else value < 0 or not value.is_integer()


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("# ") or (row.cells[0] == "#" and not any(map(_is_fraction, row.cells)))


def _is_spot_with_no_light(row: Row, places: list[int], is_normalised: bool) -> bool:
    """Whether a row above the first fraction has gains too. `places` are the columns that hold some further down."""
    cells = [row.cell(place) for place in places]
    values = list(map(value_of, cells))
    if len(row.cells) <= places[-1] or (row.width == 1 and places != [0]) or (places[0] and not row.cells[0]):
        return False  # a title, or pandas' header over an index
    if None in values:
        return 0 in values or (any(cells) and all(map(MISSING.fullmatch, cells)))
    counts_up = len(row.cells) > 1 and row.cells == list(map(str, range(len(row.cells))))
    return not counts_up and set(values) <= ({0, 1} if is_normalised else {0})


def _first_row_of_gains(source: str, rows: list[Row]) -> int:
    first = next((index for index, row in enumerate(rows) if any(map(_is_fraction, row.cells))), len(rows) - 1)
    sample = rows[first : first + _SAMPLED_ROWS]
    places = sorted({place for row in sample for place, cell in enumerate(row.cells) if _is_fraction(cell)})
    if not places and not (rows and value_of(rows[-1].cell(rows[-1].width - 1)) == 0):
        raise InputError(f"{source}: has no row of gains, which are plain numbers such as 2e-5, in W/W")
    places = places or [rows[-1].width - 1]  # every gain may be 0, as for a user who keeps no light when it is blocked
    is_normalised = max(value_of(row.cell(place)) or 0 for row in sample for place in places) > LARGEST_USUAL_GAIN
    while first and _is_spot_with_no_light(rows[first - 1], places, is_normalised):
        first -= 1
    if rows[first].cells == ["0"] and not first:
        raise InputError(f"{source}: its first 0 could be pandas' header, or a gain; write AP1 or 0.0 in its place")
    return first


def table_in_file(source: str, all_rows: list[Row]) -> Table:
    rows = [row for row in all_rows if row.width and not _is_comment(row)]
    first = _first_row_of_gains(source, rows)
    body = rows[first:]
    ((width, _),) = Counter(row.width for row in body).most_common(1)
    headers = [row for row in rows[:first] if sum(map(bool, row.cells)) >= width - 1 and row.width >= min(width, 2)]
    if headers and headers[-1] is not rows[first - 1]:
        raise InputError(f"{source}, row {rows[first - 1].number}: lies under the header, but its gains are missing")
    names = headers[-1].cells[: headers[-1].width] if headers else _header_in([*filter(_is_comment, all_rows)], width)
    width = max(width, len(names))
    for row in body:
        if row.width > width or len(row.cells) < width:
            found = max(row.width, min(len(row.cells), width))
            raise InputError(f"{source}, row {row.number}: has {found} values, but {width} are expected")
    names = [""] * (width - len(names)) + names  # R leaves the labels' column out of the header
    columns = [Column(index + 1, name, [row.cells[index] for row in body]) for index, name in enumerate(names)]
    start = headers[-1].number if headers else body[0].number if first else 0
    empty_rows = [row.number for row in all_rows if not row.width and row.number > start]
    if len(empty_rows) > 1 and empty_rows[0] > body[-1].number:  # a spreadsheet pads its sheet with such rows
        empty_rows = []
    has_two_headers = sum(row.width >= max(width, 2) for row in headers) > 1
    doubt = f"row {headers[-1].number} could be a second header, or a spot" if has_two_headers else ""
    return Table(source, [row.number for row in body], columns, empty_rows, doubt)


def _header_in(comments: list[Row], width: int) -> list[str]:
    """np.savetxt writes its header after "# ", whatever the delimiter of the values."""
    for row in reversed(comments):
        cells = list(filter(None, [row.cells[0].lstrip("# "), *row.cells[1:]]))
        for names in (cells, re.split(r"[\s,;]+", " ".join(cells))):
            if len(names) == width:
                return names
    return []


def table_in_frame(frame: Any) -> Table:
    """Its index is sure to be labels, unless it only counts the rows."""
    limits.require_at_most(f"{FRAME}: cells", frame.size, 4 * limits.MATRIX_GAINS)
    header, *body = rows_of(frame)
    index = frame.index
    has_numbers_for_names = frame.columns.dtype.kind in "iu" and frame.columns.name
    names = [f"{frame.columns.name} {name}" for name in header.cells] if has_numbers_for_names else header.cells
    cells = [[row.cells[place] for row in body] for place in range(len(names))]
    if index.names != [None] or index.dtype.kind not in "iu" or (index.is_unique and not index.is_monotonic_increasing):
        names = [str(index.name or ""), *names]
        cells = [[f"{label}" if isinstance(label, int | str) else f"at {label}" for label in index.tolist()], *cells]
    columns = [Column(number, *column) for number, column in enumerate(zip(names, cells, strict=True), 1)]
    return Table(FRAME, [row.number - 2 for row in body], columns)
