"""Reads where the APs or the users are from a table, by its headers: a CSV file, a DataFrame or a record array."""

import csv
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vlc_env.config.limits import EFFECTIVE_BANDWIDTH_RANGE_BPS, QOS_EXPONENT_RANGE
from vlc_env.config.tables import Skipped, read_numbers
from vlc_env.errors import InputError
from vlc_env.values import plain

POSITION_KEYS = {"aps_csv": "ap_positions_m", "users_csv": "user_positions_m"}  # by the key that names a file of them
_XY = {"x_m": ("x",), "y_m": ("y",)}
_COLUMNS: dict[str, dict[str, tuple[str, ...]]] = {
    "ap_positions_m": {**_XY, "z_m": ("z", "height", "height_m")},
    "user_positions_m": {
        **_XY,
        "qos_exponent": ("theta",),
        "effective_bandwidth_bps": ("effective_bandwidth", "effective_bandwidth_bit_s", "bandwidth_bps", "be_bps"),
    },
}
_USER_RANGES = {"qos_exponent": QOS_EXPONENT_RANGE, "effective_bandwidth_bps": EFFECTIVE_BANDWIDTH_RANGE_BPS}
Misplaced = Callable[[tuple[float, ...]], str | None]  # why nobody can stand there


def read_layout(
    key: str, source: Path | str, text: str, misplaced: Misplaced | None = None
) -> tuple[dict[str, Any], Skipped]:
    """The scenario keys that a table of `key`'s positions gives, and its other columns of numbers."""
    rows, skipped = read_numbers(source, text, _COLUMNS.get(key, _XY), list(_XY), large=["effective_bandwidth_bps"])
    values: dict[str, list[Any]] = {}
    for number, row in rows.items():
        position = tuple(row.pop(axis) for axis in ("x_m", "y_m", "z_m") if axis in row)
        if misplaced and (problem := misplaced(position)):
            raise InputError(f"{source}, row {number}: the {'AP' if key == 'ap_positions_m' else 'user'} {problem}")
        values.setdefault(key, []).append(position)
        for column, value in row.items():
            low, high = _USER_RANGES[column]
            if not low <= value <= high:
                raise InputError(f"{source}, row {number}: {column} {value:g} is outside [{low:g}, {high:g}]")
            values.setdefault(column, []).append(value)
    return values, skipped


def _headers_of(value: Any) -> list[Any]:
    columns = getattr(value, "columns", None)
    return list(getattr(getattr(value, "dtype", None), "names", None) or () if columns is None else columns)


def has_headers(value: Any) -> bool:
    return any(isinstance(name, str) for name in _headers_of(value))


def read_frame(key: str, frame: Any) -> tuple[dict[str, Any], Skipped]:
    """`read_layout` for a table in memory that `has_headers`."""
    headers = _headers_of(frame)
    rows = plain(frame)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([headers, *rows])
    try:
        return read_layout(key, f"{key}: the table", text.getvalue())
    except InputError:
        names_no_axis = not {str(name).lower()[:1] for name in headers} & {"x", "y"}
        if not names_no_axis or not _could_be_positions(key, rows):
            raise
    axes = ", ".join("xyz"[: len(headers)])
    warnings.warn(f"{key}: the columns {headers} are read as {axes}; name them so, or pass an array", stacklevel=2)
    return {key: rows}, {}


def _could_be_positions(key: str, rows: list[Any]) -> bool:
    """Two columns; or for APs three, unless the first counts them."""
    widths = {len(row) for row in rows}
    if widths == {3} and key == "ap_positions_m":
        return any(row[0] != rows[0][0] + index for index, row in enumerate(rows) if isinstance(row[0], int | float))
    return widths == {2}


def by_headers(key: str, positions: Any) -> Any:
    """Positions as they are; or from a table with headers, its x and y."""
    return read_frame(key, positions)[0][key] if has_headers(positions) else positions
