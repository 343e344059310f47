"""The one reader of tables: a CSV file as people and spreadsheets save it, a DataFrame or a record array."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

from vlc_env.config import limits
from vlc_env.config.text import read_text
from vlc_env.errors import InputError
from vlc_env.values import plain

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_SAMPLED_LINES = 50


class Row(NamedTuple):
    """Its cells are text. `number` counts from 1, as a spreadsheet's user does."""

    number: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def width(self) -> int:
        """Up to the last cell that is filled."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)


def value_of(cell: str) -> float | None:
    """A plain number, with a decimal point or a decimal comma."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [Row(reader.line_num, [cell.strip(" \t\u200b\ufeff") for cell in cells]) for cells in reader]


def read_rows(path: Path, most_bytes: int = limits.FILE_BYTES) -> tuple[list[Row], str]:
    """The rows that are not blank lines, and the delimiter: the one that leaves the most numbers in the last rows."""
    text = unicodedata.normalize("NFKC", read_text(path, most_bytes)).replace("\u2212", "-")
    lines = [line for line in text.split("\n") if re.search(r"\d", line) and not line.startswith("# ")]
    sample = lines[-_SAMPLED_LINES:]
    marks = [mark for mark in ";\t|, " if 2 * sum(mark in line.strip(" ") for line in sample) > len(sample)]

    def numbers(delimiter: str) -> list[float]:
        cells = (cell for row in _split("\n".join(sample), delimiter) for cell in row.cells)
        return [value for value in map(value_of, cells) if value is not None]

    try:
        delimiter = max(marks, key=lambda mark: len(numbers(mark)), default=",")
        # Judged from the sample, since splitting every row takes far longer than counting them.
        gains = sum(value < 1 for value in numbers(delimiter)) * (len(lines) // _SAMPLED_LINES - 1)
        if gains > 1.1 * limits.MATRIX_GAINS:
            raise InputError(f"{path}: at least {gains:,} gains is above the limit of {limits.MATRIX_GAINS:,}")
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None
    return [row for row in rows if any(row.cells) or (row.cells and delimiter != " " and row.cells != [""])], delimiter


def headers_of(table: Any) -> list[Any]:
    columns = getattr(table, "columns", None)
    return list(getattr(getattr(table, "dtype", None), "names", None) or () if columns is None else columns)


def rows_of(table: Any) -> list[Row]:
    """Those of a table in memory, with its headers as the first. `str` keeps every digit of a number."""
    rows = table.itertuples(index=False) if hasattr(table, "itertuples") else plain(table)
    return [Row(number, list(map(str, cells))) for number, cells in enumerate([headers_of(table), *rows], 1)]
