"""Finds where the APs or the users are in a table, by its headers. It never guesses a value."""

import difflib
import itertools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vlc_env.config.limits import EFFECTIVE_BANDWIDTH_RANGE_BPS, QOS_EXPONENT_RANGE
from vlc_env.config.tables import Row, headers_of, rows_of, value_of
from vlc_env.errors import InputError

POSITION_KEYS = {"aps_csv": "ap_positions_m", "users_csv": "user_positions_m"}  # by the key that names a file of them
USER_HEIGHTS = "user_heights_m"  # no key of a scenario: they only have to agree with `receiver_height_m`
# Each column, with its other accepted headers.
_AXES: dict[str, tuple[str, ...]] = {"x_m": ("x",), "y_m": ("y",)}
_HEIGHT = ("z", "height", "height_m")
_COLUMNS = {
    "ap_positions_m": {**_AXES, "z_m": _HEIGHT},
    "user_positions_m": {
        **_AXES,
        USER_HEIGHTS: ("z_m", *_HEIGHT),
        "qos_exponent": ("theta",),
        "effective_bandwidth_bps": ("effective_bandwidth", "effective_bandwidth_bit_s", "bandwidth_bps", "be_bps"),
    },
}
_RANGES = {"qos_exponent": QOS_EXPONENT_RANGE, "effective_bandwidth_bps": EFFECTIVE_BANDWIDTH_RANGE_BPS}
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
Misplaced = Callable[[tuple[float, ...]], str | None]  # why nobody can stand there


def _key(header: str) -> str:
    """'X (m)' and 'x_m' are the same header."""
    return re.sub(r"[\W_]+", "", header.lower())


def _places(where: str, header: list[str], names: dict[str, str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for index, cell in enumerate(header):
        if (column := names.get(_key(cell))) in found:
            raise InputError(f"{where}: both {header[found[column]]!r} and {cell!r} could be {column}")
        if column:
            found[column] = index
    # Skipping 'z_cm' or 'qos_exponnt' as an extra column would silently put a default in its place.
    for cell, (name, column) in itertools.product(header, names.items()):
        has_another_unit = "".join(re.findall(r"[^\W_]+", cell.lower())[:-1]) == name
        if column not in found and (has_another_unit or difflib.SequenceMatcher(None, _key(cell), name).ratio() > 0.85):
            meant = "z_m" if column == USER_HEIGHTS else column
            raise InputError(f"{where}: unknown column {cell!r}; did you mean {meant!r}, in that unit?")
    return found


def _require_clear_decimals(source: Path | str, rows: list[Row], places: dict[str, int], delimiter: str) -> None:
    """Only a bandwidth can reach a thousand, so only there can 1,234 be read in two ways."""
    cells = ((row.number, column, row.cell(index)) for row in rows for column, index in places.items())
    cells = (cell for cell in cells if value_of(cell[-1]) is not None)
    marked = [(number, column, text, hit[0]) for number, column, text in cells if (hit := re.search("[.,]", text))]
    proven = {
        mark
        for _, column, text, mark in marked
        if column != "effective_bandwidth_bps" or not _MAYBE_THOUSANDS.fullmatch(text)
    }
    proven = proven or ({"."} if delimiter == "," else set())
    marks = [mark for *_, mark in marked]
    for number, column, text, mark in marked:
        where = f"{source}, row {number}: {column} {text!r} is ambiguous"
        if len(proven) == 2 and mark != marks[0]:
            raise InputError(f"{where}: the file mixes decimal points and decimal commas")
        if mark not in proven:
            raise InputError(
                f"{where}: {mark!r} could mark decimals or thousands; write {text}0 or {text.replace(mark, '')}"
            )


def _number(where: str, column: str, text: str) -> float:
    if not text:
        raise InputError(f"{where}: {column} is missing")
    if (value := value_of(text)) is None or not math.isfinite(value):
        raise InputError(f"{where}: {column} {text!r} is not a plain number (no units or thousands separators)")
    return value


def read_layout(
    key: str, source: Path | str, rows: list[Row], delimiter: str = ",", misplaced: Misplaced | None = None
) -> dict[str, Any]:
    """The scenario keys that a table of `key`'s positions gives. Its other columns are skipped."""
    names = {_key(name): column for column, others in _COLUMNS.get(key, _AXES).items() for name in (column, *others)}
    header = next((row for row in rows if {names.get(_key(cell)) for cell in row.cells} >= _AXES.keys()), None)
    if header is None:
        raise InputError(f"{source}: no row is a header with the columns x_m and y_m; name them so")
    places = _places(f"{source}, row {header.number}", header.cells, names)
    if not (body := [row for row in rows if row.number > header.number and row.width]):
        raise InputError(f"{source}: has a header in row {header.number}, but no data")
    _require_clear_decimals(source, body, places, delimiter)
    values: dict[str, list[Any]] = {}
    for row in body:
        where = f"{source}, row {row.number}"
        numbers = {column: _number(where, column, row.cell(index)) for column, index in places.items()}
        if row.width > len(header.cells):
            raise InputError(
                f"{where}: has {row.width} values under {len(header.cells)} headers, so the columns are ambiguous; "
                "decimal commas need semicolons or tabs between columns"
            )
        position = tuple(numbers.pop(axis) for axis in ("x_m", "y_m", "z_m") if axis in numbers)
        if misplaced and (problem := misplaced(position)):
            raise InputError(f"{where}: the {'AP' if key == 'ap_positions_m' else 'user'} {problem}")
        values.setdefault(key, []).append(position)
        for column, value in numbers.items():
            low, high = _RANGES.get(column, (-math.inf, math.inf))
            if not low <= value <= high:
                raise InputError(f"{where}: {column} {value:g} is outside [{low:g}, {high:g}]")
            values.setdefault(column, []).append(value)
    return values


def has_headers(value: Any) -> bool:
    return any(isinstance(name, str) for name in headers_of(value))


def read_frame(key: str, frame: Any) -> dict[str, Any]:
    """`read_layout` for a table in memory that `has_headers`."""
    return read_layout(key, f"{key}: the table", rows_of(frame))


def by_headers(key: str, positions: Any) -> Any:
    """Positions as they are; or from a table with headers, its x and y."""
    return read_frame(key, positions)[key] if has_headers(positions) else positions
