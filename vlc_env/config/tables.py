"""Reads columns of numbers from CSV files as people and spreadsheets save them. It never guesses a value."""

import csv
import difflib
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from vlc_env.errors import InputError

Rows = list[tuple[int, list[str]]]
Skipped = dict[str, list[float]]  # by header
_DELIMITERS = ",;\t|"
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _key(header: str) -> str:
    """'X (m)' and 'x_m' are the same header."""
    return re.sub(r"[\W_]+", "", header.lower())


def with_plain_characters(text: str) -> str:
    """ASCII in place of full-width digits, typographic minus signs and the like."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def split_rows(path: Path | str, text: str, delimiter: str) -> Rows:
    """Each row that is not empty, with its number in the file."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip(" \t\u200b\ufeff") for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}") from None
    return [(number, cells) for number, cells in rows if any(cells)]


def _find_header(path: Path | str, text: str, required: Sequence[str], names: Mapping[str, str]) -> tuple[Rows, str]:
    """The rows from the header on, and the delimiter under which the header names every required column."""
    text = with_plain_characters(text)
    for delimiter in _DELIMITERS:
        rows = split_rows(path, text, delimiter)
        for start, (_, cells) in enumerate(rows):
            if {names.get(_key(cell)) for cell in cells} >= set(required):
                return rows[start:], delimiter
    raise InputError(
        f"{path}: no row is a header with the columns {' and '.join(required)}, separated by commas, semicolons or tabs"
    )


def _locate(where: str, header: list[str], names: Mapping[str, str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for index, cell in enumerate(header):
        if (column := names.get(_key(cell))) is None:
            continue
        if column in found:
            raise InputError(f"{where}: both {header[found[column]]!r} and {cell!r} could be {column}")
        found[column] = index
    # Skipping 'z_cm' or 'qos_exponnt' as an extra column would silently put a default in its place.
    for cell, (name, column) in itertools.product(header, names.items()):
        if column not in found and _resembles(cell, name):
            raise InputError(f"{where}: unknown column {cell!r}; did you mean {column!r}, in that unit?")
    return found


def _resembles(header: str, name: str) -> bool:
    """Whether `header` is `name` misspelt, or `name` with one more word, such as another unit."""
    words = re.findall(r"[^\W_]+", header.lower())
    return "".join(words[:-1]) == name or difflib.SequenceMatcher(None, _key(header), name).ratio() > 0.85


def _require_clear_decimals(
    path: Path | str, cells: list[tuple[int, str, str]], delimiter: str, large: Sequence[str]
) -> None:
    """Refuse a file in which a mark could be a decimal point or a thousands separator."""
    marked = [
        (row, column, text, "," if "," in text else ".") for row, column, text in cells if re.search("[.,]", text)
    ]
    proven = {mark for _, column, text, mark in marked if column not in large or not _MAYBE_THOUSANDS.fullmatch(text)}
    if not proven and delimiter == ",":
        proven = {"."}
    marks = [mark for *_, mark in marked]
    for row, column, text, mark in marked:
        where = f"{path}, row {row}: {column} {text!r}"
        if len(proven) == 2 and mark != marks[0]:
            raise InputError(f"{where} is ambiguous: the file mixes decimal points and decimal commas")
        if mark not in proven:
            raise InputError(
                f"{where} is ambiguous: {mark!r} could mark decimals or thousands; "
                f"write {text}0 or {text.replace(mark, '')}"
            )


def read_numbers(
    path: Path | str, text: str, columns: Mapping[str, Sequence[str]], required: Sequence[str], large: Sequence[str]
) -> tuple[dict[int, dict[str, float]], Skipped]:
    """Each data row's numbers by column, keyed by the row's number in the file; and the numbers that were skipped.

    `columns` maps each wanted column to its other accepted headers. Other columns are skipped.
    Only the `large` columns can reach a thousand, so only there can 1,234 be read in two ways.
    """
    names = {_key(alias): column for column, aliases in columns.items() for alias in (column, *aliases)}
    ((header_row, header), *rows), delimiter = _find_header(path, text, required, names)
    found = _locate(f"{path}, row {header_row}", header, names)
    if not rows:
        raise InputError(f"{path}: has a header in row {header_row}, but no data")
    cells = []
    for row, values in rows:
        for column, index in found.items():
            text = values[index] if index < len(values) else ""
            if not text:
                raise InputError(f"{path}, row {row}: {column} is missing")
            if not NUMBER.fullmatch(text) or not math.isfinite(float(text.replace(",", "."))):
                raise InputError(
                    f"{path}, row {row}: {column} {text!r} is not a plain number (no units or thousands separators)"
                )
            cells.append((row, column, text))
        if any(values[len(header) :]):
            raise InputError(
                f"{path}, row {row}: has {len(values)} values under {len(header)} headers, so the columns are "
                "ambiguous; decimal commas need semicolons or tabs between columns"
            )
    _require_clear_decimals(path, cells, delimiter, large)
    table: dict[int, dict[str, float]] = {row: {} for row, _ in rows}
    for row, column, text in cells:
        table[row][column] = float(text.replace(",", "."))
    return table, _skipped_numbers(header, rows, found.values())


def _skipped_numbers(header: list[str], rows: Rows, taken: Collection[int]) -> Skipped:
    skipped = {}
    for index, name in enumerate(header):
        texts = [values[index] for _, values in rows if index < len(values) and values[index]]
        if index not in taken and texts and all(map(NUMBER.fullmatch, texts)):
            skipped[name] = [float(text.replace(",", ".")) for text in texts]
    return skipped
