"""Reads a matrix of gains from a CSV file, as people, spreadsheets, NumPy and pandas save one.

No optical gain exceeds 1, so a row or a column that counts upwards is a header or labels, and not gains.
"""

import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.config import limits
from vlc_env.config.tables import NUMBER, Rows, split_rows, with_plain_characters
from vlc_env.config.text import read_text
from vlc_env.errors import InputError

_MISSING = re.compile(r"|-+|\?|[+-]?inf(inity)?|nan|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"\W*\d")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|min|max)s?:?", re.IGNORECASE)
_COORDINATE = re.compile(r"[xyz](\W*_?[cm]?m\W*)?", re.IGNORECASE)


def read_gain_csv(path: Path) -> tuple[Floats, list[int], list[int]]:
    """The gains, and the number in the file of each of their rows and columns."""
    text = with_plain_characters(read_text(path, limits.MATRIX_FILE_BYTES))
    rows = [(number, cells) for number, cells in split_rows(path, text, _delimiter(text)) if not _is_comment(cells)]
    first = next((index for index, (_, cells) in enumerate(rows) if _holds_gains(cells)), None)
    if first is None:
        raise InputError(f"{path}: has no row of gains; each must be a plain number, with no unit")
    above, data = rows[:first], rows[first:]
    width = Counter(_filled_width(cells) for _, cells in data).most_common(1)[0][0]
    header = _header(path, above, width)
    width = max(width, _filled_width(header)) if header[:1] == [""] or len(header) > width else width
    for number, cells in data:
        if _filled_width(cells) > width or len(cells) < width:
            found = max(_filled_width(cells), min(len(cells), width))
            raise InputError(f"{path}, row {number}: has {found} values, but {width} are expected, as in the others")
    columns = _gain_columns(path, data, header, width)
    limits.require_at_most(f"{path}: spots x APs", len(data) * len(columns), limits.MATRIX_GAINS)
    gains = [[_number(path, number, column, cells[column]) for column in columns] for number, cells in data]
    return np.array(gains), [number for number, _ in data], [column + 1 for column in columns]


def _delimiter(text: str) -> str:
    lines = [line.strip(" ") for line in text.splitlines() if re.search(r"\d", line) and not line.startswith("# ")][
        -50:
    ]
    return next((mark for mark in ";\t|," if 2 * sum(mark in line for line in lines) > len(lines)), " ")


def _is_comment(cells: list[str]) -> bool:
    return (cells[0] == "#" and not any(map(_is_fraction, cells))) or cells[0].startswith("# ")


def _filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _is_fraction(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) and not cell.isdigit()


def _counts_upwards(cells: list[str]) -> bool:
    values = [float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else -1.0 for cell in cells]
    rising = all(one < other for one, other in itertools.pairwise(values))
    return rising and values[0] >= 0 and values[-1] >= 1 and all(value.is_integer() for value in values)


def _holds_gains(cells: list[str]) -> bool:
    if numbers := [cell for cell in cells if NUMBER.fullmatch(cell)]:
        return not _counts_upwards(numbers)
    return any(cell and _MISSING.fullmatch(cell) for cell in cells[1:] or cells)


def _header(path: Path, above: Rows, width: int) -> list[str]:
    """The last of the rows above the data that names its columns. The others are titles."""
    named = [index for index, (_, cells) in enumerate(above) if sum(map(bool, cells)) >= max(width - 1, 2)]
    if named and named[-1] < len(above) - 1:
        raise InputError(f"{path}, row {above[named[-1] + 1][0]}: lies under the header, but its gains are missing")
    header = above[named[-1]][1] if named else []
    return header[: _filled_width(header)]


def _gain_columns(path: Path, data: Rows, header: list[str], width: int) -> list[int]:
    """All but labels, notes, and empty columns at the edge."""
    columns: list[int] = []
    names = [""] * (width - len(header)) + header  # R and others leave the labels' column out of the header
    for column, name in enumerate(names):
        cells = [row[column] for _, row in data]
        texts = [cell for cell in cells if not _MISSING.fullmatch(cell)]
        if _COORDINATE.fullmatch(name):
            raise InputError(f"{path}, column {column + 1}: {name!r} is a coordinate; keep only labels and gains")
        is_text = bool(texts) and not any(map(_STARTS_AS_NUMBER.match, texts))
        is_label = not columns and (
            is_text
            or not (name or any(cells))
            or (len(set(cells)) == len(cells) > 1 and all(map(str.isdigit, cells)))
            or _counts_upwards(cells)
            or (bool(texts) and not any(map(_is_fraction, texts)) and any(cell[0].isalpha() for cell in texts))
        )
        if is_label:
            for (number, _), cell in zip(data, cells, strict=True):
                if _SUMMARY.fullmatch(cell):
                    raise InputError(f"{path}, row {number}: {cell!r} is a summary, not a spot; remove that row")
        elif _SUMMARY.fullmatch(name):
            raise InputError(f"{path}, column {column + 1}: {name!r} is a summary, not an AP; remove that column")
        elif not (is_text and column == width - 1):
            columns.append(column)
    if not columns:
        raise InputError(f"{path}: has no column of gains")
    return columns


def _number(path: Path, row: int, column: int, text: str) -> float:
    if NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    cause = (
        "the gain is missing; write 0 for no light" if _MISSING.fullmatch(text) else f"{text!r} is not a plain number"
    )
    raise InputError(f"{path}, row {row}, column {column + 1}: {cause}")
