"""`optical_gains`: a matrix of DC gains, (spots, APs), from an array or from a `.csv`, `.npy` or `.mat` file."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env.arrays import FrozenMatrix
from vlc_env.config import limits
from vlc_env.config.gain_csv import read_gain_csv
from vlc_env.errors import InputError

MATRIX_KEYS = ("optical_gains", "blocked_optical_gains")


def load_gain_matrix(key: str, value: Any) -> FrozenMatrix:
    """The checked matrix. An error names `key`, the file, the place and the cause."""
    if isinstance(value, FrozenMatrix):
        return value
    try:
        if not isinstance(value, str | os.PathLike):
            return _checked(_from_rows(value), "the array")
        name, variable = re.fullmatch(r"(?is)(.*?)(?:(?<=\.mat):(\w+))?", os.fspath(value)).groups()  # type: ignore[union-attr]
        path = Path(name)
        if path.suffix.lower() in (".csv", ".tsv", ".txt"):
            gains, rows, columns = read_gain_csv(path)
            return _checked(gains, str(path), rows, columns)
        if path.suffix.lower() not in (".npy", ".mat"):
            raise InputError(f"{path}: must be a .csv, .npy or .mat file")
        return _checked(_from_binary_file(path, variable), os.fspath(value))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _from_rows(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(hasattr(row, "__len__") for row in value):
        for index, row in enumerate(value):
            if len(row) != len(value[0]):
                raise InputError(f"the array, row {index}: has {len(row)} values, but row 0 has {len(value[0])}")
    try:
        return np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"must be an array of numbers, or the path of a file ({error})") from None


def _from_binary_file(path: Path, variable: str | None) -> Any:
    try:
        limits.require_at_most(f"{path}: bytes", path.stat().st_size, limits.MATRIX_FILE_BYTES)
        if path.suffix.lower() == ".npy":
            return np.lib.format.open_memmap(path, mode="r")
        return _from_mat(path, variable)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{path}: is a MATLAB 7.3 file; save it again with save(..., '-v7')") from None
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from None


def _from_mat(path: Path, variable: str | None) -> Any:
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, kind in whosmat(path) if kind not in ("char", "cell", "struct", "object")}
    matrices = [name for name, shape in shapes.items() if np.prod(shape) > 1] or list(shapes)
    if variable is None and len(matrices) == 1:
        variable = matrices[0]
    if variable not in shapes:
        found = (
            f"holds the matrices {', '.join(matrices)}; name one, as {path}:{matrices[0]}"
            if matrices
            else "holds no matrix"
        )
        raise InputError(f"{path}: {f'has no matrix {variable!r}, but ' * bool(variable)}{found}")
    limits.require_at_most(f"{path}: spots x APs", int(np.prod(shapes[variable], dtype=float)), limits.MATRIX_GAINS)
    matrix = loadmat(path, variable_names=[variable])[variable]
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _checked(array: Any, source: str, rows: Sequence[int] = (), columns: Sequence[int] = ()) -> FrozenMatrix:
    """`rows` and `columns` number them as a text file does. An array's count from 0."""
    if array.ndim != 2 or not array.size:
        raise InputError(f"{source}: must have a row for each spot and a column for each AP, not shape {array.shape}")
    limits.require_at_most(f"{source}: spots x APs", array.size, limits.MATRIX_GAINS)
    limits.require_at_most(f"{source}: columns, one for each AP", array.shape[1], limits.APS)
    try:
        if array.dtype.kind not in "fiuO":
            raise TypeError(f"they are of type {array.dtype}")
        gains = np.array(array, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: the gains must be real numbers ({error})") from None
    for row, column in np.argwhere(~((gains >= 0) & (gains <= 1)))[:1]:
        place = f"row {rows[row]}, column {columns[column]}" if rows else f"row {row}, column {column} (from 0)"
        raise InputError(f"{source}, {place}: {_why_not_a_gain(gains[row, column])}")
    return FrozenMatrix(gains, source)


def _why_not_a_gain(value: float) -> str:
    if not np.isfinite(value):
        return f"the gain is missing or not finite ({value}); write 0 for no light"
    if value <= -1:
        return f"{value:g} is negative, and looks like dB; gains are linear, in W/W, so convert with 10 ** (dB / 10)"
    if value > 1:
        return f"{value:g} is above 1, and looks like a loss in dB; gains are in W/W, so convert with 10 ** (-dB / 10)"
    return f"{value:g} is negative, which no optical gain is"
