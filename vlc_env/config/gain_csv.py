"""Splits a CSV file of gains into its header and its columns. `gain_table` decides what the columns are.

No gain is a whole number other than 0, so the gains start at the first row with a fraction, or at the rows of zeros
just above it. Rows further up are the header and any titles.
"""

import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple

from vlc_env.config import limits
from vlc_env.config.tables import NUMBER, Rows, split_rows, with_plain_characters
from vlc_env.errors import InputError

MISSING = re.compile(r"|-+|\?|[+-]?inf(inity)?|nan|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"\W*(\d[\d.,]*e-\d|0[.,]00|\d[\d.,]*\s*([numµμ]?W|dBm?|%)(?![a-z]))", re.IGNORECASE)
_SAMPLED_LINES, _MOST_TITLE_LINES = 50, 100


def value_of(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else None


def is_fraction(cell: str) -> bool:
    """Whether a cell is meant as a gain other than 0, rightly or not. No label is negative, or has a unit of power."""
    value = value_of(cell)
    return bool(_WITH_UNIT.match(cell)) if value is None else value < 0 or not value.is_integer()


class Column:
    """The cells under one header. `number` counts from 1, as a spreadsheet's user does.

    `title` is the `name`, or else what a header in a comment calls it.
    """

    def __init__(self, number: int, name: str, cells: list[str]) -> None:
        self.number = number
        self.name = name
        self.cells = cells
        self.title = name

    def __str__(self) -> str:
        return f"column {self.number} {self.title!r}" if self.title else f"column {self.number}"

    @cached_property
    def numbers(self) -> list[float]:
        return [value for value in map(value_of, self.cells) if value is not None]

    @cached_property
    def has_fractions(self) -> bool:
        return any(map(is_fraction, self.cells))

    @cached_property
    def holds_labels(self) -> bool:
        """Whether it is text, or whole numbers of which some are not 0."""
        if self.has_fractions:
            return False
        return any(self.numbers) if self.numbers else not all(map(MISSING.fullmatch, self.cells))


class Table(NamedTuple):
    source: str
    row_numbers: list[int]  # in the file, of the rows under the header
    columns: list[Column]
    has_header: bool
    second_header: int | None  # its row, if two rows name the columns


def read_table(source: str, text: str) -> Table:
    text = with_plain_characters(text)
    lines = [line for line in text.split("\n") if not line.startswith("# ") and re.search(r"\d", line)]
    delimiter = _delimiter(sample := lines[-_SAMPLED_LINES:])
    _refuse_if_too_large(source, split_rows(source, "\n".join(sample), delimiter), len(lines))
    every_row = split_rows(source, text, delimiter)
    rows = [(number, cells) for number, cells in every_row if not _is_comment(cells)]
    first = _first_row_of_gains(source, rows)
    data = rows[first:]
    width = Counter(_filled_width(cells) for _, cells in data).most_common(1)[0][0]
    header, second_header = _header(source, rows[:first], width)
    if header[:1] == [""] or len(header) > width:
        width = max(width, len(header))
    for number, cells in data:
        if _filled_width(cells) > width or len(cells) < width:
            found = max(_filled_width(cells), min(len(cells), width))
            raise InputError(f"{source}, row {number}: has {found} values, but {width} are expected, as in the others")
    names = [""] * (width - len(header)) + header  # R and others leave the labels' column out of the header
    columns = [Column(index + 1, name, [cells[index] for _, cells in data]) for index, name in enumerate(names)]
    row_numbers = [number for number, _ in data]
    if not header:
        comments = [cells for number, cells in every_row if number < row_numbers[0] and _is_comment(cells)]
        for column, title in zip(columns, _header_in(comments, width), strict=False):
            column.title = title
    return Table(source, row_numbers, columns, bool(header), second_header)


def _header_in(comments: list[list[str]], width: int) -> list[str]:
    """np.savetxt writes its header after "# ", whatever the delimiter of the values."""
    for first, *others in reversed(comments):
        cells = list(filter(None, [first.lstrip("# "), *others]))
        for names in (cells, re.split(r"[\s,;]+", " ".join(cells))):
            if len(names) == width:
                return names
    return []


def _delimiter(lines: list[str]) -> str:
    return next((mark for mark in ";\t|," if 2 * sum(mark in line.strip(" ") for line in lines) > len(lines)), " ")


def _refuse_if_too_large(source: str, sample: Rows, line_count: int) -> None:
    """From the last rows alone, since parsing them all takes far longer than counting them."""
    columns = zip(*(cells for _, cells in sample), strict=False)
    per_row = sum(all(is_fraction(cell) or value_of(cell) == 0 for cell in cells) for cells in columns)
    if (least := per_row * (line_count - min(_MOST_TITLE_LINES, line_count // 10))) > limits.MATRIX_GAINS:
        raise InputError(f"{source}: spots x APs: at least {least:,} is above the limit of {limits.MATRIX_GAINS:,}")


def _is_comment(cells: list[str]) -> bool:
    return (cells[0] == "#" and not any(map(is_fraction, cells))) or cells[0].startswith("# ")


def _filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _first_row_of_gains(source: str, rows: Rows) -> int:
    first = next((index for index, (_, cells) in enumerate(rows) if any(map(is_fraction, cells))), None)
    if first is None and rows and value_of(rows[-1][1][_filled_width(rows[-1][1]) - 1]) == 0:
        first = len(rows) - 1  # every gain may be 0, as for a user who keeps no light when it is blocked
    if first is None:
        raise InputError(
            f"{source}: has no row of gains, which are plain numbers such as 2e-5, in W/W and with no unit"
        )
    below = list(zip(*(cells for _, cells in rows[first:]), strict=False))
    places = [index for index, cells in enumerate(below) if any(map(is_fraction, cells))]
    places = places or [index for index, cells in enumerate(below) if index and value_of(cells[0]) == 0] or [0]
    is_normalised = max(value_of(cell) or 0 for place in places for cell in below[place][:_SAMPLED_LINES]) > 0.01
    numbered = [index for index, cells in enumerate(below) if index not in places and None not in map(value_of, cells)]
    while first > 0 and _has_only_zeros_or_gaps(source, rows, first - 1, places, is_normalised):
        _, cells = rows[first - 1]
        if any(value_of(cell) is None for index, cell in enumerate(cells) if index in numbered and cell):
            break  # text over a column of numbers is its header
        first -= 1
    return first


def _has_only_zeros_or_gaps(source: str, rows: Rows, index: int, places: list[int], is_normalised: bool) -> bool:
    """Whether a row above the first fraction is a spot too. `places` are the columns that hold gains further down."""
    number, cells = rows[index]
    if len(cells) <= places[-1] or (_filled_width(cells) == 1 and places != [0]):
        return False  # a title
    own = [cells[place] for place in places]
    values = [value_of(cell) for cell in own]
    numbers = [value for value in map(value_of, cells[places[0] :]) if value is not None]
    if cells[0] == "" and len(set(numbers)) == len(cells) - 1:
        return False  # pandas' header over an index
    others = cells[: places[0]] + cells[places[0] + 1 :]
    if own == ["0"] and index == 0 and not re.search(r"\d", "".join(others)):
        raise InputError(
            f"{source}, row {number}: 0 could be the header that pandas writes, or a spot with no light; "
            "write AP for a header, or 0.0 for a gain"
        )
    if None in values:
        return 0 in values or (any(own) and all(map(MISSING.fullmatch, own)))
    counts_up = numbers == list(range(len(numbers))) and len(numbers) > 1
    return not any(values) or (is_normalised and set(values) <= {0, 1} and not counts_up)


def _header(source: str, above: Rows, width: int) -> tuple[list[str], int | None]:
    """The last of the rows above the gains that names their columns; and its number, if another one does too."""
    named = [index for index, (_, cells) in enumerate(above) if sum(map(bool, cells)) >= max(width - 1, 1)]
    named = [index for index in named if _filled_width(above[index][1]) >= min(width, 2)]
    if named and named[-1] < len(above) - 1:
        raise InputError(f"{source}, row {above[named[-1] + 1][0]}: lies under the header, but its gains are missing")
    if not named:
        return [], None
    number, header = above[named[-1]]
    is_second = sum(_filled_width(above[index][1]) >= max(width, 2) for index in named) > 1
    return header[: _filled_width(header)], number if is_second else None
