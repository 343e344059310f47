"""`optical_gains`: a matrix of DC gains, (spots, APs), from an array or from a `.csv`, `.npy` or `.mat` file."""

import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env.arrays import Floats, FrozenMatrix
from vlc_env.config import limits
from vlc_env.config.gain_csv import read_table
from vlc_env.config.gain_labels import Labels, listed, proves_wide_layout
from vlc_env.config.gain_mat import read_mat
from vlc_env.config.gain_table import FRAME, FRAME_ADVICE, gains_of
from vlc_env.config.text import read_text
from vlc_env.errors import InputError
from vlc_env.values import as_numpy

MATRIX_KEYS = ("optical_gains", "blocked_optical_gains")
_FILE_AND_CHOICE = re.compile(r"(.*?\.(?:csv|tsv|txt|mat)):([^/\\]+)", re.IGNORECASE | re.DOTALL)
_DECIBEL_RANGE = (10.0, 300.0)  # of a path loss


def load_gain_matrix(key: str, value: Any) -> FrozenMatrix:
    """The checked matrix. An error names `key`, the file, the place and the cause."""
    matrix, doubt = read_gain_matrix(key, value)
    if doubt:
        warnings.warn(doubt, stacklevel=2)
    return matrix


def read_gain_matrix(key: str, value: Any) -> tuple[FrozenMatrix, str]:
    """The same, and the warning that is due if its labels do not prove how it was read."""
    if isinstance(value, FrozenMatrix):
        return value, ""
    try:
        matrix, doubt = _read(value)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return matrix, doubt and f"{key}: {matrix.source}: {doubt}"


def _read(value: Any) -> tuple[FrozenMatrix, str]:
    if hasattr(value, "columns") and hasattr(value, "to_csv"):
        return _from_frame(value)
    if not isinstance(value, str | os.PathLike):
        return _checked(_from_rows(value), "the array"), ""
    with_choice = _FILE_AND_CHOICE.fullmatch(os.fspath(value))
    path, variable = (Path(with_choice[1]), with_choice[2]) if with_choice else (Path(value), None)
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return _from_text(str(path), read_text(path, limits.MATRIX_FILE_BYTES), variable)
    if path.suffix.lower() not in (".npy", ".mat"):
        raise InputError(f"{path}: must be a .csv, .npy or .mat file")
    return _checked(_from_binary_file(path, variable), os.fspath(value)), ""


def _from_text(source: str, text: str, choice: str | None) -> tuple[FrozenMatrix, str]:
    gains, rows, columns, doubt = gains_of(read_table(source, text), choice)
    return _checked(gains, source, rows, columns), doubt


def _from_frame(frame: Any) -> tuple[FrozenMatrix, str]:
    """It is read as the same table is from a file, except that its index and its headers are sure to be labels."""
    limits.require_at_most(f"{FRAME}: cells", frame.size, 4 * limits.MATRIX_GAINS)
    index = frame.index
    only_counts = index.names == [None] and index.dtype.kind in "iu"
    if any(isinstance(name, str) for name in frame.columns):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        # As text, a position could be taken for a gain.
        as_text = [[f"at {each}" for each in level] if level.dtype.kind == "f" else level for level in levels]
        labelled = frame.astype(object).set_index([np.array(each, object) for each in as_text]).rename_axis(index.names)
        return _from_text(FRAME, labelled.to_csv(index=not only_counts), None)
    matrix = _checked(_from_rows(frame), FRAME)
    ap_names = [f"{frame.columns.name or ''} {name}".strip() for name in frame.columns]
    row_labels = [] if only_counts else [Labels(str(index.name or ""), list(map(str, index)))]
    if proves_wide_layout(ap_names, row_labels):
        return matrix, ""
    taken = f"{len(ap_names)} APs (the columns {listed(ap_names)}) and {len(index)} spots (the rows {listed(index)})"
    return matrix, f"is read as {taken}, which its labels do not prove. {FRAME_ADVICE}"


def _from_rows(value: Any) -> Any:
    if hasattr(value, "toarray"):  # a sparse matrix may be far larger than it looks
        limits.require_at_most("the array: spots x APs", math.prod(value.shape), limits.MATRIX_GAINS)
    if isinstance(value, Sequence) and all(hasattr(row, "__len__") for row in value):
        for index, row in enumerate(value):
            if len(row) != len(value[0]):
                raise InputError(f"the array, row {index}: has {len(row)} values, but row 0 has {len(value[0])}")
    try:
        return as_numpy(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"must be an array of numbers, or the path of a file ({error})") from None


def _from_binary_file(path: Path, variable: str | None) -> Any:
    try:
        limits.require_at_most(f"{path}: bytes", path.stat().st_size, limits.MATRIX_FILE_BYTES)
        if path.suffix.lower() == ".npy":
            return np.lib.format.open_memmap(path, mode="r")
        return as_numpy(read_mat(path, variable))
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from None


def _checked(array: Any, source: str, rows: Sequence[int] = (), columns: Sequence[int] = ()) -> FrozenMatrix:
    """`rows` and `columns` number them as a text file does. An array's count from 0."""
    if array.ndim != 2 or not array.size:
        raise InputError(f"{source}: must have a row for each spot and a column for each AP, not shape {array.shape}")
    limits.require_at_most(f"{source}: spots x APs", array.size, limits.MATRIX_GAINS)
    limits.require_at_most(f"{source}: columns, one for each AP", array.shape[1], limits.APS)
    try:
        if array.dtype.kind not in "fiuOU":
            raise TypeError(f"they are of type {array.dtype}")
        gains = np.array(array, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: the gains must be real numbers ({error})") from None
    is_gain = (gains >= 0) & (gains <= 1)
    if not is_gain.all():
        row, column = np.argwhere(~is_gain)[0]
        place = f"row {rows[row]}, column {columns[column]}" if rows else f"row {row}, column {column} (from 0)"
        raise InputError(f"{source}, {place}: {_why_not_a_gain(gains[row, column], gains)}")
    return FrozenMatrix(gains, source)


def _why_not_a_gain(value: float, gains: Floats) -> str:
    finite = gains[np.isfinite(gains)]
    least, most = _DECIBEL_RANGE
    if not np.isfinite(value) and not (finite.size and (finite < 0).all()):
        return f"the gain is missing or not finite ({value}); write 0 for no light"
    if ((-most <= finite) & (finite <= -least)).all():
        return f"{value:g} is negative, and looks like dB; gains are linear, in W/W, so convert with 10 ** (dB / 10)"
    if ((least <= finite) & (finite <= most)).all():
        return f"{value:g} is above 1, and looks like a loss in dB; gains are in W/W, so convert with 10 ** (-dB / 10)"
    if value > 1:
        return f"{value:g} is above 1, but a gain is the share of an AP's light that arrives, in W/W, such as 2e-5"
    return (
        f"{value:g} is negative, which no optical gain is; if noise put a dark link below 0, write 0 there, or clip "
        "them all with np.maximum(gains, 0)"
    )
