"""`optical_gains`: a matrix of DC gains, (spots, APs), from an array or from a `.csv`, `.npy` or `.mat` file."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env.arrays import Floats, FrozenMatrix
from vlc_env.config import limits
from vlc_env.config.gain_columns import FRAME, table_in_file, table_in_frame
from vlc_env.config.gain_mat import read_mat
from vlc_env.config.gain_table import Matrix, gains_of
from vlc_env.config.tables import read_rows
from vlc_env.errors import InputError
from vlc_env.values import as_numpy

MATRIX_KEYS = ("optical_gains", "blocked_optical_gains")
_FILE_AND_CHOICE = re.compile(r"(.*?\.(?:csv|tsv|txt|mat)):([^/\\]+)", re.IGNORECASE | re.DOTALL)
_DECIBEL_RANGE = (10.0, 300.0)  # of a path loss


def load_gain_matrix(key: str, value: Any) -> FrozenMatrix:
    """The checked matrix. An error names `key`, the file, the place and the cause."""
    if isinstance(value, FrozenMatrix):
        return value
    try:
        return _read(value)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def in_order_of(lit: FrozenMatrix, blocked: FrozenMatrix) -> FrozenMatrix:
    """`blocked`, with its spots and its APs matched to those of `lit` by their labels."""
    gains = blocked.array
    where = f"blocked_optical_gains: {blocked.source}"
    if gains.shape != lit.array.shape:
        raise InputError(f"{where} has shape {gains.shape}, but optical_gains has {lit.array.shape}")
    for axis, (what, wanted, own) in enumerate(zip(("spots", "APs"), lit.labels, blocked.labels, strict=True)):
        if wanted and own:
            places = {key: place for place, key in enumerate(own.keys)}
            if places.keys() != set(wanted.keys):
                raise InputError(f"{where} labels its {what} otherwise than {lit.source}; label both alike")
            gains = gains.take([places[key] for key in wanted.keys], axis)
        elif any(labels.was_sorted for labels in (wanted, own) if labels):
            raise InputError(
                f"{where} and {lit.source}: one has its {what} sorted by their labels, and the other has no labels to "
                "follow that by; label both alike, or pass two arrays"
            )
    return blocked if np.array_equal(gains, blocked.array) else FrozenMatrix(gains, blocked.source, lit.labels)


def _read(value: Any) -> FrozenMatrix:
    if hasattr(value, "columns") and hasattr(value, "itertuples"):
        return _of_table(gains_of(table_in_frame(value), None), FRAME)
    if not isinstance(value, str | os.PathLike):
        return FrozenMatrix(_checked(_from_rows(value), "the array"), "the array")
    with_choice = _FILE_AND_CHOICE.fullmatch(os.fspath(value))
    path, choice = (Path(with_choice[1]), with_choice[2]) if with_choice else (Path(value), None)
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        rows, _ = read_rows(path, limits.MATRIX_FILE_BYTES)
        return _of_table(gains_of(table_in_file(str(path), rows), choice), str(path))
    if path.suffix.lower() not in (".npy", ".mat"):
        raise InputError(f"{path}: must be a .csv, .npy or .mat file")
    return FrozenMatrix(_checked(_from_binary_file(path, choice), os.fspath(value)), os.fspath(value))


def _of_table(matrix: Matrix, source: str) -> FrozenMatrix:
    return FrozenMatrix(_checked(matrix.gains, source, matrix.places), source, matrix.labels)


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


def _checked(array: Any, source: str, places: Any = None) -> Floats:
    """`places` has each gain's row and column in a table. An array's count from 0."""
    if array.ndim != 2 or not array.size:
        advice = "; for floor maps of (x, y, lamps), pass maps.reshape(-1, lamps)" if array.ndim == 3 else ""
        raise InputError(
            f"{source}: must have a row for each spot and a column for each AP, not shape {array.shape}{advice}"
        )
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
        place = (
            f"row {row}, column {column} (from 0)"
            if places is None
            else "row {}, column {}".format(*places[:, row, column])
        )
        raise InputError(f"{source}, {place}: {_why_not_a_gain(gains[row, column], gains)}")
    return gains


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
